"""Lays a picture on a reference picture of much the same ground."""

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.view import warp_points

PATCHES, CORNERS_EACH = 6, 4  # corners are spread over this many patches a side
FAINTEST_CORNER = 1e-4  # by OpenCV's smaller eigenvalue; a fainter one is the sensor's noise
FEWEST_PATCHES = 0.3  # with corners in a smaller share, they may all be on people
TOLERANCE = 1.0  # pixels by which a corner may miss the fit
FEWEST_INLIERS = 0.35  # share of the corners in view
STILL = 0.3  # pixels: a smaller motion is none
FEWEST_CORNERS = 8  # twice what a homography needs, so that a wrong fit shows
SURROUNDINGS = (61, 61)  # pixels: wider than a person, and narrower than a change of light
RIM, APART = np.ones((13, 13)), np.ones((11, 11))  # pixels around a corner: valid, and weaker
_FLOW = {"winSize": (15, 15), "maxLevel": 4, "criteria": (3, 12, 0.03)}


class Stabilizer:
    """Follows the reference's corners by Lucas-Kanade, and fits a homography to them by RANSAC.

    Ground without texture gives nothing to hold on to. There the guess stands.
    """

    def __init__(self, reference: Array, valid: Array | None = None) -> None:
        grey = cv2.cvtColor(reference, cv2.COLOR_BGR2GRAY)
        self._reference, self._corners = _contrast(grey), _find_corners(grey, valid)
        self._size = grey.shape[::-1]

    @property
    def has_corners(self) -> bool:
        return bool(len(self._corners))

    def register(self, picture: Array, guess: Array) -> Array | None:
        """The homography from the reference's pixels to the picture's, or None if it is lost."""
        if not self.has_corners:
            return guess
        expected = warp_points(guess, self._corners)
        corners = self._corners[((expected > 0) & (expected < picture.shape[1::-1])).all(axis=1)]
        if len(corners) < FEWEST_CORNERS:
            return None
        grey = align(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), guess, self._size)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            self._reference, _contrast(grey), corners, None, **_FLOW
        )
        found = found.ravel() > 0
        needed = max(FEWEST_INLIERS * len(corners), FEWEST_CORNERS)
        if found.sum() < needed:
            return None
        fit, inliers = cv2.findHomography(corners[found], moved[found], cv2.RANSAC, TOLERANCE)
        if fit is None or inliers.sum() < needed:
            return None
        motion = guess @ fit
        still = np.abs(warp_points(motion, corners) - corners).mean() < STILL
        return np.eye(3) if still else motion


def align(picture: Array, motion: Array, size: tuple[int, ...]) -> Array:
    """The picture in the reference's pixels. What it does not cover repeats its edge."""
    if picture.shape[1::-1] == size and np.allclose(motion, np.eye(3)):
        return picture
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(picture, motion, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _contrast(grey: Array) -> Array:
    """Each pixel against its surroundings, which a change of light leaves as it is."""
    around = cv2.blur(grey, SURROUNDINGS)
    return cv2.divide(grey, cv2.max(around, 1), scale=100)


def _find_corners(grey: Array, valid: Array | None) -> Array:
    """The strongest corners of each patch, (n, 2)."""
    strength = cv2.cornerMinEigenVal(cv2.GaussianBlur(grey, (0, 0), 1), 5)
    strength *= (128 / max(grey.mean(), 1)) ** 2
    inner = np.ones_like(grey) if valid is None else valid.astype(np.uint8)
    inner = cv2.erode(inner, RIM, borderValue=0) > 0
    peaks = (strength == cv2.dilate(strength, APART)) & (strength > FAINTEST_CORNER)
    rows, columns = (peaks & inner).nonzero()
    order = np.argsort(-strength[rows, columns])
    corners = np.column_stack([columns, rows])[order]
    patch = corners * PATCHES // grey.shape[::-1] @ [1, PATCHES]
    patches = np.unique(patch)
    if len(patches) < FEWEST_PATCHES * PATCHES**2:
        return np.empty((0, 2), dtype=np.float32)
    return np.concatenate([corners[patch == p][:CORNERS_EACH] for p in patches]).astype(np.float32)
