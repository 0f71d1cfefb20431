"""Forecasts among walls: bends, forks, and how wide their regions are."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import LEFT, configured, junction, moved, people, picture, site

from dkoop_ros.control.mpc.facets import Facets
from dkoop_ros.fleet.predictor import Predictor
from dkoop_ros.geometry.distance_field import DistanceField
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.sliding import confine
from dkoop_ros.tools.files.scenarios import load_scene
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.scoring import score, watch

PLACE, SECONDS = junction(60), 60


@pytest.fixture(scope="module")
def watched():
    """Four UAVs, whose borders run along the lane and cross it."""
    fleet = Fleet(settings := configured(uavs=4, fleet__graph="complete"))
    return fleet, list(watch(PLACE, settings, fleet, SECONDS))


def before_the_fork(forecasts):
    """The branches of whoever is some 3 m from the junction, in each late forecast."""
    found = [people(forecast) for forecast in forecasts[-50:]]
    found = [p[np.abs(p.centre[0, :, 0] - 6.2) < 0.3] for p in found]
    return [p for p in found if len(p.kind)]


def test_each_way_at_a_fork_gets_its_polytopes_and_the_likeliest_is_first(watched):
    cases = before_the_fork(watched[1])
    assert len(cases) >= 5
    for branches in cases:
        ends, probability = branches.centre[12], branches.probability
        assert ends[0, 1] > 8 and ends[1:, 1].min() < 4  # the lane's axis is y = 6
        np.testing.assert_allclose(ends[:2, 0], 10, atol=0.5)  # on the axis of the other lane
        assert 0.45 < probability[12, 0] < 0.9 and probability[12, 0] == probability[12].max()
        np.testing.assert_allclose(probability.sum(axis=1), 1)
        assert branches.present[0].tolist() == [True] + (len(ends) - 1) * [False]


def test_the_mpc_weighs_a_branch_by_its_probability(watched):
    branches = before_the_fork(watched[1])[-1]
    steps = replace(watched[1][-1], polytopes=branches).at(
        watched[1][-1].stamp + 0.4 * np.arange(1, 15)
    )
    certain = replace(steps, probability=np.ones(()))
    on_it = steps.centre[None, :, 1]
    weighed, full = (
        Facets.around(each[np.array([1])], np.zeros(2), configured(), 1.0).slack(on_it)[0, -1]
        for each in (steps, certain)
    )
    assert full.min() > 0
    np.testing.assert_allclose((weighed / full) ** 2, steps.probability[-1, 1], rtol=1e-3)


@pytest.mark.parametrize("model", ["koopman", "kalman"])
def test_nobody_is_forecast_through_a_wall(model):
    settings = configured(forecast__model=model)
    paths = [people(f).centre for f in watch(PLACE, settings, Fleet(settings), 14)]
    assert np.concatenate(paths, axis=1)[..., 0].max() > 11
    assert min(PLACE.site.distance(path).min(initial=1) for path in paths) > 0.05


@given(st.floats(0, 6.3), st.floats(0.1, 10), st.floats(-1, 1), st.floats(0, 1e6))
def test_no_step_leaves_a_room_at_any_speed(heading, speed, turn, offset):
    shift = moved(heading / 2, offset)
    room = site((1, 1, 5, 3), (3, 1, 5, 5), area=(0.9, 0.9, 5.1, 5.1))
    path = 2 + 2j + np.cumsum([0, *(0.4 * speed * np.exp(1j * (heading + turn * np.arange(14))))])
    paths = shift.apply(np.column_stack([path.real, path.imag]))[:, None]
    kept = shift.inverse.apply(confine(paths, room.walls(0.6).moved(shift)))
    on_the_way = np.linspace(kept[:-1], kept[1:], 20)
    assert (room.grid.sample(on_the_way) == 0).all()


def test_whoever_grazes_a_wall_walks_on_along_it():
    path = np.arange(15)[:, None, None] * np.array([[0.5, 0.1], [0.5, -0.1]])
    kept = confine(path, DistanceField.of(0.6).with_walls(Octagons.boxes((5, 1), 0, 20, 1)))
    np.testing.assert_allclose(kept[-1], [[7, 0.4], [7, -1.4]], atol=0.03)


def test_regions_are_narrow_where_people_agree():
    def area(model):
        place, settings = junction(40, [LEFT]), configured(forecast__model=model)
        scores = score(place.recorded(40), list(watch(place, settings, Fleet(settings), 40))[50:])
        assert scores["coverage"] > 0.9
        return scores["area"]

    assert area("koopman") < 0.4 * area("kalman")


def test_no_region_reaches_further_than_a_person_could_go():
    """People who flicker in and out make the widest."""
    fleet, random, times = Fleet(configured(uavs=1)), np.random.default_rng(0), 0.4 * np.arange(15)
    for time in 0.4 * np.arange(40):
        found = people(fleet.step([picture(time, random.uniform(1, (11, 5), (3, 2)))]))
        speed = np.linalg.norm(found.centre[1] - found.centre[0], axis=1) / 0.4
        growth = (found.uncertainty - found.uncertainty[0]).max(axis=2)
        assert np.isfinite(growth).all()
        assert (growth <= times[:, None] * (1.4 * speed + 2.6)).all()


def test_where_riders_have_been_a_newcomer_may_be_one():
    def reach(speed):
        fleet = Fleet(configured(uavs=1))
        for time in 0.4 * np.arange(12):
            rider = [(1 + speed * time, 3)] if time < 3.8 else []
            newcomer = [(2, 3)] if time > 4.2 else []
            found = people(fleet.step([picture(time, rider + newcomer, size=(30, 6))]))
        return found.uncertainty[3, found.centre[0, :, 0].argmin()].max()

    assert reach(1.3) < 1.2 * 4 < reach(6.0)


def test_what_was_learned_reaches_a_late_predictor_in_its_own_frame(watched):
    fleet, _ = watched
    settings, link = configured(uavs=4, frame_id="odom"), moved(0.7, 30.25, -4.1)
    frames, errors = Frames(settings), []
    frames.add("odom", "map", None, np.array([*link.shift, 0, 0, 0, np.sin(0.35), np.cos(0.35)]))
    late, place = Predictor(settings, frames=frames), junction(SECONDS + 20)
    for block in fleet.predictor._flows.blocks.values():  # as their latched topics bring them
        late.receive_flow(block)
    cameras = Cameras(place, configured(uavs=4))
    for time in SECONDS + 0.4 * np.arange(1, 50):
        forecast = fleet.step(cameras.views(time, time))
        for share in fleet.predictor.live:
            late.receive(share)
        errors.append((forecast, late.forecast().moved(link.inverse, "map")))
    old, new = (score(place.recorded(SECONDS + 25), run[24:]) for run in zip(*errors, strict=True))
    assert new["ade"] < 1.1 * old["ade"]


@pytest.mark.slow
def test_the_junctions_give_no_nan_and_fair_regions(data):
    place = load_scene(tracks=str(data / "places" / "junctions.txt"), start=(0, 0), goal=(0, 0))
    forecasts = list(watch(place, configured(), Fleet(configured()), 150))
    assert all(np.isfinite(part).all() for f in forecasts for part in f.polytopes.timed)
    assert 0.9 < score(place.recorded(150), forecasts)["coverage"] < 0.98
