"""The commands, when the stack sees a film or detections in place of the truth."""

import struct
import subprocess
import sys

import cv2
import numpy as np
import pytest
from films import FPS, Studio
from PIL import Image
from scenes import configured, people
from test_cli import run, summary

from dkoop_ros.cli import main
from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import read_homography
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.settings import CameraSettings
from dkoop_ros.tools.files.episodes import read_episodes
from dkoop_ros.tools.files.films import Film
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.files.tracks import read_tracks
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.detection import score_sensor
from dkoop_ros.tools.studies.scoring import watch

FILM = ["--video", "film.avi", "--homography", "homography.txt", "--fps", FPS]
TRIP = ["--tracks", "tracks.txt", "--at", 4, "--start", 0, -2.5, "--goal", 0, 2]
SENSORS = {
    "film": {"video": "film.avi", "homography": "homography.txt"},
    "detections": {"detections": "detections.txt"},
}


def crowd(time):
    """The first crosses the episode's way just as a heedless robot would be there."""
    return [(0.7 * (time - 6.5), 0.0), (4 - 0.5 * time, 3.5), (3.0, 0.45 * time - 3.5)]


@pytest.fixture(scope="module")
def studio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studio")
    Studio().film(folder, crowd, 13)
    np.savetxt(folder / "detections.txt", np.loadtxt(folder / "tracks.txt")[:, [0, 2, 3]])
    return folder


@pytest.fixture(autouse=True)
def in_the_studio(studio, monkeypatch):
    monkeypatch.chdir(studio)


@pytest.mark.parametrize("sensor", [*SENSORS, "tracks"])
def test_moving_the_true_positions_changes_no_forecast_unless_they_are_what_is_seen(sensor):
    rows = np.loadtxt("tracks.txt")
    low, high = rows[:, 2:].min(axis=0), rows[:, 2:].max(axis=0)
    rows[:, 2:] = np.random.default_rng(0).uniform(low, high, (len(rows), 2))
    rows[:2, 2:] = low, high
    np.savetxt("moved.txt", rows)

    def forecasts(tracks):
        ends = {"start": (0, 0), "goal": (0, 0)}
        scene = load_scene(tracks=tracks, fps=FPS, **ends, **SENSORS.get(sensor, {}))
        found = watch(scene, configured(), Fleet(configured()), 5)
        return [[array.tolist() for array in vars(people(f)).values()] for f in found]

    true = forecasts("tracks.txt")
    assert len(true[-1][0]) >= 3
    assert (true == forecasts("moved.txt")) == (sensor != "tracks")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["simulate", "demo"])
def test_a_film_steers_the_robot_and_the_report_draws_on_it(command, tmp_path):
    (tmp_path / "brief.yaml").write_text("world.warm_up: 1.6")
    run(command, *TRIP, *FILM, "--params", tmp_path / "brief.yaml", "--out", tmp_path)
    result = summary(tmp_path)
    assert result["reached"] and not result["collided"] and result["seen_through"] == "film.avi"
    assert (tmp_path / "report.html").read_text().count("data:image/jpeg") > 20
    with Image.open(tmp_path / "trip.gif") as gif:
        on_the_film = np.array(gif.convert("RGB"), dtype=int)[:, :600]
    for colour in ((255, 214, 10), (226, 88, 24), (24, 98, 226)):  # found, forecast, robot
        assert (np.abs(on_the_film - colour).max(axis=2) < 25).sum() > 50


@pytest.mark.slow
def test_an_episode_list_names_what_is_seen_relative_to_itself(studio, tmp_path, monkeypatch):
    episode = "tracks.txt,4,0,-2.5,0,2,5"
    (studio / "blind.txt").write_text("0 3 3")
    (studio / "trips.csv").write_text(
        "tracks,at,start_x,start_y,goal_x,goal_y,fps,detections,video,homography\n"
        f"{episode},,film.avi,homography.txt\n{episode},detections.txt,,\n{episode},blind.txt\n{episode}\n"
        f"{episode},,film.avi,homography.txt\n"
    )
    monkeypatch.chdir(tmp_path)
    first, *_, last = read_episodes(studio / "trips.csv", CameraSettings())
    assert first.sensor is last.sensor  # so the film is detected once
    run("evaluate", "navigation", "--episodes", studio / "trips.csv", "--out", tmp_path)
    collided = [episode["collided"] for episode in summary(tmp_path)["episodes"]]
    assert collided == [False, False, True, False, False]


@pytest.mark.slow
def test_evaluate_forecast_scores_the_detector_too(tmp_path):
    run("evaluate", "forecast", "--tracks", "tracks.txt", *FILM, "--out", tmp_path)
    scores = summary(tmp_path)
    assert 0.8 < scores["detection"]["recall"] < 0.87  # it learns for 2 s of the 13
    assert scores["detection"]["precision"] >= 0.92
    assert scores["koopman"]["ade"] < 0.5 * scores["still"]["ade"]


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "seconds"), [(["--fps", FPS], 13), ([], 6.5)])
def test_replay_forecasts_a_film_with_no_tracks(flags, seconds, tmp_path):
    run("replay", "film.avi", "--homography", "homography.txt", *flags, "--out", tmp_path)
    stamp, ahead, _, x, y = np.loadtxt(tmp_path / "forecasts.csv", delimiter=",", skiprows=1).T
    assert stamp.max() == seconds
    last, goes_to = (stamp == seconds) & (ahead == 0.8), crowd(13 + 0.8 * 13 / seconds)[0]
    assert np.hypot(x[last] - goes_to[0], y[last] - goes_to[1]).min() < 0.4


