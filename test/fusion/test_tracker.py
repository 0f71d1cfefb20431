"""The tracker, through grids and the whole fleet."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import configured, people, picture, scene, walker

from dkoop_ros.fusion.borders import Instant
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.perception.grid.detector import GRID
from dkoop_ros.perception.observation import Detections, Observation, Region
from dkoop_ros.perception.scan.detector import SCAN
from dkoop_ros.prediction.polytopes import Kind
from dkoop_ros.tools.sim.crowds import Scripted, wanderers
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.studies.scoring import score, watch

EVERYWHERE = Octagons.boxes((0, 0), 0, 60, 60)


def showing(stamp, positions):
    found = Detections.at(np.array(positions, dtype=float))
    return Instant.of([Observation("UAV 0", GRID, stamp, 0.4, "map", Region(EVERYWHERE), found)])


def forecasts(place, seconds, **settings):
    settings = configured(**settings)
    return list(watch(place, settings, Fleet(settings), seconds))


def shown(frames, period=0.4):
    """The people in the forecast after each frame, which is a list of places."""
    fleet = Fleet(configured(uavs=1))
    return [people(fleet.step([picture(period * k, places)])) for k, places in enumerate(frames)]


@pytest.mark.parametrize("deviations", [(0.04, 0.04), (0.15, 0.15), (0.12, 0.33)])
def test_the_sensors_noise_is_learned_in_each_direction(deviations):
    random, tracker, errors = np.random.default_rng(0), Tracker(2.0), np.zeros((8, 2))
    starts = np.array([(-15, 5.0 * k - 20) for k in range(8)])
    for time in 0.4 * np.arange(50):
        errors = 0.4 * errors + random.normal(0, deviations, starts.shape) * 0.84**0.5  # they drift
        places = starts + (time, 0) + errors
        tracker.update(showing(time, places))
    np.testing.assert_allclose(
        np.sqrt(tracker.sensors.models.noise[0].diagonal()), deviations, rtol=0.35
    )


def test_jitter_is_not_taken_for_motion():
    posts = np.array([(2, 3), (6, 3), (10, 3)])
    found = forecasts(scene(*(walker(*post) for post in posts)), 16, world__position_error=0.15)
    travel = [np.linalg.norm(people(f).centre[10] - people(f).centre[0], axis=1) for f in found]
    assert np.concatenate(travel[10:]).mean() < 0.3  # from two raw positions, it would be 2 m


def test_the_present_polytope_holds_the_error_of_the_present_position():
    place = scene(*(walker(1, y, 0.5, 0) for y in (1, 3, 5)))
    clean, noisy = (forecasts(place, 18, world__position_error=e)[10:] for e in (0, 0.2))
    assert max(people(f).uncertainty[0].max() for f in clean) < 0.15
    inside = [
        replace(p, footprint=0 * p.footprint).octagons(0).contain(place.crowd.at(f.stamp)[1])
        for f in noisy
        for p in [people(f)]
    ]
    assert np.mean(inside) > 0.88


def test_a_track_rides_out_a_run_of_misses_and_grows_vague_meanwhile():
    others = [[(x, 5.0) for x in (2, 6, 10) if (k + x) % 5] for k in range(24)]  # a poor sensor
    frames = [[(1 + 0.4 * k, 2.0)] * (not 16 <= k < 21) + others[k] for k in range(24)]
    found = [p[p.centre[0, :, 1] < 3.5] for p in shown(frames)]
    for k in range(14, 24):
        np.testing.assert_allclose(found[k].centre[3], [[1 + 0.4 * (k + 3), 2]], atol=0.4)
    assert found[20].uncertainty[0].mean() > 3 * found[15].uncertainty[0].mean()


def test_one_wild_detection_breaks_no_track():
    frames = [[(1 + 0.4 * k, 3 + 0.45 * (k == 12))] for k in range(16)]
    for k, found in list(enumerate(shown(frames)))[8:]:
        np.testing.assert_allclose(found.centre[2], [[1 + 0.4 * (k + 2), 3]], atol=0.3)


def test_a_false_alarm_is_gone_in_a_frame_and_a_newcomer_counts_at_once():
    frames = [[] for _ in range(8)]
    frames[2], frames[5:] = [(9, 4)], [[(2, 2)], [(2.4, 2)], [(2.8, 2)]]
    found = shown(frames)
    assert [len(p.kind) for p in found] == [0, 0, 1, 0, 0, 1, 1, 1]
    np.testing.assert_allclose(found[6].centre[2], [[3.2, 2]], atol=0.2)


def test_a_newcomer_is_expected_to_do_as_those_who_appeared_there_before():
    def path(k):  # along the edge, not inwards
        return [(1.0, 0.8 + 0.5 * (k % 12))] if k % 12 < 9 else []

    last = shown([path(k) for k in range(49)])[-1]
    ahead = last.centre[5, last.centre[0, :, 1].argmin()]
    assert ahead[1] > 2.3 and abs(ahead[0] - 1) < 0.6


@pytest.mark.parametrize("rate", [2, 7, 30])
@pytest.mark.parametrize("speed", [0.5, 5, 10])
def test_any_speed_at_any_frame_rate(speed, rate):
    rider = walker(1, 1, 0.99 * speed, 0.08 * speed)
    last = forecasts(scene(rider, area=(0, 0, 30, 6), period=1 / rate), 2.5)[-1]
    (ahead,) = last.at(np.array([3.5])).only(Kind.MOVING).centre[0]
    assert np.linalg.norm(ahead - rider.at(3.5)) < 0.1 + 0.03 * speed


@pytest.mark.parametrize("rate", [2.5, 10])
def test_two_people_whose_detections_merge_for_seconds_stay_two(rate):
    pair = walker(1, 2.3, 1.0, 0.14), walker(1, 3.7, 1.0, -0.14)  # they cross at 5 s
    for forecast in forecasts(scene(*pair, period=1 / rate), 9, uavs=1)[round(2 * rate) :]:
        centres, truth = people(forecast).centre[0], [p.at(forecast.stamp) for p in pair]
        assert len(centres) == 2
        assert np.linalg.norm(centres[:, None] - truth, axis=-1).min(axis=0).max() < 0.3


@pytest.mark.parametrize("period", [0.1, 0.4])
@pytest.mark.parametrize("speed", [0.4, 1.2])
def test_a_post_that_enters_and_leaves_a_sliding_view_stays_still(speed, period):
    fleet, posts, errors = Fleet(configured(uavs=1)), [(5.0, 1.5), (5.63, 3.0), (6.3, 4.5)], []
    for time in np.arange(0, 7 / speed, period):
        grid = picture(time, posts, origin=(speed * time, 0.0, 0.0), size=(4, 6))
        found = people(fleet.step([grid]))
        errors += np.linalg.norm(found.centre[-1] - found.centre[0], axis=-1).tolist()
    assert len(errors) > 20 and max(errors) < 0.4


def test_a_frame_that_comes_late_is_placed_at_its_own_time():
    tracker = Tracker(2.0)
    for time in 0.4 * np.arange(10):
        for stamp in (time + 0.3, time):  # two UAVs, of which one is slow to report
            tracker.update(showing(stamp, [(4 * stamp - 10, 0)]))
    (state,) = tracker.tracks.history[tracker.tracks.existence > 0.5, -1]
    np.testing.assert_allclose(state[:4], [4 * 3.9 - 10, 0, 4, 0], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("speed", "errors"),
    [(1.0, {"miss_rate": 0.15, "false_alarms": 0.5, "position_error": 0.15}), (4.0, {})],
    ids=["detector", "cyclists"],
)
def test_the_regions_cover_the_true_positions(speed, errors):
    area = np.array([0, 0, 1, 1]) * (20 + 8 * speed)
    place = replace(scene(area=area), crowd=Scripted(orbits=wanderers(area, 8, speed, seed=2)))
    found = forecasts(place, 100, **{f"world__{name}": errors[name] for name in errors})
    assert 0.9 < score(place.recorded(100), found[50:])["coverage"] < 0.98


def test_the_covariances_of_long_tracks_stay_symmetric_and_positive():
    area, fleet = np.array([0, 0, 14.0, 14.0]), Fleet(configured())
    circling = replace(scene(area=area), crowd=Scripted(orbits=wanderers(area, 5, 1.4, seed=12)))
    list(watch(circling, configured(), fleet, 45))
    covariance = fleet.predictor.tracker.tracks.beliefs.covariance
    np.testing.assert_allclose(covariance, covariance.swapaxes(-1, -2), atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_two_tracks_that_have_come_to_follow_one_person_become_one():
    tracker = Tracker(2.0)
    for k in range(20):
        tracker.update(showing(0.4 * k, [(3, 3), (3.5 - 0.1 * k, 3)][: 2 if k < 4 else 1]))
    assert np.count_nonzero(tracker.tracks.existence > 0.15) == 1


@pytest.mark.parametrize(
    ("moved", "speed", "believed"), [(1, 0.8, True), (0, 0.8, False), (1, 0.2, False)]
)
def test_a_scan_believes_an_unproven_walk_only_of_a_track_that_has_moved(moved, speed, believed):
    """Among posts, a track may last for long and still slide, as they are paired like legs."""
    tracker = Tracker(2.0)
    for time in np.arange(0, 6, 0.1):
        found = Detections.at(np.array([[speed * time, 0]]))
        found = replace(found, moved=np.full(1, moved * (time < 3)))
        seen = Observation("the scan", SCAN, time, 0.1, "map", Region(EVERYWHERE), found)
        tracker.update(Instant.of([seen]))
    assert tracker.tracks.motion_confirmed.tolist() == [believed]
