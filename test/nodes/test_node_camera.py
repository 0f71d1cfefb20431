"""The camera node, on real DDS."""

import array
from dataclasses import replace

import cv2
import numpy as np
import pytest
from films import FPS, Studio, assert_found, walkers
from geometry_msgs.msg import PoseArray, PoseStamped, Quaternion
from scenes import configured, people, plan_of
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from stage import verdict

from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import write_homography
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers import images, messages
from dkoop_ros.perception.camera.view import View
from dkoop_ros.perception.grid import peaks

STUDIO = Studio()


def image(stamp, pixels, encoding="bgr8", padding=0):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    message = Image(header=compose.header(stamp, "optical"), encoding=encoding, step=rows.shape[1])
    message.height, message.width = pixels.shape[:2]
    message.is_bigendian = int(pixels.dtype.byteorder == ">")
    message.data = array.array("B", rows.tobytes())
    return message


def jpeg(stamp, pixels):
    data = array.array("B", cv2.imencode(".jpg", pixels)[1].tobytes())
    return CompressedImage(header=compose.header(stamp, "optical"), format="jpeg", data=data)


def bumps(grid):
    return peaks.find_peaks(grid, np.zeros(grid.cells.shape, dtype=bool))[0].position


class Lab:
    """One camera node, with or without a UAV and the predictor after it."""

    def __init__(self, stage, topic, homography=None, forecast=False, **values):
        settings, files = configured(uavs=1, **values), [str(homography)] if homography else []
        self.stage, self.topic, self.grids = stage, topic, stage.record(layout.GRID.of(0))
        self.reports = stage.record(layout.DIAGNOSTICS)
        stage.start(*layout.cameras(settings, True, [topic.name], files))
        if forecast:
            stage.start(*layout.forecasters(settings, True))
        stage.set_time(100)
        readers = stage["camera_0"].count_subscribers
        stage.until(lambda: readers(layout.GRID.of(0).name) == 1 + forecast)

    def show(self, message):
        before = len(self.grids)
        self.stage.send(self.topic, message)
        self.stage.until(lambda: self.grids[before:], "a grid")
        return messages.read_grid(self.grids[-1], 0)

    def says(self, words):
        self.stage.until(lambda: words in verdict(self.reports, "camera_0"), words)


@pytest.fixture
def homography(tmp_path):
    np.savetxt(tmp_path / "homography.txt", STUDIO.homography)
    return tmp_path / "homography.txt"


BGR = np.random.default_rng(0).integers(0, 256, (5, 7, 3), dtype=np.uint8)
GREY = BGR[..., :1]
ENCODED = {
    "bgr8": (BGR, BGR),
    "rgb8": (BGR[..., ::-1], BGR),
    "bgra8": (np.dstack([BGR, GREY]), BGR),
    "rgba8": (np.dstack([BGR[..., ::-1], GREY]), BGR),
    "8UC3": (BGR, BGR),
    "mono8": (GREY, GREY.repeat(3, axis=2)),
    "mono16": ((GREY.astype(int) << 8).astype(">u2"), GREY.repeat(3, axis=2).astype(int) << 8),
    "rgb16": ((BGR[..., ::-1].astype(int) << 4).astype("<u2"), BGR.astype(int) << 4),
    "bayer_rggb8": (np.tile(np.uint8([[200, 90], [90, 10]]), (3, 3)), (10, 90, 200)),
    "yuv422": (np.full((4, 6, 2), (128, 235), dtype=np.uint8), (255, 255, 255)),
}


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("encoding", ENCODED)
def test_encodings_and_padded_rows(encoding, padding):
    pixels, expected = ENCODED[encoding]
    read = images.read_image(image(1, np.ascontiguousarray(pixels), encoding, padding))
    assert read.shape == (*pixels.shape[:2], 3) and (read == expected).all()


