"""What the ground looks like with nobody on it, and which pixels differ from that."""

import cv2
import numpy as np

from dkoop_ros.arrays import Array

LEARNING, SAMPLES = 2.0, 9  # the first background is a median over these seconds and pictures
MEMORY = 8.0  # seconds in which the background follows the pixels that show nobody
FAINTEST = 20.0  # grey levels: the smallest difference that counts
DEVIATIONS = 3.5  # of a pixel's own noise, by which it must differ too
BLUR = 0.3  # pixels by which an edge may be out of place
GHOST = 0.75  # a blob whose outline is sharper in the background, by this ratio, is what has left
SHADE, TINT = 0.65, 0.1  # a shadow keeps this much of the light, and each colour's share within
UNEVEN = 0.3  # by which the light on a part of the ground may differ from the rest
SATURATED = 250  # grey level
FEWEST_SAMPLES = 5  # from which a median leaves out a passer-by
FIRST_VARIANCE = 4  # times the noise between two samples, as a pixel's own is not yet known
FASTEST_LEARNING = 0.2  # weight of one picture, after however long a gap
LIGHT_STEP, LIGHT_PATCHES = 6, 5  # the light is sampled so many pixels apart, in patches a side
MOSTLY = 0.6  # share of a blob in shade, from which it may be someone dressed in grey
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


class Background:
    """A mean colour and a variance for each pixel. Pictures are (rows, columns, 3), registered.

    It never learns from a pixel that shows a person, so those who stop do not fade into it.
    """

    def __init__(self) -> None:
        self._samples: list[tuple[float, Array]] = []
        self.mean: Array = np.empty(0, dtype=np.float32)
        self._variance: Array = self.mean
        self._squared = self._picture = self.mean  # of the last picture

    @property
    def learned(self) -> bool:
        return bool(self.mean.size)

    def learn(self, stamp: float, picture: Array, valid: Array) -> None:
        """Collect the first pictures, each brought to the light of the very first."""
        samples, picture = self._samples, picture.astype(np.float32)
        if samples:
            if stamp - samples[-1][0] < LEARNING / SAMPLES:
                return
            first = samples[0][1]
            picture = np.where(valid[..., None], picture / _light(picture, first, valid), first)
        samples.append((stamp, picture))
        if stamp - samples[0][0] >= LEARNING and len(samples) >= FEWEST_SAMPLES:
            stack = np.sort([picture for _, picture in samples], axis=0)
            self.mean = stack[len(stack) // 2].copy()
            noise = np.median(_squared_norm(stack[len(stack) // 2 + 1] - self.mean))
            self._variance = np.full(valid.shape, FIRST_VARIANCE * noise, dtype=np.float32)
            samples.clear()

    def subtract(self, picture: Array, valid: Array) -> Array:
        """The foreground, as 0 and 1. Ghosts are taken into the background on the way."""
        picture = picture.astype(np.float32)
        light = _light(picture, self.mean, valid)
        expected = np.minimum(self.mean * light, 255)
        self._picture = picture / light
        np.maximum(self._picture, self.mean, out=self._picture, where=picture >= SATURATED)
        self._squared = _squared_norm((picture - expected) / light)
        edges = _edges(self.mean)
        limit = np.maximum(FAINTEST**2, DEVIATIONS**2 * self._variance) + (BLUR * edges) ** 2
        foreground = ((self._squared > limit) & valid).view(np.uint8)
        foreground = cv2.morphologyEx(foreground, cv2.MORPH_CLOSE, _CROSS)
        foreground = cv2.morphologyEx(foreground, cv2.MORPH_OPEN, _CROSS)
        ghosts = _ghosts(foreground, _edges(self._picture), edges)
        if ghosts.any():
            around = (cv2.dilate(ghosts, _CROSS, iterations=2) > 0) & valid
            self.mean[around] = self._picture[around]
            self._squared[around] = foreground[around] = 0
        return _without_shadows(foreground, picture, expected)

    def update(self, seconds: float, empty: Array) -> None:
        """Learn from the pixels of the last picture that are known to show nobody."""
        rate, mask = min(seconds / MEMORY, FASTEST_LEARNING), empty.view(np.uint8)
        cv2.accumulateWeighted(self._picture, self.mean, rate, mask)
        cv2.accumulateWeighted(np.minimum(self._squared, FAINTEST**2), self._variance, rate, mask)


def _light(picture: Array, reference: Array, valid: Array) -> Array:
    """How much brighter the picture is: a gain for each colour, and a smooth one for each place."""
    some = np.s_[::LIGHT_STEP, ::LIGHT_STEP]
    now, before = picture[some], reference[some]
    ratio = (now + 1) / (before + 1)
    usable = valid[some] & (np.maximum(now, before).max(axis=2) < SATURATED)
    gain = np.median(ratio[usable], axis=0) if usable.any() else np.ones(3, dtype=np.float32)
    excess = (now.sum(axis=2) + 3) / (before @ gain + 3) - 1
    weight = (usable & (np.abs(excess) < UNEVEN)).astype(np.float32)
    window = (max(weight.shape) // LIGHT_PATCHES | 1,) * 2
    local = 1 + cv2.blur(weight * excess, window) / (cv2.blur(weight, window) + 0.01)
    return cv2.resize(local[..., None] * gain, picture.shape[1::-1])


def _squared_norm(difference: Array) -> Array:
    return cv2.transform(difference * difference, np.full((1, 3), 1 / 3))


def _edges(picture: Array) -> Array:
    """The range of the levels around each pixel, in the colour where it is widest."""
    blue, green, red = cv2.split(cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, _CROSS))
    return np.maximum(np.maximum(blue, green), red)


def _ghosts(foreground: Array, edges_now: Array, edges_before: Array) -> Array:
    """The blobs that mark where something has left the background: it, not they, has an outline."""
    count, labels = cv2.connectedComponents(foreground)
    outline = np.flatnonzero(foreground > cv2.erode(foreground, _CROSS))
    now, before = (
        np.bincount(labels.ravel()[outline], edges.ravel()[outline], count)
        for edges in (edges_now, edges_before)
    )
    gone = (now < GHOST * before).astype(np.uint8)
    return gone[labels] if gone.any() else np.zeros_like(foreground)


def _without_shadows(foreground: Array, picture: Array, expected: Array) -> Array:
    """Soft shadows go, unless they are most of a blob."""
    pixels = np.flatnonzero(foreground)
    ratio = (picture.reshape(-1, 3)[pixels] + 1) / (expected.reshape(-1, 3)[pixels] + 1)
    darkest, lightest = ratio.min(axis=1), ratio.max(axis=1)
    shaded = (darkest > SHADE) & (lightest < 1) & (lightest - darkest < TINT)
    blob = cv2.connectedComponents(foreground)[1].ravel()[pixels]
    mostly = np.bincount(blob, shaded) > MOSTLY * np.bincount(blob)
    foreground.ravel()[pixels[shaded & ~mostly[blob]]] = 0
    return foreground
