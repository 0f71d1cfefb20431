"""What the motion lifting learns."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, corner, people, picture, scene, walker

from dkoop_ros.arrays import as_complex, as_xy
from dkoop_ros.errors import InputError
from dkoop_ros.prediction import flow, operator
from dkoop_ros.prediction.flow import Flow, Steps
from dkoop_ros.tools.files.tracks import crowd_scene, read_tracks
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.crowds import Orbits, Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.ablation import watch_newcomer
from dkoop_ros.tools.studies.scoring import score, watch


def ade(place, seconds, after=0.0, **values):
    settings = configured(**values)
    forecasts = [f for f in watch(place, settings, Fleet(settings), seconds) if f.stamp >= after]
    return score(place.recorded(seconds), forecasts)["ade"]


def circles():
    """Six go round at 1.2 m/s, either way, on circles that do not touch."""
    centres = [(x, y) for x in (4.5, 13.5, 22.5) for y in (4.5, 13.5)]
    radii, order = np.array([3.0, 3.8, 3.4, 3.6, 3.2, 4.0]), np.arange(6)
    orbits = Orbits(np.array(centres), np.c_[radii, radii], order, (-1) ** order * 1.2 / radii)
    return replace(scene(area=(0, 0, 27, 18)), crowd=Scripted(orbits=orbits))


def test_going_round_is_learned():
    learned, rival = (ade(circles(), 30, 12, forecast__model=m) for m in ("koopman", "kalman"))
    assert learned < 0.25 * rival


def test_tight_circles_are_learned_too_which_lose_ground_along_the_course():
    area = np.array([0, 0, 30, 10])
    place = replace(scene(area=tuple(area)), crowd=Scripted(orbits=wanderers(area, 12, 1.0, 3)))
    learned, rival = (ade(place, 22, 12, forecast__model=m) for m in ("koopman", "kalman"))
    assert learned < 0.35 * rival


def test_a_turn_that_everyone_takes_at_one_place_is_foreseen_by_the_place_alone():
    learned = ade(corner(70), 70, 40)
    assert learned < 0.5 * ade(
        corner(70), 70, 40, learner__observables="history turning neighbours"
    )


def test_before_anything_is_learned_the_filters_velocity_is_kept():
    person, settings = walker(1, 3, 1.2, 0.3), configured()
    fleet = Fleet(settings)
    *_, last = watch(scene(person), settings, fleet, 1.2)
    assert not any(uav.agent.z.any() for uav in fleet.uavs)
    np.testing.assert_allclose(people(last).centre[8, 0], person.at(4.4), atol=0.15)


def test_a_uav_that_has_just_joined_gains_from_its_neighbours():
    truth = circles().recorded(30)
    helped, alone = (
        score(truth, list(watch_newcomer(circles(), configured(), hears, 30))[26:])["ade"]
        for hears in (True, False)
    )
    assert helped < 0.6 * alone


def test_the_model_has_one_size_for_any_fleet_and_window():
    fleets = [Fleet(configured(uavs=n, learner__window=n + 1)) for n in (1, 3, 12)]
    assert len({fleet.uavs[0].agent.z.shape for fleet in fleets}) == 1


@pytest.mark.parametrize("weight", [1e6, -1e6])
def test_no_model_sends_anyone_off_at_a_wild_speed(weight):
    fleet = Fleet(configured(uavs=1))
    for k in range(6):
        fleet.uavs[0].agent.z[:] = weight
        last = fleet.step([picture(0.4 * k, [(1 + 0.4 * k, 3)])])
    path = people(last).centre[:, 0]
    assert 1.3 < np.linalg.norm(path[-1] - path[0]) / 5.6 < 1.6


def test_the_detections_of_a_uav_with_a_model_of_another_shape_are_used():
    settings, person = configured(uavs=1), walker(1, 3, 1.0, 0)
    fleet, other, cameras = Fleet(settings), Fleet(settings), Cameras(scene(person), settings)
    for time in 0.4 * np.arange(6):
        fleet.step(cameras.views(time, time))
        other.predictor.receive(replace(fleet.predictor.live[0], z=np.ones((1, 8))))
        last = other.predictor.forecast()
    np.testing.assert_allclose(people(last).centre[5, 0], person.at(4), atol=0.1)
    assert other.predictor.misfits == [0] and fleet.predictor.misfits == []


def test_a_misspelt_family_is_refused():
    with pytest.raises(InputError, match="'neighbors'; did you mean 'neighbours'"):
        configured(learner__observables="History, neighbors")


def turning(place, velocity, turn, count=20):
    """So many strides at one place, each of which turns by so many radians."""
    place, velocity = (np.tile(as_xy(each), (count, 1)) for each in (place, velocity))
    mean, later = (as_xy(as_complex(velocity) * np.exp(1j * share * turn)) for share in (0.5, 1))
    return Steps(place, velocity, np.linalg.norm(velocity, axis=1), mean, later)


def curvature(ground, place, heading):
    law = ground.law(np.array([place]), np.array([heading]))
    return (law.familiarity * law.curvature).item()


@given(st.floats(-5e6, 5e6), st.floats(-5e6, 5e6), st.floats(0.5, 12), st.floats(0, 6.3))
def test_the_flow_answers_only_for_the_same_place_and_direction(x, y, speed, angle):
    learned, place, velocity = Flow(), complex(x, y), speed * np.exp(1j * angle)
    learned.add(turning(place, velocity, -0.2))
    for ground in (learned, Flow.of(learned.table())):
        assert curvature(ground, place, angle) == pytest.approx(-0.2 / (0.4 * speed), rel=0.03)
        assert curvature(ground, place + 2, angle) == curvature(ground, place, angle + 1.5) == 0
        arrows = ground.arrows()
        assert np.abs(as_complex(arrows.position) - place).max() < 1.3
        np.testing.assert_allclose(np.linalg.norm(arrows.velocity, axis=1), speed, rtol=0.03)


def test_the_flow_follows_a_change_and_keeps_to_its_size(monkeypatch):
    monkeypatch.setattr(flow, "MOST_NODES", 200)
    ground = Flow()
    for k, turn in enumerate(100 * [0.3] + 40 * [-0.3]):
        ground.add(turning(0j, 1 + 0j, turn, 5))
        ground.add(turning(10.0 * (k + 1) + 0j, 1 + 0j, 1.0, 1))
    assert curvature(ground, 0j, 0.0) < -0.25 / 0.4
    assert len(ground) < 200 + 27


def test_the_flow_costs_a_uav_the_same_traffic_however_much_it_has_learned():
    fleet, sent = Fleet(configured(uavs=1)), {}
    for _ in watch(circles(), configured(uavs=1), fleet, 40):
        sent |= {block.stamp: len(block.table) for block in fleet.predictor._flows.blocks.values()}
    stamps, nodes = np.transpose(list(sent.items()))
    assert nodes[-1] > 5 * nodes[0] and (nodes[:-1] / np.diff(stamps)).max() <= 200


@pytest.mark.slow
def test_learning_beats_the_kalman_rival_on_real_people(data):
    recording = read_tracks(data / "pedestrians" / "crowds_zara02.txt")
    place = crowd_scene("zara02", recording, 0, (0, 0), (0, 0))
    assert ade(place, 200) < 0.93 * ade(place, 200, forecast__model="kalman")


def test_a_model_bends_a_riders_forecast_far_less_than_a_walkers():
    def bend(speed):
        fleet = Fleet(configured(uavs=1))
        for k in range(8):
            fleet.uavs[0].agent.z[:, 1] = -0.5 * operator.TIMES  # all lose 15% of their speed
            last = fleet.step([picture(0.4 * k, [(1 + 0.4 * speed * k, 3)], size=(30, 6))])
        path = people(last).centre[:, 0, 0]
        return 1 - (path[3] - path[0]) / (1.2 * speed)

    assert bend(1.3) == pytest.approx(0.15, abs=0.02) and abs(bend(6.0)) < 0.04
