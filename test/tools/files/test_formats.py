"""Track files as they are published, and those that would be misread."""

import json

import numpy as np
import pytest

from dkoop_ros.errors import InputError
from dkoop_ros.tools.files.tracks import read_detections, read_tracks

# Six people walk north-east at about 1.25 m/s: frame, id, x and y at 25 frames a second.
ROWS = [
    (10 * k, i + 1, round(0.4 * k + 2.5 * i, 3), round(0.3 * k - i * (-1) ** i, 3))
    for k in range(14)
    for i in range(6)
    if k >= i
]


def table(row, header=None, delimiter=" "):
    lines = [delimiter.join(map(str, row(*each))) for each in ROWS]
    return "\n".join([header, *lines] if header else lines)


def plain(f, i, x, y):
    return f, i, x, y


def swapped(f, i, x, y):
    return i, f, x, y


def stanford(f, i, x, y, lost=0, occluded=0):
    box = (50 * x - 9, 50 * y - 20, 50 * x + 9, 50 * y + 20)
    return i, *box, 1.2 * f, lost, occluded, 1, '"Biker"'


def ndjson(f, i, x, y):
    return [json.dumps({"track": {"f": f // 10 * 6, "p": i, "x": x, "y": y}})]


def vci(fps):
    """Every frame, with the velocity."""
    rows = [(1, f, "ped", 1.2 * f / fps, 0, 1.2, 0) for f in range(100)]
    return "\n".join(
        ["id,frame,label,x_est,y_est,vx_est,vy_est", *(",".join(map(str, r)) for r in rows)]
    )


def vci_vehicle(fps):
    """Going north, with its heading and speed."""
    rows = [f"1,{f},veh,0,{2.4 * f / fps},1.571,2.4" for f in range(100)]
    return "\n".join(["id,frame,label,x_est,y_est,psi_est,vel_est", *rows])


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "tracks").write_text(text, encoding="utf-8")
        return read_tracks(tmp_path / "tracks", **options)

    return run


HIDDEN = "\n".join(" ".join(map(str, stanford(0, 9, 99, 99, *flags))) for flags in ((1, 0), (0, 1)))
PREDICTED = '{"track": {"f": 0, "p": 1, "x": 9, "y": 9, "prediction_number": 0}}'
SAME = {
    "obsmat": (table(lambda f, i, x, y: (f"{0.6 * f:e}", i, x, 0.0, y, 1, 0, 1)), {}),
    "stanford": (table(stanford) + "\n" + HIDDEN, {"scale": 0.02}),
    "trajnet": (table(plain) + "\n140 1 ? ?", {}),
    "trajnet++": ('{"scene": {"id": 0, "fps": 2.5}}\n' + table(ndjson) + "\n" + PREDICTED, {}),
    "mot": (table(lambda f, i, x, y: (f + 1, i, 5, 5, 9, 9, 1, x, y, 0), None, ","), {}),
    "ind": (
        table(
            lambda f, i, x, y: (7, i, f, 0, x, y, 90),
            "recordingId,trackId,frame,trackLifetime,xCenter,yCenter,heading",
            ",",
        ),
        {},
    ),
    "opentraj": (
        table(
            lambda f, i, x, y: (0, f // 10, i, x, y, "eth", "pedestrian", f / 25),
            ",frame_id,agent_id,pos_x,pos_y,scene_id,label,timestamp",
            ",",
        ),
        {},
    ),
    "names before aliases": (
        table(lambda f, i, x, y: (f, 7, i, x, y, 99, 99, 0.5 * i), "frame agent id x y px py t"),
        {},
    ),
    "comment": (table(swapped, "# id frame x y"), {}),
    "comment over tabs": (table(swapped, "# made by hand\n% columns: id, frame, x, y", "\t"), {}),
    "spaces over commas": (table(swapped, "id frame x y", ","), {}),
    "t as frames": (table(swapped, "agent,t,px,py", ","), {}),
    "t as seconds": (table(lambda f, i, x, y: (i, f / 25, x, y), "agent,t,px,py", ","), {}),
    "ms since 1970": (
        table(lambda f, i, x, y: (17 * 10**11 + 40 * f, f"p{i}", x, y), "t_ms id x y"),
        {},
    ),
    "bare ms": (table(lambda f, i, x, y: (40 * f, i, x, y), "time id x y"), {"fps": 1000}),
    "mm": (table(lambda f, i, x, y: (f, i, 1e3 * x, 1e3 * y), "frame id x (mm) y (mm)"), {}),
    "cm and a rate": (
        table(
            lambda f, i, x, y: (i, f / 5, 100 * x, 100 * y, 170),
            "# framerate: 5 fps\n# id frame x/cm y/cm z/cm",
        ),
        {},
    ),
    "renumbered": (table(lambda f, i, x, y: (f // 10, i, x, y)), {"fps": 2.5}),
    "pixels": (table(lambda f, i, x, y: (f, i, 40 * x, 40 * y)), {"scale": 0.025}),
    "columns": (
        table(
            lambda f, i, x, y: ("a", "b", 100 * y, 100 * x, i, "c", f / 25, "d"),
            "p;q;r;s;u;v;w;z",
            ";",
        ),
        {"columns": "_,_,y(cm),x(cm),id,_,seconds"},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_each_form_gives_the_clean_files_people(read, name, capsys):
    clean, found = read(table(plain)), read(SAME[name][0], **SAME[name][1])
    for time in (0, 1.3, 3.05, 5.2):
        np.testing.assert_allclose(found.at(time)[1], clean.at(time)[1], atol=1e-5)
    assert not capsys.readouterr().err
    assert "6 people, 5.2 s, 17.7 x 11.7 m, median speed 1.25 m/s" in str(found)


def test_people_exist_between_samples_that_are_far_apart(read):
    sparse = read("\n".join(" ".join(map(str, row)) for row in ROWS if row[0] % 20 == 0))
    np.testing.assert_allclose(sparse.at(3.5)[1][:4], read(table(plain)).at(3.5)[1][:4])


@pytest.mark.parametrize("fps", [29.97, 23.98])
def test_citr_and_dut_are_told_apart_by_their_velocities(read, fps):
    assert read(vci(fps)).fps == fps and read(vci(fps), fps=24).fps == 24
    assert read(vci_vehicle(fps)).fps == fps


@pytest.mark.parametrize(
    ("text", "guess"),
    [
        (table(plain), True),
        (table(lambda f, i, x, y: (1.2 * f, i, x, y)), True),
        (table(lambda *row: (*row, "ped"), "frame,id,x,y,type", ","), True),
        (table(ndjson), True),
        (vci(29.97), True),
        (vci_vehicle(23.98), True),
        (SAME["obsmat"][0], True),
        (SAME["mot"][0], True),
        (SAME["trajnet++"][0], False),
        (SAME["ind"][0], False),
        ("# framerate: 25\n" + table(plain), False),
        (table(lambda f, i, x, y: (f / 25, i, x, y), "seconds id x y"), False),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_rate_that_is_a_guess_is_called_one_with_the_flag_that_sets_it(read, text, guess):
    assert ("is a guess: --fps sets it" in str(read(text))) == guess
    assert "guess" not in str(read(text, fps=25))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (SAME["renumbered"][0], {}, "12.5 m/s .* --fps 2.5"),
        (SAME["pixels"][0], {}, "pixels or mm. Give --scale"),
        (SAME["pixels"][0], {"fps": 25}, "Give --scale"),
        (table(swapped), {}, "--columns id,frame,x,y"),
        (table(swapped, "who when a b"), {}, "--columns id,frame,x,y"),
        (SAME["stanford"][0], {}, "in pixels: give --scale"),
        (table(plain, "frame id x[px] y[px]"), {}, "in pixels: give --scale"),
        (SAME["bare ms"][0], {}, "--fps 1000"),
        (table(lambda f, i, x, y: (f, i, 5, 5, 9, 9, 1, -1, -1, -1)), {}, "world columns"),
        (table(lambda f, i, x, y: (f, i, x, y, 1, 1, 1, 1)), {}, "8 values .* --columns"),
        (table(lambda f, i, x, y: (f, i, x, y, 1)), {}, "5 values .* --columns"),
        (table(plain, "frame id x(m) y(mm)"), {}, "one unit"),
        (table(plain), {"columns": "frame,id,x"}, "--columns must name"),
        ('{"track": {"f": 0}}', {}, "line 1: not a TrajNet"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_would_be_misread_is_refused_with_the_flag_to_use(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda f, i, x, y: (0.3 * f, i, x, y), "Give --fps"),
        (lambda f, i, x, y: (f, i, 7 * x, 7 * y), "8.75 m/s"),
        (lambda f, i, x, y: (f, i, x / 20, y / 20), "check --fps, --scale"),
        (lambda f, i, x, y: (f + f // 30 * 10, i, x, y), "vanish"),
    ],
)
def test_what_is_only_unlikely_is_read_with_a_warning(read, row, cause, capsys):
    assert len(read(table(row)).times) == len(ROWS) and cause in capsys.readouterr().err


def test_several_scenes_in_one_file_get_a_warning(read, capsys):
    read(table(lambda f, i, x, y: (i % 2, f, i, x, y), "scene_id frame id x y"))
    assert "scenes are laid over each other" in capsys.readouterr().err


def test_detections_keep_to_the_units_of_their_header(read, tmp_path):
    (tmp_path / "found").write_text("frame,x (cm),y (cm)\n10,150,200")
    detections = read_detections(tmp_path / "found", read(table(plain)))
    assert detections.sighting(0.4).positions.tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    ("name", "options", "people", "seconds", "speed"),
    [
        ("eth_hotel_obsmat.txt", {}, 390, 722.4, 1.27),
        ("sdd_gates6_annotations.txt", {"scale": 0.0342}, 27, 2081 / 30, 1.4),
        ("citr.csv", {}, 10, 347 / 29.97, 1.3),
        ("trajnet_pets.txt", {"fps": 7}, 107, 785 / 7, 1.0),
    ],
)
def test_published_files(data, name, options, people, seconds, speed, capsys):
    tracks = read_tracks(data / "formats" / name, **options)
    assert (len(set(tracks.ids)), tracks.times.max()) == (people, pytest.approx(seconds))
    assert np.median(tracks.speeds) == pytest.approx(speed, rel=0.1) and not capsys.readouterr().err


def test_a_header_that_comes_again_loses_no_row(tmp_path):
    header, *rows = table(plain, "frame id x y").split("\n")
    (tmp_path / "tracks.txt").write_text("\n".join([header, *rows[:30], header, *rows[30:]]))
    assert sorted(read_tracks(tmp_path / "tracks.txt").points.tolist()) == sorted(
        [x, y] for *_, x, y in ROWS
    )


SUMS = [round(sum(column), 3) for column in zip(*ROWS, strict=True)]


@pytest.mark.parametrize(
    "last",
    [SUMS, [9999, 99, *SUMS[2:]], ["", "", *SUMS[2:]], [130, "Total", 1, 2], ["mean", 3, 9.1, 2]],
    ids=str,
)
def test_a_last_row_of_totals_is_nobody(tmp_path, capsys, last):
    text = table(plain, "frame,id,x,y", ",")
    (tmp_path / "tracks.csv").write_text(f"{text}\n{','.join(map(str, last))}\n")
    assert len(read_tracks(tmp_path / "tracks.csv").points) == len(ROWS)
    assert f"line {len(ROWS) + 2}: a row of totals" in capsys.readouterr().err
