"""An interacting-multiple-model Kalman filter, for many tracks at once.

A state holds a position, a velocity and the sensor's drift, each as x and y. A real detector's
error lingers from frame to frame, and without the drift it would be taken for motion.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dkoop_ros.arrays import Array

POSITION, VELOCITY, DRIFT = slice(0, 2), slice(2, 4), slice(4, 6)
SIZE = 6


class Mode(IntEnum):
    STANDING = 0
    CRUISING = 1
    MANOEUVRING = 2  # starting, stopping or turning


# For each mode:
DWELL = np.array([20.0, 6.0, 1.5])  # s until it ends
NEXT = np.array([[0, 0, 1], [0.1, 0, 0.9], [0.3, 0.7, 0]])  # which mode follows
BRAKING = np.array([0.2, 1e3, 1e3])  # s in which the velocity fades
AGILITY = np.array([0.04, 0.08, 0.35])  # m/s by which it wanders in a second, at rest
AGILITY_GROWTH = np.array([0.0, 0.04, 0.25])  # and by which that grows with each m/s of speed
DRIFT_SHARE = 0.8  # of the variance of the sensor's error; the rest is white
DRIFT_TIME = 1.1  # s


@dataclass(frozen=True)
class Prior:
    """What is expected of n newcomers, in each motion mode."""

    modes: Array  # (n, 3): probabilities
    velocity: Array  # (n, 3, 2)
    covariance: Array  # (n, 3, 2, 2)


@dataclass(frozen=True)
class Beliefs:
    """For each of n tracks and 3 motion modes: a probability and a Gaussian."""

    modes: Array  # (n, 3)
    mean: Array  # (n, 3, 6)
    covariance: Array  # (n, 3, 6, 6)

    @classmethod
    def first(cls, places: Array, noise: Array, added: Array, prior: Prior) -> "Beliefs":
        """After one detection each, at (n, 2) places, with `noise` and (n,) `added` variances."""
        mean = np.zeros((len(places), len(Mode), SIZE))
        mean[..., POSITION], mean[..., VELOCITY] = places[:, None], prior.velocity
        covariance = np.zeros((*mean.shape, SIZE))
        covariance[..., POSITION, POSITION] = noise + added[:, None, None, None] * np.eye(2)
        covariance[..., VELOCITY, VELOCITY] = prior.covariance
        covariance[..., DRIFT, DRIFT] = DRIFT_SHARE * noise
        covariance[..., POSITION, DRIFT] = covariance[..., DRIFT, POSITION] = -DRIFT_SHARE * noise
        return cls(prior.modes, mean, covariance)

    def __getitem__(self, which: Array) -> "Beliefs":
        return Beliefs(self.modes[which], self.mean[which], self.covariance[which])

    def __add__(self, other: "Beliefs") -> "Beliefs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Beliefs(*map(np.concatenate, pairs))

    @property
    def covariance_of_all(self) -> Array:
        """Over all modes, (n, 6, 6)."""
        return self._blended(self.modes[:, None])[1][:, 0]

    @property
    def wander(self) -> Array:
        """The variance that a second adds to each coordinate of the velocity, (n,), in m²/s³."""
        return (self.modes * _agility(self.mean) ** 2).sum(axis=1)

    def _blended(self, weights: Array) -> tuple[Array, Array]:
        """Means and covariances of k blends of each track's modes, by (n, k, 3) weights."""
        count, blends = weights.shape[:2]
        mean = weights @ self.mean
        apart = self.mean[:, None] - mean[:, :, None]
        within = weights @ self.covariance.reshape(count, len(Mode), SIZE**2)
        between = (weights[..., None] * apart).swapaxes(-1, -2) @ apart
        return mean, within.reshape(count, blends, SIZE, SIZE) + between

    def predicted(self, seconds: float, noise: Array) -> "Beliefs":
        """`noise` is the covariance of the sensor's error, (2, 2)."""
        stay = np.exp(-seconds / DWELL)
        flow = self.modes[:, None] * (np.diag(stay) + (1 - stay)[:, None] * NEXT).T + 1e-12
        modes = flow.sum(axis=-1)
        mean, covariance = self._blended(flow / modes[..., None])

        kept, lingering = np.exp(-seconds / BRAKING), np.exp(-seconds / DRIFT_TIME)
        motion = np.zeros((len(Mode), SIZE, SIZE)) + np.diag([1, 1, 0, 0, lingering, lingering])
        motion[:, VELOCITY, VELOCITY] = kept[:, None, None] * np.eye(2)
        motion[:, POSITION, VELOCITY] = (BRAKING * (1 - kept))[:, None, None] * np.eye(2)
        wander = np.zeros((SIZE, SIZE))
        for axis in (0, 1):
            wander[axis:4:2, axis:4:2] = [[seconds**2 / 3, seconds / 2], [seconds / 2, 1]]
        covariance = motion @ covariance @ motion.swapaxes(-1, -2)
        covariance += (seconds * _agility(mean) ** 2)[..., None, None] * wander
        covariance[..., DRIFT, DRIFT] += (1 - lingering**2) * DRIFT_SHARE * noise
        return Beliefs(modes, (motion @ mean[..., None])[..., 0], covariance)

    def expected(self, noise: Array, lateness: float) -> tuple[Array, Array]:
        """Where each mode expects its detection, (n, 3, 2), and the innovation's covariance."""
        sensor = _sensor(lateness)
        return self.mean @ sensor.T, sensor @ self.covariance @ sensor.T + (1 - DRIFT_SHARE) * noise

    def corrected(self, innovation: Array, spread: Array, lateness: float) -> "Beliefs":
        """After one detection each, made `lateness` seconds before the time of these beliefs.

        The innovation is (n, 3, 2), and `spread` its covariance.
        """
        cross = self.covariance @ _sensor(lateness).T
        gain, joint = cross @ invert(spread), self.modes * density(innovation, spread) + 1e-300
        mean = self.mean + (gain @ innovation[..., None])[..., 0]
        covariance = self.covariance - gain @ cross.swapaxes(-1, -2)
        covariance = (covariance + covariance.swapaxes(-1, -2)) / 2  # or rounding errors would grow
        return Beliefs(joint / joint.sum(axis=1, keepdims=True), mean, covariance)

    def merged(self, weights: Array, firsts: Array) -> "Beliefs":
        """Each run of rows as one belief with the same moments. The runs start at `firsts`."""
        run = np.searchsorted(firsts, np.arange(len(weights)), side="right") - 1
        joint = weights[:, None] * self.modes + 1e-300
        modes = np.add.reduceat(joint, firsts)
        share = (joint / modes[run])[..., None]
        mean = np.add.reduceat(share * self.mean, firsts)
        apart = self.mean - mean[run]
        moments = self.covariance + apart[..., None] * apart[..., None, :]
        covariance = np.add.reduceat(share[..., None] * moments, firsts)
        return Beliefs(modes / modes.sum(axis=1, keepdims=True), mean, covariance)


def density(innovation: Array, spread: Array) -> Array:
    """The Gaussian density, per m², of (..., 2) innovations."""
    x, y = innovation[..., 0], innovation[..., 1]
    xx, xy, yy = spread[..., 0, 0], spread[..., 0, 1], spread[..., 1, 1]
    determinant = xx * yy - xy**2
    distance = (yy * x**2 - 2 * xy * x * y + xx * y**2) / determinant
    return np.exp(-distance / 2) / (2 * np.pi * np.sqrt(determinant))


def invert(matrices: Array) -> Array:
    """Inverses of symmetric 2 x 2 matrices, far quicker than LAPACK's."""
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    adjugate = matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return adjugate / determinant[..., None, None]


def _agility(mean: Array) -> Array:
    return AGILITY + AGILITY_GROWTH * np.linalg.norm(mean[..., VELOCITY], axis=-1)


def _sensor(lateness: float) -> Array:
    return np.array([[1, 0, -lateness, 0, 1, 0], [0, 1, 0, -lateness, 0, 1]])
