"""The BARN challenge: its files, its score and its report."""

import json

import numpy as np
import pytest

from dkoop_ros.cli import main
from dkoop_ros.settings import Settings
from dkoop_ros.tools.files.barn import JACKAL, BarnWorld, read_worlds
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.studies.barn import world_named

POST = """<model name='post'><pose frame=''>{} {} 0 0 0 0</pose><link name='link'><collision>
<geometry><cylinder><radius>0.075</radius></cylinder></geometry></collision></link></model>"""


def publish(folder, number, posts):
    """Gazebo repeats each model under `state`, with no shape."""
    worlds = folder / "jackal_helper/worlds/BARN"
    (worlds / "path_files").mkdir(parents=True, exist_ok=True)
    models = "".join(POST.format(*post) for post in posts)
    others = "<model name='ground'/><state><model name='post'><pose>9 9 0</pose></model></state>"
    (worlds / f"world_{number}.world").write_text(f"<sdf><world>{models}{others}</world></sdf>")
    np.save(worlds / f"path_files/path_{number}.npy", [[15.5, 0], [15.5, 29]])
    return worlds


def test_a_world_is_read_and_scored_as_the_challenge_does(tmp_path):
    publish(tmp_path, 1, [(0, 0)])
    publish(tmp_path, 6, [(-2, 6), (-1, 7)])
    (world,) = read_worlds(tmp_path, every=6, first=0)
    assert world.number == 6 and world.posts.tolist() == [[-2, 6, 0.075], [-1, 7, 0.075]]
    assert [world.score(seconds) for seconds in (3, 10, 20, 99)] == pytest.approx(
        [0.5, 0.5, 0.25, 0.125]
    )


@pytest.mark.slow
def test_the_command_counts_and_shows_a_failure(tmp_path, capsys):
    publish(tmp_path, 0, [(-2.25, 7)])
    publish(tmp_path, 6, [(-2.25, 3.25)])  # under its nose
    out = tmp_path / "out"
    assert main(["evaluate", "barn", "--worlds", str(tmp_path), "--out", str(out)]) == 0
    total = json.loads((out / "summary.json").read_text())["total"]
    assert (total["successes"], total["collisions"], total["score"]) == (1, 1, 0.25)
    assert 'href="failures/006.html"' in (out / "report.html").read_text()
    assert "a post" in (out / "failures/006.html").read_text() and "1/2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("spoilt", "text", "cause"),
    [
        ("world_0.world", "<sdf><world>", "not readable as a Gazebo world"),
        ("world_0.world", "<sdf><world/></sdf>", "must hold cylinders"),
        ("path_files/path_0.npy", "", "not readable as a path"),
        ("world_0.world", None, "no world_N.world"),
    ],
)
def test_files_that_will_not_do_are_refused_by_name(spoilt, text, cause, tmp_path, capsys):
    file = publish(tmp_path, 0, [(0, 0)]) / spoilt
    file.unlink() if text is None else file.write_text(text)
    assert main(["evaluate", "barn", "--worlds", str(tmp_path), "--out", str(tmp_path / "o")]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("number", "physics"), [(128, "kinematic"), (290, "mujoco")])
def test_a_jackal_gets_through_a_published_world(number, physics, data):
    if physics == "mujoco":
        pytest.importorskip("mujoco")
    worlds, settings = np.load(data / "barn/worlds.npz"), Settings().updated(JACKAL)
    centres = worlds["origin"] + worlds["pitch"] * np.argwhere(worlds["cells"][number // 2])
    posts = np.column_stack([centres, np.full(len(centres), worlds["radius"])])
    barn = BarnWorld(number, posts, worlds["optimal_length"][number // 2])
    world = world_named(physics)(barn.scene, settings)
    outcome = simulate(barn.scene, settings, True, world=world).outcome()
    assert outcome.success and barn.score(outcome.time_to_goal) > 0.45
