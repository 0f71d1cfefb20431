"""An interacting-multiple-model Kalman filter, for many tracks at once.

A state holds a position, a velocity and the sensor's drift, each as x and y. A real detector's
error lingers from frame to frame, and without the drift it would be taken for motion.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

import numpy as np

from dkoop_ros.arrays import Array, Rows, length

POSITION, VELOCITY, DRIFT = slice(0, 2), slice(2, 4), slice(4, 6)
SIZE = 6
IDENTITY = np.eye(2)
_ADJUGATE = np.array([[1.0, -1.0], [-1.0, 1.0]])  # the signs


class Mode(IntEnum):
    STANDING = 0
    CRUISING = 1
    MANOEUVRING = 2  # starting, stopping or turning


# For each mode:
DWELL = np.array([20.0, 6.0, 1.5])  # s until it ends
NEXT = np.array([[0, 0, 1], [0.1, 0, 0.9], [0.3, 0.7, 0]])  # which mode follows
BRAKING = np.array([0.2, 1e3, 1e3])  # s in which the velocity fades
VELOCITY_NOISE = np.array([0.04, 0.08, 0.35])  # m/s that it gains in a second, at rest
NOISE_GROWTH = np.array([0.0, 0.04, 0.25])  # and by which that grows with each m/s of speed
DRIFT_SHARE = 0.8  # of the variance of the sensor's error; the rest is white
DRIFT_TIME = 1.1  # s


@dataclass(frozen=True)
class Prior:
    """What is expected of n newcomers, in each motion mode."""

    modes: Array  # (n, 3): probabilities
    velocity: Array  # (n, 3, 2)
    covariance: Array  # (n, 3, 2, 2)


@dataclass(frozen=True)
class Measurement(Rows):
    """For each of n tracks, a detection is z = H x + v, where v is white."""

    matrix: Array  # H, (n, 1, 2, 6)
    noise: Array  # R, the covariance of v, (n, 1, 2, 2)

    @classmethod
    def of(cls, noise: Array, drifts: Array, lateness: float) -> "Measurement":
        """With this whole error, (n, 2, 2), and `lateness` seconds before the time of the state.

        `drifts` says of each track whether its state holds the drift of the source that sees it.
        """
        white = (1 - drifts * DRIFT_SHARE)[:, None, None] * noise
        return cls(_measurement_matrices(lateness).take(drifts, axis=0), white[:, None])


@dataclass(frozen=True)
class Beliefs(Rows):
    """For each of n tracks and 3 motion modes: a probability and a Gaussian."""

    modes: Array  # (n, 3)
    mean: Array  # (n, 3, 6)
    covariance: Array  # (n, 3, 6, 6)

    @classmethod
    def first(cls, positions: Array, noise: Array, added: Array, prior: Prior) -> "Beliefs":
        """After one detection at each of (n, 2) positions, with `noise` and `added` variances."""
        mean = np.zeros((len(positions), len(Mode), SIZE))
        mean[..., POSITION], mean[..., VELOCITY] = positions[:, None], prior.velocity
        covariance = np.zeros((*mean.shape, SIZE))
        covariance[..., POSITION, POSITION] = noise + added[:, None, None, None] * IDENTITY
        covariance[..., VELOCITY, VELOCITY] = prior.covariance
        covariance[..., DRIFT, DRIFT] = DRIFT_SHARE * noise
        covariance[..., POSITION, DRIFT] = covariance[..., DRIFT, POSITION] = -DRIFT_SHARE * noise
        return cls(prior.modes, mean, covariance)

    @property
    def covariance_of_all(self) -> Array:
        """Over all modes, (n, 6, 6)."""
        return self._mixed(self.modes[:, None])[1][:, 0]

    @property
    def process_noise(self) -> Array:
        """The variance that a second adds to each coordinate of the velocity, (n,), in m²/s³."""
        return (self.modes * _velocity_noise(self.mean) ** 2).sum(axis=1)

    def _mixed(self, weights: Array) -> tuple[Array, Array]:
        """Means and covariances of k mixes of each track's modes, by (n, k, 3) weights."""
        count, mixes = weights.shape[:2]
        mean = weights @ self.mean
        apart = self.mean[:, None] - mean[:, :, None]
        within = weights @ self.covariance.reshape(count, len(Mode), SIZE**2)
        between = (weights[..., None] * apart).swapaxes(-1, -2) @ apart
        return mean, within.reshape(count, mixes, SIZE, SIZE) + between

    def predicted(self, seconds: float, noise: Array) -> "Beliefs":
        """`noise` is the covariance of the error that drifts, (n, 1, 2, 2)."""
        step = _Transition.over(round(seconds, 9))
        # Each mode starts from a mix of those that may have switched to it.
        mixing = self.modes[:, None] * step.switching + 1e-12
        modes = mixing.sum(axis=-1)
        x, p = self._mixed(mixing / modes[..., None])

        f, q = step.motion, (_velocity_noise(x) ** 2)[..., None, None] * step.noise
        x = (f @ x[..., None])[..., 0]  # x⁻ = F x
        p = f @ p @ f.swapaxes(1, 2) + q  # P⁻ = F P Fᵀ + Q
        p[..., DRIFT, DRIFT] += step.renewal * noise
        return Beliefs(modes, x, p)

    def with_new_drift(self, which: Array, noise: Array) -> "Beliefs":
        """Some tracks pass to another sensor, whose error owes nothing to that of the last."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[which, :, DRIFT] = covariance[which, :, DRIFT] = covariance[which, :, :, DRIFT] = 0
        covariance[which, :, DRIFT, DRIFT] = DRIFT_SHARE * noise
        return replace(self, mean=mean, covariance=covariance)

    def expected(self, model: Measurement) -> tuple[Array, Array]:
        """Each mode's expected detection H x, (n, 3, 2), and S = H P Hᵀ + R, (n, 3, 2, 2)."""
        h = model.matrix
        ht = h.swapaxes(-1, -2)
        return self.mean @ ht[:, 0], h @ self.covariance @ ht + model.noise

    def corrected(self, innovation: Array, s: Array, model: Measurement) -> "Beliefs":
        """After one detection each. The innovation y is (n, 3, 2), and S is its covariance."""
        cross = self.covariance @ model.matrix.swapaxes(-1, -2)  # P Hᵀ
        gain = cross @ invert(s)  # K = P Hᵀ S⁻¹
        x = self.mean + (gain @ innovation[..., None])[..., 0]  # x + K y
        p = self.covariance - gain @ cross.swapaxes(-1, -2)  # P − K H P
        p = (p + p.swapaxes(-1, -2)) / 2  # or rounding errors would grow
        posterior = self.modes * density(innovation, s) + 1e-300
        return Beliefs(posterior / posterior.sum(axis=1, keepdims=True), x, p)

    def merged(self, weights: Array, starts: Array) -> "Beliefs":
        """Each run of rows as one belief with the same moments. `starts` marks where runs begin."""
        run, firsts = starts.cumsum() - 1, starts.nonzero()[0]
        joint = weights[:, None] * self.modes + 1e-300
        modes = np.add.reduceat(joint, firsts)
        share = (joint / modes[run])[..., None]
        mean = np.add.reduceat(share * self.mean, firsts)
        apart = self.mean - mean[run]
        moments = self.covariance + apart[..., None] * apart[..., None, :]
        covariance = np.add.reduceat(share[..., None] * moments, firsts)
        return Beliefs(modes / modes.sum(axis=1, keepdims=True), mean, covariance)


