"""From a picture's foreground to where each person stands."""

from collections import deque
from collections.abc import Iterator

import cv2
import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.perception.camera.silhouettes import CLOSEST_PAIR, Silhouette
from dkoop_ros.perception.camera.sizes import SizeCheck
from dkoop_ros.perception.camera.view import PERSON_HEIGHT, View

BACKGROUND_COST = 0.1  # of a background pixel in a silhouette; low, as posts and signs hide people
GAP_ALONG, GAP_ACROSS = 0.2, 0.08  # m by which a blob reaches for other parts of its body
SCALES = (0.6, 1.6)  # how far people may be from the size that the calibration gives
HIDDEN_FEET = 0.15  # of the body: an outline that ends further from the fit does not show the feet
TRUST_OUTLINE = 0.7  # weight of the outline's end against the fit, where it shows the feet
DRAWN_OUT = 0.7  # share of the head's shift by which an outline grows longer, as bodies taper
MOST_LEAN = 0.3  # a person's height over the camera's
MEASURES = 200  # of the scale and of the lean, whose median counts
WIDEST_GAP = 50  # pixels, however large people look
PROPORTION = 1.25  # a blob whose shape is within this factor of a silhouette's is one person
OFF_CENTRE = 0.1  # share of the picture from its centre, beyond which a lean can be measured
WAIST, ONE_WIDE = 0.8, 1.3  # one person's middle against their width, and that against the usual
BELOW_FEET = 0.25  # of the body: an outline that goes on further is someone else's
TOE_ROOM = 4  # widens HIDDEN_FEET as the view steepens, and there is less to hide the feet
# A blob may be noise unless it has this share of a person's pixels, within these bounds.
THING_SHARE, THING_PIXELS = 0.1, (8, 30)
WHOLE = 2  # pixels from the picture's edge, from which a thing's size says how the calibration fits
SAME_PERSON = 0.8 * CLOSEST_PAIR  # m


class PeopleFinder:
    """Finds the people in one camera's foregrounds, and learns how large they look.

    From straight above, a homography does not tell how people lean outwards: that is learned too.
    """

    def __init__(self) -> None:
        self._view: View
        self._positions, self.sizes = np.empty((0, 2)), SizeCheck()
        self._scales = deque([1.0] * 5, maxlen=MEASURES)
        self._leans = deque([0.0] * 3, maxlen=MEASURES)

    def find(self, view: View, foreground: Array, valid: Array) -> tuple[Array, Array, Array]:
        """Where everyone stands, (n, 2) in metres; their pixels; and those round other things."""
        self._view, scale = view, float(np.median(self._scales))
        if not view.knows_height:
            view = view.leaning(float(np.clip(np.median(self._leans), 0, MOST_LEAN)))
        found, (occupied, unexplained) = [np.empty((0, 2))], np.zeros((2, *valid.shape), np.uint8)
        expected, ratios = np.nan_to_num(view.to_pixels(self._positions), nan=-1e6), []
        for group in self._groups(foreground):
            low, high = group.min(axis=0), group.max(axis=0)
            middle = view.to_pixels(view.under_boxes((low + high)[None] / 2, (high - low)[None]))[0]
            silhouette, feet = Silhouette.at(view, middle, scale), np.empty((0, 2))
            if silhouette and len(group) >= silhouette.least_blob:
                feet = _explain(group, silhouette, valid, expected)
                self._measure(group, silhouette, scale)
                self._measure_lean(group, silhouette)
            thing = len(group) >= _least_thing(silhouette)
            if thing and _crop(valid, low - WHOLE, high + WHOLE + 1).all():
                ratios.append(silhouette.ratios(group) * scale if silhouette else np.zeros(2))
            if len(feet):
                found.append(feet)
                occupied[tuple(group.T[::-1])] = 1
            elif thing:
                room = min(silhouette.mask.shape) // 2 if silhouette else 0
                cv2.rectangle(unexplained, (low - room).tolist(), (high + room).tolist(), 1, -1)
        self.sizes.add(np.reshape(ratios, (-1, 2)))
        positions = view.to_ground(np.concatenate(found))
        self._positions = positions[~np.isnan(positions).any(axis=1)]
        return self._positions, occupied, unexplained > 0

    def _groups(self, foreground: Array) -> Iterator[Array]:
        """The pixels, (n, 2), of each set of blobs that may be parts of the same people."""
        _, labels, boxes, centres = cv2.connectedComponentsWithStats(foreground)
        positions = self._view.to_ground(centres)
        upright = np.abs(self._view.to_pixels(positions, PERSON_HEIGHT) - centres) / PERSON_HEIGHT
        level = self._view.pixels_per_metre(positions)[1][:, None]
        reaches = (
            np.nan_to_num(GAP_ALONG * upright + GAP_ACROSS * level).clip(0, WIDEST_GAP).astype(int)
        )
        grown = foreground.copy()
        for label in range(1, len(boxes)):
            (x, y, width, height, _), (dx, dy) = boxes[label], reaches[label]
            window = np.s_[max(y - dy, 0) : y + height + dy, max(x - dx, 0) : x + width + dx]
            blob = (labels[window] == label).view(np.uint8)
            grown[window] |= cv2.dilate(blob, np.ones((2 * dy + 1, 2 * dx + 1), dtype=np.uint8))
        rows, columns = np.divmod(np.flatnonzero(foreground > 0), foreground.shape[1])
        pixels, groups = np.column_stack([columns, rows]), cv2.connectedComponents(grown)[1]
        group = groups[rows, columns]
        return (pixels[group == number] for number in np.unique(group))

    def _measure(self, group: Array, silhouette: Silhouette, scale: float) -> None:
        """A blob with the proportions of one person tells how large people are."""
        if min(len(group), silhouette.mask.sum()) > 4:
            seen, usual = (np.linalg.eigvalsh(np.cov(p.T)) for p in (group, silhouette.pixels))
            width, length = np.sqrt((seen + 0.1) / (usual + 0.1))
            if 1 / PROPORTION < width / length < PROPORTION:
                self._scales.append(float(np.clip(scale * length, *SCALES)))

    def _measure_lean(self, group: Array, silhouette: Silhouette) -> None:
        """One person's blob is drawn out from the picture's centre. Two would have a waist."""
        outward = group.mean(axis=0) - np.divide(self._view.size, 2)
        distance = float(np.linalg.norm(outward))
        if self._view.knows_height or distance < OFF_CENTRE * max(self._view.size):
            return
        along, across = group @ outward / distance, group @ [-outward[1], outward[0]] / distance
        middle = across[np.abs(along - (along.min() + along.max()) / 2) < 1]
        width, single = np.ptp(across), ONE_WIDE * min(silhouette.mask.shape)
        if len(middle) and np.ptp(middle) > WAIST * width and width < single:
            self._leans.append((np.ptp(along) - width) / (DRAWN_OUT * distance))


