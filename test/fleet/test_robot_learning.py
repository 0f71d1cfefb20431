"""The robot learns from its own scan, and keeps its flow in a fixed frame."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import LEFT, configured, junction, moved, odometry, people

from dkoop_ros.control.unicycle import State
from dkoop_ros.errors import InputError
from dkoop_ros.files.models import learned_by, load_model, save_model
from dkoop_ros.fusion.borders import instants
from dkoop_ros.fusion.tracking.kalman import Mode
from dkoop_ros.fusion.tracking.tracker import Tracker
from dkoop_ros.geometry.frames import Frames
from dkoop_ros.geometry.transform import IDENTITY
from dkoop_ros.perception.observation import Detections, Observation
from dkoop_ros.perception.scan.detector import SCAN
from dkoop_ros.prediction.layers import Layer, Layers
from dkoop_ros.prediction.observables import Observables
from dkoop_ros.tools.sim.cameras import Cameras
from dkoop_ros.tools.sim.fleet import Fleet
from dkoop_ros.tools.sim.laser import Laser

PLACE = junction(60, [LEFT])  # everyone comes from the west along y = 6, and turns north at x = 10
ROBOT = State(10.8, 5, 1.0)
ALONE = configured(uavs=0, scan__enabled=True)
SECONDS = 18


def pose(transform):
    half = transform.yaw / 2
    return np.array([*transform.shift, 0, 0, 0, np.sin(half), np.cos(half)])


def scanned(to_map=lambda _: IDENTITY, frame_id="odom", settings=ALONE, start=None, **options):
    """The fleet, and where it forecasts those to end who are 3 m before the junction.

    The robot stands, with no map. Its odometry is where `to_map` has it, and so drifts with that.
    """
    frames, laser = Frames(settings), Laser(PLACE, settings.world)
    fleet, cameras, ends = Fleet(settings, start, frames), Cameras(PLACE, settings), []
    for tick in range(10 * options.get("seconds", SECONDS)):
        time, transform = tick / 10, to_map(tick / 10)
        if frame_id != "map" and options.get("localized", True):
            frames.add("map", frame_id, time, pose(transform))
        if settings.uavs and tick % 4 == 0:
            views = cameras.views(time, time)
            fleet.step([view if i in options["flying"] else None for i, view in enumerate(views)])
        robot = State(*transform.inverse.apply(ROBOT.position), ROBOT.theta - transform.yaw)
        forecast = fleet.update_scan(odometry(time, robot, frame_id), laser.scan(time, time, ROBOT))
        ways = transform.apply(people(forecast).centre)
        near = np.hypot(*(ways[0] - (6.5, 6)).T) < 0.4
        ends += list(ways[11, near & (people(forecast).probability[11] > 0.5)])
    return fleet, np.array(ends)


def saved(fleet, folder):
    save_model(ALONE.updated({"learner.save_to": str(folder / "m")}), learned_by(fleet.members))
    return load_model(ALONE.updated({"learner.load_from": str(folder / "m")}))


def off_the_way(arrows):
    """The mean of the m by which they miss the people's path."""
    corners = np.array(LEFT, dtype=float)
    path = np.concatenate(
        [np.linspace(a, b, 100) for a, b in zip(corners, corners[1:], strict=False)]
    )
    gaps = np.linalg.norm(arrows.position[:, None] - path, axis=-1).min(axis=1)
    return np.average(gaps, weights=arrows.samples)


@pytest.fixture(scope="module")
def localized():
    return scanned(lambda _: moved(0.7, 3, -2))


def test_it_learns_the_turn_from_a_few_passers_by(localized):
    fleet, ends = localized
    assert ends[0, 1] < 7 and ends[-1, 1] > 8 and abs(ends[-1, 0] - 10) < 0.7
    assert fleet.predictor.model.z.any() and fleet.predictor.notice == ""
    assert off_the_way(fleet.predictor.arrows().moved(moved(0.7, 3, -2))) < 0.35


@pytest.mark.parametrize(("velocity", "believed"), [((1.2, 0), True), ((0, 1.2), False)])
def test_a_motion_that_is_usual_there_is_believed_at_once(localized, velocity, believed):
    tracker, flow = Tracker(3.2), Layers(Layer(localized[0].predictor.model.learner.flow))
    for time in (0.0, 0.1, 0.2):
        found = Detections.at(np.array([(7, 6) + time * np.array(velocity)]))
        view = localized[0].scan.moved(moved(0.7, 3, -2))
        seen = Observation("the scan", SCAN, time, 0.1, "map", view, found)
        tracker.update(*instants([seen]))
    assert not tracker.tracks.motion_confirmed.any()
    assert Observables(ALONE).sample(tracker, flow).confirmed.any() == believed
    assert not Observables(ALONE).sample(tracker, Layers()).confirmed.any()


