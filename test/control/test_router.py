"""Searches, which run in slices between commands."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import configured

from dkoop_ros.control.controller import Controller
from dkoop_ros.control.routing.costmap import Costmap
from dkoop_ros.control.routing.lattice import search
from dkoop_ros.control.status import Status
from dkoop_ros.control.unicycle import State, drive
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes

SEEN, WALL = Octagons.boxes((0, 0), 0, 60, 60), Octagons.boxes((1.5, 0), 0, 0.2, 3)
MAP = Forecast(
    0,
    "map",
    0.4,
    0.4,
    Polytopes.joined([Polytopes.fixed(Kind.SEEN, SEEN, 15), Polytopes.fixed(Kind.WALL, WALL, 15)]),
)


def finish(work):
    """Its result, and the number of its slices."""
    for slices in range(1, 100):
        try:
            next(work)
        except StopIteration as end:
            return end.value, slices
    pytest.fail("the search does not end")


@pytest.mark.parametrize(("uncertainty", "in_the_way"), [(0.2, True), (3.0, False)])
def test_someone_who_stands_is_a_wall_only_while_their_place_is_known(uncertainty, in_the_way):
    person = Polytopes.fixed(Kind.STANDING, Octagons.discs(np.zeros((1, 2)), np.full(1, 0.27)), 15)
    person = replace(person, uncertainty=person.uncertainty + uncertainty)
    forecast = replace(MAP, polytopes=Polytopes.joined([person, MAP.polytopes]))
    costmap = Costmap(DistanceField.of(1.0), forecast, 0.35, avoid_standing=True)
    assert (costmap.room(np.array([(0.5, 0)]))[0] < 0) == in_the_way


def test_a_large_search_takes_several_slices_and_a_small_one_does_not():
    costmap, ends = (
        Costmap(DistanceField.of(1.0).with_walls(WALL), MAP, 0.35),
        np.array([(0, 0), (3, 0.0)]),
    )
    (small, one), (large, several) = (finish(search(costmap, *ends, 0.2, 0.1, w)) for w in (3, 30))
    assert one == 1 < several <= 5
    assert min(costmap.room(small).min(), costmap.room(large).min()) > 0


@pytest.mark.parametrize("resent", [False, True])
def test_the_robot_is_driving_while_it_searches_even_if_its_goal_is_sent_each_period(resent):
    settings = configured()
    controller, state, statuses = Controller(settings), State(0, 0, 0), []
    for now in 0.1 * np.arange(90):
        if not now or (resent and Status.ARRIVED not in statuses):
            controller.set_goal(np.array([[3.0, 0]]))
        controller.set_forecast(now, replace(MAP, stamp=now))
        controller.update_odometry(now, state, now, "map")
        command = controller.command(now)
        state = drive(state, command.v, command.omega, 0.1, settings.robot)
        statuses.append(command.status)
        assert WALL.gaps(state.position[None]).min() > 0.25
    assert set(statuses) == {Status.DRIVING, Status.ARRIVED}
    assert math.dist(state.position, (3, 0)) < 0.2
