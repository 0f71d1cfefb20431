"""Ground that a camera cannot vouch for: behind walls, and under what it cannot explain."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from films import FPS, Studio, walkers
from scenes import configured, plan_of

from dkoop_ros.geometry.grid import UNKNOWN
from dkoop_ros.geometry.transform import Transform
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.lens import Lens

AREA, NOBODY = (-20, -20, 20, 20), np.empty((0, 2))
CEILING = Studio(tilt=60, distance=6, zoom=0.6)  # 3 m up, at y = -5.2
CORRIDOR = plan_of((-1.1, -20, -1, 2), (1, -20, 1.1, 20), area=AREA).grid  # it opens at y = 2


def calibrated(studio, posed, walls, **values):
    settings = configured(camera__size=list(studio.size), **values).camera
    camera = Camera(settings, None if posed else studio.homography)
    if posed:
        camera.calibrate(Lens(studio.size, studio.intrinsics, "plumb_bob", np.zeros(5)))
        camera.poses.add(0.0, studio.position, studio.rotation.as_quat())
    camera.set_map(walls)
    return camera


def known(camera, sighting, *points):
    return (camera.grid(sighting, "map").sample(np.array(points)) != UNKNOWN).tolist()


def filmed(camera, studio):
    return [camera.see_picture(k / FPS, studio.picture(k / FPS, [])) for k in range(12)][-1]


INPUTS = {
    "places": lambda camera, _: camera.see_places(1.0, NOBODY),
    "boxes": lambda camera, _: camera.see_boxes(1.0, NOBODY, NOBODY),
    "pictures": filmed,
}


@pytest.mark.parametrize("posed", [False, True])
@pytest.mark.parametrize("kind", INPUTS)
def test_a_ceiling_camera_shows_nothing_behind_the_walls_of_a_corridor(kind, posed):
    seen, hidden = [(0, 0), (0.8, 0), (-0.8, 0), (-1, 5)], [(1.4, 0), (-1.4, 0), (-2, 4), (3, 5)]
    for walls, behind in ((None, True), (CORRIDOR, False)):
        camera = calibrated(CEILING, posed, walls)
        sighting = INPUTS[kind](camera, CEILING)
        assert known(camera, sighting, *seen, *hidden) == 4 * [True] + 4 * [behind]
        assert not sighting.caution


@pytest.mark.parametrize("height", [0, 2, 4])
def test_a_uav_sees_over_a_wall_but_for_its_shadow(height):
    studio = Studio(tilt=45, distance=14.14, zoom=0.5, size=(640, 480))  # 10 m up, at y = -10
    walls = plan_of((-20, -0.1, 20, 0), area=AREA).grid
    camera = calibrated(studio, True, walls, camera__wall_height=height)
    ys = np.arange(0.3, 9, 0.2)
    found = known(camera, camera.see_places(1.0, NOBODY), *((0, y) for y in ys))
    assert ys[np.argmax(found)] == pytest.approx(10 * height / (10 - height), abs=0.35)
    assert all(found[np.argmax(found) :])


def test_the_map_may_be_in_another_frame_and_the_camera_may_hang_on_a_wall():
    walls = plan_of((-5.4, -20, -5.1, 20), (3, -20, 3.1, 20), area=AREA).grid
    camera = calibrated(CEILING, True, walls)
    camera.to_map = Transform(-np.pi / 2)
    assert known(camera, camera.see_places(1.0, NOBODY), (0, 2.5), (0, 3.5)) == [True, False]


def test_a_camera_that_cannot_be_placed_is_cautious_and_says_so():
    overhead = Studio(tilt=0, distance=15)
    camera = calibrated(overhead, False, CORRIDOR, camera__wall_height=1)
    sighting = camera.see_places(1.0, NOBODY)
    assert known(camera, sighting, (0, 3), (5, 0)) == [True, False] and "height" in sighting.caution
    camera = Camera(configured(camera__area=[-5, -5, 5, 5]).camera)
    assert known(camera, camera.see_places(1.0, NOBODY), (0, 0)) == [True]
    camera.set_map(CORRIDOR)
    sighting = camera.see_places(1.0, NOBODY)
    assert known(camera, sighting, (0, 0)) == [False] and "position" in sighting.trouble


@pytest.mark.parametrize("scale", [0.3, 0.5, 2.5])
def test_under_a_wrong_calibration_nobody_walks_on_ground_that_is_shown_as_free(scale):
    studio = Studio()
    camera = Camera(configured().camera, np.diag([scale, scale, 1]) @ studio.homography)
    troubles = []
    for time in np.arange(20) / FPS:
        crowd = walkers(time) if time > 2 else []
        sighting = camera.see_picture(time, studio.picture(time, crowd))
        cells = camera.grid(sighting, "map").sample(scale * np.reshape(crowd, (-1, 2)))
        troubles.append(sighting.trouble)
        assert 0 not in cells
    assert "calibration" in troubles[-1]


def test_pictures_at_half_the_homographys_size_are_named_within_a_second():
    studio = Studio()
    camera, half = Camera(configured().camera, studio.homography), replace(studio, size=(160, 120))
    for time in np.arange(16) / FPS:
        sighting = camera.see_picture(time, half.picture(time, walkers(time) if time > 2 else []))
    assert "calibration" in sighting.trouble


def test_the_ground_under_a_thing_that_is_no_person_is_unknown():
    studio = Studio(distance=7)
    camera = Camera(configured().camera, studio.homography)
    for time in np.arange(16) / FPS:
        picture = studio.picture(time, [(-1.5 + 0.2 * time, 1)] if time > 2 else [])
        if time > 2:
            cv2.circle(picture, (160 + round(4 * time), 120), 4, (0, 0, 0), -1)
        sighting = camera.see_picture(time, picture)
    assert known(camera, sighting, (0.3, 0), (0.3, -1.5)) == [False, True]
