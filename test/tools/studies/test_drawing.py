import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import LEFT, configured, corner, junction

from dkoop_ros.cli import main
from dkoop_ros.tools.files.episodes import read_episodes
from dkoop_ros.tools.sim.simulator import simulate


@pytest.fixture
def draw(tmp_path):
    """From a file in centimetres, with a comma in its name."""
    crowd, tracks = corner(40).crowd, tmp_path / "walkers, east.txt"
    np.savetxt(tracks, np.column_stack([crowd.ids, np.round(10 * crowd.times), 100 * crowd.points]))

    def run(out, *more):
        words = ["episodes", "--tracks", tracks, "--out", tmp_path / out, "--fps", 10]
        words += ["--scale", 0.01, "--columns", "id,frame,x,y", "--count", 3, *more]
        return main(list(map(str, words))), tmp_path / out / "episodes.csv"

    return run


def test_on_drawn_episodes_a_heedless_robot_collides_and_ours_does_not(draw):
    _, path = draw("a")
    scenes = read_episodes(path, configured().camera)
    assert len({scene.at for scene in scenes}) == 3
    for scene in scenes:
        assert min(scene.distances(scene.at, scene.start).values()) > 1.5 and not scene.misplaced()
        for model, collided in (("none", True), ("koopman", False)):
            settings = configured(forecast__model=model, world__warm_up=2)
            assert simulate(scene, settings, score_only=True).outcome().collided == collided


def test_on_a_map_each_episode_goes_round_a_corner(tmp_path):
    place = junction(60, [LEFT, LEFT[::-1]])
    crowd, cells = place.crowd, place.site.grid.cells
    np.savetxt(
        tmp_path / "t", np.column_stack([np.round(25 * crowd.times), crowd.ids, crowd.points])
    )
    Image.fromarray(np.uint8(255 * (cells[::-1] == 0))).save(tmp_path / "m.png")
    (tmp_path / "m.yaml").write_text("image: m.png\nresolution: 0.1\norigin: [0, 0, 0]")
    words = ["--tracks", tmp_path / "t", "--map", tmp_path / "m.yaml", "--out", tmp_path / "e"]
    assert main(["episodes", "--count", "2", *map(str, words)]) == 0
    for scene in read_episodes(tmp_path / "e" / "episodes.csv", configured().camera):
        assert scene.site.distance(np.linspace(scene.start, scene.goal)).min() < 0.1
        settings = configured(forecast__model="none", world__warm_up=1)
        outcome = simulate(scene, settings, score_only=True).outcome()
        assert outcome.reached and outcome.collisions[0].obstacle.startswith("person")


def test_the_seed_decides_the_list(draw):
    first, again, other = (
        draw(out, "--seed", s)[1].read_text() for out, s in zip("abc", "556", strict=True)
    )
    assert first == again != other


def test_a_recording_with_too_few_fair_episodes_is_refused(tmp_path, capsys):
    (tmp_path / "t").write_text("0 1 0 0\n10 1 0.4 0.3")
    assert main(["episodes", "--tracks", str(tmp_path / "t"), "--out", str(tmp_path)]) == 2
    assert "found only 0 fair episodes" in capsys.readouterr().err
    assert not (tmp_path / "episodes.csv").exists()


@pytest.mark.slow
def test_an_evaluation_links_each_failure_to_its_page(draw, tmp_path):
    _, path = draw("a", "--count", 1)
    words = ["evaluate", "navigation", "--episodes", str(path), "--forecast", "none"]
    assert main([*words, "--out", str(path.parent)]) == 0
    (episode,) = json.loads((path.parent / "summary.json").read_text())["episodes"]
    assert f'href="{episode["page"]}"' in (path.parent / "report.html").read_text()
    assert (
        f'data-time="{episode["collisions"][0]["time"]}"'
        in (path.parent / episode["page"]).read_text()
    )
    assert main([*words[:-2], "--against", str(path.parent), "--out", str(path.parent)]) == 0
    against = json.loads((path.parent / "summary.json").read_text())["against"]
    assert (against["gained"], against["lost"], against["p_value"]) == ([0], [], 1)
    assert path.exists() and episode["command_ms"] > 0 and episode["acceleration"] > 0.2


def test_the_shipped_lists_are_those_of_the_results(data):
    shipped = Path(__file__).parents[3] / "episodes"
    lists = [*shipped.glob("*/episodes*.csv"), *shipped.glob("places/earlier/*.csv")]
    assert len(lists) == 9
    assert all(path.read_text() == (data / path.relative_to(shipped)).read_text() for path in lists)


def test_the_episodes_that_were_found_are_written_and_the_rest_explained(draw, capsys, monkeypatch):
    monkeypatch.setattr("dkoop_ros.tools.studies.drawing.TRIES", 60)
    code, path = draw("a", "--count", 500)
    said, found = capsys.readouterr().err, len(path.read_text().splitlines()) - 1
    assert code == 0 and 0 < found < 500
    assert f"found only {found} fair episodes, not 500" in said and "did not fit" in said


def test_specks_on_the_map_are_named_where_they_leave_no_episode(draw, tmp_path, capsys):
    picture = np.full((100, 180), 255, dtype=np.uint8)
    picture[::5, ::5] = 0
    Image.fromarray(picture).save(tmp_path / "m.png")
    (tmp_path / "m.yaml").write_text("image: m.png\nresolution: 0.1\norigin: [-2, -1, 0]")
    assert draw("a", "--map", tmp_path / "m.yaml")[0] == 2
    said = capsys.readouterr().err
    assert "beside a wall of the map" in said and "720 specks" in said


def test_the_lists_of_the_two_places_make_up_the_list_of_both():
    folder = Path(__file__).parents[3] / "episodes/places"
    both, *each = (
        (folder / f"{name}.csv").read_text().splitlines()[1:]
        for name in ("episodes", "junctions", "bends")
    )
    assert both == [*each[0], *each[1]]
