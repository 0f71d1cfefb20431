"""Two cameras on one crowd, each with errors of its own."""

import numpy as np
import pytest
from scenes import configured, people, picture, procession, walker

from dkoop_ros.tools.sim.fleet import Fleet


def watch(first, second, frames=40, late=0.0):
    """Each camera is a function from the time to where it shows people. Yields their tracks."""
    fleet = Fleet(configured(uavs=2))
    for time in 0.4 * np.arange(frames):
        grids = [
            picture(t, see(t), size=(24, 8)) for see, t in ((first, time), (second, time + late))
        ]
        if late:
            fleet.step([grids[0], None])
        forecast = fleet.step([None if late else grids[0], grids[1]])
        found = people(forecast)
        yield forecast.stamp, found.centre[0, found.present[0]]


def camera(crowd, seed, offset=(0, 0), noise=0.06):
    random = np.random.default_rng(seed)
    return lambda time: [person.at(time) + offset + random.normal(0, noise, 2) for person in crowd]


@pytest.mark.parametrize("late", [0, 0.15])
@pytest.mark.parametrize("offset", [(0, 0.2), (0.45, 0), (0.3, -0.4)])
def test_someone_whom_two_cameras_place_apart_is_one_obstacle(offset, late):
    crowd = walker(2, 2, 1.1), walker(21, 6, -0.9), walker(12, 4)
    frames = list(watch(camera(crowd, 0), camera(crowd, 1, offset), late=late))[10:]
    assert np.mean([len(found) for _, found in frames]) < 1.1 * len(crowd)
    for time, found in frames:
        assert max(np.linalg.norm(found - p.at(time), axis=1).min() for p in crowd) < 0.6


@pytest.mark.parametrize("offset", [(0, 0), (0.3, 0), (0, 0.3)])
def test_people_who_walk_side_by_side_stay_two(offset):
    pair = walker(2, 3, 1.1), walker(2, 3.9, 1.1)
    for time, found in list(watch(camera(pair, 0), camera(pair, 1, offset)))[5:]:
        near = np.linalg.norm(found[:, None] - [p.at(time) for p in pair], axis=-1) < 0.42
        assert near.any(axis=0).all() and len(found) == 2


@pytest.mark.parametrize("first", [True, False])
def test_someone_whom_only_one_of_two_good_cameras_sees_is_kept(first):
    crowd, hidden = (walker(2, 2, 1.1), walker(21, 6, -0.9)), walker(10, 4, 0.2)
    cameras = camera([*crowd, hidden], 0), camera(crowd, 1)
    for time, found in list(watch(*cameras[:: 1 if first else -1]))[3:]:
        assert np.linalg.norm(found - hidden.at(time), axis=1).min() < 0.3


def test_what_only_a_far_poorer_camera_shows_is_dropped():
    crowd, random = [walker(2 + k, k + 1, 0.7) for k in range(4)], np.random.default_rng(0)
    sees, ghost = camera(crowd, 1), np.array([6, 7])

    def poor(time):
        kept = [position for position in sees(time) if random.random() > 0.25]
        return [*kept, ghost, random.uniform((1, 1), (23, 7))]

    for _, found in list(watch(camera(crowd, 0), poor, frames=60))[45:]:
        assert np.linalg.norm(found - ghost, axis=1).min() > 0.5


def test_a_source_that_watches_only_a_corner_is_held_near_the_noise_of_the_others():
    path = [(0.3, 1), (5.6, 1), (6.4, 1.8), (6.4, 2.6), (7.2, 3.4), (11.7, 3.4)]
    crowd, fleet = procession([path], 40, every=1.6, speed=1.6), Fleet(configured())
    for time in 0.4 * np.arange(100):
        strips = [picture(time, crowd.at(time)[1], (4 * i, 0, 0), size=(4, 6)) for i in range(3)]
        fleet.step(strips)
    deviations = fleet.predictor.tracker.sensors.models.noise.max(axis=(1, 2)) ** 0.5
    assert deviations[1] < min(2 * deviations[0], 0.28)  # left to itself: 0.35, against 0.03
