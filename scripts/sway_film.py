"""Copies a film as a UAV would have taken it: swaying, turning and in changing light.

The first frame stays as it is, so the film's homography holds for the copy. With --sweep, the copy
is a close view that travels over the whole film, and gets a homography of its own.
"""

import argparse
import itertools
from pathlib import Path

import cv2
import numpy as np

SWEEP_PERIODS = [170, 260], [240, 360]  # frames: the least in x and in y, and the most


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("film")
    parser.add_argument("copy", help="an .avi file")
    parser.add_argument("--pixels", type=float, default=15.0, help="sway in x and in y")
    parser.add_argument("--degrees", type=float, default=1.0)
    parser.add_argument("--light", type=float, default=0.2, help="share by which it changes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sweep", metavar="HOMOGRAPHY", help="the film's; writes COPY.txt")
    parser.add_argument("--zoom", type=float, default=2.0, help="of the close view")
    options = parser.parse_args()

    film = cv2.VideoCapture(options.film)
    size = int(film.get(cv2.CAP_PROP_FRAME_WIDTH)), int(film.get(cv2.CAP_PROP_FRAME_HEIGHT))
    codec, rate = cv2.VideoWriter.fourcc(*"MJPG"), film.get(cv2.CAP_PROP_FPS)
    copy = cv2.VideoWriter(options.copy, codec, rate, size)
    random = np.random.default_rng(options.seed)
    periods = random.uniform([12, 12, 12, 40], [40, 40, 40, 120])
    limits = np.array([options.pixels, options.pixels, options.degrees, options.light])
    zoom, sweep_periods = options.zoom if options.sweep else 1.0, random.uniform(*SWEEP_PERIODS)
    reach = (zoom - 1) * np.array(size) / 2
    for frame in itertools.count():
        more, picture = film.read()
        if not more:
            break
        x, y, degrees, light = limits * np.sin(2 * np.pi * frame / periods)
        motion = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, zoom)
        motion[:, 2] += (x, y) + reach * np.sin(2 * np.pi * frame / sweep_periods)
        if options.sweep and not frame:
            homography = np.loadtxt(options.sweep) @ np.linalg.inv(np.r_[motion, [[0, 0, 1]]])
            np.savetxt(Path(options.copy).with_suffix(".txt"), homography)
        moved = cv2.warpAffine(picture, motion, size, borderMode=cv2.BORDER_REFLECT)
        copy.write(cv2.convertScaleAbs(moved, alpha=1 + light))
    copy.release()


if __name__ == "__main__":
    main()
