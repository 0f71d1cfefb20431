"""The same world under MuJoCo's physics: a base with mass, wheels that slip, and their odometry."""

import math
from dataclasses import replace

import mujoco
import numpy as np

from dkoop_ros.arrays import Array, as_xy
from dkoop_ros.control.unicycle import State, arc
from dkoop_ros.errors import InputError
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim import laser
from dkoop_ros.tools.sim.episode import by_contact
from dkoop_ros.tools.sim.scene import PERSON_RADIUS, Scene
from dkoop_ros.tools.sim.world import TICK, World

STEP = 0.0025  # s
MASS, WHEEL_MASS = 15.0, 1.0  # kg
WHEEL, TRACK = 0.1, 0.8  # m of a wheel's radius; and the share of the body's width between the two
SKID, PLAY = 0.02, 5e-4  # m of a skid's radius, and under it, so that the wheels bear the weight
FRICTION = 0.9  # of a tyre
GAIN, TORQUE = 2.5, 12.0  # of each wheel's speed controller: N m for each rad/s, and at most
FLOOR, SCAN_HEIGHT, TOP = 0.03, 0.3, 0.25  # m above the ground: the chassis, the beams, its lid
_OBSTACLES = np.array([0, 1, 0, 0, 0, 0], dtype=np.uint8)  # the group of shapes that a beam meets


