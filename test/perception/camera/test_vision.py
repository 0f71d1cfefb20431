"""The camera's core, on films of the tests' own making."""

from dataclasses import replace

import numpy as np
import pytest
from films import FPS, Studio, assert_found, walkers

from dkoop_ros.errors import InputError
from dkoop_ros.geometry.grid import UNKNOWN
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.lens import Lens
from dkoop_ros.settings import CameraSettings

ABOVE, SLANTED = Studio(tilt=0), Studio()
BARREL = (-0.25, 0.05, 0.002, -0.001, 0.0)
views = pytest.mark.parametrize("studio", [ABOVE, SLANTED], ids=["above", "slanted"])


def fixed(studio, **settings):
    return Camera(CameraSettings(**settings), studio.homography)


def posed(studio):
    camera = Camera(CameraSettings())
    camera.calibrate(Lens(studio.size, studio.intrinsics, "plumb_bob", np.array(studio.distortion)))
    return camera


def watch(camera, picture, seconds, start=0.0):
    """The sighting at each time; `picture` takes the time."""
    times = start + np.arange(round(seconds * FPS)) / FPS
    return [camera.see_picture(10 + time, picture(time)) for time in times]


def check(sightings, crowd, after=3.0, within=0.25):
    late = [sighting for sighting in sightings if sighting.stamp >= 10 + after]
    assert late
    for sighting in late:
        assert_found(sighting.positions, crowd(sighting.stamp - 10), within)


@views
def test_walkers_are_placed_by_their_feet(studio):
    check(watch(fixed(studio), lambda t: studio.picture(t, walkers(t)), 6), walkers)


def test_from_far_above_nobody_leans_and_a_pair_is_not_one_who_does():
    studio = Studio(tilt=0, distance=300, zoom=300 / 14)

    def crowd(time):
        return [(time - 4, 3.0), (time - 4, 3.46)]

    check(watch(fixed(studio), lambda t: studio.picture(t, crowd(t)), 6), crowd, within=0.12)


@pytest.mark.parametrize("size", [(200, 150), (960, 540), (270, 480)])
def test_any_picture_size(size):
    studio = replace(SLANTED, size=size)
    check(watch(fixed(studio), lambda t: studio.picture(t, walkers(t)), 3.4), walkers, within=0.3)


@views
def test_a_hovering_camera_in_changing_light_keeps_the_first_frames_homography(studio):
    def picture(time):
        return studio.swayed(time).picture(time, walkers(time), 1 + 0.2 * np.sin(1.1 * time))

    check(watch(fixed(studio), picture, 6), walkers, within=0.3)


@views
def test_a_pose_and_a_distorting_lens_place_the_picture_of_a_drifting_camera(studio):
    studio = replace(studio, distortion=BARREL)
    camera = posed(studio)

    def picture(time):
        now = replace(studio.swayed(time), distance=14 + 0.1 * time)
        camera.poses.add(10 + time, now.position, now.rotation.as_quat())
        return now.picture(time, walkers(time))

    check(watch(camera, picture, 5), walkers, within=0.3)


def test_someone_who_stops_stays():
    def crowd(time):
        return walkers(min(time, 4))

    camera = fixed(SLANTED)
    watch(camera, lambda t: SLANTED.picture(t, crowd(t)), 4)
    later = [camera.see_picture(10.0 + t, SLANTED.picture(t, crowd(t))) for t in range(4, 70)]
    check(later, crowd)


@views
def test_people_side_by_side_are_told_apart(studio):
    def crowd(time):
        return [(0.47 * k - 0.5, 3 - time) for k in range(3)] + [(5, time - 3)]

    check(watch(fixed(studio), lambda t: studio.picture(t, crowd(t)), 6), crowd, after=4)


@views
def test_someone_who_stood_through_start_up_leaves_no_ghost(studio):
    def crowd(time):
        return [(max(time - 3, 0), 0.0)]

    check(watch(fixed(studio), lambda t: studio.picture(t, crowd(t)), 6), crowd, after=4.2)


