"""A scenario as a Gazebo world; and runs in it, where Gazebo and its bridge are installed."""

import json
import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from scenes import CART, configured

from dkoop_ros.files.text import CONFIG
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.gazebo import uavs, wiring
from dkoop_ros.tools.gazebo.movers import Movers
from dkoop_ros.tools.gazebo.world import rectangles, write_world

SETTINGS = configured().updated(wiring.DEFAULTS)


@given(arrays(bool, (5, 6)))
def test_rectangles_cover_each_wall_cell_once_and_nothing_else(occupied):
    grid, covered = Grid(0, "map", (0, 0, 0), 1.0, np.int8(100 * occupied)), np.zeros((5, 6))
    for left, bottom, right, top in rectangles(grid):
        covered[bottom:top, left:right] += 1
    assert (covered == occupied).all()


@pytest.mark.parametrize("name", sorted(path.stem for path in CONFIG.glob("scenarios/*.yaml")))
def test_every_scenario_makes_a_world_that_needs_no_download(tmp_path, name):
    scene, settings = load_scene(name), SETTINGS.updated({"robot.footprint": CART})
    world = ElementTree.parse(write_world(scene, settings, tmp_path)).getroot()
    files = [each.text for kind in ("uri", "albedo_map") for each in world.iter(kind)]
    assert {*files} == {str(path) for path in tmp_path.iterdir() if path.suffix != ".sdf"}
    kinds = sorted(sensor.get("type") for sensor in world.iter("sensor"))
    assert kinds == [*3 * ["camera"], "contact", "gpu_lidar"]

    movers, links = Movers(scene, -8), {link.get("name"): link for link in world.iter("link")}
    assert [each.text for each in world.iter("joint_name")] == movers.joints
    slid = dict(zip(movers.joints, movers.slides(5.0), strict=True))
    for person, position in zip(*scene.crowd.at(5.0), strict=True):
        trunk = movers.trunk(person)
        first = np.array(links[trunk].findtext("pose").split()[:2], dtype=float)
        np.testing.assert_allclose(first + (slid[f"{trunk}_x"], slid[f"{trunk}_y"]), position)
        assert (links[trunk].findtext("visual/visibility_flags") == "1") == (person in scene.hidden)


def test_the_cameras_cover_the_area_and_the_stack_hears_nothing_true():
    scene = load_scene("corners")
    areas = np.array([hover.area for hover in uavs.hovers(scene, SETTINGS)])
    np.testing.assert_allclose([*areas[0, :2], *areas[-1, 2:]], scene.area)
    np.testing.assert_allclose(areas[1:, 0], areas[:-1, 2])
    bridged = {
        each["ros_topic_name"]: each for each in wiring.bridges(SETTINGS, {"scan": "/lidar"})
    }
    assert bridged["/lidar"]["gz_topic_name"] == "/scan"
    assert bridged["cmd_vel"]["direction"] == "ROS_TO_GZ"
    true = [name for name, each in bridged.items() if "/model/" in each["gz_topic_name"]]
    assert true == ["gazebo/robot", "gazebo/movers"]


def test_without_gazebo_the_launch_names_what_to_install(launch, monkeypatch):
    folders = os.environ["PATH"].split(os.pathsep)
    monkeypatch.setenv(
        "PATH", os.pathsep.join(f for f in folders if not shutil.which("gz", path=f))
    )
    process, output = launch("gazebo")
    assert process.wait(60) == 1 and "apt install ros-$ROS_DISTRO-ros-gz" in output()


@pytest.fixture
def run(launch, tmp_path):
    """Runs a scenario with the lidar alone. Returns the launch's output, and the summary."""
    from ament_index_python.packages import get_packages_with_prefixes

    if not shutil.which("gz") or "ros_gz_bridge" not in get_packages_with_prefixes():
        pytest.skip("Gazebo and ros_gz_bridge are not installed")

    def start(scenario, robot):
        (tmp_path / "s.yaml").write_text(f"area: [-2, -3, 6, 3]\nstart: [0, 0]\n{scenario}")
        (tmp_path / "p.yaml").write_text(f"world: {{warm_up: 1}}\nrobot: {robot}")
        files = [f"scenario:={tmp_path}/s.yaml", f"params_file:={tmp_path}/p.yaml"]
        process, output = launch("gazebo", *files, "uavs:=0", "gui:=false", f"out:={tmp_path}/out")
        assert process.wait(600) == 0, output()
        return output(), json.loads((tmp_path / "out/summary.json").read_text())

    return start


@pytest.mark.slow
def test_a_cart_drives_round_a_post_that_its_lidar_sees(run):
    output, summary = run("goal: [4, 0]\nwalls: [{path: [[2, 0]]}]", f"{{footprint: '{CART}'}}")
    assert summary["reached"] and not summary["collided"] and "Reached the goal" in output


@pytest.mark.slow
@pytest.mark.parametrize("body", ["radius: 0.25", f"footprint: '{CART}'"])
def test_the_bumper_feels_someone_who_walks_into_a_robot_too_slow_to_dodge(run, body):
    walker = "people: [{path: [[0, 9], [0, -9]], speed: 1, lead: 7}]"
    slow = "max_speed: 0.05, max_reverse: 0, max_turn_rate: 0.05"
    _, summary = run(f"goal: [4, 0]\ntime_limit: 3\n{walker}", f"{{{slow}, {body}}}")
    first = summary["collisions"][0]
    assert first["obstacle"] == "person 0" and first["time"] == pytest.approx(1.5, abs=0.2)
