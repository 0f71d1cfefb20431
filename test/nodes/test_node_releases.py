"""A fleet of two releases, and a neighbour whose Z is of no use."""

import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import configured, scene
from stage import verdict

from dkoop_ros.fleet.share import Consensus
from dkoop_ros.geometry import octagons
from dkoop_ros.koopman.agent import Estimate
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Scripted, wanderers

AREA = np.array([0, 0, 18.0, 10.0])
CROWD = replace(scene(area=AREA), crowd=Scripted(orbits=wanderers(AREA, 8, 1.0, seed=2)))


@pytest.fixture
def release(tmp_path):
    """A folder with the package as it was."""
    words = ["git", "-C", Path(__file__).parents[2], "archive", "b3eefee", "dkoop_ros", "config"]
    try:
        archive = subprocess.run(words, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no git history with the release b3eefee")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    return tmp_path


@pytest.mark.slow
def test_a_uav_of_release_b3eefee_and_ours_agree_on_z(stage, release):
    settings = configured(uavs=2, learner__patience=30, learner__rounds=20)
    old, new, _ = layout.forecasters(settings, sim_time=True)
    stage.rig.start([old], prefix=["env", "-C", str(release)])
    stage.start(new)
    said, cameras = [stage.record(layout.CONSENSUS.of(i)) for i in (0, 1)], Cameras(CROWD, settings)
    ours = stage["uav_1"]

    def newest(uav):
        return messages.read_consensus(said[uav][-1]).estimate if said[uav] else None

    stage.until(lambda: ours._consensus.get_subscription_count() == 2, "the released UAV")
    stage.until(lambda: ours.count_publishers(layout.CONSENSUS.of(0).name), "the released UAV")
    assert Path(f"/proc/{stage.rig.children['uav_0'].pid}/cwd").resolve() == release.resolve()
    for time in 0.4 * np.arange(1, 31):
        stage.set_time(time)
        for i, grid in enumerate(cameras.views(time, time)):
            stage.send(layout.GRID.of(i), compose.grid(grid))
        stage.until(
            lambda t=time: all(
                (e := newest(i)) and e.stamp > t - 0.01 and e.round == 20 for i in (0, 1)
            ),
            "the rounds",
        )
    theirs, z = newest(0).z, newest(1).z
    assert ours.uav.agent.heard == [0] and not ours.dropped
    alone = np.linalg.solve(*(part.T for part in ours.uav.learner.fit.system(z))).T
    assert np.linalg.norm(z - theirs) < 0.7 * np.linalg.norm(alone - theirs)
    assert np.linalg.norm(z - theirs) < 0.5 * np.linalg.norm(theirs)


def test_a_neighbour_whose_z_is_refused_is_not_called_silent(stage):
    settings, reports = configured(uavs=2), stage.record(layout.DIAGNOSTICS)
    stage.start(layout.forecasters(settings, sim_time=True)[0])
    stage.set_time(10)
    stage.send(layout.GRID.of(0), compose.grid(Cameras(CROWD, settings).views(0, 10)[0]))
    stage.until(lambda: verdict(reports, "uav_0") == "a neighbour is silent")

    def say(shape):
        message = Consensus(Estimate(1, 10.0, 0, 0.0, 0.0, np.zeros(shape)), octagons.NONE)
        stage.publisher(layout.CONSENSUS.of(1)).publish(compose.consensus(message))
        stage.rig.spin_for(0.05)
        return verdict(reports, "uav_0")

    refusal = "a neighbour's Z is refused: UAV 1 sent a block of shape (5, 31), not (5, 28)"
    stage.until(lambda: say((5, 31)) == refusal, "the refusal")
    stage.until(lambda: say((5, 28)) == "ok", "the recovery")
