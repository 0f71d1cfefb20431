"""The ways that people may go, where paths fork."""

from dataclasses import dataclass, replace

import numpy as np

from dkoop_ros.arrays import Array, length
from dkoop_ros.prediction.polytopes import EMPTY, Polytopes

PARTED = 0.3  # m from the likeliest branch, from which another has polytopes of its own


@dataclass(frozen=True)
class Branches:
    """The b ways that n tracks may go. Those of one track are together, the likeliest first."""

    track: Array  # (b,)
    probability: Array  # (b,)
    trust: Array  # (b,): the share of the flow's bend that is in its deviation
    deviation: Array  # (times, b, 2) from where the track's velocity alone takes it
    spread: Array  # (times, b, 2, 2): the covariance of that
    familiarity: Array  # (times, b): how much of the way there the flow knows, from 0 to 1

    @classmethod
    def straight(cls, count: int, times: int) -> "Branches":
        """One for each track, on ground that is not known."""
        blanks = (np.zeros((times, count, *shape)) for shape in ((2,), (2, 2), ()))
        return cls(np.arange(count), np.ones(count), np.zeros(count), *blanks)

    def replaced(self, which: Array, others: "Branches") -> "Branches":
        """With the others' ways for the tracks in a mask."""
        track = np.concatenate([self.track, others.track])
        (rows,) = np.concatenate([~which[self.track], which[others.track]]).nonzero()
        rows = rows[track[rows].argsort(kind="stable")]
        pairs = zip(vars(self).values(), vars(others).values(), strict=True)
        axes = (0, 0, 0, 1, 1, 1)  # of the branches, in each field
        fields = zip(pairs, axes, strict=True)
        return Branches(*(np.concatenate(pair, axis).take(rows, axis) for pair, axis in fields))

    def veering(self, times: Array) -> Array:
        """The deviation as a mean velocity until each of the times, of which the first is 0."""
        return np.asarray(self.deviation / np.maximum(times, times[1])[:, None, None])

    def weigh(self, polytopes: Polytopes) -> Polytopes:
        """Their polytopes, with probabilities. Until one parts, it counts with the likeliest."""
        likeliest, centre = self.track.searchsorted(self.track), polytopes.centre
        leads = likeliest == np.arange(len(likeliest))
        if leads.all():
            return polytopes
        parted = np.logical_or.accumulate(length(centre - centre[:, likeliest]) > PARTED)
        probability = parted * self.probability
        probability[:, leads] = 1 - np.add.reduceat(probability, leads.nonzero()[0], axis=1)
        present = (parted | leads)[..., None]
        footprint = np.where(present, polytopes.footprint, EMPTY)
        weighed = replace(polytopes, footprint=footprint, probability=probability)
        return weighed[parted[-1] | leads]