@pytest.mark.parametrize(("topic", "encode"), [(layout.IMAGE, image), (layout.COMPRESSED, jpeg)])
def test_pictures_become_a_forecast(stage, homography, topic, encode):
    lab = Lab(stage, topic, homography, forecast=True)
    for time in np.arange(5 * FPS + 1) / FPS:
        grid = lab.show(encode(10 + time, STUDIO.picture(time, walkers(time))))
        stage.until(lambda g=grid: stage.clouds and stage.forecast.stamp == g.stamp, "a forecast")
        if time == 0:
            assert (grid.cells == -1).all()
            lab.says("not yet learned")
    assert (grid.stamp, grid.frame_id) == (15, "map")
    assert_found(people(stage.forecast).centre[3], walkers(5 + 1.2), within=0.5)
    lab.says("ok")


def test_camera_info_and_a_pose_stand_in_for_a_homography(stage):
    studio = replace(STUDIO, distortion=(-0.2, 0.0, 0.0, 0.0, 0.0))
    lab, camera = Lab(stage, layout.IMAGE), stage["camera_0"].camera
    stage.send(layout.IMAGE, image(5, studio.picture(0, [])))
    lab.says("no calibration")
    info = CameraInfo(width=320, height=240, distortion_model="plumb_bob")
    assert "not calibrated" in stage.refused("camera_0", layout.CAMERA_INFO, info)
    info.k, info.d = studio.intrinsics.ravel(), list(studio.distortion)
    stage.send(layout.CAMERA_INFO, info)
    stage.until(lambda: camera.awaits_pose(10), "the calibration")
    for time in np.arange(3 * FPS + 1) / FPS:
        now, pose = studio.swayed(time), PoseStamped(header=compose.header(10 + time, "site"))
        pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = now.position
        pose.pose.orientation = Quaternion(**dict(zip("xyzw", now.rotation.as_quat(), strict=True)))
        stage.send(layout.CAMERA_POSE, pose)
        stage.until(lambda t=time: camera.poses.reach(10 + t - 1e-6), "the pose")
        grid = lab.show(image(10 + time, now.picture(time, walkers(time))))
    assert grid.frame_id == "site"
    assert_found(bumps(grid), walkers(3), within=0.3)


@pytest.mark.parametrize(("name", "lens"), [("image_rect_color", "auto"), ("direct", "rectified")])
def test_rectified_pictures_are_placed_by_p_and_a_body_pose_by_its_axes(stage, name, lens):
    studio, topic = Studio(tilt=0, distance=12, zoom=0.8), replace(layout.IMAGE, name=name)
    lab = Lab(stage, topic, camera__lens=lens, camera__axes="body")
    info = CameraInfo(width=320, height=240, distortion_model="plumb_bob", d=[-0.3, 0.0, 0.0, 0.0])
    info.k, info.p = STUDIO.intrinsics.ravel(), np.c_[studio.intrinsics, np.zeros(3)].ravel()
    pose = PoseStamped(header=compose.header(0, "site"))
    pose.pose.position.z, pose.pose.orientation = 12.0, Quaternion(x=-0.5, y=0.5, z=0.5, w=0.5)
    stage.send(layout.CAMERA_INFO, info)
    stage.until(lambda: stage["camera_0"].camera.awaits_pose(10), "the calibration")
    stage.send(layout.CAMERA_POSE, pose)
    stage.until(lambda: stage["camera_0"].camera.poses.reach(10), "the pose")
    for time in np.arange(3 * FPS + 1) / FPS:
        grid = lab.show(image(10 + time, studio.picture(time, walkers(time - 3))))
    assert_found(bumps(grid), walkers(0), within=0.2)


def test_frames_that_pile_up_are_passed_over_for_the_newest(stage, homography):
    lab = Lab(stage, layout.COMPRESSED, homography)
    lab.show(jpeg(10, STUDIO.picture(0, [])))
    for stamp in range(11, 16):  # the node does not run meanwhile
        stage.publisher(lab.topic).publish(jpeg(stamp, STUDIO.picture(stamp, [])))
        stage.publisher(lab.topic).wait_for_all_acked()
    stage.until(lambda: lab.grids[-1].header.stamp.sec == 15, "the newest frame")
    assert [grid.header.stamp.sec for grid in lab.grids] == [10, 15]


