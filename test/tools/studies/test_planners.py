"""The peers, where the `peers` extra is installed."""

import subprocess
import sys

import numpy as np
import pytest
from scenes import configured, posts, scene, walker

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.planner import PlanRequest, Reference
from dkoop_ros.control.unicycle import State, Twist
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.studies.planners import planner_named
from dkoop_ros.tools.studies.planners.common import holding

MODULES = {"orca": "pyrvo", "mppi": "pytorch_mppi"}


def peer(name):
    pytest.importorskip(MODULES[name], reason="the `peers` extra is not installed")
    return planner_named(name)


@pytest.mark.parametrize("name", MODULES)
def test_a_peer_avoids_people_who_do_not_make_way_within_the_same_limits(name):
    settings = configured(forecast__model="kalman", world__warm_up=2)
    place = scene(walker(10, 3.05, -1, 0), walker(7, -3, 0, 1))
    episode = simulate(place, settings, True, controller=Controller(settings, planner=peer(name)))
    v, omega = np.transpose([sample.state.twist for sample in episode.samples])
    assert episode.outcome().success and episode.outcome().time_to_goal < 16
    assert v.min() >= -0.5 and 1 < v.max() <= 1.2 and np.abs(omega).max() <= 2


@pytest.mark.parametrize(("ramp", "commanded"), [(0.25, 0.7), (0.1, 1.0)])
def test_a_peers_speed_is_reached_over_the_time_for_which_it_was_planned(ramp, commanded):
    settings, request = configured(), PlanRequest(State(0, 0, 0, 0.5), None, None, 1.0, None)
    plan = holding(Twist(1.0, 0.3), ramp, request, settings).plan
    assert plan.twist(0.1, settings.control.times) == pytest.approx((commanded, 0.3))


def test_orca_takes_all_of_an_avoidance(monkeypatch):
    orca = peer("orca")(configured())
    monkeypatch.setattr("dkoop_ros.tools.studies.planners.orca.MARGIN", 0)
    monkeypatch.setattr(
        "dkoop_ros.tools.studies.planners.orca.HORIZON", 10
    )  # so it cannot just slow down
    ahead = Reference(np.outer(np.arange(1, 15), [1.0, 0]), final=False)
    obstacles = posts([(1.3, 0.1)])
    vx, vy = orca.velocity(PlanRequest(State(0, 0, 0, 1.2), ahead, obstacles, 1.0, None))
    passing = abs(1.3 * vy - 0.1 * vx) / np.hypot(vx, vy)
    assert passing == pytest.approx(0.35 + obstacles.footprint.mean(), abs=0.01)


def test_without_a_peer_one_line_says_what_to_install():
    words = ["evaluate", "navigation", "--episodes", "x.csv", "--planner", "orca"]
    code = (
        f"import sys; sys.modules['pyrvo'] = None; import dkoop_ros.cli as c; exit(c.main({words}))"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.returncode == 2 and '".[peers]"' in ended.stderr
