"""Routes are read from their bytes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import serialize_message
from scenes import configured, scene
from stage import Drive

from dkoop_ros.errors import InputError
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.nodes.readers.paths import read_path, read_poses

names = st.text("/abé_", max_size=9)


@given(names, st.lists(st.tuples(names, st.floats(-1e6, 1e6)), max_size=6))
def test_they_give_what_the_message_does_whatever_its_frame_ids(frame_id, poses):
    points = np.reshape([(x, -x / 3) for _, x in poses], (-1, 2))
    path = compose.path(compose.header(7.25, frame_id), points, points[:, 0])
    for pose, (name, _) in zip(path.poses, poses, strict=True):
        pose.header = compose.header(3.5, name)
    found, meant = read_path(serialize_message(path)), read_poses(path.poses, path.header)
    assert found[:2] == meant[:2] and np.array_equal(found.points, points)
    if poses:
        assert messages.read_yaw(found.orientation) == messages.read_yaw(meant.orientation)


def test_a_path_that_is_cut_short_is_refused():
    data = serialize_message(compose.path(compose.header(1, "map"), np.eye(2), np.zeros(2)))
    for size in range(len(data) - 4):  # DDS may pad a message
        with pytest.raises(InputError, match="the path is"):
            read_path(data[:size])


def test_a_long_route_is_followed_and_never_made_into_objects(stage):
    drive, points = Drive(stage, scene(), configured()), np.linspace((1, 3), (4, 5), 5000)
    stage.send(layout.ROUTE, compose.path(compose.header(0, "map"), points, np.zeros(5000)))
    stage.until(lambda: stage["mpc"].controller.mission.goal.tolist() == [4, 5], "the route")
    drive.run(6)
    assert drive.status == "arrived" and drive.world.state.y > 4.7
    assert [s.raw for s in stage["mpc"].subscriptions if s.topic_name == "/route"] == [True]
