"""Scores the detector on a film in which only some people have labelled boxes.

A box is found if someone is placed within 1 m of where it stands. Frames that cannot be trusted
count as missed.
"""

import argparse
from pathlib import Path

import numpy as np

from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.tools.files.films import Film, Flight, Footage
from dkoop_ros.tools.studies.detection import match


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film", type=Path)
    parser.add_argument("homography", type=Path)
    parser.add_argument("boxes", help="rows of frame, id, left, top, width and height")
    parser.add_argument("--params", type=Path)
    options = parser.parse_args()

    film, boxes = Film(options.film), np.loadtxt(options.boxes)
    camera = load_settings("default", options.params).camera
    footage = Footage(film, *read_calibration(options.homography, camera))
    flight, found, labels = Flight(footage), 0, 0
    for frame in np.unique(boxes[:, 0]).astype(int).tolist():
        if (sighting := footage.sighting(film.time(frame))).stamp == film.time(frame):
            corners, sizes = np.hsplit(boxes[boxes[:, 0] == frame, 2:6], 2)
            truth = flight.view(frame).under_boxes(corners + sizes / 2, sizes)
            found, labels = found + len(match(truth, sighting.positions)), labels + len(truth)
    print(f"{options.film.name}: recall {found / labels:.3f}, of {labels} boxes")


if __name__ == "__main__":
    main()