def test_each_frame_of_a_film_has_its_own_time_unless_a_rate_is_given(tmp_path):
    """The table of an MP4's frame times is rewritten, so that its second half is half as fast."""
    writer = cv2.VideoWriter(str(tmp_path / "f.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 10, (64, 48))
    for level in range(20):
        writer.write(np.full((48, 64, 3), 10 * level, dtype=np.uint8))
    writer.release()
    data = bytearray((tmp_path / "f.mp4").read_bytes().replace(b"edts", b"free"))
    table = data.rindex(b"stts")
    (tick,) = struct.unpack_from(">I", data, table + 16)
    data[table + 8 : table + 20] = struct.pack(">5I", 2, 10, tick, 10, 2 * tick)
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stts"):
        size = data.rindex(box) - 4
        struct.pack_into(">I", data, size, struct.unpack_from(">I", data, size)[0] + 8)
    (tmp_path / "f.mp4").write_bytes(data)
    film = Film(tmp_path / "f.mp4")
    assert [film.time(k) for k in (0, 5, 10, 15, 19)] == pytest.approx([0, 0.5, 1, 2, 2.8])
    assert [film.number(time) for time in (0.55, 2.0, 2.19, 2.8)] == [5, 15, 15, 19]
    assert film.number(3.5) > 19 and Film(tmp_path / "f.mp4", 10).time(15) == 1.5


def test_without_the_extra_a_trained_detector_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match=r"\.\[detector\]"):
        Camera(CameraSettings(detector="a/model"))


def test_a_film_that_ends_early_says_so_and_shows_no_ground_after_that(studio, capsys):
    whole = (studio / "film.avi").read_bytes()
    (studio / "cut.avi").write_bytes(whole[: len(whole) // 2])
    files = {"tracks": "tracks.txt", "video": "cut.avi", "homography": "homography.txt"}
    scene = load_scene(**files, fps=FPS, start=(0, 0), goal=(0, 0))
    assert not scene.sighting(5).trouble and "no frame" in scene.sighting(9).trouble
    assert "ends early" in capsys.readouterr().err
    with pytest.raises(InputError, match="no frame 50"):
        load_scene(**files, fps=FPS, at=10, start=(0, 0), goal=(0, 0))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--video none.avi --homography homography.txt", "none.avi: no such film"),
        ("--video tracks.txt --homography homography.txt", "cannot be opened as a film"),
        ("--video film.avi", "go together"),
        ("--video film.avi --homography tracks.txt", "3 rows of 3"),
        ("--video film.avi --homography singular.txt", "singular"),
        ("--video film.avi --homography homography.txt --detections tracks.txt", "not both"),
        ("--fps 0", "--fps must be"),
    ],
)
def test_bad_footage_gets_one_line(flags, cause, studio, capfd):
    (studio / "singular.txt").write_text("1 2 3\n2 4 6\n0 0 1")
    assert main(["simulate", "--fps", "5", *map(str, TRIP), *flags.split()]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    "text",
    [
        "# from pixels\n2 0 .5\n0 -2 1e1\n0 0 1\n",
        "[[2, 0, 0.5], [0, -2, 10], [0, 0, 1]]",
        "array([[ 2. ,  0. ,  0.5],\n [ 0. , -2. , 10. ],\n [ 0. ,  0. ,  1. ]])",
        "\ufeff2;0;0,5\r\n0;-2;10\r\n0;0;1\r\n",
    ],
)
def test_a_homography_is_read_however_it_was_printed(text, tmp_path):
    (tmp_path / "h").write_text(text, encoding="utf-8")
    assert read_homography(tmp_path / "h").tolist() == [[2, 0, 0.5], [0, -2, 10], [0, 0, 1]]


@pytest.mark.parametrize(("fps", "step"), [(25, 1), (25, 10), (25, 25), (7, 1), (2.5, 1)])
def test_tracks_are_read_at_any_rate_and_step(fps, step, tmp_path):
    frames = 100 + step * np.arange(60)
    np.savetxt(tmp_path / "t", [(frame, 1, (frame - 100) / fps, 0) for frame in frames])
    np.testing.assert_allclose(read_tracks(tmp_path / "t", fps).at(1.37)[1], [[1.37, 0]])


def test_without_opencv_one_line_says_what_to_install():
    words = ["replay", "film.avi", "--homography", "homography.txt"]
    code = (
        f"import sys; sys.modules['cv2'] = None; import dkoop_ros.cli as c; exit(c.main({words}))"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 2 and '".[vision]"' in line


@pytest.mark.slow
def test_the_detector_meets_its_marks_on_real_footage(data):
    names = {"tracks": "tracks.txt", "video": "pets.avi", "homography": "homography.txt"}
    files = {key: str(data / "footage" / name) for key, name in names.items()}
    scores = score_sensor(load_scene(**files, fps=7, start=(0, 0), goal=(0, 0)))
    assert scores["recall"] >= 0.88 and scores["precision"] >= 0.92
    assert scores["median_error"] <= 0.2
