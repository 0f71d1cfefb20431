"""The simulated world's delays and errors."""

import numpy as np
import pytest
from scenes import configured, scene, walker

from dkoop_ros.errors import InputError
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.detector import DetectorErrors, NoisyDetector
from dkoop_ros.tools.sim.world import TICK, World


@pytest.mark.parametrize("latency", [0, 0.2, 1.5])
def test_a_frame_arrives_late_with_the_stamp_and_the_picture_of_its_taking(latency):
    world, arrived = (
        World(scene(walker(9, 3, 0.5, 0)), configured(uavs=1, world__latency=latency)),
        0,
    )
    for _ in range(40):
        for grid in world.frame() or []:
            assert world.stamp - grid.stamp == pytest.approx(latency) and grid.stamp > 0
            x = np.average(grid.centres()[..., 0], weights=grid.cells)
            assert x == pytest.approx(9 + 0.5 * (grid.stamp - world.epoch), abs=0.01)
            arrived += 1
        world.tick()
    assert arrived == 5


def test_a_lagging_base_follows_with_its_time_constant_and_within_its_limits():
    def after(seconds, v, omega):
        world = World(scene(), configured(world__base_lag=0.2))
        world.ticks = 0
        for _ in range(round(seconds / TICK)):
            world.command(v, omega)
            world.tick()
        return world.state.v, world.state.omega

    assert after(0.2, 0.2, 1.0) == pytest.approx(np.array([0.2, 1.0]) * (1 - 1 / np.e))
    assert after(0.2, 1.2, 0.0) == pytest.approx((0.3, 0))
    assert after(2.0, 0.2, 1.0) == (0.2, 1.0)


def test_the_simulated_detector_errs_as_it_is_told():
    detector = NoisyDetector(DetectorErrors(0.2, 2.0, 0.1), np.array([0, 50, 400, 60]), seed=0)
    ids = np.arange(40)
    places, offsets, ghosts = np.c_[10 * ids, 0 * ids], np.full((300, 40), np.nan), 0
    for frame, row in enumerate(offsets):
        found = detector.detect(0.4 * frame, ids, places)
        real = found[found[:, 1] < 25]
        row[np.round(real[:, 0] / 10).astype(int)] = real[:, 1]
        ghosts += len(found) - len(real)
    missed = np.isnan(offsets)
    assert (missed.mean(), np.nanstd(offsets), ghosts / 300) == pytest.approx(
        (0.2, 0.1, 2), rel=0.1
    )
    assert missed[1:][missed[:-1]].mean() == pytest.approx(0.53, abs=0.05)
    assert np.nanmean(offsets[1:] * offsets[:-1]) == pytest.approx(0.4 * 0.1**2, rel=0.2)


def test_a_scenario_brings_its_own_detector_and_a_setting_overrules_it(tmp_path):
    def shown(text, **settings):
        (tmp_path / "s.yaml").write_text(f"area: [0, 0, 9, 9]\nstart: [1, 1]\ngoal: [2, 2]\n{text}")
        cameras = Cameras(load_scene(str(tmp_path / "s.yaml")), configured(**settings))
        return sum(cameras.whole(t, t).cells.sum(dtype=int) for t in range(10))

    noisy = "detector: {false_alarms: 2}"
    assert 0 == shown("") < shown(noisy) < shown(noisy, world__false_alarms=8)
    with pytest.raises(InputError, match="detector.miss_rate must be a number from 0 to 0.9"):
        shown("detector: {miss_rate: 15}")
