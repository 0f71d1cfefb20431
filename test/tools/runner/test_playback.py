"""What replay.launch.py asks of a bag before `ros2 bag play` gets it."""

import pytest
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from scenes import picture
from test_bags import write_bag

from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.nodes import compose, layout
from dkoop_ros.settings import Settings
from dkoop_ros.tools.bags import playback
from dkoop_ros.tools.bags.bag import Bag
from dkoop_ros.tools.runner.recorder import Recorder

WALL_CLOCK, GRIDS = 1.8e9, ["/uav_0/grid"]


def record(folder, skew=0.0, clock=True):
    """A simulation, whose times of recording are `skew` seconds after its stamps."""
    with Recorder(folder) as recorder:
        for stamp in (100 + 0.4 * k for k in range(20)):
            records = [
                (layout.GRID.of(0), compose.grid(picture(stamp, [(5, 3)], origin=(20, 30, 0)))),
                (layout.ODOM, compose.odometry(State(21, 31, 0), stamp, "map")),
                (layout.cmd_vel(Settings()), compose.Twist()),
                *[(layout.CLOCK, Clock(clock=compose.time(stamp)))] * clock,
            ]
            for topic, message in records:
                recorder.write(topic, stamp + skew, serialize_message(message))
    return Bag(folder)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_recording_that_was_killed_gets_its_remedy(tmp_path, storage):
    folder = write_bag(tmp_path / "bag", storage).parent
    playback.check(Bag(folder))
    (folder / "metadata.yaml").unlink()
    with pytest.raises(InputError, match=f"ros2 bag reindex {folder} -s {storage}"):
        playback.check(Bag(folder))


def test_the_clock_is_the_recorded_one_if_the_player_would_make_a_wrong_one(tmp_path):
    assert playback.clock_options(record(tmp_path / "a"), GRIDS) == (["--clock", "40"], [])
    assert playback.clock_options(record(tmp_path / "b", WALL_CLOCK), GRIDS) == ([], ["/clock"])
    with pytest.raises(InputError, match="1.8e.09 s off.*--use-sim-time"):
        playback.clock_options(record(tmp_path / "c", WALL_CLOCK, clock=False), GRIDS)


def test_the_robot_is_shown_on_its_ground_and_never_driven(tmp_path):
    bag = record(tmp_path / "bag")
    assert playback.robot_topics(bag) == {"odom": "/odom"}
    assert playback.ground(bag, GRIDS) == pytest.approx([20, 30, 32, 36], abs=0.01)
