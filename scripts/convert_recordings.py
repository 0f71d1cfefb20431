"""Convert the recordings of docs/results.md, from clones of the repositories that publish them.

    python scripts/convert_recordings.py CLONES episodes

CLONES holds Trajectron-plus-plus, OpenTraj and sort, and the film vtest.avi. Whatever is absent
is passed over.
"""

import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.view import warp_points
from dkoop_ros.tools.files.formats import read_samples

PEDESTRIANS = ("crowds_zara01", "crowds_zara02", "biwi_hotel", "students003")
DRONE_STEP = 12  # of Stanford Drone's frames in 0.4 s, which the protocol numbers as 10


def pedestrians(trajectron: Path, out: Path) -> None:
    for name in PEDESTRIANS:
        shutil.copy(trajectron / f"experiments/pedestrians/raw/raw/all_data/{name}.txt", out)


def cyclists(sdd: Path, out: Path) -> None:
    scales = yaml.safe_load((sdd / "estimated_scales.yaml").read_text())["gates"]
    for video in (2, 4):
        samples = read_samples(sdd / f"gates/video{video}/annotations.txt", "", fps_given=False)
        positions = samples.positions * scales[f"video{video}"]["scale"]
        rows = np.column_stack(
            [samples.ticks / DRONE_STEP * 10, np.array(samples.ids, float), positions]
        )
        _save(out / f"gates_{video}.txt", rows[samples.ticks % DRONE_STEP == 0])


def footage(pets: Path, detections: Path, out: Path) -> None:
    """A person stands at the middle of their box's lower edge."""
    camera = ElementTree.parse(pets / "calibration/View_001.xml").getroot()
    tsai = {name: float(value) for part in camera for name, value in part.attrib.items()}
    labels, feet = [], []
    for frame in ElementTree.parse(pets / "annotations/PETS2009-S2L1.xml").getroot():
        for person in frame.iter("object"):
            box = {name: float(value) for name, value in person[0].attrib.items()}
            labels.append((int(frame.attrib["number"]), int(person.attrib["id"])))
            feet.append((box["xc"], box["yc"] + box["h"] / 2))
    positions = _on_ground(np.array(feet), tsai)
    _save(out / "tracks.txt", np.column_stack([labels, positions]))
    homography, _ = cv2.findHomography(np.array(feet), positions)
    np.savetxt(out / "homography.txt", homography, "%.9g")
    if detections.exists():
        frames, _, left, top, width, height, *_ = np.loadtxt(detections, delimiter=",").T
        positions = warp_points(homography, np.column_stack([left + width / 2, top + height]))
        _save(out / "frcnn.txt", np.column_stack([frames - 1, positions]))


def _on_ground(pixels: Array, tsai: dict[str, float]) -> Array:
    """From (n, 2) pixels to metres, by Tsai's camera model in millimetres."""
    sensor = (pixels - (tsai["cx"], tsai["cy"])) * (tsai["dpx"] / tsai["sx"], tsai["dpy"])
    sensor *= 1 + tsai["kappa1"] * (sensor**2).sum(axis=1, keepdims=True)
    to_world = Rotation.from_euler("xyz", [tsai["rx"], tsai["ry"], tsai["rz"]]).inv()
    eye = -to_world.apply([tsai["tx"], tsai["ty"], tsai["tz"]])
    rays = to_world.apply(np.column_stack([sensor, np.full(len(sensor), tsai["focal"])]))
    return (eye - eye[2] / rays[:, 2:] * rays)[:, :2] / 1000


def _save(path: Path, rows: Array) -> None:
    formats = ["%d"] * (rows.shape[1] - 2) + ["%.3f"] * 2
    np.savetxt(path, rows[np.lexsort(rows.T[::-1])].round(3), formats, delimiter="\t")
    print(path)


def main(clones: Path, out: Path) -> None:
    if (trajectron := clones / "Trajectron-plus-plus").exists():
        pedestrians(trajectron, out / "pedestrians")
    if (opentraj := clones / "OpenTraj/datasets").exists():
        cyclists(opentraj / "SDD", out / "cyclists")
        detections = clones / "sort/data/train/PETS09-S2L1/det/det.txt"
        footage(opentraj / "PETS-2009/data", detections, out / "footage")
    if (film := clones / "vtest.avi").exists():
        shutil.copy(film, out / "footage/pets.avi")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
