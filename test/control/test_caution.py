"""How the controller uses what it knows of the forecast's errors."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, scene, walker

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.control.state.lag import Lag
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, Twist, drive
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World

TIMES = 0.4 * np.arange(15)


def crowd(now, walkers, uncertainty, ground=40):
    """A true forecast, which claims this uncertainty."""
    centres = np.array([[person.at(now + t) for person in walkers] for t in TIMES])
    footprint = np.full((*centres.shape[:2], octagons.FACETS), 0.27)
    kind, angle = np.full(len(walkers), Kind.MOVING), np.zeros(len(walkers))
    moving = Polytopes(kind, angle, centres, footprint, 0 * footprint + uncertainty)
    seen = Polytopes.fixed(Kind.SEEN, Octagons.boxes((0, 0), 0, ground, ground), len(TIMES))
    return Forecast(now, "map", 0.4, 0.4, Polytopes.joined([moving, seen]))


def drive_among(walkers, uncertainty, goal, seconds, ground=40, **settings):
    """From the origin: the positions, the commands, and the minimum distance to anyone."""
    settings = configured(**settings)
    controller, state, path, commands, nearest = Controller(settings), State(0, 0, 0), [], [], 99
    controller.set_goal(np.array([goal], dtype=float))
    for now in 0.1 * np.arange(round(seconds / 0.1)):
        controller.set_forecast(now, crowd(now, walkers, uncertainty, ground))
        controller.update_odometry(now, state, now, "map")
        commands.append(command := controller.command(now))
        state = drive(state, command.v, command.omega, 0.1, settings.robot)
        path.append((state.x, state.y))
        nearest = min(nearest, *(np.linalg.norm(p.at(now + 0.1) - path[-1]) for p in walkers))
    return np.array(path), commands, nearest


def led(model, now, stamp, measured, wanted):
    model.observe(stamp, measured)
    model.send(now, sent := model.leading(model.expected, wanted, 0.1), model.expected, 0.1)
    return sent


@pytest.mark.parametrize("lag", [0.0, 0.2])
def test_the_lag_of_a_base_is_learned_and_made_up_for(lag):
    settings = configured(world__base_lag=lag)
    world, model, errors = World(scene(), settings), Lag(settings), []
    world.ticks = 0
    for k in range(60):
        wanted = np.array([0.5 + 0.3 * np.sin(0.3 * k), np.sin(0.5 * k)])
        world.command(*led(model, world.time, world.time, world.state.twist, Twist(*wanted)))
        world.tick(), world.tick()
        errors.append(np.abs(wanted - (world.state.v, world.state.omega)).max())
    assert (model.dead_time, model.time_constant) == pytest.approx((0, lag), abs=0.01)
    assert max(errors[40:]) < 0.05  # without the lead, omega would be out by 0.5 rad/s


@pytest.mark.parametrize(("twist", "age"), [(0.0, 0.0), (0.5, 0.1)], ids=["empty", "late"])
def test_odometry_that_cannot_show_a_lag_changes_no_command(twist, age):
    model = Lag(configured())
    for k in range(30):
        wanted, measured = Twist(0.5, np.sin(k)), Twist(*np.multiply(twist, model.expected))
        sent = led(model, 0.1 * k, 0.1 * k - age, measured, wanted)
    assert sent == wanted


def test_a_wider_forecast_never_lowers_the_price_of_entering_the_footprint():
    def price(uncertainty):
        obstacles = crowd(0, [walker(2, 0)], uncertainty).at(TIMES[1:]).only(Kind.MOVING)
        facets = Facets.around(obstacles, np.zeros(2), configured(), 1.0)
        return (facets.slack(np.tile([2.3, 0], (1, 14, 1))) ** 2).sum(axis=-1)[0]

    prices = np.array([price(uncertainty) for uncertainty in (0, 0.2, 0.5, 1.5, 4)])
    assert (np.diff(prices, axis=0) > 0).all()


def test_the_margin_follows_the_uncertainty():
    sure, unsure = (drive_among([walker(9, 0.1, -1, 0)], u, (9, 0), 10) for u in (0.05, 0.8))
    assert sure[1][-1].status is unsure[1][-1].status is Status.ARRIVED
    assert 0.6 < sure[2] < 1.1 and unsure[2] > sure[2] + 0.3


def test_the_robot_goes_round_a_crowd_that_it_cannot_read_and_through_one_that_it_can():
    people = [walker(x, y) for x in (5, 7, 9) for y in (-3.3, -1.1, 1.1, 3.3)]
    through, around = (drive_among(people, u, (14, 0), 20) for u in (0.05, 1.0))
    assert through[1][-1].status is around[1][-1].status is Status.ARRIVED
    assert np.abs(through[0][:, 1]).max() < 0.5 and np.abs(around[0][:, 1]).max() > 4


def test_a_far_goal_makes_no_detour_look_worthless():
    people = [walker(x, y) for x in (5, 7, 9) for y in (-3.3, -1.1, 1.1, 3.3)]
    path, _, _ = drive_among(people, 1.0, (900, 0), 9, ground=2000)
    assert np.abs(path[:, 1]).max() > 4


@pytest.mark.parametrize("step_aside", [False, True])
def test_at_its_goal_the_robot_steps_aside_and_returns_only_if_told_to(step_aside):
    passer = [walker(11, 0.05, -1, 0)]
    path, commands, nearest = drive_among(passer, 0.2, (1, 0), 18, control__step_aside=step_aside)
    assert (nearest > 0.6) == step_aside
    assert {command.status for command in commands[30:]} == {Status.ARRIVED}
    assert not any(c.v or c.omega for c in commands[30:50] + commands[-20:])
    assert np.linalg.norm(path[-1] - (1, 0)) < 0.2


@pytest.mark.parametrize("speed", [5, 8])
@pytest.mark.parametrize("meeting", [2.4, 2.9, 3.4])
def test_the_robot_does_not_pull_out_in_front_of_someone_fast(speed, meeting):
    """A heedless robot is in the rider's lane 2.9 s after it starts."""
    place = scene(
        walker(-speed * meeting, 0, speed, 0), start=(0, -3), goal=(0, 3), area=(-25, -5, 25, 5)
    )
    settings = configured(world__warm_up=1, world__latency=0.2, world__base_lag=0.2)
    outcome = simulate(place, settings, score_only=True).outcome()
    assert outcome.reached and outcome.min_distance > 0.8 and outcome.time_to_goal < 9
    if meeting == 2.9:
        heedless = settings.updated({"forecast.model": "none", "world.base_lag": 0})
        assert simulate(place, heedless, score_only=True).outcome().collided


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cyclists", "poor_detector"])
def test_the_shipped_scenarios_need_a_forecast_and_are_crossed(name):
    place = replace(load_scene(name), time_limit=25)
    assert simulate(place, configured(), score_only=True).outcome().success
    assert simulate(place, configured(forecast__model="none"), score_only=True).outcome().collided