ELSEWHERE = replace(SLANTED, shift=(7.3, 4.1, 0.0), roll=40)
FAULTS = {
    "blank": lambda t: np.full((240, 320, 3), 3 + round(t), dtype=np.uint8),
    "frozen": lambda t: SLANTED.picture(3, walkers(3)),
    "registration is lost": lambda t: ELSEWHERE.picture(t, []),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_picture_that_cannot_be_trusted_leaves_the_ground_unknown_until_it_can(cause):
    camera = fixed(SLANTED)
    first, *_ = watch(camera, lambda t: SLANTED.picture(t, walkers(t)), 3)
    *_, bad = watch(camera, FAULTS[cause], 1.6, start=3)
    for sighting, why in ((first, "not yet learned"), (bad, cause)):
        assert why in sighting.trouble
        assert (camera.grid(sighting, "map").cells == UNKNOWN).all()
    check(watch(camera, lambda t: SLANTED.picture(t, walkers(t)), 1, start=4.6), walkers)


def test_the_grid_has_the_pictures_stamp_and_knows_only_the_ground_in_view():
    camera = fixed(SLANTED)
    *_, last = watch(camera, lambda t: SLANTED.picture(t, walkers(t)), 3.2)
    grid = camera.grid(last, "map")
    person, free, beside = grid.sample(np.array([walkers(3)[0], (0, -4), (-7, -5)]))
    assert (grid.stamp, free, beside) == (13, 0, UNKNOWN) and person > 60


def test_under_a_horizon_the_near_ground_is_seen_and_the_far_ground_is_not():
    studio = Studio(tilt=76)
    camera = fixed(studio)
    sightings = watch(camera, lambda t: studio.picture(t, walkers(t)), 4)
    check(sightings, walkers, within=0.5)
    near, far, behind = camera.grid(sightings[-1], "map").sample(
        np.array([(0, -4), (0, 40), (0, -30)])
    )
    assert (near, far, behind) == (0, UNKNOWN, UNKNOWN)


def test_from_above_a_homography_puts_people_in_the_middle_of_their_boxes():
    centre, size = ABOVE.box((3, -2))
    x, y, w = ABOVE.homography @ [*centre, 1]
    sighting = fixed(ABOVE, size=ABOVE.size).see_boxes(5.0, centre[None], size[None])
    assert_found(sighting.positions, [(x / w, y / w)], within=1e-6)


@pytest.mark.parametrize(
    ("studio", "calibration"), [(SLANTED, "homography"), (SLANTED, "pose"), (ABOVE, "pose")]
)
def test_a_users_boxes_are_placed_by_the_feet(studio, calibration):
    camera, places = fixed(studio, size=studio.size), [(-3, -2), (0, 0), (3, 3)]
    if calibration == "pose":
        studio = replace(studio, distortion=BARREL)
        camera = posed(studio)
        camera.poses.add(0.0, studio.position, studio.rotation.as_quat())
    centres, sizes = map(np.array, zip(*map(studio.box, places), strict=True))
    assert_found(camera.see_boxes(5.0, centres, sizes).positions, places, within=0.3)


def test_a_pose_is_interpolated_at_the_stamp_and_a_stale_one_is_not_used():
    camera, (centre, size) = posed(ABOVE), ABOVE.box((0, 0))
    for stamp, x in ((5.0, 0), (5.4, 4)):
        camera.poses.add(stamp, ABOVE.position + (x, 0, 0), ABOVE.rotation.as_quat())
    assert_found(camera.see_boxes(5.1, centre[None], size[None]).positions, [(1, 0)], within=0.05)
    assert "no pose" in camera.see_boxes(7.0, centre[None], size[None]).trouble


def test_what_lacks_a_calibration_says_so():
    bare, nobody = Camera(CameraSettings()), np.empty((0, 2))
    assert "no calibration" in bare.see_picture(1.0, SLANTED.picture(0, [])).trouble
    assert "camera.area" in bare.see_places(1.0, nobody).trouble
    assert "camera.size" in fixed(SLANTED).see_boxes(1.0, nobody, nobody).trouble
    with pytest.raises(InputError, match="not calibrated"):
        Lens((320, 240), np.zeros((3, 3)), "plumb_bob", np.zeros(5))
    with pytest.raises(InputError, match="camera_info says 320 x 240"):
        posed(SLANTED).see_picture(1.0, np.zeros((480, 640, 3), dtype=np.uint8))
    with pytest.raises(InputError, match="in metres"):
        millimetres = np.diag([1000, 1000, 1]) @ SLANTED.homography
        Camera(CameraSettings(), millimetres).see_picture(1.0, SLANTED.picture(0, []))
