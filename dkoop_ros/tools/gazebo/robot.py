"""The robot in Gazebo: a differential drive with a lidar, wheel odometry and a bumper."""

import math
from pathlib import Path

from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.footprint import Footprint
from dkoop_ros.geometry.frames import BASE_FRAME
from dkoop_ros.settings import Settings
from dkoop_ros.tools.gazebo import sdf
from dkoop_ros.tools.gazebo.sdf import tag
from dkoop_ros.tools.sim import laser
from dkoop_ros.tools.sim.world import TICK

NAME, ODOM_FRAME = "robot", "odom"
MASS, WHEEL_MASS = 15.0, 1.0  # kg
WHEEL, SKID = 0.08, 0.02  # m: the radius of a wheel, and of a skid that slides with no friction
TRACK = 0.8  # share of the body's width between the wheels
PLAY = 5e-4  # m under the skids, so that the wheels bear the weight
FLOOR, TOP, BEAMS = 0.03, 0.22, 0.3  # m above the ground: the chassis, its lid, the lidar
BLUE = (0.09, 0.38, 0.89)


def model(settings: Settings, start: State, folder: Path) -> str:
    """The mesh of a polygon's chassis goes into the folder."""
    robot, body = settings.robot, settings.robot.body
    shape, middle = _chassis(body, folder), sdf.pose(0, 0, (FLOOR + TOP) / 2)
    skids = [
        sdf.collision(name, sdf.sphere(SKID), sdf.pose(x, 0, SKID + PLAY), sdf.GROUND, friction=0)
        for name, x in (("front", max(body.nose, WHEEL)), ("back", -max(body.tail, WHEEL)))
    ]
    bumper = tag("contact", collision="chassis", topic="bumper")
    base = tag(
        "link",
        sdf.inertial(MASS, body.radius),
        sdf.visual("lid", shape, middle, BLUE),
        sdf.collision("chassis", shape, middle, sdf.SOLID),
        *skids,
        _lidar(settings),
        tag("sensor", bumper, name="bumper", type="contact"),
        name=BASE_FRAME,
    )
    track, parts = 2 * TRACK * body.half_width, [base]
    for side, y in (("left", track / 2), ("right", -track / 2)):
        tyre = sdf.collision("tyre", sdf.sphere(WHEEL), sdf.pose(0, 0, 0), sdf.GROUND)
        wheel, at = f"{side}_wheel", sdf.pose(0, y, WHEEL)
        parts.append(tag("link", sdf.inertial(WHEEL_MASS, WHEEL), tyre, name=wheel, pose=at))
        parts.append(sdf.joint(side, "revolute", BASE_FRAME, wheel, (0, 1, 0)))
    drive = sdf.plugin(
        "DiffDrive",
        left_joint="left",
        right_joint="right",
        wheel_separation=track,
        wheel_radius=WHEEL,
        max_linear_acceleration=robot.max_acceleration,
        min_linear_acceleration=-robot.max_acceleration,
        topic="cmd_vel",
        odom_topic="odom",
        tf_topic="tf",
        odom_publish_frequency=1 / TICK,
        frame_id=ODOM_FRAME,
        child_frame_id=BASE_FRAME,
    )
    at = sdf.pose(start.x, start.y, 0, yaw=start.theta)
    return tag("model", *parts, drive, true_poses(of_links=False), name=NAME, pose=at)


def true_poses(of_links: bool) -> str:
    """The system that tells the referee where a model is, or each of its links."""
    return sdf.plugin(
        "PosePublisher",
        publish_link_pose=of_links,
        publish_model_pose=not of_links,
        publish_nested_model_pose=not of_links,  # Harmonic's first releases need both
        use_pose_vector_msg=True,
        update_frequency=1 / TICK,
    )


def _lidar(settings: Settings) -> str:
    world = settings.world
    half = math.radians(world.scan_fov) * (1 - 1 / world.scan_beams) / 2
    lidar = tag(
        "lidar",
        tag("scan", tag("horizontal", samples=world.scan_beams, min_angle=-half, max_angle=half)),
        tag("range", min=laser.RANGE_MIN, max=world.scan_range),
        sdf.noise(laser.NOISE),
    )
    frame = {"gz_frame_id": BASE_FRAME, "pose": sdf.pose(0, 0, BEAMS)}
    rate = 1 / laser.PERIOD
    return tag(
        "sensor", lidar, name="lidar", type="gpu_lidar", topic="scan", update_rate=rate, **frame
    )


def _chassis(body: Footprint, folder: Path) -> str:
    height = TOP - FLOOR
    if body.is_disc:
        return sdf.cylinder(body.radius, height)
    count, path = len(body.corners), folder / "chassis.obj"
    lines = [f"v {c.real} {c.imag} {z}" for z in (-height / 2, height / 2) for c in body.corners]
    faces = [[*range(count, 0, -1)], [*range(count + 1, 2 * count + 1)]]
    faces += [[k, k % count + 1, k % count + 1 + count, k + count] for k in range(1, count + 1)]
    lines += ["vn 0 0 1", *("f " + " ".join(f"{k}//1" for k in face) for face in faces)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tag("geometry", tag("mesh", uri=path))
