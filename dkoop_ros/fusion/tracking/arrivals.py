"""How those who appeared before went on: the prior for a newcomer's velocity."""

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.fusion.tracking.kalman import IDENTITY, Mode, Prior
from dkoop_ros.fusion.tracking.tracks import CERTAIN, SETTLED, Tracks
from dkoop_ros.geometry.transform import Transform

MOST = 400  # arrivals that are remembered
NEAR = 1.5  # m: deviation of the kernel that weighs them
FAR_WEIGHT = 0.03  # of one beyond that kernel, against 1 for one at the very position
SPEEDS = (0.3, 2.5)  # m/s: a slower one counts as standing, and a faster one as manoeuvring
SCATTER = np.array([0.0, 0.25, 0.5])  # m/s by which a newcomer differs from them, in each mode
# Before anyone has arrived: each mode's share and deviation in m/s, and what these weigh.
FIRST_MODES, FIRST_SPEEDS = np.array([0.2, 0.7, 0.1]), np.array([0.05, 0.9, 4.5])
FIRST_WEIGHT = 0.4


class Arrivals:
    def __init__(self) -> None:
        self.positions, self.velocities = np.empty((0, 2)), np.empty((0, 2))
        # From the tracks' frame to that of these. With none, they are neither used nor added to.
        self.transform: Transform | None = Transform()

    def move(self, transform: Transform) -> None:
        """To another frame."""
        self.positions = transform.apply(self.positions)
        self.velocities = transform.rotate(self.velocities)

    def watch(self, tracks: Tracks, time: float, seconds: float) -> None:
        """Note the tracks that have come of age in the last seconds."""
        age = time - tracks.born
        some = (age >= SETTLED) & (age - seconds < SETTLED) & (tracks.existence > CERTAIN)
        if self.transform and np.count_nonzero(some):
            velocities = tracks.velocity[some]
            positions = tracks.position[some] - age[some, None] * velocities
            positions, velocities = (
                self.transform.apply(positions),
                self.transform.rotate(velocities),
            )
            self.positions = np.concatenate([self.positions, positions])[-MOST:]
            self.velocities = np.concatenate([self.velocities, velocities])[-MOST:]

    def prior(self, positions: Array) -> Prior:
        """For newcomers at (n, 2) positions."""
        earlier = velocities = np.empty((0, 2))
        if self.transform:
            back = self.transform.inverse
            earlier, velocities = back.apply(self.positions), back.rotate(self.velocities)
        apart = length(positions[:, None] - earlier)
        kernel = np.exp(-0.5 * np.minimum(apart / NEAR, 10) ** 2) + FAR_WEIGHT
        mode = np.digitize(length(velocities), SPEEDS)
        weights = kernel[:, None] * (mode == np.arange(len(Mode))[:, None])  # (n, 3, arrivals)
        modes = weights.sum(axis=-1) + len(Mode) * FIRST_WEIGHT * FIRST_MODES
        weights[:, Mode.STANDING] = 0
        total = weights.sum(axis=-1, keepdims=True) + FIRST_WEIGHT
        mean = weights @ velocities / total
        moments = (weights[:, :, None] * velocities.T) @ velocities
        moments += FIRST_WEIGHT * FIRST_SPEEDS[:, None, None] ** 2 * IDENTITY
        covariance = moments / total[..., None] - mean[..., None] * mean[..., None, :]
        covariance += SCATTER[:, None, None] ** 2 * IDENTITY
        return Prior(modes / modes.sum(axis=1, keepdims=True), mean, covariance)