def _least_thing(silhouette: Silhouette | None) -> float:
    share = THING_SHARE * float(silhouette.mask.sum()) if silhouette else np.inf
    return min(max(share, THING_PIXELS[0]), THING_PIXELS[1])


def _explain(group: Array, silhouette: Silhouette, valid: Array, expected: Array) -> Array:
    """The feet, (n, 2) in pixels, of the people who make up a group of pixels."""
    size = silhouette.mask.shape[::-1]
    low, high = group.min(axis=0) - size, group.max(axis=0) + size
    gain = -BACKGROUND_COST * _crop(valid, low, high)
    gain[tuple((group - low).T[::-1])] = 1
    fits = silhouette.explain(gain, expected - low) + low
    feet = np.reshape([_refine(fit, group, silhouette) for fit in fits], (-1, 2))
    return _distinct(feet, silhouette)


def _crop(mask: Array, low: Array, high: Array) -> Array:
    """The part between two corners, with zeros where it reaches past the edges."""
    inner = mask[max(low[1], 0) : high[1], max(low[0], 0) : high[0]]
    (x, y), part = np.maximum(-low, 0), np.zeros((high - low)[::-1], dtype=np.float32)
    part[y : y + inner.shape[0], x : x + inner.shape[1]] = inner
    return part


def _refine(feet: Array, group: Array, silhouette: Silhouette) -> Array:
    """People differ in height, so the end of the outline places them better than the fit does."""
    offsets, length = group - feet, float(np.linalg.norm(silhouette.lean))
    radius = min(silhouette.mask.shape) / 2
    if length < radius:  # from above, they are in the middle
        own = offsets[np.linalg.norm(offsets - silhouette.lean / 2, axis=1) < radius]
        return feet + (own.mean(axis=0) - silhouette.lean / 2 if len(own) else 0.0)
    up = silhouette.lean / length
    side = np.array([-up[1], up[0]])
    along, across = offsets @ up - 0.5 + silhouette.toes, offsets @ side
    furthest = HIDDEN_FEET * length + TOE_ROOM * silhouette.toes**2 / radius
    own = (np.abs(across) < np.abs(silhouette.pixels @ side).max()) & (along > -BELOW_FEET * length)
    shift = along[own].min(initial=np.inf)
    return feet + (TRUST_OUTLINE * shift * up if abs(shift) < furthest else 0.0)


def _distinct(feet: Array, silhouette: Silhouette) -> Array:
    """Without those that, once refined, stand on someone who was found before them."""
    positions = feet @ silhouette.to_metres
    apart = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return feet[~np.tril(apart < SAME_PERSON, -1).any(axis=1)]