class PhysicsWorld(World):
    """The robot is a chassis in the shape of its body, on two driven wheels and two skids.

    Posts, boxes and people's legs are solid. A collision is any contact that MuJoCo finds with one.
    """

    def __init__(self, scene: Scene, settings: Settings) -> None:
        if scene.site or settings.world.yielding or settings.world.base_lag:
            raise InputError("MuJoCo takes no map, no world.yielding and no world.base_lag")
        super().__init__(scene, settings)
        self._track, self._measured = 2 * TRACK * settings.robot.body.half_width, self.state
        self._people = scene.crowd.at(scene.at)[0].tolist()
        self._model = mujoco.MjModel.from_xml_string(self._description())
        self._data, self._touched = mujoco.MjData(self._model), set[str]()
        self._place_obstacles()
        mujoco.mj_forward(self._model, self._data)
        if self.laser:
            self.laser = laser.Laser(scene, settings.world, self._ranges)

    @property
    def measured(self) -> State:
        return self._measured

    def distances(self) -> dict[str, float]:
        safe = self._robot.body.rounding + PERSON_RADIUS
        return by_contact(super().distances(), self._touched, safe)

    def _moved(self, v: float, omega: float) -> State:
        model, data, self._touched = self._model, self._data, set()
        self._place_obstacles()
        data.ctrl[:] = (v + np.array([-0.5, 0.5]) * self._track * omega) / WHEEL
        before = data.qpos[-2:].copy()
        for _ in range(round(TICK / STEP)):
            mujoco.mj_step(model, data)
            for shape in data.contact.geom.ravel():
                if model.geom_group[shape] == 1:
                    self._touched.add(model.geom(shape).name.partition("#")[0])
        travel, turn = self._by_wheels(data.qpos[-2:] - before)
        x, y = self._measured.pose.apply(as_xy(arc(np.array(travel), np.array(turn))[0]))
        theta = math.remainder(self._measured.theta + turn, math.tau)
        self._measured = State(x, y, theta, *self._by_wheels(data.qvel[-2:]))
        x, y, _, w, _, _, z = data.qpos[:7].tolist()
        theta = math.remainder(2 * math.atan2(z, w), math.tau)
        speed = data.qvel[0] * math.cos(theta) + data.qvel[1] * math.sin(theta)
        return replace(self.state, x=x, y=y, theta=theta, v=round(speed, 3), omega=data.qvel[5])

    def _by_wheels(self, angles: Array) -> tuple[float, float]:
        """Metres ahead and radians to the left, from the left wheel's angle and the right one's."""
        left, right = (WHEEL * angles).tolist()
        return (left + right) / 2, (right - left) / self._track

    def _place_obstacles(self) -> None:
        boxes = [box.patrol.at(self.time) for box in self.scene.boxes]
        self._data.mocap_pos[:, :2] = np.vstack(
            [*boxes, as_xy(laser.legs(self.scene.crowd, self.time))]
        )

    def _ranges(self, _: float, origin: complex, beams: Array) -> Array:
        directions = np.column_stack([beams.real, beams.imag, 0 * beams.real]).ravel()
        start, count = np.array([origin.real, origin.imag, SCAN_HEIGHT]), len(beams)
        shapes, ranges = np.zeros(count, dtype=np.int32), np.zeros(count)
        what = _OBSTACLES, 1, -1, shapes, ranges, count, mujoco.mjMAXVAL
        mujoco.mj_multiRay(self._model, self._data, start, directions, *what)
        return np.where(ranges < 0, np.inf, ranges)

    def _description(self) -> str:
        """In MJCF. The chassis meets only the obstacles, and the wheels and skids the ground."""
        scene, body, state = self.scene, self._robot.body, self.state
        posts = [
            f'<geom class="solid" name="a post#{i}" pos="{x} {y} 0" size="{radius} 1"/>'
            for i, (x, y, radius) in enumerate(scene.posts)
        ]
        boxes = [
            f'<geom class="solid" name="box {i}" type="box" euler="0 0 {box.angle}" '
            f'size="{box.length / 2} {box.width / 2} 1"/>'
            for i, box in enumerate(scene.boxes)
        ]
        legs = [
            f'<geom class="solid" name="{scene.person(i)}#{side}" size="{laser.LEG_RADIUS} 1"/>'
            for side in range(2)
            for i in self._people
        ]
        outline = body.outline(0.03) if body.is_disc else as_xy(body.corners)
        hull = " ".join(f"{x} {y} {z - WHEEL}" for x, y in outline for z in (FLOOR, TOP))
        skids = [
            f'<geom class="rolling" size="{SKID}" pos="{x} 0 {SKID + PLAY - WHEEL}" '
            'condim="1" priority="1"/>'  # with no friction
            for x in (max(body.nose, 2 * WHEEL), -max(body.tail, 2 * WHEEL))
        ]
        wheels = [
            f'<body pos="0 {y * self._track} 0"><joint name="{name}" axis="0 1 0" armature="0.01"/>'
            f'<geom class="rolling" size="{WHEEL}" mass="{WHEEL_MASS}"/></body>'
            for name, y in (("left", 0.5), ("right", -0.5))
        ]
        movable = "".join(f'<body mocap="true">{shape}</body>' for shape in boxes + legs)
        inertia = MASS * body.radius**2 / 3
        return f"""<mujoco>
          <compiler angle="radian"/>
          <option timestep="{STEP}" integrator="implicitfast" cone="elliptic"/>
          <default>
            <velocity kv="{GAIN}" forcerange="{-TORQUE} {TORQUE}"/>
            <default class="solid">
              <geom type="cylinder" group="1" contype="0" conaffinity="2"/>
            </default>
            <default class="rolling"><geom conaffinity="0" friction="{FRICTION}"/></default>
          </default>
          <asset><mesh name="chassis" vertex="{hull}"/></asset>
          <worldbody>
            <geom type="plane" size="0 0 1" contype="0" friction="{FRICTION}"/>
            {"".join(posts)}
            {movable}
            <body pos="{state.x} {state.y} {WHEEL}" euler="0 0 {state.theta}">
              <freejoint/>
              <inertial pos="0 0 0" mass="{MASS}" diaginertia="{inertia} {inertia} {inertia}"/>
              <geom type="mesh" mesh="chassis" contype="2" conaffinity="0"/>
              {"".join(skids + wheels)}
            </body>
          </worldbody>
          <actuator><velocity joint="left"/><velocity joint="right"/></actuator>
        </mujoco>"""