def test_bad_pictures_are_named_and_survived(stage, homography):
    lab, pixels = Lab(stage, layout.IMAGE, homography), STUDIO.picture(0, [])
    lab.show(image(10, pixels))
    short = image(12, pixels)
    short.data = short.data[:1000]
    bad = {
        "unknown encoding '32FC1'": image(11, pixels, "32FC1"),
        "too short": short,
        "not shaped as 320 x 240": image(13, pixels[:100]),
        "ahead of this node's clock": image(500, pixels),
    }
    for cause, message in bad.items():
        assert cause in stage.refused("camera_0", lab.topic, message)
    assert lab.show(image(14, pixels)).stamp == 14
    with pytest.raises(InputError, match="damaged data"):
        images.read_compressed(CompressedImage(format="h264", data=array.array("B", b"junk")))


def test_a_users_places_become_a_grid(stage):
    lab = Lab(stage, layout.PLACES, camera__input="places", camera__area=[-5, -4, 5, 4])
    poses = [compose.pose(*place) for place in walkers(1)]
    grid = lab.show(PoseArray(header=compose.header(10, "site"), poses=poses))
    assert (grid.frame_id, grid.cells.shape, grid.cells.min()) == ("site", (40, 50), 0)
    assert_found(bumps(grid), walkers(1), within=0.03)
    lost = PoseArray(header=compose.header(11, "site"), poses=[compose.pose(np.nan, 0.0)])
    assert "NaN" in stage.refused("camera_0", lab.topic, lost)
    assert not lab.show(PoseArray(header=compose.header(12, "site"))).cells.any()


def test_a_users_boxes_become_a_grid(stage, homography):
    types = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not among the wheels")
    lab = Lab(stage, layout.BOXES, homography, camera__input="boxes", camera__size=STUDIO.size)
    message = types.Detection2DArray(header=compose.header(10, "optical"))
    for centre, size in map(STUDIO.box, walkers(1)):
        detection = types.Detection2D()
        detection.bbox.center.position.x, detection.bbox.center.position.y = centre
        detection.bbox.size_x, detection.bbox.size_y = size
        message.detections.append(detection)
    assert_found(bumps(lab.show(message)), walkers(1))


def test_the_map_hides_ground_and_one_that_cannot_be_placed_hides_all(stage, homography):
    lab = Lab(stage, layout.PLACES, homography, camera__input="places", camera__size=[320, 240])
    walls, points = plan_of((-9, 1, 9, 1.1), area=(-9, -9, 9, 9)).grid, np.array([(0, 0), (0, 2)])
    for k, (frame_id, cells) in enumerate((("map", [0, -1]), ("site", [-1, -1]))):
        stage.send(layout.MAP, compose.grid(replace(walls, frame_id=frame_id)))
        stage.until(lambda name=frame_id: stage["camera_0"]._map_frame_id == name, "the map")
        grid = lab.show(PoseArray(header=compose.header(100 + 0.1 * k, "map")))
        assert grid.sample(points).tolist() == cells
    lab.says("walls cannot be placed")


def test_the_files_picture_size_and_the_cameras_delay_are_heeded(stage, tmp_path):
    write_homography(tmp_path / "h.txt", STUDIO.homography, STUDIO.size)
    lab = Lab(stage, layout.IMAGE, tmp_path / "h.txt", camera__delay=0.3)
    wide = image(99.5, np.zeros((180, 320, 3), dtype=np.uint8))
    assert "not shaped as 320 x 240" in stage.refused("camera_0", layout.IMAGE, wide)
    grid = lab.show(image(100, cv2.resize(STUDIO.picture(0, []), (160, 120))))
    whole = View.from_homography(STUDIO.homography, STUDIO.size).extent()
    assert grid.stamp == pytest.approx(99.7) and grid.origin[:2] == tuple(np.floor(whole[:2]))
