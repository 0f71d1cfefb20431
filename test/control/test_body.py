"""Robots that are not round, beside people and walls and in doors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import CART, JACKAL, configured, plan_of, rectangle, scene, walker, wall

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.safety.scans import Scans
from dkoop_ros.control.safety.seen_ground import SeenGround
from dkoop_ros.control.safety.stopping import Stopping
from dkoop_ros.control.safety.visibility import VisibilityLimit
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, Twist, drive
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.tools.sim.laser import LEG_RADIUS, legs
from dkoop_ros.tools.sim.simulator import simulate
from dkoop_ros.tools.sim.world import World

SCAN_ONLY = {"scan__enabled": True, "uavs": 0}


def trip(place, footprint, heading=None, **values):
    settings = configured(robot__footprint=footprint, world__warm_up=1, **values)

    class Facing(Controller):
        def set_goal(self, points, frame_id):
            super().set_goal(points, frame_id, heading=heading)

    return simulate(place, settings, controller=Facing(settings))


def door(width, x=6.0, y=3.0):
    ends = (-9, y - width / 2 - 0.1), (y + width / 2 + 0.1, 15)
    return tuple(wall((x, a), (x, b)) for a, b in ends)


def least_gap(episode, points):
    local = np.array([s.state.pose.inverse.apply(points) for s in episode.samples])
    return episode.body.distance(local).min()


@pytest.mark.parametrize("values", [SCAN_ONLY, {}], ids=["scan", "uavs"])
@pytest.mark.parametrize("goal", [(4, 6), (1, 3), (4, 0.8)], ids=str)
def test_it_drives_out_before_it_turns_past_someone_beside_it(goal, values):
    place = scene(walker(4.2, 3.56), start=(4, 3), goal=goal, heading=0.0, area=(0, -1, 9, 8))
    episode = trip(replace(place, time_limit=20), CART, **values)
    assert episode.outcome().success
    feet = legs(place.crowd, 0)
    assert least_gap(episode, np.column_stack([feet.real, feet.imag])) > LEG_RADIUS + 0.04


@pytest.mark.parametrize("values", [SCAN_ONLY, {}], ids=["scan", "uavs"])
@pytest.mark.parametrize("footprint", [CART, rectangle(0.15, 0.75, 0.25)], ids=["mid", "front"])
@pytest.mark.parametrize("goal", [(4, 4.5), (1.2, 2.5)], ids=str)
def test_parked_along_a_wall_it_does_not_turn_its_tail_into_it(goal, footprint, values):
    place = scene(start=(4, 1.4), goal=goal, heading=0.0, time_limit=20).on(plan_of((0, 0, 12, 1)))
    outcome = trip(place, footprint, **values).outcome()
    assert outcome.success and outcome.min_distance > 0.25 + 0.05


@pytest.mark.parametrize("fov", [180, 270])
def test_it_does_not_swing_into_ground_that_it_has_not_seen(fov):
    unseen = np.array([[3.62, 2.66, 0.04], [3.62, 3.34, 0.04]])  # beside its tail
    place = scene(start=(4, 3), goal=(2, 5), heading=0.0, posts=unseen, scanner_ahead=0.4)
    episode = trip(replace(place, time_limit=20), CART, world__scan_fov=fov, **SCAN_ONLY)
    assert episode.outcome().success


def test_with_no_sight_behind_it_backs_out_of_a_dead_end_the_way_that_it_came():
    sides = wall((4, 2.45), (6, 2.45)), wall((4, 3.55), (6, 3.55)), wall((6, 2.45), (6, 3.55))
    place = scene(start=(2.5, 3), goal=(5.2, 3), boxes=sides, goal_radius=-1, time_limit=26)
    settings = configured(robot__footprint=CART, world__scan_fov=240, **SCAN_ONLY)
    controller = Controller(settings)

    def recall(episode):
        if episode.status is Status.ARRIVED and episode.samples[-1].state.x > 5:
            controller.set_goal(np.array([[2.0, 4.5]]))

    episode = simulate(place, settings, controller=controller, on_tick=recall)
    assert max(s.state.x for s in episode.samples) > 5 and not episode.outcome().collided
    assert math.dist(episode.samples[-1].state.position, (2, 4.5)) < 0.2
    assert min(s.state.v for s in episode.samples) >= -0.2


@pytest.mark.parametrize(("aside", "backs"), [(-0.2, False), (0, False), (0.2, False), (0.6, True)])
def test_it_backs_unsighted_only_where_its_whole_tail_has_seen_free_ground(aside, backs):
    """The static layer has forgotten the post, as after half a minute of standing."""
    settings = configured(robot__footprint=CART, world__scan_fov=240, **SCAN_ONLY)
    posts, earlier = np.array([[3.45, 3 + aside, 0.05]]), SeenGround(settings.robot.body)
    for x, heading in ((2.5, 0.0), (4.2, math.pi), (4.0, 0.0)):
        world = World(scene(start=(x, 3), heading=heading, posts=posts), settings)
        scanner = Scanner(settings, Frames(settings))
        scanner.update_odometry(world.odometry)
        scan = world.laser.scan(world.time, world.stamp, world.state)
        earlier.add(world.odometry.pose, scans := Scans([scanner.place(scan)]))
    limit = VisibilityLimit(scans, octagons.NONE, earlier, State(4, 3, 0), Stopping(settings))
    assert limit.checked(Twist(-0.2, 0), settings.robot, 0.1)[0].v == (-0.2 if backs else 0)


def test_with_no_room_to_turn_at_its_goal_it_turns_elsewhere_or_does_not_arrive():
    post = np.array([[4.1, 3.45, 0.05]])
    place = scene(start=(4, 3), goal=(4, 3), heading=0.0, posts=post, time_limit=20)
    place = replace(place, goal_radius=-1)  # so that the episode goes on
    for heading, arrives in ((math.pi, True), (math.pi / 2, False)):
        episode = trip(place, CART, heading, control__yaw_tolerance=0.2, **SCAN_ONLY)
        last = episode.samples[-1]
        assert not episode.outcome().collided and (last.status is Status.ARRIVED) == arrives
        if arrives:
            assert abs(math.remainder(last.state.theta - heading, math.tau)) < 0.2
            assert math.dist(last.state.position, (4, 3)) < 0.2


@pytest.mark.parametrize(
    ("start", "heading", "ahead", "fov"),
    [((3, 3), 0, 0, 360), ((5.3, 0.5), 1.57, 0, 360), ((5.3, 5.5), -1.57, 0.25, 180)],
    ids=["straight", "from the side", "scanner at the front"],
)
def test_a_jackal_passes_a_door_of_80_cm(start, heading, ahead, fov):
    place = scene(start=start, goal=(7, 1), heading=heading, boxes=door(0.8), scanner_ahead=ahead)
    outcome = trip(
        replace(place, time_limit=20), JACKAL, world__scan_fov=fov, **SCAN_ONLY
    ).outcome()
    assert outcome.success and outcome.min_distance > 0.25 + 0.05


@pytest.mark.parametrize(
    "footprint",
    [CART, rectangle(0.75, 0.15, 0.25), rectangle(0.3, 0.3, 0.25, middle=0.15)],
    ids=["long", "axle at the back", "axle to one side"],
)
def test_other_bodies_pass_a_door_from_the_side(footprint):
    walls = plan_of((6, 0, 6.15, 2.55), (6, 3.45, 6.15, 6))
    place = scene(start=(5, 0.9), goal=(7.3, 1), heading=1.57, time_limit=25).on(walls)
    assert trip(place, footprint, **SCAN_ONLY).outcome().success


def test_a_door_that_the_body_does_not_fit_is_not_tried():
    place = scene(start=(4, 3), time_limit=3).on(plan_of((6, 0, 6.1, 2.75), (6, 3.25, 6.1, 6)))
    episode = trip(place, JACKAL)
    assert episode.status is Status.UNREACHABLE and episode.samples[-1].state.x == 4


def test_a_bend_that_is_too_tight_for_a_long_body_is_given_up_for_another_way():
    block = (4, 2, 5.5, 6), (4, 0, 9, 1.2), (6.3, 1.2, 9, 2.8), (5.5, 3.6, 9, 6)
    place = scene(start=(2.5, 1.6), goal=(10.5, 3.2), time_limit=60)
    place = place.on(plan_of(*block[:3], (5.5, 3.6, 9, 6), area=(0, 0, 12, 8.5)))
    assert trip(place, rectangle(0.7, 0.7, 0.25)).outcome().success


@given(st.floats(-3.1, 3.1), st.floats(0.05, 0.8), st.floats(-2, 2), st.floats(-0.5, 1.2))
def test_from_the_safe_twist_no_part_of_the_body_reaches_a_return(bearing, beyond, omega, v):
    settings, state = configured(robot__footprint=rectangle(0.7, 0.2, 0.25)), State(0, 0, 0)
    body, ray = (
        settings.robot.body,
        np.outer(np.arange(0, 2, 0.01), [np.cos(bearing), np.sin(bearing)]),
    )
    point = ray[body.distance(ray) > beyond][:1]
    share = min(Stopping(settings).safe_share(point, state, Twist(v, omega)), 1)
    braking = share * max(abs(v) / 1.5, abs(omega) / 6) + 1e-9
    state = replace(state, v=share * v)
    for time in 0.01 * np.arange(120):
        left = share * np.clip(1 - (time - 0.25) / braking, 0, 1)
        state = drive(state, left * v, left * omega, 0.01, settings.robot)
        assert body.distance(state.pose.inverse.apply(point))[0] > 0


def test_only_returns_on_the_body_itself_are_dropped():
    settings = configured(robot__footprint=CART, **SCAN_ONLY)
    scanner = Scanner(settings, Frames(settings))
    scanner.update_odometry(odometry := World(scene(heading=2.0), settings).odometry)
    scan = Scan(odometry.stamp, "base_link", 0, math.tau / 36, 0, 0.05, 8, np.full(36, 0.4))
    kept = odometry.pose.inverse.apply(scanner.place(scan).returns)
    assert len(kept) == 18 and np.abs(kept[:, 1]).min() > 0.28
