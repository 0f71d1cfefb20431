"""A world whose drivers have faults, for the simulator."""

from dataclasses import replace

import numpy as np
from scenes import configured

from dkoop_ros.control.controller import Controller
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World


class Faulty(World):
    """`driver(world, scan)` and `odometer(world)` spoil its sensors, and `held(world)` its base."""

    def __init__(self, place, settings, driver=None, odometer=None, held=None):
        super().__init__(place, settings)
        self._driver, self._odometer, self._held = driver, odometer, held
        self.sent = []  # the time, v and omega of each command

    @property
    def measured(self):
        return self._odometer(self) if self._odometer else self.state

    def scan(self):
        scan = super().scan()
        return self._driver(self, scan) if scan and self._driver else scan

    def command(self, v, omega):
        self.sent.append((self.time, v, omega))
        super().command(*(self._held(self, v, omega) if self._held else (v, omega)))

    def true_ranges(self, scan):
        origin, beams = complex(*self.state.position), np.exp(1j * (self.state.theta + scan.angles))
        ranges = self.laser._cast(self.time, origin, beams)
        return np.where(ranges < scan.range_max, ranges, np.inf)

    def ends(self, scan):
        """Of its beams, (n, 2)."""
        bearings, ranges = self.state.theta + scan.angles, np.minimum(scan.ranges, 99)[:, None]
        return self.state.position + ranges * np.column_stack([np.cos(bearings), np.sin(bearings)])


class Trip:
    """With a scan and no UAV, unless the settings say otherwise."""

    def __init__(self, place, driver=None, odometer=None, held=None, **values):
        settings = configured(**{"scan__enabled": True, "uavs": 0, "world__warm_up": 1, **values})
        self.world, self.causes = Faulty(place, settings, driver, odometer, held), set()
        controller, command = Controller(settings), Controller.command

        def noted(now):
            self.causes.add((made := command(controller, now)).cause)
            return made

        controller.command = noted
        self.episode = simulate(place, settings, True, None, controller, world=self.world)
        self.outcome = self.episode.outcome()

    def statuses(self, since=-np.inf, until=np.inf):
        return {sample.status.value for sample in self.samples(since, until)}

    def speeds(self, since=-np.inf, until=np.inf):
        return np.array([sample.state.v for sample in self.samples(since, until)])

    def samples(self, since, until):
        return [sample for sample in self.episode.samples if since <= sample.time < until]

    def says(self, words):
        return any(words in cause for cause in self.causes)


def noiseless(world, scan):
    return replace(scan, ranges=world.true_ranges(scan))


def frozen(since, until, source):
    """Between two times, what `source` gave last comes again; a scan under a new stamp."""
    last = []

    def repeating(world, *scan):
        if not last or not since <= world.time < until:
            last[:] = [source(world, *scan)]
        return replace(last[0], stamp=scan[0].stamp) if scan else last[0]

    return repeating