def test_corrections_of_the_localizer_do_not_smear_the_flow(localized):
    def drifting(time):
        return moved(0.01 * time, 0.05 * time + 0.3 * (time // 5))

    fleet, ends = scanned(drifting)
    steady, corrected = (each.predictor.model.learner.flow for each in (localized[0], fleet))
    assert off_the_way(corrected.arrows()) < off_the_way(steady.arrows()) + 0.05
    assert ends[-1, 1] > 8


def test_the_model_goes_to_another_robot_with_an_odometry_of_its_own(localized, tmp_path):
    start = saved(localized[0], tmp_path)
    fleet, ends = scanned(lambda _: moved(-2, 40, 7), "other/odom", start=start, seconds=6)
    assert fleet.predictor.synchronizer.frame_id == "other/odom"
    assert ends[0, 1] > 8 and abs(ends[0, 0] - 10) < 0.7  # from the first who comes

    back = moved(-2, 40, 7).inverse  # a newcomer in the west is expected to walk east, as all did
    prior = fleet.predictor.tracker.arrivals.prior(back.apply(np.array([[3.0, 6]])))
    np.testing.assert_allclose(prior.velocity[0, Mode.CRUISING], back.rotate([1.2, 0]), atol=0.3)
    assert len(start["predictor"].arrays["lifting.tracker.arrivals.places"]) >= 5


def test_with_no_localizer_a_saved_flow_is_kept_but_misleads_nobody(localized, tmp_path):
    start = saved(localized[0], tmp_path)
    fleet, ends = scanned(start=start, seconds=6, localized=False)
    assert np.abs(ends[:, 1] - 6).max() < 1.2 and not fleet.predictor.arrows()
    assert "no localizer ties 'odom' to 'map'" in fleet.predictor.notice
    before, after = (part["predictor"].arrays for part in (start, learned_by(fleet.members)))
    assert np.array_equal(before["robot.flow.sums"], after["robot.flow.sums"])


def test_in_odometry_alone_it_learns_z_and_saves_no_place():
    fleet, _ = scanned(seconds=8, localized=False)
    part = fleet.predictor.learned()
    assert "a fixed frame, such as 'map'" in fleet.predictor.notice and part.frame_id == ""
    assert part.arrays["lifting.regression.gram"].any()
    places = ("robot.flow.keys", "lifting.flow.keys", "lifting.tracker.arrivals.places")
    assert [part.arrays[key].size for key in places] == [0, 0, 0]


@pytest.mark.parametrize(
    ("links", "ground", "fixed"),
    [
        ([], "map", "map"),
        ([], "odom", ""),
        ([("map", "odom", 1.0)], "odom", "map"),
        ([("map", "odom", None)], "odom", ""),  # a static transform corrects nothing
        ([("odom", "wheel_odom", 1.0)], "wheel_odom", ""),
        ([("earth", "map", None), ("map", "a/odom", 1.0)], "a/odom", "map"),
        ([], "camera_init", ""),
    ],
)
def test_only_a_localizers_frame_is_fixed(links, ground, fixed):
    frames = Frames(ALONE)
    for parent, child, stamp in links:
        frames.add(parent, child, stamp, pose(IDENTITY))
    assert frames.fixed(ground, 1.0) == fixed


def test_it_fills_in_the_ground_that_no_uav_watches_and_counts_nobody_twice():
    settings = configured(uavs=3, scan__enabled=True)  # they meet at x = 4 and x = 8
    fleet, _ = scanned(frame_id="map", settings=settings, flying=(0, 1))
    own, theirs = fleet.predictor.model.learner.flow, fleet.predictor.model.uav_flow
    assert own.arrows().position[:, 0].min() > 7.5 and theirs.arrows().position[:, 0].max() < 8.5
    assert np.ptp(fleet.predictor.arrows().position, axis=0).min() > 3  # both lanes

    fleet, _ = scanned(frame_id="map", settings=settings, flying=(0, 1, 2), seconds=9)
    assert fleet.predictor.model.uav_flow and not fleet.predictor.model.learner.flow


@pytest.mark.parametrize("from_scan", [True, False])
def test_each_track_is_forecast_by_the_z_of_its_own_sensor(from_scan):
    settings = configured(uavs=3, scan__enabled=True, learner__from_scan=from_scan)
    fleet, _ = scanned(frame_id="map", settings=settings, flying=(0, 1, 2), seconds=9)
    model, followed = fleet.predictor.model, fleet.predictor.tracker.scanned
    theirs = (model.z == model.uav_z).all(axis=(1, 2))
    assert followed.any() and not followed.all() and model.z.any(axis=(1, 2)).all()
    assert np.array_equal(theirs, ~followed | (not from_scan))


def test_it_can_be_switched_off():
    fleet, _ = scanned(
        settings=ALONE.updated({"learner.from_scan": False}), localized=False, seconds=8
    )
    model = fleet.predictor.model
    assert not model.z.any() and not model.flow and fleet.predictor.notice == ""


@pytest.mark.parametrize(("model", "turns"), [("flow_alone", True), ("z_alone", False)])
def test_only_the_flow_knows_the_turn(localized, tmp_path, model, turns):
    settings = ALONE.updated({"forecast.model": model})
    fleet, ends = scanned(settings=settings, start=saved(localized[0], tmp_path), seconds=6)
    assert (ends[0, 1] > 8) == turns and fleet.predictor.forecaster.z.any() != turns


@pytest.mark.parametrize("frame_id", [np.array(3), np.array(["map", "map"]), None])
def test_a_flow_with_no_name_for_its_frame_is_refused(localized, frame_id):
    part = localized[0].predictor.learned()
    arrays = {
        k: v for k, v in (part.arrays | {"robot.frame_id": frame_id}).items() if v is not None
    }
    with pytest.raises(InputError, match="robot.frame_id"):
        Fleet(ALONE, {"predictor": replace(part, arrays=arrays)})
