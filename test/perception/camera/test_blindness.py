"""A camera finds the people, or marks the ground unknown and says why."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from films import FPS, Studio, assert_found, walkers
from scipy.spatial.transform import Rotation
from test_vision import ABOVE, SLANTED, check, fixed, posed, watch

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.poses import Poses
from dkoop_ros.settings import CameraSettings


def film(time):
    return SLANTED.picture(time, walkers(time))


def assert_blind(camera, sightings, why):
    assert sightings
    for sighting in sightings:
        assert why in sighting.trouble
    assert (camera.grid(sightings[-1], "map").cells == UNKNOWN).all()


BARS = np.random.default_rng(1).integers(0, 256, (6, 8, 3), np.uint8).repeat(40, 0).repeat(40, 1)
STARTS = {
    "dark": lambda t: SLANTED.picture(t, walkers(t), min(0.1 + 0.9 * t, 1)),
    "dim for long": lambda t: SLANTED.picture(t, walkers(t), 0.25 if t < 2.5 else 1),
    "burnt out": lambda t: SLANTED.picture(t, walkers(t), 2.1 if t < 2.5 else 1),
    "tinted": lambda t: film(t) // np.uint8([1, 1, 3] if t < 1 else 1),
    "blurred": lambda t: cv2.blur(film(t), (15, 15)) if t < 0.7 else film(t),
    "a test card": lambda t: BARS if t < 0.9 else film(t),
}


@pytest.mark.parametrize("start", STARTS)
def test_people_are_found_once_the_first_pictures_have_settled(start):
    check(watch(fixed(SLANTED), STARTS[start], 6.6), walkers, after=6)


def thermal(time, lowest, step):
    grey = cv2.cvtColor(film(time), cv2.COLOR_BGR2GRAY).astype(np.uint16)
    return (lowest + step * (255 - grey))[..., None].repeat(3, axis=2).astype(np.uint16)


RANGES = {
    "thermal": lambda t: thermal(t, 28500, 10),
    "thermal, that drifts": lambda t: thermal(t, 7400 + round(3 * t), 1),
    "thermal, with a dead pixel": lambda t: np.pad(
        thermal(t, 65000, 2)[1:], ((1, 0), (0, 0), (0, 0))
    ),
    "12 bits": lambda t: film(t).astype(np.uint16) << 4,
    "fog": lambda t: cv2.convertScaleAbs(film(t), alpha=0.2, beta=140),
}


@pytest.mark.parametrize("kind", RANGES)
def test_people_are_found_in_any_range_of_levels(kind):
    check(watch(fixed(SLANTED), RANGES[kind], 4.4), walkers, after=4, within=0.35)


@pytest.mark.parametrize(("light", "why"), [(0.08, "too dark"), (2.3, "too bright")])
def test_a_picture_that_is_too_dark_or_too_bright_says_so(light, why):
    def picture(time):
        return cv2.circle(SLANTED.picture(time, [], light), (9, 9), 6, (99, 99, 99), -1)

    camera = fixed(SLANTED)
    assert_blind(camera, watch(camera, picture, 3), why)


@pytest.mark.parametrize("begins", [0, 3])
@pytest.mark.parametrize(("digits", "corner"), [(0, (5, 20)), (3, (5, 20)), (1, (140, 120))])
def test_a_clock_does_not_bring_a_frozen_picture_to_life(digits, corner, begins):
    def picture(time):
        frozen = film(begins if begins < time < 13 else time)
        return cv2.putText(frozen, f"12:00:{time:06.{digits}f}", corner, 0, 0.5, (255,) * 3)

    camera = fixed(SLANTED)
    sightings = watch(camera, picture, 13.8)
    assert_blind(camera, sightings[(begins + 2) * FPS : 13 * FPS], "frozen")
    assert "frozen" not in sightings[-1].trouble


def test_a_picture_without_noise_is_alive_while_someone_walks():
    ground = SLANTED.picture(0, [])

    def picture(time):
        centre, size = SLANTED.box(walkers(time)[0])
        corners = np.int32([centre - size / 2, centre + size / 2]).tolist()
        return cv2.rectangle(ground.copy(), *corners, (20, 20, 20), -1)

    check(watch(fixed(SLANTED), picture, 6), lambda t: walkers(t)[:1], within=0.4)


def promenade(time):
    return [(-4 + 0.7 * time, y) for y in (-3, 0.5)] + [(4 - 0.7 * time, y) for y in (-1.5, 4)]


@pytest.mark.parametrize(
    "homography",
    [
        SLANTED.homography[:, [1, 0, 2]],
        np.diag([3.28, 3.28, 1]) @ SLANTED.homography,
        np.diag([0.3, 0.3, 1]) @ SLANTED.homography,
    ],
    ids=["rows and columns", "feet", "too small"],
)
def test_a_calibration_that_does_not_fit_is_noticed(homography):
    camera = Camera(CameraSettings(), homography)
    sightings = watch(camera, lambda t: SLANTED.picture(t, promenade(t)), 11)
    assert_blind(camera, sightings[-3:], "a person's size")


@pytest.mark.parametrize(("scale", "why"), [(1 / np.array(SLANTED.size), "shares"), (4, "off the")])
def test_boxes_in_other_units_are_refused(scale, why):
    centre, size = SLANTED.box((1, 1))
    with pytest.raises(InputError, match=why):
        fixed(SLANTED, size=SLANTED.size).see_boxes(1.0, scale * centre[None], scale * size[None])


def pose_in(axes, studio):
    """The studio's camera looks north, and down by 90 degrees less its tilt."""
    (east, north, up), down = studio.position, 90 - studio.tilt
    if axes == "body":
        return studio.position, Rotation.from_euler("ZY", [90, down], degrees=True).as_quat()
    return np.array([north, east, -up]), Rotation.from_euler("Y", -down, degrees=True).as_quat()


@pytest.mark.parametrize("studio", [ABOVE, SLANTED], ids=["above", "slanted"])
@pytest.mark.parametrize("axes", ["body", "ned"])
def test_a_pose_in_other_axes_works_by_its_setting_and_is_named_without(axes, studio):
    studio = replace(studio, shift=(3.0, 1.0, 0.0))
    camera, (centre, size) = posed(studio), studio.box((2, 3))
    camera.poses.add(0.0, *pose_in(axes, studio))
    with pytest.raises(InputError, match="camera.axes"):
        camera.see_boxes(1.0, centre[None], size[None])
    camera.poses = Poses(axes)
    camera.poses.add(0.0, *pose_in(axes, studio))
    assert_found(camera.see_boxes(1.0, centre[None], size[None]).positions, [(2, 3)])


def test_ground_is_unknown_where_too_little_of_a_person_would_show():
    studio = Studio(zoom=2.0)
    camera = fixed(studio)
    last = watch(camera, lambda t: studio.picture(t, []), 2.6)[-1]
    top = last.views[0].to_ground(np.array([[160, 3], [160, 40]]))
    assert camera.grid(last, "map").sample(top).tolist() == [UNKNOWN, 0]
