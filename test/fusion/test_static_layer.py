"""What stands, from a scan to the controller."""

import numpy as np
import pytest
from scenes import configured, odometry, people, scene, walker, wall

from dkoop_ros.control.unicycle import State
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.tools.sim.crowds import Patrol
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.laser import Laser
from dkoop_ros.tools.sim.simulator import simulate

SETTINGS = configured(scan__enabled=True, uavs=0, world__warm_up=2)


def scanned(place, seconds, robot):
    fleet, laser = Fleet(SETTINGS), Laser(place, SETTINGS.world)
    for time in np.arange(0, seconds, 0.1):
        forecast = fleet.update_scan(odometry(time, robot), laser.scan(time, time, robot))
    return forecast


def test_a_post_is_a_wall_of_its_own_size_and_no_wider_as_a_person():
    forecast = scanned(scene(boxes=(wall((3, 3), (3, 3), 0.12),)), 3, State(1, 3, 0))
    walls = forecast.polytopes.octagons(0, Kind.WALL)
    assert np.abs(walls.vertices - (3, 3)).max() < 0.15 and walls.contain(np.array([[2.94, 3]]))
    assert people(forecast).footprint.max() == 0 < people(forecast).body.min()


def test_someone_who_has_walked_and_now_stands_is_a_person_and_no_wall():
    class Stopping(Patrol):
        def at(self, time):
            return super().at(min(time, 2.5))

    person = Stopping(np.array([[4.0, 0], [4, 6]]), 1.2)
    forecast = scanned(scene(person), 8, State(1, 3, 0))
    assert not len(forecast.polytopes.octagons(0, Kind.WALL))
    assert people(forecast).footprint[0].min() == pytest.approx(0.27)


def test_the_robot_passes_between_posts_that_would_shut_the_way_as_people():
    posts = tuple(wall((5, y), (5, y), 0.1) for y in 3.55 + 1.1 * np.arange(-6, 6))
    episode = simulate(scene(goal=(8, 3), boxes=posts), SETTINGS, score_only=True)
    assert episode.outcome().success and max(abs(s.state.y - 3) for s in episode.samples) < 1.3


def test_where_room_is_cheap_someone_who_has_always_stood_gets_a_wide_berth():
    outcome = simulate(scene(walker(6, 3.1)), SETTINGS, score_only=True).outcome()
    assert outcome.success and outcome.min_distance > 0.8
