"""Lost messages, dead nodes and poison, on real DDS."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, people, scene, views, walker
from stage import Drive

from dkoop_ros.files.profiles import load_settings
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import messages
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.scoring import score, watch

AREA = np.array([0, 0, 18.0, 10.0])
CROWD = replace(scene(area=AREA), crowd=Scripted(orbits=wanderers(AREA, 8, 0.8, seed=2)))


class Network:
    """Carries each UAV's consensus messages, as `fate` decides: a delay, or None for a loss."""

    def __init__(self, stage, settings):
        self.stage, self.fate, self._flying = stage, lambda sender: 0.0, []
        *uavs, predictor = layout.forecasters(settings, sim_time=True)
        self._sent = [stage.record(replace(layout.CONSENSUS, name=f"sent_{i}")) for i in range(3)]
        for i, spec in enumerate(uavs):
            stage.start(replace(spec, remappings=((layout.CONSENSUS.of(i).name, f"sent_{i}"),)))
        stage.start(predictor)
        stage.rig.node.create_timer(0.002, self._carry)
        self._rounds, self._finished = settings.learner.rounds, [0.0] * 3
        self._cameras = Cameras(CROWD, settings)

    def frames(self, first, last):
        for time in 0.4 * np.arange(first, last):
            self.stage.set_time(10 + time - 0.19)
            forecast = self.stage.show(self._cameras.views(time, 10 + time))
            # As in real time, the rounds end and are sent well before the next frame.
            self.stage.until(lambda: min(self._finished) > self.stage.time - 0.01, "the rounds")
            yield replace(forecast, stamp=time)

    def _carry(self):
        for sender, sent in enumerate(self._sent):
            while sent:
                message, delay = sent.pop(0), self.fate(sender)
                estimate = messages.read_consensus(message).estimate
                if estimate.round == self._rounds:
                    self._finished[sender] = estimate.stamp
                if delay is not None:
                    self._flying.append((self.stage.time + delay, sender, message))
        for due, sender, message in self._flying:
            if due <= self.stage.time:
                self.stage.publisher(layout.CONSENSUS.of(sender)).publish(message)
        self._flying = [entry for entry in self._flying if entry[0] > self.stage.time]


