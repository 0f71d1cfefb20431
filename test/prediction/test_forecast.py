from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import configured, people, picture, scene, views, walker

from dkoop_ros.files.profiles import load_settings
from dkoop_ros.geometry import octagons
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.prediction.fences import fences
from dkoop_ros.prediction.polytopes import Kind, ellipse_offsets
from dkoop_ros.tools.files.tracks import crowd_scene, read_tracks
from dkoop_ros.tools.sim.crowds import Recording, Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.paper.scene import paper_scene
from dkoop_ros.tools.studies.scoring import score, watch


def forecasts(place, settings, seconds):
    return list(watch(place, settings, Fleet(settings), seconds))


@given(st.floats(0.05, 5), st.floats(0.05, 5), st.floats(0, 6.3))
def test_a_polytope_contains_its_ellipse_and_touches_it_at_any_rotation(a, b, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    offsets = ellipse_offsets(turn @ np.diag([a**2, b**2]) @ turn.T, 2.0)
    around = np.linspace(0, 2 * np.pi, 4000)
    rim = 2.0 * np.column_stack([a * np.cos(around), b * np.sin(around)]) @ turn.T
    assert Octagons(np.array([[3.0, -1]]), np.zeros(1), offsets[None]).contain(rim + [3, -1]).all()
    np.testing.assert_allclose((rim @ octagons.normals(0.0).T).max(axis=0), offsets, atol=1e-3)


@pytest.mark.parametrize(
    "layout",
    [
        {"uavs": 1},
        {"uavs": 3},
        {"uavs": 4, "fleet__graph": "0-3,3-1,1-2"},
        {"fleet__split": True},
        {"world__overlap": 1.0, "world__widths": [1, 3, 2]},
        {"world__overlap": 1.0, "world__widths": [1, 3, 2], "fleet__overlap": "owner"},
    ],
    ids=str,
)
def test_a_walker_stays_one_obstacle_with_its_history_across_borders(layout):
    person = walker(0.8, 2.0, 1.1, 0.2)
    for forecast in forecasts(scene(person), configured(**layout), 9)[2:]:
        (ahead,) = people(forecast).centre[5]
        assert np.linalg.norm(ahead - person.at(forecast.stamp + 2)) < 0.2


@pytest.mark.parametrize("overlap", ["fuse", "owner"])
@pytest.mark.parametrize("order", [1, 3])
def test_pixels_that_are_seen_twice_make_one_obstacle(overlap, order):
    values = {"fleet.overlap": overlap, "world.overlap": 1.0, "learner.order": order}
    settings = load_settings("paper", overrides={**values, "forecast.horizon": 3})
    fleet = Fleet(settings)
    *_, last = watch(scene(walker(4.1, 3.1)), settings, fleet, 6)
    np.testing.assert_allclose(people(last).centre[3], [[4.1, 3.1]], atol=0.05)
    cells = sum(len(share.rows) for share in fleet.predictor.live)
    assert cells == {"owner": 60 * 30, "fuse": 80 * 30}[overlap]


def test_the_pixel_forecast_of_an_empty_scene_is_empty():
    assert len(people(forecasts(scene(), load_settings("paper"), 2)[-1]).kind) == 0


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_changing_future_frames_changes_no_forecast(profile):
    times = np.repeat(0.4 * np.arange(14), 2)
    ids = np.tile([1.0, 2.0], 14)
    points = np.column_stack([1 + times * ids * 0.7, 2 * ids])
    swerved = points + (times > 4.1)[:, None] * [0.0, 0.5]
    settings = load_settings(profile, overrides={"world.noise": 0.05, "forecast.horizon": 5})
    one, other = (
        forecasts(replace(scene(), crowd=Recording(times, ids, p, 0.4)), settings, 4.8)
        for p in (points, swerved)
    )
    same = [
        all(map(np.array_equal, vars(a.polytopes).values(), vars(b.polytopes).values()))
        for a, b in zip(one, other, strict=True)
    ]
    assert same == 11 * [True] + 2 * [False]


def test_uncertainty_is_learned_from_past_errors():
    calm = scene(*(walker(2 + 2 * i, 3) for i in range(5)))
    first, *_, last = (
        people(f).uncertainty[8].mean() for f in forecasts(calm, configured(), 30)[8:]
    )
    assert last < 0.75 * first


@pytest.mark.parametrize(("confidence", "most"), [(0.6, 0.7), (0.95, 0.99)])
def test_the_regions_come_to_hold_their_share_of_a_restless_crowd(confidence, most):
    area = np.array([0, 0, 14.0, 14.0])
    restless = replace(scene(area=area), crowd=Scripted(orbits=wanderers(area, 5, 1.4, seed=1)))
    found = forecasts(restless, configured(forecast__confidence=confidence), 60)
    coverage = score(restless.recorded(60), found[50:])["coverage"]
    assert confidence - 0.03 < coverage < most


def test_a_newcomer_is_taken_to_walk_inwards_until_the_next_frame():
    fleet = Fleet(configured(uavs=1))
    found = [people(fleet.step([picture(0.4 * k, [(1, 3)] * (k > 0))])) for k in range(3)]
    np.testing.assert_allclose([f.centre[5, 0] for f in found[1:]], [[3, 3], [1, 3]], atol=0.02)


def test_a_forecast_is_lined_up_by_its_stamp():
    person = walker(1, 3, 1.0, 0)
    last = forecasts(scene(person), configured(), 4)[-1]
    times = last.stamp + np.array([0.13, 0.9, 2.55])
    lined_up = last.at(times).only(Kind.MOVING).centre[:, 0]
    np.testing.assert_allclose(lined_up, [person.at(t) for t in times], atol=0.06)


def test_someone_under_unknown_cells_is_kept_and_someone_gone_from_seen_ground_is_not():
    left = {}
    for value in (-1, 0):
        fleet = Fleet(configured(uavs=1))
        for frame in range(9):
            grid = picture(0.4 * frame, [(5, 3)])
            if frame > 4:
                grid.cells[5:25, 15:35] = value
            last = fleet.step([grid])
        left[value] = len(people(last).kind)
        assert last.seen.contain(np.array([[5, 3]]))[0] == (value == 0)
    assert left == {-1: 1, 0: 0}


@pytest.mark.parametrize("resolution", [0.02, 0.05, 0.1])
def test_table_legs_and_thin_rails_are_obstacles_too(resolution):
    grid = picture(0, [], resolution=resolution, size=(6, 6))
    grid.cells[10, 10] = grid.cells[30:32, 30:32] = grid.cells[50, 20:28] = 100
    forecast = Fleet(configured(uavs=1)).step([grid])
    shapes = forecast.polytopes.octagons(0, Kind.MOVING, Kind.STANDING, Kind.WALL)
    assert shapes.contain(grid.centres()[grid.cells > 0]).all()


def test_fences_follow_the_outer_edge_alone():
    found = fences(Octagons.boxes([(2, 2), (6, 1)], 0, 4, np.array([4, 2])))
    probes = np.array([[4, 1], [2, 2], [4.1, 3], [6, 2.1], [-0.1, 2], [8.1, 1]])
    assert found.contain(probes).tolist() == [False, False, True, True, True, True]


def test_a_dropped_frame_is_forgiven_and_a_silent_uav_is_not():
    settings = configured()
    fleet = Fleet(settings)
    grids = [
        [picture(0.4 * k, [], (4.0 * i, 0, 0), size=(4, 6)) for i in range(3)] for k in range(9)
    ]
    counts = [
        views(fleet.step([a, b, c if k < 4 or k > 7 else None]))
        for k, (a, b, c) in enumerate(grids)
    ]
    assert counts == [3, 3, 3, 3, 3, 3, 2, 2, 3]


def test_the_density_shows_where_a_walker_is_going():
    settings = configured()
    fleet = Fleet(settings)
    *_, last = watch(scene(walker(1, 3, 1.0, 0)), settings, fleet, 3.2)
    here, ahead, behind = fleet.predictor.density(last).sample(np.array([[4.2, 3], [7, 3], [2, 3]]))
    assert here == 100 > ahead > behind == 0


def test_the_paper_profile_keeps_to_its_cap_on_components():
    settings = load_settings("paper", overrides={"forecast.components": 4, "forecast.horizon": 2})
    assert len(people(forecasts(paper_scene(), settings, 1.2)[-1]).kind) == 4


@pytest.mark.slow
def test_learning_beats_constant_velocity_on_real_people_in_noise(data):
    models, ade = ("koopman", "constant_velocity"), np.zeros(2)
    for name in ("crowds_zara02.txt", "biwi_hotel.txt"):
        recording = read_tracks(data / "pedestrians" / name)
        place = crowd_scene(name, recording, 0, (0, 0), (0, 0))
        variants = [configured(world__noise=0.1, forecast__model=model) for model in models]
        scores = [score(recording, forecasts(place, settings, 80)) for settings in variants]
        ade += [result["ade"] for result in scores]
        assert scores[0]["coverage"] > 0.88
    assert ade[0] < 0.88 * ade[1]
