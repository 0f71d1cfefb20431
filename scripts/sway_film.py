"""Copies a film as a hovering UAV would have taken it: swaying, turning and in changing light.

The first frame stays as it is, so the film's homography holds for the copy.
"""

import argparse
import itertools

import cv2
import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film")
    parser.add_argument("copy", help="an .avi file")
    parser.add_argument("--pixels", type=float, default=15.0, help="sway in x and in y")
    parser.add_argument("--degrees", type=float, default=1.0)
    parser.add_argument("--light", type=float, default=0.2, help="share by which it changes")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    film = cv2.VideoCapture(options.film)
    size = int(film.get(cv2.CAP_PROP_FRAME_WIDTH)), int(film.get(cv2.CAP_PROP_FRAME_HEIGHT))
    codec, rate = cv2.VideoWriter.fourcc(*"MJPG"), film.get(cv2.CAP_PROP_FPS)
    copy = cv2.VideoWriter(options.copy, codec, rate, size)
    periods = np.random.default_rng(options.seed).uniform([12, 12, 12, 40], [40, 40, 40, 120])
    limits = np.array([options.pixels, options.pixels, options.degrees, options.light])
    for frame in itertools.count():
        more, picture = film.read()
        if not more:
            break
        x, y, degrees, light = limits * np.sin(2 * np.pi * frame / periods)
        motion = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, 1.0)
        motion[:, 2] += x, y
        moved = cv2.warpAffine(picture, motion, size, borderMode=cv2.BORDER_REFLECT)
        copy.write(cv2.convertScaleAbs(moved, alpha=1 + light))
    copy.release()


if __name__ == "__main__":
    main()
