"""A wall stays a wall, and a person a person, where they meet each other or a border."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, people, scene, site, walker, wall

from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.scoring import watch


def forecasts(place, seconds, **values):
    settings = configured(**values)
    return list(watch(place, settings, Fleet(settings), seconds))


@pytest.mark.parametrize("uavs", [3, 4, 6, 9])
def test_the_doorway_holds_one_person_for_any_fleet(uavs):
    for forecast in forecasts(load_scene("doorway"), 2, uavs=uavs):
        assert np.abs(people(forecast).centre[0, :, 0] - 7.5).max() < 0.2
        walls = forecast.polytopes.octagons(0, Kind.WALL)
        assert walls.contain(np.array([[5.1, 0.5], [5.1, 1.6]])).tolist() == [True, False]


@pytest.mark.parametrize("width", [0.2, 0.6])
@pytest.mark.parametrize("tip", [4.1, 4.3, 4.5, 4.9, 5.3])
def test_a_stub_of_any_length_beyond_a_border_is_a_wall(tip, width):
    place = scene(boxes=(wall((1, 3.1), (tip - width / 2 + 0.1, 3.1), width),))
    for forecast in forecasts(place, 1.2):
        assert not len(people(forecast).kind)
        assert forecast.polytopes.octagons(0, Kind.WALL).contain(np.array([[tip, 3.1]]))


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("apart", [0.25, 0.3, 0.4])
def test_someone_who_walks_along_a_wall_stays_a_person(apart, noise):
    person = walker(1.5, 3.2 + apart, 1.2, 0)
    place = scene(person, boxes=(wall((0.5, 3.1), (11.5, 3.1)),))
    for forecast in forecasts(place, 5, world__noise=noise)[4:]:
        ahead = people(forecast).centre[3] - person.at(forecast.stamp + 1.2)
        assert np.linalg.norm(ahead, axis=1).min(initial=9) < 0.5


def test_a_scan_reports_only_what_the_map_lacks():
    post = wall((6, 2), (6, 2), 0.1)
    place = replace(scene(start=(3, 3), boxes=(post,)), site=site((0.5, 1, 11.5, 5)))
    found = forecasts(place, 1, uavs=0, scan__enabled=True)[-1].polytopes
    assert len(found.kind) and np.abs(found.centre[0] - (6, 2)).max() < 0.2
