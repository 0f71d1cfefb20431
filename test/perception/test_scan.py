"""From a driver's ranges to returns, walls and people on the ground."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, odometry, scene, walker, wall
from scipy.spatial import cKDTree

from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.fusion.static_layer import StaticLayer
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.perception.scan.detector import ScanDetector
from dkoop_ros.perception.scan.scan import Scan
from dkoop_ros.perception.scan.scanner import Scanner
from dkoop_ros.perception.scan.shadows import hiding_places
from dkoop_ros.tools.sim.laser import Laser, legs

ROBOT = State(1, 3, 0.7)
ROOM = scene(walker(3, 2), boxes=(wall((5, 0), (5, 6)),))
STEP = math.tau / 360


def scanned(place=ROOM, robot=ROBOT, time=0.0, **world):
    return Laser(place, configured(**world).world).scan(time, time, robot)


def placed(scan, robot=ROBOT, mount=None, **settings):
    settings = configured(**settings)
    frames = Frames(settings)
    if mount is not None:
        frames.add("base_link", scan.frame_id, None, np.array(mount, dtype=float))
    scanner = Scanner(settings, frames)
    scanner.update_odometry(odometry(scan.stamp, robot))
    return scanner.place(scan)


class Surroundings:
    """What a stream of scans has shown."""

    def __init__(self):
        self.detector, self.static_layer = ScanDetector(), StaticLayer(Frames(configured()), 0.6)

    def see(self, scan):
        on_wall = partial(self.static_layer.on_wall, "map", scan.stamp)
        observation = self.detector.observe(scan, 0.1, on_wall)
        self.static_layer.update(observation)
        self.walls = self.static_layer.outlines("map", scan.stamp)
        return observation.detections


def blanked(scan, value):
    return replace(scan, ranges=np.where(np.isinf(scan.ranges), value, scan.ranges))


def mirrored(scan):
    return replace(scan, ranges=scan.ranges[::-1])


HABITS = {
    "clockwise": lambda s: replace(mirrored(s), angle_min=s.angles[-1], angle_increment=-STEP),
    "from 0 to 2 pi": lambda s: replace(s, angle_min=s.angles[180], ranges=np.roll(s.ranges, 180)),
    "0 for no return": lambda s: blanked(s, 0.0),
    "NaN for no return": lambda s: blanked(s, np.nan),
    "range_max for no return": lambda s: blanked(s, s.range_max),
    "beyond that": lambda s: blanked(s, s.range_max + 1),
    "a time_increment that cannot be": lambda s: replace(s, time_increment=0.1),
    "the first beam again": lambda s: replace(s, ranges=np.r_[s.ranges, s.ranges[:1]]),
    "upside down": lambda s: replace(mirrored(s), frame_id="laser"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_every_drivers_habit_gives_the_same_ground(habit):
    mount = [0, 0, 0.2, 1, 0, 0, 0] if habit == "upside down" else None
    usual, odd = placed(scanned()), placed(HABITS[habit](scanned()), mount=mount)
    assert len(usual.returns) > 60
    for one, other in ((usual, odd), (odd, usual)):
        assert cKDTree(one.returns).query(other.returns)[0].max() < 1e-6
    assert odd.area == pytest.approx(usual.area, rel=0.01)


def test_a_scanner_off_centre_is_placed_by_its_transform():
    ahead = State(1 + 0.2 * math.cos(0.7), 3 + 0.2 * math.sin(0.7), 0.7 + math.pi / 2)
    scan = replace(scanned(robot=ahead), frame_id="laser")
    found = placed(scan, mount=[0.2, 0, 0.3, 0, 0, 0.5**0.5, 0.5**0.5])
    np.testing.assert_allclose(
        found.returns, placed(scanned(robot=ahead), ahead).returns, atol=1e-9
    )
    with pytest.raises(InputError, match="from 'laser' to 'base_link'"):
        placed(scan)
    with pytest.raises(InputError, match="not level"):
        placed(scan, mount=[0, 0, 0, 0, 0.5, 0, 0.75**0.5])


@pytest.mark.parametrize("odometry_until", [0.1, 0.0])
def test_a_sweep_from_a_turning_robot_leaves_a_wall_straight(odometry_until):
    times, angles = np.linspace(0, 0.1, 360), -math.pi + STEP * np.arange(360)
    facing = np.cos(2 * times + angles)  # at 2 rad/s and 1 m/s, towards a wall at x = 3
    ranges = np.where(facing > 0.5, (3 - times) / facing, np.inf)
    scanner = Scanner(configured(), Frames(configured()))
    for time in np.arange(-0.1, odometry_until + 0.01, 0.05):
        scanner.update_odometry(odometry(10 + time, State(time, 0, 2 * time)))
    found = scanner.place(Scan(10, "base_link", -math.pi, STEP, times[1], 0.1, 8, ranges))
    np.testing.assert_allclose(found.returns[:, 0], 3, atol=1e-6)
    with pytest.raises(InputError, match="odometry is .* from the scan"):
        scanner.place(Scan(11, "base_link", -math.pi, STEP, 0, 0.1, 8, ranges))


def test_the_robots_own_posts_are_no_obstacle_but_its_mast_hides_the_ground():
    ranges = np.full(360, np.inf)
    ranges[[44, 45, 46, 134, 135, 136]], ranges[160:200] = 0.15, 0.2
    found = placed(Scan(0, "base_link", 0, STEP, 0, 0.05, 8, ranges), State(0, 0, 0))
    assert not len(found.returns)
    assert found.sees(np.array([[2.0, 2], [2, 0], [-2, 0]])).tolist() == [True, True, False]


def test_a_driver_that_gives_inf_means_no_measurement_by_nan():
    ranges = np.full(360, np.inf)
    ranges[:60] = np.nan
    found = placed(Scan(0, "base_link", 0, STEP, 0, 0.05, 8, ranges), State(0, 0, 0))
    assert found.sees(np.array([[2.0, 1], [2, -1]])).tolist() == [False, True]


@pytest.mark.parametrize("value", [0.0, np.nan, 0.01, 0.1, -np.inf, -1.0])
def test_a_scanner_that_measures_nothing_is_blind_and_not_in_the_open(value):
    with pytest.raises(InputError, match="blind"):
        placed(replace(scanned(), ranges=np.full(360, value)))


def test_a_setting_says_that_blanks_are_open_ground():
    blank = replace(scanned(), ranges=np.zeros(360))
    assert placed(blank, scan__no_return="blank").area == pytest.approx(math.pi * 64)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ranges": np.empty(0)}, "beams, not 0"),
        ({"angle_increment": 0.0}, "no angles"),
        ({"angle_increment": 1.0}, "in radians"),
        ({"angle_min": np.nan}, "no angles"),
        ({"ranges": np.ones(720)}, "over a turn"),
        ({"range_max": 0.0}, "no range"),
    ],
)
def test_a_malformed_scan_is_refused_by_name(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(scanned(), **change)


@given(st.lists(st.lists(st.floats(width=32), min_size=30, max_size=90), min_size=3, max_size=3))
def test_any_ranges_give_finite_detections_and_walls_or_a_refusal(sweeps):
    surroundings = Surroundings()
    for k, ranges in enumerate(sweeps):
        try:
            scan = placed(Scan(0.3 * k, "base_link", 0, 0.05, 0, 0.05, 8, np.array(ranges)))
        except InputError as error:
            assert "blind" in str(error)
            continue
        found = surroundings.see(scan)
        walls = surroundings.walls
        for numbers in (found.position, walls.reach, hiding_places(scan), scan.outline):
            assert np.isfinite(numbers).all()


def test_the_simulated_scan_sees_legs_and_casts_shadows():
    crowd = scene(walker(3, 3, 0, 1.2), walker(7, 3), boxes=(wall((5, 0), (5, 6)),))
    strides = [abs(np.diff(legs(crowd.crowd, t)[::2]).item()) for t in np.arange(0, 2, 0.02)]
    assert (min(strides), max(strides)) == pytest.approx((0.2, math.hypot(0.2, 0.5)), abs=0.01)
    found = placed(scanned(crowd))
    on_wall = np.abs(found.returns[:, 0] - 4.9) < 0.08
    assert np.hypot(*(found.returns[~on_wall] - (3, 3)).T).max() < 0.4 and 2 < (~on_wall).sum() < 12
    assert found.returns[on_wall, 0].std() == pytest.approx(0.02, rel=0.3)
    narrow = scanned(crowd, world__scan_fov=90, world__scan_range=3)
    assert np.ptp(narrow.angles) == pytest.approx(math.pi / 2, abs=0.01) and narrow.range_max == 3


def test_two_legs_are_one_person_and_a_wall_is_none():
    surroundings, passing = Surroundings(), scene(walker(3, 3.5, 0, -1), boxes=ROOM.boxes)
    for k in range(16):  # their shadow cuts the wall into bits
        found = surroundings.see(placed(scanned(passing, time=0.1 * k)))
    np.testing.assert_allclose(found.position, [[3, 2]], atol=0.06)
    assert found.moved.tolist() == [1]
    walls = surroundings.walls
    assert walls.contain(np.array([[4.9, 4], [4.9, 5.5]])).all() and len(walls) < 12
    assert not walls.contain(np.array([[4.7, 4], [3, 2]])).any()


def test_a_doorway_stays_open_and_a_door_that_opens_is_forgotten():
    jambs = (wall((4, 0), (4, 3.2)), wall((4, 4.3), (4, 7)), wall((7, 0), (7, 7)))
    surroundings, door = Surroundings(), np.array([[3.9, 3.75]])
    for k in range(12):
        boxes = (*jambs, wall((4, 3), (4, 4.5))) if k < 6 else jambs
        surroundings.see(placed(scanned(scene(boxes=boxes), time=0.1 * k)))
        if k == 5:
            assert surroundings.walls.contain(door).all()
    assert surroundings.walls.clearance(door, 1.0)[0] > 0.35


def test_a_rod_too_thin_for_a_leg_is_kept_as_a_wall():
    rod, surroundings = scene(boxes=(wall((2, 3), (2, 3), 0.02),)), Surroundings()
    for k in range(4):
        surroundings.see(placed(scanned(rod, time=0.1 * k, world__scan_beams=720)))
    assert surroundings.walls.clearance(np.array([[2.0, 3]]), 1.0)[0] < 0.03


def test_someone_may_hide_behind_a_corner_but_not_behind_legs_or_a_whole_wall():
    robot = State(0, 0, 0)
    corner = scene(boxes=(wall((-9, 1), (2, 1)),))
    hidden = hiding_places(placed(scanned(corner, robot), robot))
    assert np.hypot(*(hidden - (2.2, 1.3)).T).min() < 0.3
    for open_ground in (scene(walker(1.5, 0.5)), scene(boxes=(wall((-9, 1), (9, 1)),))):
        for fov in (360, 180):
            hidden = hiding_places(placed(scanned(open_ground, robot, world__scan_fov=fov), robot))
            assert (np.hypot(*hidden.T) > 4).all()