@pytest.mark.slow
def test_loss_and_delay_cost_under_five_percent(stage):
    settings, dice = configured(world__noise=0.1), [np.random.default_rng(i) for i in range(3)]
    network = Network(stage, settings)
    network.fate = lambda sender: None if dice[sender].random() < 0.3 else 0.2
    truth = CROWD.recorded(40)
    lossy = score(truth, network.frames(0, 80))["ade"]
    clean = score(truth, watch(CROWD, settings, Fleet(settings), 79 * 0.4))["ade"]
    assert lossy == pytest.approx(clean, rel=0.05)
    assert [stage[f"uav_{i}"].uav.agent.heard for i in range(3)] == [[1, 2], [0, 2], [0, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["default", "paper"])
def test_a_network_that_splits_and_heals_stops_nobody(stage, profile):
    settings = load_settings(profile, overrides={"forecast.horizon": 2, "learner.rounds": 5})
    network, random = Network(stage, settings), np.random.default_rng(0)
    agent = stage["uav_0"].uav.agent
    assert all(views(forecast) == 3 for forecast in network.frames(0, 3))
    network.fate = lambda sender: None if sender == 2 or random.random() < 0.3 else 0.0
    assert all(views(f) == 3 and len(people(f).kind) for f in network.frames(3, 13))
    assert agent.heard == [1]
    network.fate = lambda sender: 0.0
    list(network.frames(13, 15))
    stage.until(lambda: agent.heard == [1, 2], "UAV 2 to be heard again")


@pytest.mark.parametrize("when", ["killed in mid-episode", "late to start"])
def test_the_robot_keeps_off_a_missing_uavs_ground_until_it_joins(stage, when):
    drive = Drive(stage, scene(walker(1, 5.2, 0.25, 0)), configured())
    if when == "killed in mid-episode":
        drive.run(5)
    stage.kill("uav_2")
    model = stage["uav_0"].uav.agent.z
    speeds = drive.run(5)
    assert (views(stage.forecast), len(people(stage.forecast).kind)) == (2, 1)
    assert not np.array_equal(stage["uav_0"].uav.agent.z, model)
    assert (drive.status, speeds[-1]) == ("unreachable", 0)
    assert max(state.x for state in drive.states) < 8 - 0.25

    stage.start(drive.specs["uav_2"])
    speeds = drive.run(2)
    assert views(stage.forecast) == 3 and speeds[-1] > 0
    stage.until(lambda: stage["uav_0"].uav.agent.heard == [1, 2], "UAV 2 to be heard again")


@pytest.mark.parametrize(("source", "period"), [("forecast", 0.4), ("odometry", 0.1)])
def test_the_robot_brakes_within_half_a_second_of_a_missed_message(stage, source, period):
    drive = Drive(stage, scene(), configured())
    cruise = drive.run(3.3)[-1]  # its last step brought a frame
    assert cruise > 1
    if source == "forecast":
        stage.kill("predictor")
    drive.odometry = source != "odometry"
    speeds = drive.run(2)
    assert speeds[round((period + 0.5) / 0.1) - 1] < cruise - 0.1
    assert (drive.status, speeds[-1]) == (f"stale_{source}", 0)

    if source == "forecast":
        stage.start(drive.specs["predictor"])
    drive.odometry = True
    assert drive.run(2)[-1] > 1


def spoiled(message, **changes):
    """A copy of a Float64MultiArray with some values changed, or its last one cut off."""
    copy = type(message)(layout=message.layout, data=list(message.data))
    for index, value in changes.items():
        copy.data[{"version": 0, "last": -1}[index]] = value
    if not changes:
        copy.data.pop()
    return copy


def test_poison_is_dropped_and_counted(stage):
    drive = Drive(stage, scene(walker(1, 5, 0.5, 0)), configured())
    consensus, share = layout.CONSENSUS.of(1), layout.SHARE.of(1)
    message, shares = stage.record(consensus), stage.record(share)
    drive.run(2)
    said = messages.read_consensus(message[-1])
    for name, topic, good in (("uav_2", consensus, message[-1]), ("predictor", share, shares[-1])):
        assert "wrong size" in stage.refused(name, topic, spoiled(good))
        assert "version 2" in stage.refused(name, topic, spoiled(good, version=2.0))
        assert "NaN" in stage.refused(name, topic, spoiled(good, last=float("nan")))
        assert "huge" in stage.refused(name, topic, spoiled(good, last=1e300))
    wide = replace(said, estimate=replace(said.estimate, z=np.ones((1, 9))))
    assert "shape (1, 9)" in stage.refused("uav_2", consensus, compose.consensus(wide))

    for field, value, cause in (
        ("x", np.nan, "NaN"),
        ("version", 2, "version 2"),
        (None, 0, "size"),
    ):
        cloud = compose.polytopes(stage.forecast)
        if field:
            np.frombuffer(cloud.data, messages.POLYTOPE)[field] = value
        else:
            cloud.width += 1
        assert cause in stage.refused("mpc", layout.POLYTOPES, cloud)
        stage.until(
            lambda cloud=cloud: (
                stage.clouds[-1].data.tobytes() == cloud.data.tobytes()
                and stage.clouds[-1].width == cloud.width
            )
        )
        stage.clouds.pop()
    odometry = compose.odometry(replace(drive.world.state, x=np.nan), stage.time, "map")
    assert "NaN" in stage.refused("mpc", layout.ODOM, odometry)

    assert drive.run(2)[-1] > 0.5
    truth = [[1 + 0.5 * (stage.forecast.stamp - drive.world.epoch + 2), 5]]
    np.testing.assert_allclose(people(stage.forecast).centre[5], truth, atol=0.15)
