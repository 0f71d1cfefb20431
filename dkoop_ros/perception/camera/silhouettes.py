"""The outline that a person has in a view, and how few of them explain a blob."""

from dataclasses import dataclass

import cv2
import numpy as np

from dkoop_ros.arrays import Array, as_complex
from dkoop_ros.perception.camera.view import PERSON_HEIGHT, PERSON_RADIUS, View

# A person is the hull of four level circles: at the feet, hips, shoulders and crown.
HEIGHTS = PERSON_HEIGHT * np.array([[0.0], [0.5], [0.8], [1.0]])
RADII = PERSON_RADIUS * np.array([0.6, 0.95, 1.0, 0.4])
EVIDENCE = 0.25  # share of a silhouette that one more person must explain
EVIDENCE_EXPECTED = 0.15  # the same where someone was in the picture before
LEAST_SHOWN = 0.4  # those shares are of the part that is in the picture, or else of this much
EXPECTED_WITHIN = 0.6  # m
SOLID = 0.45  # share of its outline that one person's blob fills, at least
CLOSEST_PAIR = 0.4  # m between two people
_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12).view(float).reshape(-1, 2)

Spot = tuple[int, int]  # the row and column of a silhouette's first pixel


@dataclass(frozen=True)
class Silhouette:
    mask: Array  # (rows, columns) of 0 and 1
    feet: Array  # the column and row of the mask where the person stands
    lean: Array  # pixels from the feet to the crown
    toes: float  # pixels from the feet to the near end of the outline
    to_metres: Array  # (2, 2), from a shift in the picture to one on the ground, over the scale

    @classmethod
    def at(cls, view: View, pixel: Array, scale: float) -> "Silhouette | None":
        """Of someone standing at a pixel, `scale` times the usual size. None above the horizon."""
        position = view.to_ground(pixel)
        circles = position + scale * RADII[:, None, None] * _CIRCLE
        outline = view.to_pixels(circles, scale * HEIGHTS) - pixel
        to_metres = (view.to_ground(pixel + np.eye(2)) - position) / scale
        if not np.abs(outline).max() < max(view.size) or np.isnan(to_metres).any():
            return None
        feet = np.ceil(-outline.min(axis=(0, 1))).astype(int)
        corners = (outline + feet).reshape(-1, 2).astype(np.float32)
        mask = np.zeros(np.ceil(corners.max(axis=0)).astype(int)[::-1] + 1, dtype=np.float32)
        cv2.fillConvexPoly(
            mask, np.round(16 * cv2.convexHull(corners)).astype(np.int32), 1, shift=4
        )
        return cls(
            mask, feet, outline[-1].mean(axis=0), scale * float(view.toes(position)), to_metres
        )

    @property
    def pixels(self) -> Array:
        """Its columns and rows, (n, 2), from the feet."""
        return np.argwhere(self.mask)[:, ::-1] - self.feet

    @property
    def least_blob(self) -> float:
        """The fewest pixels that can be a person."""
        return LEAST_SHOWN * EVIDENCE_EXPECTED * float(self.mask.sum())

    def ratios(self, blob: Array) -> Array:
        """A blob's width and length, along its axes and over its own; zeros if it is scattered."""
        usual, axes = np.linalg.eigh(np.cov(self.pixels.T, bias=True))
        ratios = np.sqrt(((blob @ axes).var(axis=0) + 0.1) / (usual + 0.1))
        return ratios * (len(blob) > SOLID * ratios.prod() * self.mask.sum())

    def explain(self, gain: Array, expected: Array) -> Array:
        """The feet, (n, 2), of the people who best explain a patch of a picture.

        `gain` is what it earns to cover each pixel, or 0 off the picture, and
        `expected` holds earlier feet. The person who earns most is added, their neighbours move
        to suit, and so on while it pays.
        """
        cover, people = _Cover(self, gain, expected), list[Spot]()
        for _ in range(int((gain > 0).sum() / self.least_blob)):
            if not (newest := cover.add_best()):
                break
            near = [spot for spot in people if cover.overlap(spot, newest)]
            people, near = [spot for spot in people if spot not in near], [*near, newest]
            for _ in range(2 if len(near) > 1 else 0):
                near = [moved for spot in near if (moved := cover.move(spot))]
            people += near
        return np.reshape(people, (-1, 2))[:, ::-1] + self.feet


class _Cover:
    """Silhouettes laid on a patch, and what one more would earn at each spot."""

    def __init__(self, silhouette: Silhouette, gain: Array, expected: Array) -> None:
        self._mask, self._gain = silhouette.mask, gain
        self._layers = np.zeros_like(gain)
        self._earnings = cv2.matchTemplate(gain, self._mask, cv2.TM_CCORR)
        self._crowding = np.zeros(self._earnings.shape, dtype=int)
        rows, columns = np.indices(self._earnings.shape, sparse=True)
        across, down = as_complex(silhouette.to_metres)
        self._ground = (across * columns + down * rows).astype(np.complex64)
        shown = cv2.matchTemplate((gain != 0).astype(np.float32), self._mask, cv2.TM_CCORR)
        shown = np.maximum(shown, LEAST_SHOWN * self._mask.sum())
        self._price = EVIDENCE * shown
        spots = np.round(expected - silhouette.feet).astype(int)[:, ::-1]
        for row, column in spots[((spots >= 0) & (spots < self._price.shape)).all(axis=1)]:
            near = np.abs(self._ground - self._ground[row, column]) < EXPECTED_WITHIN
            self._price[near] = EVIDENCE_EXPECTED * shown[near]

    def overlap(self, one: Spot, other: Spot) -> bool:
        return bool((np.abs(np.subtract(one, other)) < self._mask.shape).all())

    def add_best(self, window: tuple[slice, slice] = (slice(0, None),) * 2) -> Spot | None:
        profit = (self._earnings[window] - self._price[window]) * (self._crowding[window] == 0)
        row, column = np.unravel_index(profit.argmax(), profit.shape)
        if profit[row, column] <= 0:
            return None
        spot = int(row + window[0].start), int(column + window[1].start)
        self._lay(spot, 1)
        return spot

    def move(self, spot: Spot) -> Spot | None:
        """To the best spot nearby, or away if the others explain it all."""
        self._lay(spot, -1)
        return self.add_best(self._around(spot))

    def _around(self, spot: Spot, masks: int = 1) -> tuple[slice, slice]:
        (row, column), (height, width) = spot, self._mask.shape
        rows = slice(max(row - height, 0), row + masks * height)
        return rows, slice(max(column - width, 0), column + masks * width)

    def _lay(self, spot: Spot, count: int) -> None:
        (row, column), (height, width) = spot, self._mask.shape
        self._layers[row : row + height, column : column + width] += count * self._mask
        spots, pixels = self._around(spot), self._around(spot, masks=2)
        uncovered = self._gain[pixels] * (self._layers[pixels] == 0)
        earnings = cv2.matchTemplate(uncovered, self._mask, cv2.TM_CCORR)
        changed = self._earnings[spots]
        changed[:] = earnings[: changed.shape[0], : changed.shape[1]]
        apart = np.abs(self._ground[spots] - self._ground[spot])
        self._crowding[spots] += count * (apart < CLOSEST_PAIR)
