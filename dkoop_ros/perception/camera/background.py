"""What the ground looks like with nobody on it, and which pixels differ from that."""

from dataclasses import dataclass

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.view import Size

LEARNING, FEWEST_PICTURES = 2.0, 5  # seconds and pictures for which new ground is watched
BEGUN = 1e-3  # seconds that the first picture counts for
AGAINST = 0.6  # weight of a vote for a later colour: an early ghost is the sooner left behind
MEMORY = 8.0  # seconds in which the background follows the pixels that show nobody
FAINTEST = (6.0, 20.0)  # grey levels: the smallest difference that counts, at least and at most
CONTRAST = 0.2  # and between those, as a share of the range of the picture's levels
DEVIATIONS = 3.5  # of a pixel's own noise, by which it must differ too
BLUR = 0.3  # pixels by which an edge may be out of place
GHOST = 0.75  # a blob whose outline is sharper in the background, by this ratio, is what has left
SHADE, TINT = 0.65, 0.1  # a shadow keeps this much of the light, and each colour's share within
UNEVEN = 0.3  # by which the light on a part of the ground may differ from the rest
MOST_GAIN = 1.7  # in light that differs by more, what was learned is too coarse, or burnt out
SATURATED = 250  # grey level
FIRST_VARIANCE = 4  # times the picture's noise, as a pixel's own is not yet known
FASTEST_LEARNING = 0.2  # weight of one picture, after however long a gap
LIGHT_STEP, LIGHT_PATCHES = 6, 5  # the light is sampled so many pixels apart, in patches a side
MOSTLY = 0.6  # share of a blob in shade, from which it may be someone dressed in grey
_SOME = np.s_[::LIGHT_STEP, ::LIGHT_STEP]
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass
class Background:
    """A mean colour and a variance for each pixel of a canvas.

    It never learns from a pixel that shows a person, so those who stop do not fade into it.
    """

    mean: Array  # (rows, columns, 3)
    variance: Array  # (rows, columns), as are the rest
    watched: Array  # seconds for which it has been, up to LEARNING
    votes: Array  # seconds by which the mean leads other colours, while it is being learned
    burnt: Array  # above 0 where it was saturated, so that the mean may be too dark

    @classmethod
    def blank(cls, size: Size) -> "Background":
        shape = size[::-1]
        return cls(*(np.zeros(each, dtype=np.float32) for each in ((*shape, 3), *[shape] * 4)))

    @property
    def learned(self) -> Array:
        return self.watched >= LEARNING

    def part(self, window: tuple[slice, slice]) -> "Background":
        """It shares its pixels with the whole."""
        return Background(*(layer[window] for layer in vars(self).values()))

    def take_over(self, other: "Background", motion: Array) -> None:
        """Add what another canvas knows better. `motion` takes its pixels to this one's."""
        size = self.watched.shape[::-1]
        moved = Background(*(cv2.warpPerspective(a, motion, size) for a in vars(other).values()))
        moved.watched = cv2.erode(moved.watched, _CROSS)
        both = (moved.watched > 0) & (self.watched > 0)
        self.mean *= _gain(moved.mean, self.mean, both)
        better = moved.watched > self.watched
        for own, theirs in zip(vars(self).values(), vars(moved).values(), strict=True):
            own[better] = theirs[better]


