"""Prints a rough homography for a picture with no marks on the ground, from one person's height.

The origin is under the camera, with y ahead of it. Distances may be a quarter out.
"""

import argparse
import sys

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from dkoop_ros.perception.camera.view import PERSON_HEIGHT, View


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, required=True, metavar=("WIDTH", "HEIGHT"))
    parser.add_argument(
        "--person", type=float, nargs=2, required=True, metavar=("HEAD", "FEET"), help="their rows"
    )
    parser.add_argument("--pitch", type=float, required=True, help="degrees below the horizon")
    parser.add_argument("--field", type=float, default=77.0, help="of view, in degrees across")
    options = parser.parse_args()

    (width, height), (head, feet) = options.size, options.person
    focal = width / 2 / np.tan(np.radians(options.field / 2))
    lens = np.array([[focal, 0, width / 2], [0, focal, height / 2], [0, 0, 1]])
    rotation = Rotation.from_euler("x", -90 - options.pitch, degrees=True).as_matrix()

    def view(altitude: float) -> View:
        return View.from_pose(lens, rotation, np.array([0, 0, altitude]), (width, height), None)

    def excess(altitude: float) -> float:
        position = view(altitude).to_ground(np.array([width / 2, feet]))
        return float(view(altitude).to_pixels(position, PERSON_HEIGHT)[1] - head)

    np.savetxt(sys.stdout, np.linalg.inv(view(brentq(excess, 2 * PERSON_HEIGHT, 500)).ground))


if __name__ == "__main__":
    main()
