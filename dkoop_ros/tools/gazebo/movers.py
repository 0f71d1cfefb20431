"""People and vehicles in Gazebo: bodies on two slides each, which one trajectory moves."""

import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.tools.gazebo import sdf
from dkoop_ros.tools.gazebo.robot import true_poses
from dkoop_ros.tools.gazebo.sdf import tag
from dkoop_ros.tools.sim import laser
from dkoop_ros.tools.sim.scene import PERSON_RADIUS, Box, Scene

NAME = "movers"
MASS, SLIDE_MASS = 60.0, 1.0  # kg
RESPONSE = 15.0  # rad/s with which a body follows its trajectory
SETTLING = 5 / RESPONSE  # s after which it has caught up
# Gazebo begins a trajectory whenever it comes, and does not say when that was. So one unseen body
# goes along with the others, and its x is the scene's time.
CLOCK = "clock"
HIP, SHOULDER, HEAD, CHEST = 0.85, 1.5, 0.11, 0.21  # m: two heights, and two radii
BOX_HEIGHT = 1.5  # m
CLOTHES = [
    (0.7, 0.1, 0.1),
    (0.05, 0.1, 0.35),
    (0.9, 0.8, 0.2),
    (0.05, 0.3, 0.1),
    (0.95, 0.95, 0.95),
]
TROUSERS, HAIR, PAINT = (0.08, 0.08, 0.12), (0.2, 0.12, 0.06), (0.75, 0.4, 0.1)


def moves(box: Box) -> bool:
    return len(box.patrol.path) > 1 and box.patrol.speed > 0


class Movers:
    """Each person is a trunk, by which they collide, and two legs, which the lidar sees."""

    def __init__(self, scene: Scene, begin: float) -> None:
        """They stand where they are at the time `begin`, until the trajectory starts."""
        self._scene, self._begin, self._boxes = scene, begin, [*filter(moves, scene.boxes)]
        self.people = scene.crowd.at(begin)[0].tolist()
        self._shapes = {
            self.trunk(each): _trunk(each, each in scene.hidden) for each in self.people
        }
        for side in ("left", "right"):
            self._shapes |= {f"{side}_{each}": _leg(each in scene.hidden) for each in self.people}
        self._shapes |= {f"vehicle_{k}": solid(each) for k, each in enumerate(self._boxes)}
        self._shapes[CLOCK] = ""
        self.joints = [f"{body}_{axis}" for body in self._shapes for axis in "xy"]

    @staticmethod
    def trunk(person: int) -> str:
        """The name of their link."""
        return f"person_{person}"

    def slides(self, time: float) -> Array:
        """The position of each of the `joints`."""
        return np.asarray((self._positions(time) - self._positions(self._begin)).ravel())

    def model(self) -> str:
        """It lies at the origin, so the poses of its links are those in the world."""
        parts = [tag("link", name="anchor")]
        parts.append(tag("joint", name="fixed", type="fixed", parent="world", child="anchor"))
        for (body, shapes), (x, y) in zip(
            self._shapes.items(), self._positions(self._begin), strict=True
        ):
            slide, at = f"{body}_slide", sdf.pose(x, y, 0)
            parts += [
                tag("link", sdf.inertial(SLIDE_MASS, 1), name=slide, pose=at),
                tag("link", sdf.inertial(MASS, 1), shapes, name=body, pose=at),
                sdf.joint(f"{body}_x", "prismatic", "anchor", slide, (1, 0, 0)),
                sdf.joint(f"{body}_y", "prismatic", slide, body, (0, 1, 0)),
            ]
        gains = {"position_p_gain": MASS * RESPONSE**2, "velocity_p_gain": 2 * MASS * RESPONSE}
        tuned = (sdf.leaves(joint_name=name, **gains) for name in self.joints)
        control = sdf.plugin("JointTrajectoryController", *tuned, topic="walks")
        return tag("model", *parts, control, true_poses(of_links=True), name=NAME)

    def _positions(self, time: float) -> Array:
        crowd, vehicles = self._scene.crowd, (box.patrol.at(time) for box in self._boxes)
        return np.vstack([crowd.at(time)[1], as_xy(laser.legs(crowd, time)), *vehicles, (time, 0)])


def solid(box: Box, name: str = "box", x: float = 0.0, y: float = 0.0) -> str:
    """The visual and the collision of a scenario's wall or vehicle."""
    shape = sdf.box(box.length, box.width, BOX_HEIGHT)
    at = sdf.pose(x, y, BOX_HEIGHT / 2, yaw=box.angle)
    seen = sdf.visual(f"{name}_visual", shape, at, PAINT, box.hidden)
    return seen + sdf.collision(name, shape, at, sdf.SOLID)


def _trunk(person: int, hidden: bool) -> str:
    """It collides down to the ground, at the distance that the crowd protocol counts."""
    chest, clothes = sdf.cylinder(CHEST, SHOULDER - HIP), CLOTHES[person % len(CLOTHES)]
    whole = sdf.cylinder(PERSON_RADIUS, SHOULDER)
    return (
        sdf.visual("chest", chest, sdf.pose(0, 0, (HIP + SHOULDER) / 2), clothes, hidden)
        + sdf.visual("head", sdf.sphere(HEAD), sdf.pose(0, 0, SHOULDER + HEAD), HAIR, hidden)
        + sdf.collision("body", whole, sdf.pose(0, 0, SHOULDER / 2), sdf.SOLID)
    )


def _leg(hidden: bool) -> str:
    shape = sdf.cylinder(laser.LEG_RADIUS, HIP)
    return sdf.visual("leg", shape, sdf.pose(0, 0, HIP / 2), TROUSERS, hidden)
