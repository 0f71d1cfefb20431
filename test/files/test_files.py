import numpy as np
import pytest

from dkoop_ros.errors import InputError
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.files.text import CONFIG
from dkoop_ros.settings import CameraSettings, Settings
from dkoop_ros.tools.files.episodes import read_episodes
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.files.tracks import read_tracks

ROWS = ["10 1 1.5 -2.25", "10 2 3.0 4.0", "20 1 2.5 -2.0", "20 2 3.0 4.5", "40 1 9.0 9.0"]
CLEAN = "\n".join(ROWS)
COMMAS = CLEAN.replace(" ", ",")
SCENARIO = "area: [0, 0, 8, 4]\nstart: [1, 2]\ngoal: [7, 2]\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "   ").replace("\n", "  \r\n  "),
        CLEAN.replace(" ", "\t", 1),
        COMMAS,
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(".", ","),
        "FRAME,Id,X (m),y\n" + COMMAS,
        "Zara 2007, camera 1\n\nframe,id,x,y\n,,,\n" + COMMAS + "\n\n",
        "2007 recording\n" + CLEAN,
        "Positions of each id in each frame\n" + CLEAN,
        "Recorded at the shop\n" + COMMAS,
        "# a comment\n" + "\n\n".join(reversed(ROWS)),
        "y x id frame z\n" + "\n".join(" ".join([*row.split()[::-1], "0"]) for row in ROWS),
        CLEAN + "\n" + ROWS[0],
        ("\ufeff" + COMMAS).encode(),
        COMMAS.encode("utf-16"),
        COMMAS.encode("utf-16-be"),
        ("Zürich\n" + COMMAS).encode("cp1252"),
    ],
)
def test_track_files_as_people_save_them(saved, content):
    recording = read_tracks(saved(content))
    np.testing.assert_allclose(recording.at(0.1)[1], [[1.75, -2.1875], [3.0, 4.125]])
    assert [len(recording.at(t)[0]) for t in (0, 0.4, 0.5, 0.8, 1.2, 1.3)] == [2, 2, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        (CLEAN + "\n50 1 2.0", "line 6: expected"),
        (COMMAS + "\n50,1,2,5,3,5", "line 6: expected"),
        (CLEAN + "\n50 1 nan 2", "line 6: x must be"),
        ("10 1 oops 2\n" + CLEAN, "line 1: x must be"),
        ("10 1 nan nan\n" + CLEAN, "line 1: x must be"),
        (COMMAS + "\n#DIV/0!,1,2,3", "line 6: frame must be"),
        ("frame,id,x\n1,2,3", "line 1: the header has no column 'y'"),
        ("10 1\n" + CLEAN, "line 1: expected"),
        (CLEAN + "\n10 1 7 7", "line 6: id 1 is in frame 10 twice"),
        ("frame id x z\n" + CLEAN, "line 1: the header has no column 'y'"),
        (b"\x89PNG\r\n\0\0\0", "not a text file"),
    ],
)
def test_bad_track_files_name_the_place_and_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_tracks(saved(content))


def test_a_file_past_the_limit_is_refused_unread(saved):
    with saved("").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_tracks(saved("", "other").with_name("file.txt"))


@pytest.mark.parametrize(
    "content",
    [
        "tracks,at,start_x,start_y,goal_x,goal_y\nmy people.txt,0.4,1,2,3.5,4\n",
        "Trips\rTRACKS;At;Start X;Start Y;Goal X;Goal Y\r;;;;;\rmy people.txt;0,4;1;2;3,5;4",
        '"my people.txt" 0.4 1 2 3.5 4',
    ],
)
def test_episode_files_name_tracks_relative_to_themselves(saved, content):
    saved(CLEAN, "my people.txt")
    (episode,) = read_episodes(saved(content), CameraSettings())
    assert (episode.at, list(episode.start), list(episode.goal)) == (0.4, [1, 2], [3.5, 4])
    np.testing.assert_allclose(episode.area, [0.5, -3.25, 10, 10])


@pytest.mark.parametrize(
    ("row", "cause"),
    [("gone.txt,0,1,2,3,4", "line 1: .*gone.txt"), ("people.txt,9,1,2,3,4", "from 0 to 1.2")],
)
def test_bad_episodes(saved, row, cause):
    saved(CLEAN, "people.txt")
    with pytest.raises(InputError, match=cause):
        read_episodes(saved(row), CameraSettings())


NESTED = "robot:\n  max_speed: 1\nlearner:\n  ridge: 1e-3\n  rounds: 010\n"


@pytest.mark.parametrize(
    "content",
    [
        NESTED,
        "version: 1\n" + NESTED,
        "\ufeff" + NESTED.replace("\n", "\r\n"),
        NESTED.encode("utf-16"),
        "robot.max_speed: 1.0\nlearner.ridge: .001\nlearner.rounds: 10.0",
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    " + NESTED.replace("\n", "\n    "),
        "ns:\n mpc:\n  ros__parameters: {robot.max_speed: 1}\nlearner: {ridge: 0.001, rounds: 10}",
    ],
)
def test_parameter_files_as_people_save_them(saved, content):
    wanted = Settings().updated(
        {"robot.max_speed": 1.0, "learner.ridge": 0.001, "learner.rounds": 10}
    )
    assert load_settings("default", saved(content)) == wanted


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("robot: {max_sped: 1}", "did you mean 'robot.max_speed'"),
        ("control: {horizon: 5000}", "whole number from 2 to 50"),
        ("uavs: 100000", "from 0 to 256"),
        ("uavs: 2.5", "whole number"),
        ("uavs: true", "whole number"),
        ("robot: {radius: .nan}", "robot.radius must be"),
        ("robot: {radius: '0,3'}", "robot.radius must be"),
        ("learner: {rule: newton}", "one of jacobi, gradient"),
        ("uavs: 2\nuavs: 3", "line 2: 'uavs' is given twice"),
        ("robot.radius: 1\nrobot: {radius: 2}", "given twice"),
        ("uavs: [1", "line 1"),
        ("- 1", "name: value"),
        ("version: 2", "only version 1"),
        ("fleet: {graph: 0-1}", "disconnected"),
        ("robot: &loop {robot: *loop}", "unknown setting"),
    ],
)
def test_bad_parameter_files(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        load_settings("default", saved(content))


def test_the_default_profile_is_the_defaults():
    assert load_settings() == Settings()


@pytest.mark.parametrize("path", sorted((CONFIG / "scenarios").iterdir()), ids=lambda p: p.stem)
def test_a_scenario_is_the_same_in_utf16_with_crlf(saved, path):
    copy = saved(path.read_text().replace("\n", "\r\n").encode("utf-16"), "copy.yaml")
    point = np.array([1.0, 1.0])
    distances = load_scene(path.stem).distances(3.0, point)
    assert distances and distances == load_scene(str(copy)).distances(3.0, point)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SCENARIO + "peple: []", "did you mean 'people'"),
        (SCENARIO + "people: [{path: [[0, 0]], sped: 1}]", r"people\[0\].*did you mean 'speed'"),
        (SCENARIO + "people: [{path: [0, 0]}]", "a point of"),
        (SCENARIO + "resolution: 0", "from 0.02 to 2"),
        (SCENARIO.replace("8, 4", "-8, 4"), "area must be"),
        (SCENARIO.replace("goal: [7, 2]", ""), "has no 'goal'"),
        (SCENARIO.replace("8, 4", "80000, 40000"), "16,000,000 cells"),
    ],
)
def test_bad_scenarios(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        load_scene(str(saved(content)))
