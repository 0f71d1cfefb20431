"""A far goal in a warehouse of 200 x 200 m: when the robot sets out, and its slowest command."""

import numpy as np

from dkoop_ros.errors import RunError
from dkoop_ros.geometry.grid import Grid
from dkoop_ros.settings import Settings
from dkoop_ros.tools.sim.crowds import Scripted
from dkoop_ros.tools.sim.scene import Scene
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.site import Site
from dkoop_ros.tools.studies.navigation import TimedController

CELLS, RESOLUTION = 4000, 0.05  # along a side, and m
RACK, AISLE, CROSS_AISLE = 24, 32, 80  # cells across


def measure(quick: bool) -> dict[str, float]:
    """The time to set out counts each period in full, or its command's time if that is longer."""
    rows, cells = np.arange(CELLS), np.full((CELLS, CELLS), 100, dtype=np.int8)
    cells[rows % (RACK + AISLE) >= RACK, 1:-1] = 0
    cells[1:-1, 1:CROSS_AISLE] = cells[1:-1, -CROSS_AISLE:-1] = 0
    site = Site(Grid(0.0, "map", (0.0, 0.0, 0.0), RESOLUTION, cells))
    start, goal = np.array([(10.0, 2.0), (150.0, 184.0)])
    scene = Scene("warehouse", site.area, Scripted(), start, goal, time_limit=3 if quick else 40)
    settings = Settings().updated({"uavs": 0, "scan.enabled": True, "world.warm_up": 1})
    controller = TimedController(settings)
    episode = simulate(scene.on(site), settings, controller=controller)
    moving = [sample.time for sample in episode.samples if any(sample.state.twist)]
    if not moving:
        raise RunError("the robot in the warehouse has not set out")
    seconds, period = np.array(controller.milliseconds) / 1e3, settings.control.period
    waited = int(moving[0] / period)
    first = np.maximum(seconds[:waited], period).sum() + seconds[waited]
    return {"site_first_command_s": float(first), "site_command_ms_max": 1e3 * float(seconds.max())}