@dataclass(frozen=True)
class _Transition:
    """What some seconds do."""

    switching: Array  # (3, 3): the probability of each mode, after each
    motion: Array  # F, (3, 6, 6)
    noise: Array  # Q, (6, 6), for a velocity noise of 1
    renewal: float  # share of the sensor's variance that is new drift

    @staticmethod
    @lru_cache(maxsize=16)
    def over(seconds: float) -> "_Transition":
        stay, kept = np.exp(-seconds / DWELL), np.exp(-seconds / BRAKING)
        lingering = np.exp(-seconds / DRIFT_TIME)
        motion = np.zeros((len(Mode), SIZE, SIZE)) + np.diag([1, 1, 0, 0, lingering, lingering])
        motion[:, VELOCITY, VELOCITY] = kept[:, None, None] * IDENTITY
        motion[:, POSITION, VELOCITY] = (BRAKING * (1 - kept))[:, None, None] * IDENTITY
        noise = np.zeros((SIZE, SIZE))
        noise[POSITION, POSITION] = seconds**3 / 3 * IDENTITY
        noise[POSITION, VELOCITY] = noise[VELOCITY, POSITION] = seconds**2 / 2 * IDENTITY
        noise[VELOCITY, VELOCITY] = seconds * IDENTITY
        switching = (np.diag(stay) + (1 - stay)[:, None] * NEXT).T
        return _Transition(switching, motion, noise, (1 - lingering**2) * DRIFT_SHARE)


def mahalanobis(vectors: Array, covariance: Array) -> tuple[Array, Array]:
    """Of (..., 2) vectors: the squared distance, and the determinant of their covariance."""
    x, y = vectors[..., 0], vectors[..., 1]
    xx, xy, yy = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    determinant = xx * yy - xy * xy
    return (x * x + (xx * y - xy * x) ** 2 / determinant) / xx, determinant


def density(innovation: Array, covariance: Array) -> Array:
    """The Gaussian density, per m², of (..., 2) innovations."""
    squared, determinant = mahalanobis(innovation, covariance)
    return np.exp(-0.5 * squared) / (2 * np.pi * np.sqrt(determinant))


def invert(matrices: Array) -> Array:
    """Inverses of symmetric 2 x 2 matrices, far quicker than LAPACK's."""
    determinant = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    return matrices[..., ::-1, ::-1] * _ADJUGATE / determinant[..., None, None]


def _velocity_noise(mean: Array) -> Array:
    return VELOCITY_NOISE + NOISE_GROWTH * length(mean[..., VELOCITY])


@lru_cache(maxsize=16)
def _measurement_matrices(lateness: float) -> Array:
    """Without the drift, and with it."""
    return np.array([[np.kron([1, -lateness, drifts], IDENTITY)] for drifts in (0, 1)])
