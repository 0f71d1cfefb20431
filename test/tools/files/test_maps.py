"""Maps as map_server has them, and the places that take one."""

import numpy as np
import pytest
from PIL import Image
from scenes import configured

from dkoop_ros.errors import InputError
from dkoop_ros.tools.files.episodes import read_episodes
from dkoop_ros.tools.files.maps import read_map
from dkoop_ros.tools.files.scenarios import load_scene

SHADES = np.array([[0, 254, 254], [205, 254, 100]], dtype=np.uint8)  # the top row first
CELLS = [[-1, 0, -1], [100, 0, 0]]  # the bottom row first


@pytest.fixture
def write(tmp_path):
    def run(shades=SHADES, name="m.pgm", **values):
        Image.fromarray(shades).save(tmp_path / name)
        values = {"image": name, "resolution": 0.5, "origin": [-1, 2, 0], "negate": 0} | values
        lines = [f"{key}: {value}" for key, value in values.items() if value is not None]
        (tmp_path / "m.yaml").write_text("\n".join(lines))
        return tmp_path / "m.yaml"

    return run


@pytest.mark.parametrize(
    ("shades", "name", "values"),
    [
        (SHADES, "m.pgm", {}),
        (SHADES, "m.png", {"mode": "Trinary", "negate": "false"}),
        (np.dstack(3 * [SHADES]), "m.png", {}),
        (SHADES.astype(np.uint16) * 257, "m.png", {}),
        (255 - SHADES, "m.pgm", {"negate": 1}),
        (255 - SHADES, "m.png", {"negate": "true"}),
        (np.array([[100, 0, 0], [255, 0, 140]], dtype=np.uint8), "m.pgm", {"mode": "raw"}),
        (np.dstack([SHADES * (SHADES > 205), np.uint8([[255] * 3, [0, 255, 9]])]), "m.png", {}),
    ],
)
def test_every_kind_of_picture_gives_the_same_cells(write, shades, name, values):
    assert read_map(write(shades, name, **values)).grid.cells.tolist() == CELLS


def test_scale_and_raw_keep_what_lies_between_free_and_occupied(write):
    greys = np.uint8([[255, 150, 110, 60]])
    assert read_map(write(greys, mode="scale")).grid.cells.tolist() == [[0, 48, 82, 100]]
    raw = read_map(write(np.uint8([[0, 40, 60, 101]]), mode="raw", negate=1))
    assert raw.grid.cells.tolist() == [[0, 40, 60, -1]]
    assert raw.is_free(raw.grid.centres()).tolist() == [[True, True, False, False]]


def test_a_colour_counts_by_its_luma(write):
    red_green_white = np.uint8([[(255, 40, 0), (0, 255, 0), (255, 255, 255)]])
    cells = read_map(write(red_green_white, "m.png", occupied_thresh=0.6)).grid.cells
    assert cells.tolist() == [[100, -1, 0]]


@pytest.mark.parametrize("mode", ["trinary", "scale", "raw"])
def test_walls_that_transparency_hides_are_warned_of(write, capsys, mode):
    wall, free = (100, 0) if mode == "raw" else (0, 255)
    pixels = np.uint8([[(wall, 250), (wall, 255), (free, 255)]])
    first, *others = read_map(write(pixels, "m.png", mode=mode)).grid.cells[0]
    assert (first, others) == (100 if mode == "raw" else -1, [100, 0])
    assert ("1 pixels of walls are not fully opaque" in capsys.readouterr().err) == (mode != "raw")


def test_the_thresholds_count(write):
    cells = read_map(write(occupied_thresh=0.5, free_thresh=0.25)).grid.cells
    assert cells.tolist() == [[0, 0, 100], [100, 0, 0]]


def test_the_origin_places_and_turns_the_map(write):
    turned = read_map(write(origin=[10, 20, np.pi / 2]))
    np.testing.assert_allclose(turned.area, [9, 20, 10, 21.5], atol=1e-6)
    assert turned.distance(np.array([9.25, 21.25])) == pytest.approx(1.0)
    inside = turned.walls(1.0).distance(np.array([[9.25, 20.25], [9.25, 21.25]])) < 0
    assert inside.tolist() == [True, False]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"resolution": None}, "has no 'resolution'"),
        ({"resolution": 0}, "resolution must be"),
        ({"origin": [0, 0]}, r"origin must be \[x, y, yaw\]"),
        ({"negate": 2}, "negate must be"),
        ({"free_thresh": 0.9}, "is above occupied_thresh"),
        ({"occupied_thresh": 65}, "occupied_thresh must be"),
        ({"image": "gone.pgm"}, "gone.pgm: No such file"),
        ({"image": "m.yaml"}, "not a whole picture"),
        ({"free_thresh": 0}, "no free cell"),
    ],
)
def test_a_bad_map_is_refused_by_name(write, values, cause):
    with pytest.raises(InputError, match=f"m.yaml: .*{cause}"):
        read_map(write(**values))


def test_scenarios_and_lists_take_a_map_and_its_area(write, tmp_path, capsys):
    path, area = write(), [-1, 2, 0.5, 3]
    (tmp_path / "s.yaml").write_text("map: m.yaml\nstart: [-0.2, 2.2]\ngoal: [-0.7, 2.7]")
    scenario = load_scene(str(tmp_path / "s.yaml"))
    assert scenario.area.tolist() == area
    assert scenario.misplaced() == ["the goal (-0.7, 2.7) is in a wall of the map, or touches one"]
    assert load_scene("post", map=str(path)).site.area.tolist() == area

    (tmp_path / "t.txt").write_text("0 1 5 5\n10 1 5.4 5")
    rows = (
        "tracks,at,start_x,start_y,goal_x,goal_y,map\nt.txt,0,0,2.5,0,2.7,m.yaml\nt.txt,0,5,5,5,5,"
    )
    (tmp_path / "l.csv").write_text(rows)
    mapped, plain = read_episodes(tmp_path / "l.csv", configured().camera)
    assert mapped.area.tolist() == area and plain.site is None
    assert "100% of t.txt is not on its free cells" in capsys.readouterr().err
    assert all(s.site for s in read_episodes(tmp_path / "l.csv", configured().camera, site=path))
