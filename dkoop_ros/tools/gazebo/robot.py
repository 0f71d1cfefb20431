"""The robot in Gazebo: a differential drive with a lidar, wheel odometry and a bumper."""

import math

import numpy as np

from dkoop_ros.arrays import as_xy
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
BAR = 0.03  # m: the thickness of a polygon's bumper
BLUE = (0.09, 0.38, 0.89)


def model(settings: Settings, start: State) -> str:
    robot, body = settings.robot, settings.robot.body
    lid, rim = _chassis(body)
    skids = [
        sdf.collision(name, sdf.sphere(SKID), sdf.pose(x, 0, SKID + PLAY), sdf.GROUND, friction=0)
        for name, x in (("front", max(body.nose, WHEEL)), ("back", -max(body.tail, WHEEL)))
    ]
    bumper = tag("contact", *(sdf.leaves(collision=name) for name in rim), topic="bumper")
    base = tag(
        "link",
        sdf.inertial(MASS, body.radius),
        lid,
        *rim.values(),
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


def _chassis(body: Footprint) -> tuple[str, dict[str, str]]:
    """Its visual, and its collisions by name: a cylinder, or a bar inside each edge.

    Gazebo finds the contacts of such shapes more surely than those of a mesh.
    """
    height, middle = TOP - FLOOR, (TOP + FLOOR) / 2
    if body.is_disc:
        shape, at = sdf.cylinder(body.radius, height), sdf.pose(0, 0, middle)
        return sdf.visual("lid", shape, at, BLUE), {
            "rim": sdf.collision("rim", shape, at, sdf.SOLID)
        }
    bars, edges = {}, np.roll(body.corners, -1) - body.corners
    centres = body.corners + edges / 2 + 0.5j * BAR * edges / np.abs(edges)
    for k, (centre, edge) in enumerate(zip(centres, edges, strict=True)):
        name, at = f"bar_{k}", sdf.pose(centre.real, centre.imag, middle, yaw=np.angle(edge))
        bars[name] = sdf.collision(name, sdf.box(abs(edge), BAR, height), at, sdf.SOLID)
    outline = (sdf.leaves(point=corner) for corner in as_xy(body.corners))
    prism = tag("geometry", tag("polyline", *outline, height=height))
    return sdf.visual("lid", prism, sdf.pose(0, 0, FLOOR), BLUE), bars