class Comparison:
    """One picture against the background. It is (rows, columns, 3), registered."""

    def __init__(self, background: Background, picture: Array, shown: Array) -> None:
        self._background, self._shown = background, shown
        self._raw = picture = picture.astype(np.float32)
        mean, begun = background.mean, shown & (background.watched > 0)
        self._gain = _gain(picture, mean, begun)
        light = _light(picture, mean, begun, self._gain)
        self._picture = picture / light
        burnt = np.divmod(np.flatnonzero(shown & (background.burnt > 0)), shown.shape[1])
        mean[burnt] = np.maximum(mean[burnt], self._picture[burnt])
        background.burnt[burnt] = (mean[burnt] * light[burnt]).max(axis=1) >= SATURATED
        self._expected = np.minimum(mean * light, 255)
        np.maximum(self._picture, mean, out=self._picture, where=picture >= SATURATED)
        self._squared = _squared_norm((picture - self._expected) / light)
        levels = np.percentile(self._picture[_SOME][shown[_SOME]], [0.5, 99.5])
        self._faintest = float(np.clip(CONTRAST * np.ptp(levels), *FAINTEST))
        self.known = shown & background.learned

    @property
    def light_has_jumped(self) -> bool:
        return bool(np.abs(np.log(self._gain)).max() > np.log(MOST_GAIN))

    def learn_new_ground(self, seconds: float) -> None:
        """Each pixel takes the colour that it shows most of the time, by a running vote."""
        background, (_, width) = self._background, self.known.shape
        new = np.divmod(np.flatnonzero(self._shown & ~self.known), width)
        if not len(new[0]):
            return
        vote = min(seconds, LEARNING / (FEWEST_PICTURES - 1))
        first, agrees = background.watched[new] == 0, self._squared[new] < self._faintest**2
        votes = background.votes[new] + np.where(agrees & ~first, vote, -AGAINST * vote)
        weight = np.where(first | (votes < 0), 1, agrees * vote / (np.abs(votes) + vote + 1e-6))
        background.mean[new] += weight[:, None] * (self._picture[new] - background.mean[new])
        background.votes[new] = np.maximum(votes, 0)
        watched = background.watched[new] + np.where(first, BEGUN, vote)
        background.watched[new] = np.minimum(watched, LEARNING + BEGUN)
        background.variance[new] = FIRST_VARIANCE * np.median(self._squared[_SOME])
        background.burnt[new] += (weight > 0) & (self._raw[new].max(axis=1) >= SATURATED)

    def foreground(self) -> Array:
        """As 0 and 1. Ghosts are taken into the background on the way."""
        background, edges = self._background, _edges(self._background.mean)
        limit = np.maximum(self._faintest**2, DEVIATIONS**2 * background.variance)
        foreground = ((self._squared > limit + (BLUR * edges) ** 2) & self.known).view(np.uint8)
        foreground = cv2.morphologyEx(foreground, cv2.MORPH_CLOSE, _CROSS)
        foreground = cv2.morphologyEx(foreground, cv2.MORPH_OPEN, _CROSS)
        ghosts = _ghosts(foreground, _edges(self._picture), edges)
        if ghosts.any():
            around = (cv2.dilate(ghosts, _CROSS, iterations=2) > 0) & self.known
            background.mean[around] = self._picture[around]
            self._squared[around] = foreground[around] = 0
        return _without_shadows(foreground, self._raw, self._expected)

    def update(self, seconds: float, empty: Array) -> None:
        """Learn from the pixels that are known to show nobody."""
        background = self._background
        rate, mask = min(seconds / MEMORY, FASTEST_LEARNING), empty.view(np.uint8)
        cv2.accumulateWeighted(self._picture, background.mean, rate, mask)
        squared = np.minimum(self._squared, self._faintest**2)
        cv2.accumulateWeighted(squared, background.variance, rate, mask)


def _gain(picture: Array, reference: Array, valid: Array) -> Array:
    """How much brighter the picture is, in each colour."""
    now, before = picture[_SOME][valid[_SOME]], reference[_SOME][valid[_SOME]]
    ratios, usable = (now + 1) / (before + 1), np.maximum(now, before).max(axis=1) < SATURATED
    if not len(ratios):
        return np.ones(3, dtype=np.float32)
    return np.median(ratios[usable] if usable.any() else ratios, axis=0)


def _light(picture: Array, reference: Array, valid: Array, gain: Array) -> Array:
    """The gain, times a smooth one for each place."""
    now, before = picture[_SOME], reference[_SOME]
    usable = valid[_SOME] & (np.maximum(now, before).max(axis=2) < SATURATED)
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
