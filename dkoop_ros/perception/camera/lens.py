"""A calibrated lens, and the pinhole picture that takes its place."""

from functools import cached_property

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.perception.camera.view import Size, View

MODELS = {"plumb_bob": (4, 5), "rational_polynomial": (8, 12, 14), "equidistant": (4,)}
MOST_GROWTH = 0.25  # of the picture, that undistorting may add on each side


class Lens:
    """Intrinsics and distortion, as in sensor_msgs/CameraInfo.

    The pinhole picture has the same focal lengths, and room for corners that the lens drew in.
    """

    def __init__(self, size: Size, intrinsics: Array, model: str, distortion: Array) -> None:
        if not np.isfinite(np.r_[intrinsics.ravel(), distortion]).all():
            raise InputError("the calibration holds NaN")
        if min(intrinsics[0, 0], intrinsics[1, 1], *size) <= 0:
            raise InputError("the camera is not calibrated: its focal length or size is zero")
        self.size, self._intrinsics, self._distortion = size, intrinsics, distortion
        self._fisheye = model == "equidistant"
        self._distorts = self._fisheye or bool(distortion.any())
        self._pinhole, self._pinhole_size = intrinsics.copy(), size
        if not self._distorts:
            return
        if model not in MODELS:
            raise InputError(f"the distortion model is {model!r}, not one of {', '.join(MODELS)}")
        if len(distortion) not in MODELS[model]:
            raise InputError(f"the model {model} cannot have {len(distortion)} coefficients")
        lattice = np.meshgrid(*(np.linspace(0, length - 1, 9) for length in size))
        spread = self.undistort_points(np.stack(lattice, axis=-1).reshape(-1, 2))
        spread = spread.clip(-MOST_GROWTH * np.array(size), (1 + MOST_GROWTH) * np.array(size))
        self._pinhole[:2, 2] -= spread.min(axis=0)
        width, height = np.ceil(np.ptp(spread, axis=0)).astype(int).tolist()
        self._pinhole_size = width + 1, height + 1

    def view(self, rotation: Array, position: Array) -> View:
        """Of the pinhole picture, from a pose of the optical frame."""
        return View.from_pose(self._pinhole, rotation, position, self._pinhole_size, self._valid)

    def undistort(self, picture: Array) -> Array:
        if not self._distorts:
            return picture
        return cv2.remap(picture, *self._maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    def undistort_points(self, pixels: Array) -> Array:
        """From (n, 2) pixels of the lens's picture to those of the pinhole's."""
        if not self._distorts or not len(pixels):
            return pixels
        undistort = cv2.fisheye.undistortPoints if self._fisheye else cv2.undistortPoints
        given = pixels[:, None].astype(float)
        return undistort(given, self._intrinsics, self._distortion, P=self._pinhole).reshape(-1, 2)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        make = (cv2.fisheye if self._fisheye else cv2).initUndistortRectifyMap
        lenses = self._intrinsics, self._distortion, np.eye(3), self._pinhole
        columns, rows = make(*lenses, self._pinhole_size, cv2.CV_32FC1)
        return columns, rows

    @cached_property
    def _valid(self) -> Array | None:
        """The pinhole's pixels that the lens shows. Far out, a polynomial folds back on itself."""
        if not self._distorts:
            return None
        (columns, rows), (width, height) = self._maps, self.size
        inside = (columns >= 0) & (columns <= width - 1) & (rows >= 0) & (rows <= height - 1)
        (a, b), (c, d) = np.gradient(columns), np.gradient(rows)
        return inside & (b * c - a * d > 0) & (b > 0)
