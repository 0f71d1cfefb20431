"""A trained detector. These need the `detector` extra, and fetch its model."""

import cv2
import numpy as np
import pytest
from films import Studio
from test_node_camera import Lab, bumps, image

from dkoop_ros.errors import InputError
from dkoop_ros.nodes import layout
from dkoop_ros.perception.camera import trained
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.settings import CameraSettings
from dkoop_ros.tools.files.films import Film, Footage
from dkoop_ros.tools.studies.detection import match

pytest.importorskip("transformers", reason='it needs: pip install ".[detector]"')
pytestmark = pytest.mark.slow
MODEL = "facebook/detr-resnet-50"


@pytest.fixture
def pets(data):
    """The film, its homography, and where the people are in its first frame."""
    folder = data / "footage"
    rows = np.loadtxt(folder / "tracks.txt")
    return Film(folder / "pets.avi", 7), folder / "homography.txt", rows[rows[:, 0] == 0, 2:]


def test_it_finds_the_people_of_the_first_picture_and_only_the_classes_that_count(pets):
    film, homography, truth = pets
    for classes, found in (("Person, dog", len(truth)), ("giraffe", 0)):
        camera = Camera(CameraSettings(detector=MODEL, classes=classes), np.loadtxt(homography))
        assert len(match(truth, camera.see_picture(1.0, film.first).positions)) == found


def test_a_film_skips_frames_and_warns_of_a_slow_detector(pets, monkeypatch):
    monkeypatch.setattr(trained, "SLOWEST", 0.0)
    (film, homography, _), warnings = pets, []
    film.warn = warnings.append
    footage = Footage(film, np.loadtxt(homography), CameraSettings(detector=MODEL))
    assert [footage.sighting(k / 7).stamp * 7 for k in range(5)] == pytest.approx([0, 0, 0, 3, 3])
    assert len(warnings) == 1 and "too slow to drive on" in warnings[0]


def test_a_node_skips_the_frames_that_come_while_it_detects(stage, pets, monkeypatch):
    monkeypatch.setattr(trained, "SLOWEST", 0.0)
    film, homography, truth = pets
    lab = Lab(stage, layout.IMAGE, homography, camera__detector=MODEL)
    stage.send(lab.topic, image(10, film.first))
    stage.until(lambda: stage["camera_0"]._job, "the detector to start")
    grid = lab.show(image(10.1, cv2.add(film.first, 1)))
    assert grid.stamp == 10 and len(match(truth, bumps(grid))) == len(truth)
    lab.says("too slow to drive on")


def test_a_wrong_model_or_class_is_named(tmp_path):
    with pytest.raises(InputError, match="cannot load"):
        Camera(CameraSettings(detector=str(tmp_path)), Studio().homography)
    with pytest.raises(InputError, match="persn.*person"):
        Camera(CameraSettings(detector=MODEL, classes="persn"), Studio().homography)
