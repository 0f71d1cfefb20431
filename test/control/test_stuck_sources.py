"""A scanner or an odometry that is stuck, and a base that is held."""

from dataclasses import replace

import numpy as np
import pytest
from faults import Trip, frozen, noiseless
from scenes import scene, site, walker, wall

CORRIDOR = wall((-30, 4), (40, 4)), wall((-30, 2), (40, 2))
ROOM = tuple(
    wall(a, b) for a, b in [((0, 0), (9, 0)), ((9, 0), (9, 6)), ((9, 6), (0, 6)), ((0, 6), (0, 0))]
)


def trip_to(x=6, **more):
    return scene(**{"goal": (x, 3), "time_limit": 14, **more})


def as_it_is(_, scan):
    return scan


def covered(since, until, value=np.inf, beams=slice(None)):
    def driver(world, scan):
        scan = noiseless(world, scan)
        if since <= world.time < until:
            scan.ranges[beams] = value
        return scan

    return driver


@pytest.mark.parametrize(
    ("boxes", "source"),
    [(CORRIDOR, as_it_is), (ROOM, noiseless), ((wall((4, 4.5), (4, 4.5)),), as_it_is)],
    ids=["along a corridor", "with no noise", "with one post in view"],
)
def test_a_frozen_scanner_stops_the_robot_until_it_thaws(boxes, source):
    trip = Trip(trip_to(boxes=boxes), frozen(1.5, 4, source))
    assert trip.statuses(2.5, 4) == {"bad_scan"} and trip.says("frozen")
    assert not trip.speeds(3.2, 4).any() and trip.outcome.success


def test_a_scanner_that_freezes_at_rest_never_lets_the_robot_set_out():
    trip = Trip(trip_to(boxes=ROOM, time_limit=2), frozen(-0.7, 9, as_it_is))
    assert trip.episode.samples[-1].state.x < 1.02 and trip.says("frozen")


@pytest.mark.parametrize("value", [np.inf, 9.0, 8.0])
def test_a_covered_scanner_stops_the_robot_until_it_sees_again(value):
    trip = Trip(trip_to(boxes=ROOM, time_limit=16), covered(1.5, 8, value))
    assert trip.statuses(2.1, 8) == {"bad_scan"} and trip.says("blind")
    assert not trip.speeds(2.8, 8).any() and trip.outcome.success


def test_a_scanner_whose_front_is_covered_shows_no_way_ahead():
    trip = Trip(trip_to(boxes=ROOM, time_limit=8), covered(1.5, 99, beams=slice(100, 260)))
    assert trip.speeds(2.5).max() <= 0


def test_the_map_tells_of_a_scanner_that_was_covered_from_the_start():
    place = trip_to(time_limit=1).on(site((0.2, 1, 9, 5)))
    trip = Trip(place, covered(-9, 9))
    assert not trip.speeds().any() and trip.says("none of the map's walls")


def twice(world, scan, kept=[]):  # noqa: B006
    if world.ticks % 4 == 1 or not kept:
        kept[:] = [scan.ranges]
    return replace(scan, ranges=kept[0])


def in_centimetres(world, scan):
    return replace(scan, ranges=world.true_ranges(scan).round(2))


@pytest.mark.parametrize(
    ("boxes", "driver"),
    [(CORRIDOR, noiseless), (CORRIDOR, in_centimetres), ((), noiseless), (ROOM, twice)],
    ids=["a featureless corridor", "in centimetres", "an empty field", "each sweep twice"],
)
def test_ranges_that_repeat_for_a_reason_raise_no_alarm(boxes, driver):
    trip = Trip(trip_to(boxes=boxes), driver)
    assert trip.statuses() == {"driving"} and trip.outcome.success


@pytest.mark.parametrize("scan", [False, True])
@pytest.mark.parametrize(("since", "status"), [(2, "frozen_odometry"), (-0.5, "stalled")])
def test_a_frozen_odometry_stops_the_robot_until_it_thaws(since, status, scan):
    odometer = frozen(since, since + 4, lambda world: world.state)
    trip = Trip(trip_to(), odometer=odometer, uavs=int(not scan), scan__enabled=scan)
    start = max(since, 0)
    assert trip.statuses(start + 1.5, since + 4) == {status} and trip.says("odometry")
    first, *_, last = trip.samples(start, since + 4)
    assert last.state.x - first.state.x < 1.3 and trip.outcome.success


def test_an_odometry_that_stays_frozen_lets_the_robot_creep_only_so_far():
    odometer = frozen(-0.5, 999, lambda world: world.state)
    trip = Trip(trip_to(time_limit=14), odometer=odometer, uavs=1, scan__enabled=False)
    assert trip.world.state.x < 2 and trip.outcome.status == "blocked" and trip.says("frozen")


@pytest.mark.parametrize("turns", [False, True])
def test_held_wheels_are_not_pushed_on_and_the_robot_goes_on_when_they_are_free(turns):
    def held(world, v, omega):
        return (0, omega * turns) if 1 < world.time < 7 else (v, omega)

    trip = Trip(trip_to(time_limit=17), held=held)
    time, v, _ = np.transpose(trip.world.sent)
    stalled = v[(time > 3.5) & (time < 7)]
    assert trip.statuses(3.2, 7) == {"stalled"} and trip.outcome.success
    assert stalled.max() <= 0.2 and np.mean(stalled == 0) > 0.7


@pytest.mark.parametrize(
    "values",
    [{}, {"robot__min_speed": 0.12}, {"world__base_delay": 0.4, "world__base_lag": 0.25}],
    ids=str,
)
def test_a_late_base_with_a_deadband_raises_no_alarm(values):
    def deadband(_, v, omega):
        return v * (abs(v) >= 0.12), omega * (abs(omega) >= 0.25)

    place = scene(walker(3, 6, 0, -1), goal=(4, 3), heading=2.5, time_limit=15)
    trip = Trip(place, held=deadband, **values)
    assert trip.outcome.reached and not trip.statuses() & {"stalled", "frozen_odometry"}
