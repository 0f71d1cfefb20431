"""A camera that leaves its first view."""

from dataclasses import replace

import numpy as np
import pytest
from films import FPS, Studio, assert_found
from scipy.spatial.transform import Rotation
from test_vision import fixed, posed, watch

from dkoop_ros.geometry.grid import UNKNOWN
from dkoop_ros.perception.grid.peaks import find_peaks

HOME = Studio(tilt=25, distance=10, shift=(-8.0, 0.0, 0.0))


def flown(time):
    """Out by 14 m, which is more than the view is wide, and back."""
    return replace(HOME, shift=(-8 + 1.4 * (10 - abs(time - 10)), 0.0, 0.0))


def crowd(time):
    return [(flown(time).shift[0] - 1, 1.5 * np.sin(0.8 * time))]


@pytest.fixture(scope="module")
def flight():
    camera, grids = fixed(HOME), []
    for time in np.arange(20 * FPS + 1) / FPS:
        sighting = camera.see_picture(10 + time, flown(time).picture(time, crowd(time)))
        grids.append((time, sighting, camera.grid(sighting, "map")))
    return grids


def test_someone_is_followed_far_beyond_the_first_view_and_back(flight):
    for time, sighting, _ in flight[4 * FPS :]:
        assert_found(sighting.positions, crowd(time), within=0.35)
    assert_found(flight[-1][1].positions, crowd(20), within=0.2)


def test_the_grid_follows_and_new_ground_is_unknown_until_it_is_learned(flight):
    (*_, out), (*_, back) = flight[10 * FPS], flight[16 * FPS]
    assert_found(find_peaks(out, np.zeros(out.cells.shape, bool))[0].position, crowd(10), 0.35)
    left, learned, new = out.sample(np.array([(-8, 0), (3, 0), (10, 0)]))
    assert (left, learned, new) == (UNKNOWN, 0, UNKNOWN)
    assert back.sample(np.array([(flown(16).shift[0] - 4, 0)])) == 0  # remembered


def test_the_jitter_of_poses_is_taken_out():
    camera, random = posed(HOME), np.random.default_rng(0)

    def picture(time):
        now, tilt = flown(time), Rotation.from_rotvec(random.normal(0, 0.02, 3))
        position = now.position + random.normal(0, 0.25, 3)
        camera.poses.add(10 + time, position, (tilt * now.rotation).as_quat())
        return now.picture(time, crowd(time))

    late = watch(camera, picture, 9)[4 * FPS :]
    errors = np.concatenate([each.positions - crowd(each.stamp - 10) for each in late])
    assert len(errors) == len(late) and np.abs(errors).max() < 0.3
    assert np.diff(errors, axis=0).std() < 0.08  # the poses' own would be 0.45


def test_a_pose_that_jumps_is_not_averaged():
    camera = posed(HOME)

    def picture(time):
        position = HOME.position + (0, 20 * (time >= 3), 0)
        camera.poses.add(10 + time, position, HOME.rotation.as_quat())
        return HOME.picture(time, [(time - 10, 0)])

    assert_found(watch(camera, picture, 3.2)[-1].positions, [(-7, 20)])


def test_a_camera_that_flies_over_ground_without_texture_is_lost_and_says_so():
    def picture(time):
        picture, edge = flown(time).picture(time, []), max(round(320 - 45 * time), 0)
        picture[:, edge:] = np.random.default_rng(round(time * FPS)).normal(
            125, 2, (240, 320 - edge, 1)
        )
        return picture

    sightings = watch(fixed(HOME), picture, 8)
    assert not sightings[14].trouble and all(each.trouble for each in sightings[-5:])
