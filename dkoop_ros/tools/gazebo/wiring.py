"""The topics that ros_gz_bridge carries, and the nodes of a run in Gazebo."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dkoop_ros.errors import InputError
from dkoop_ros.nodes import layout
from dkoop_ros.nodes.layout import NodeSpec, Topic
from dkoop_ros.settings import Settings
from dkoop_ros.tools.gazebo import movers, robot, uavs, world
from dkoop_ros.tools.sim.scene import Scene

# Only the referee has these.
TRUE_ROBOT = replace(layout.TF, name="gazebo/robot")
TRUE_MOVERS = replace(layout.TF, name="gazebo/movers", depth=1)
BUMPER = Topic("gazebo/bumper", "ros_gz_interfaces/msg/Contacts")
WALKS = Topic("gazebo/walks", "trajectory_msgs/msg/JointTrajectory")

# What the stack must know of that world. A settings file may still overrule it.
DEFAULTS = {
    "frame_id": "map",
    "scan.enabled": True,
    "robot.visible": True,
    "camera.wall_height": world.WALL_HEIGHT,
}


def check(settings: Settings) -> None:
    """Raises InputError for settings under which that world cannot be run."""
    if len(layout.scan_topics(settings)) != 1 or not settings.frame_id:
        raise InputError("Gazebo needs one scan, and a frame_id")
    if settings.world.yielding or settings.fleet.split:
        raise InputError("Gazebo takes no world.yielding and no fleet.split")


def bridges(settings: Settings, renamed: Mapping[str, str]) -> list[dict[str, str]]:
    """The bridge's configuration file. The stack has some of the topics `renamed`."""
    from_gazebo = [
        (layout.CLOCK, "clock", "Clock"),
        (layout.TF, "tf", "Pose_V"),
        (layout.ODOM, "odom", "Odometry"),
        (layout.scan_topics(settings)[0], "scan", "LaserScan"),
        (TRUE_ROBOT, f"model/{robot.NAME}/pose", "Pose_V"),
        (TRUE_MOVERS, f"model/{movers.NAME}/pose", "Pose_V"),
        (BUMPER, "bumper", "Contacts"),
    ]
    for index in range(settings.uavs):
        for topic, kind in ((layout.IMAGE, "Image"), (layout.CAMERA_INFO, "CameraInfo")):
            from_gazebo.append((topic.of(index), topic.of(index).name, kind))
    to_gazebo = [
        (layout.cmd_vel(settings), "cmd_vel", "Twist"),
        (WALKS, "walks", "JointTrajectory"),
    ]
    return [
        {
            "ros_topic_name": renamed.get(topic.name, topic.name),
            "gz_topic_name": f"/{name}",
            "ros_type_name": topic.type,
            "gz_type_name": f"gz.msgs.{kind}",
            "direction": direction,
        }
        for direction, some in (("GZ_TO_ROS", from_gazebo), ("ROS_TO_GZ", to_gazebo))
        for topic, name, kind in some
    ]


def nodes(scene: Scene, settings: Settings, own: Mapping[str, Any]) -> list[NodeSpec]:
    """The stack, a camera node for each UAV, and the referee with its `own` parameters."""
    hovers = uavs.hovers(scene, settings)
    cameras = layout.cameras(settings, True, [layout.IMAGE.of(h.index).name for h in hovers])
    for camera, hover in zip(cameras, hovers, strict=True):
        camera.parameters["camera.area"] = hover.area.tolist()
    stack = layout.stack(settings, True)
    return [*stack, *cameras, NodeSpec("referee", "referee", {**stack[-1].parameters, **own})]
