"""People who notice the robot and make way, by ORCA, as they follow their own paths."""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
import pyrvo

from dkoop_ros.arrays import Array, as_xy, length
from dkoop_ros.control.unicycle import State
from dkoop_ros.geometry.distance_field import NO_WALLS
from dkoop_ros.prediction.sliding import confine
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.crowds import Crowd
from dkoop_ros.tools.sim.scene import PERSON_RADIUS, Scene

NOTICE, HORIZON = 5.0, 2.0  # m within which they see the robot, and s that they look ahead
ROOM, WALL_ROOM = 0.15, 0.15  # m that they keep from its edge, and their centre from a wall
RETURN = 1.0  # s in which they would get back to their path
SIDESTEP = 0.6  # m/s at which even someone who stands may move


@dataclass(frozen=True)
class _Detour:
    """How someone differs from their recording."""

    delay: float  # s
    offset: Array  # (2,), m
    velocity: Array  # (2,)


class Yielding(Crowd):
    """They take ORCA's half of each avoidance, and heed the robot and the walls alone."""

    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._crowd, self._world, self._robot = scene.crowd, settings.world, settings.robot
        self._site, self._walls = scene.site, scene.site.walls(1.0) if scene.site else NO_WALLS
        self._times, self._detours = [-np.inf], [dict[float, _Detour]()]  # by id, at each time

    @property
    def delay(self) -> float:
        """The seconds that the robot has cost them, all together."""
        return float(sum(detour.delay for detour in self._detours[-1].values()))

    def name(self, person: float) -> str:
        return self._crowd.name(person)

    def at(self, time: float) -> tuple[Array, Array]:
        detours = self._detours[bisect_right(self._times, time + 1e-6) - 1]
        ids, positions = self._crowd.at(time)
        found = {
            i: position
            for i, position in zip(ids.tolist(), positions, strict=True)
            if i not in detours
        }
        for person, detour in detours.items():
            if (position := self._on_path(person, time - detour.delay)) is not None:
                found[person] = position + detour.offset
        return np.array(sorted(found)), np.reshape([found[i] for i in sorted(found)], (-1, 2))

    def react(self, time: float, seconds: float, robot: State) -> None:
        """Move on by so many seconds from this time, at which the robot is as given."""
        detours = dict(self._detours[-1])
        for person, position in zip(*self.at(time), strict=True):
            sees = self._notices(person) and self._sees(position, robot.position)
            if sees or person in detours:
                moved = self._moved(person, position, time, seconds, robot if sees else None)
                detours.update({person: moved} if moved else {})
        self._times.append(time + seconds)
        self._detours.append(detours)

    def _moved(
        self, person: float, position: Array, time: float, seconds: float, robot: State | None
    ) -> _Detour | None:
        before = self._detours[-1].get(person)
        delay, offset = (before.delay, before.offset) if before else (0.0, np.zeros(2))
        if (ahead := self._on_path(person, time + seconds - delay)) is None:
            return None
        recorded = (ahead - (position - offset)) / seconds
        speed, velocity = float(length(recorded)), recorded - offset / RETURN
        most = max(speed, SIDESTEP)
        velocity *= most / max(float(length(velocity)), most)
        if robot:
            present = before.velocity if before else recorded
            velocity = self._avoiding(robot, position, present, velocity, most, seconds)
        if np.abs(velocity - recorded).max() > 1e-3:
            way = np.array([[position], [position + seconds * velocity]])
            position = confine(way, self._walls, WALL_ROOM)[1, 0]
        else:
            position = position + seconds * recorded
        # Whoever falls behind on their path stays behind.
        behind = float((ahead - position) @ recorded) / most**2 if speed >= SIDESTEP / 2 else 0.0
        lost = min(max(behind, 0.0), seconds)
        return _Detour(delay + lost, position - ahead + lost * recorded, velocity)

    def _avoiding(
        self,
        robot: State,
        position: Array,
        present: Array,
        wanted: Array,
        most: float,
        seconds: float,
    ) -> Array:
        orca = pyrvo.RVOSimulator()
        orca.set_time_step(seconds)
        driving = robot.v * as_xy(np.exp(1j * robot.theta))
        for where, radius, velocity in (
            (np.zeros(2), PERSON_RADIUS + ROOM, present),
            (robot.position - position, self._robot.body.radius, driving),
        ):
            orca.add_agent(
                where.tolist(), NOTICE, 1, HORIZON, HORIZON, radius, most, velocity.tolist()
            )
        orca.set_agent_pref_velocity(0, wanted.tolist())
        orca.do_step()
        return np.array(orca.get_agent_velocity(0).to_tuple())

    def _notices(self, person: float) -> bool:
        random = np.random.default_rng([self._world.seed, hash(float(person)) % 2**32, 3])
        return bool(random.random() < self._world.yielding)

    def _sees(self, position: Array, robot: Array) -> bool:
        way = complex(*(robot - position))
        if abs(way) > NOTICE or not self._site:
            return abs(way) <= NOTICE
        beam = np.exp(1j * np.angle([way]))
        return bool(self._site.ranges(complex(*position), beam, NOTICE)[0] > abs(way))

    def _on_path(self, person: float, time: float) -> Array | None:
        ids, positions = self._crowd.at(time)
        return next(iter(positions[ids == person]), None)
