"""From a camera's 16 bits to the 8 that the detectors take."""

import numpy as np

from dkoop_ros.arrays import Array

OUTLIERS = 1.0  # percent of the pixels, at each end, that may be beyond the levels in use
FENCE = 3.0  # so are those this many interquartile ranges out, as of a border or the sun
ROOM = 0.25  # of their span, left free at each end
LEAST_FILL = 0.3  # share of the window that a picture must fill for the window to stay
MOST_NOISE = 3.0  # grey levels, to which a featureless picture's noise may be raised
STEP = 4  # pixels between samples


class Levels:
    """Maps the levels in use to 0 to 255: a thermal camera fills a sliver of its range.

    The map holds for as long as the pictures fit it, so that they can be compared.
    """

    def __init__(self) -> None:
        self.window = (0.0, 0.0)  # the levels that become black and white

    def to_bytes(self, picture: Array) -> Array:
        if picture.dtype == np.uint8:
            return picture
        samples = picture[::STEP, ::STEP].astype(np.float32)
        low, first, third, high = np.percentile(
            samples, [OUTLIERS, 25, 75, 100 - OUTLIERS]
        ).tolist()
        fence = FENCE * (third - first)
        low, high = max(low, first - fence), min(high, third + fence)
        beside = picture[::STEP, 1::STEP]
        noise = max(float(np.median(np.abs(samples[:, : beside.shape[1]] - beside))), 1.0)
        width = max((1 + 2 * ROOM) * (high - low), 255 * noise / MOST_NOISE)
        black, white = self.window
        if low < black or high > white or width < LEAST_FILL * (white - black):
            black = max((low + high - width) / 2, 0.0)
            self.window = black, white = black, black + width
        return np.interp(np.arange(2**16), (black, white), (0, 255)).astype(np.uint8)[picture]
