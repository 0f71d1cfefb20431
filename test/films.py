"""Small films for the tests: people as stacks of discs, on paving, by OpenCV's own optics."""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

FPS = 5
CLOTHES = [(30, 30, 150), (150, 40, 20), (20, 20, 20), (235, 235, 235)]
# Heights and radii in m: not the shape that the detector assumes.
FIGURE = [(z, 0.14 if z < 0.7 else 0.22 if z < 1.5 else 0.1) for z in np.arange(0, 1.7, 0.1)]
RING = np.exp(2j * np.pi * np.arange(16) / 16).view(float).reshape(-1, 2)


@cache
def paving():
    """Ground from -20 to 20 m, at 20 pixels a metre."""
    random = np.random.default_rng(0)
    slabs = random.uniform(-22, 22, (57, 57, 1)) + random.uniform(-5, 5, (57, 57, 3)) + 125
    return cv2.GaussianBlur(cv2.resize(slabs, (800, 800), interpolation=0), (0, 0), 1)


@dataclass(frozen=True)
class Studio:
    """A camera that looks at the origin from the south, `tilt` degrees up from straight down."""

    tilt: float = 55.0
    distance: float = 14.0
    zoom: float = 1.0  # the focal length, in picture widths
    size: tuple = (320, 240)
    distortion: tuple = (0.0, 0.0, 0.0, 0.0, 0.0)
    shift: tuple = (0.0, 0.0, 0.0)  # m
    roll: float = 0.0  # degrees

    @property
    def intrinsics(self):
        width, height = self.size
        focal = self.zoom * width
        return np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1.0]])

    @property
    def rotation(self):
        return Rotation.from_euler("XZ", [180 + self.tilt, self.roll], degrees=True)

    @property
    def position(self):
        tilt = np.radians(self.tilt)
        return self.distance * np.array([0, -np.sin(tilt), np.cos(tilt)]) + self.shift

    @property
    def homography(self):
        """From pixels to metres, without the distortion."""
        inverse = self.rotation.inv()
        axes = np.column_stack([inverse.as_matrix()[:, :2], -inverse.apply(self.position)])
        return np.linalg.inv(self.intrinsics @ axes)

    def swayed(self, time):
        """By up to 15 pixels and 1 degree, from nothing at time 0."""
        x, y, roll = np.sin(time * np.array([1.3, 0.9, 1.7]))
        metres = 15 * self.distance / self.size[0]
        return replace(self, shift=(metres * x, metres * y, 0.0), roll=roll)

    def outlines(self, place):
        """A person's discs, (discs, points, 2) in pixels."""
        discs = np.array([np.c_[place + r * RING, np.full(len(RING), z)] for z, r in FIGURE])
        local = self.rotation.inv().apply(discs.reshape(-1, 3) - self.position)
        lens = self.intrinsics, np.array(self.distortion)
        pixels = cv2.projectPoints(local, np.zeros(3), np.zeros(3), *lens)[0]
        return pixels.reshape(len(FIGURE), -1, 2)

    def box(self, place):
        """A person's centre and size, in pixels."""
        pixels = self.outlines(np.array(place)).reshape(-1, 2)
        return (pixels.min(axis=0) + pixels.max(axis=0)) / 2, np.ptp(pixels, axis=0)

    def picture(self, time, places, light=1.0):
        rays = _rays(replace(self, shift=(), roll=0.0)) @ self.rotation.as_matrix().T
        reach = -self.position[2] / np.minimum(rays[..., 2:], -1e-3)
        ground = (20 * (self.position[:2] + reach * rays[..., :2] + 20)).astype(np.float32)
        picture = cv2.remap(paving(), ground, None, cv2.INTER_LINEAR, borderValue=(190, 170, 150))
        for number, place in sorted(enumerate(places), key=lambda pair: -pair[1][1]):
            discs = np.round(16 * self.outlines(np.array(place))).astype(np.int32)
            for pair in zip(discs, discs[1:], strict=False):
                hull = cv2.convexHull(np.concatenate(pair))
                cv2.fillConvexPoly(picture, hull, CLOTHES[number % len(CLOTHES)], shift=4)
        noise = np.random.default_rng(round(100 * time)).normal(0, 2, (*picture.shape[:2], 1))
        return (light * picture + noise).clip(0, 255).astype(np.uint8)

    def film(self, folder, crowd, seconds):
        """Writes film.avi, homography.txt and tracks.txt. `crowd` gives the places at a time."""
        codec, rows = cv2.VideoWriter.fourcc(*"MJPG"), []
        writer = cv2.VideoWriter(
            str(folder / "film.avi"), codec, 2 * FPS, self.size
        )  # a wrong rate
        for frame in range(round(seconds * FPS) + 1):
            places = crowd(frame / FPS)
            writer.write(self.picture(frame / FPS, places))
            rows += [(frame, number, *place) for number, place in enumerate(places)]
        writer.release()
        np.savetxt(folder / "homography.txt", self.homography)
        np.savetxt(folder / "tracks.txt", rows)


@cache
def _rays(studio):
    pixels = np.indices(studio.size, dtype=float).T
    lens = studio.intrinsics, np.array(studio.distortion)
    flat = cv2.undistortPoints(pixels.reshape(-1, 1, 2), *lens).reshape(pixels.shape)
    return np.dstack([flat, np.ones(flat.shape[:2])])


def walkers(time):
    return [(-4 + 0.9 * time, -1.0), (3.5 - 0.8 * time, 2.5)]


def assert_found(places, truth, within=0.25):
    apart = np.linalg.norm(np.reshape(places, (-1, 1, 2)) - np.reshape(truth, (-1, 2)), axis=-1)
    assert apart.shape == 2 * (len(truth),), places
    assert (apart.min(axis=0, initial=np.inf) < within).all(), places
