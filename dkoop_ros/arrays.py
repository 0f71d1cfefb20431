"""The arrays of the whole package.

At every interface, a position or a vector on the ground is x and y on the last axis, in metres.
A function may work on complex numbers inside, where they make a rotation a product.
"""

import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

Array = NDArray[Any]
Same = TypeVar("Same", bound="Rows")

FEW_PAIRS = 32_000  # up to which comparing all with all is quicker than any index


def as_complex(vectors: Array) -> Array:
    """(..., 2) as (...), mostly with no copy."""
    return np.ascontiguousarray(vectors, np.float64).view(np.complex128)[..., 0]


def as_xy(numbers: Array) -> Array:
    """Complex (...) as (..., 2), mostly with no copy."""
    return np.asarray(numbers, np.complex128, "C")[..., None].view(np.float64)


def length(vectors: Array) -> Array:
    """Of (..., 2) vectors."""
    return np.abs(as_complex(vectors))


def wrap(angle: Array) -> Array:
    """The same angle, from -π to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def pairs_within(centres: Array, radii: Array, positions: Array) -> tuple[Array, Array]:
    """The rows of each of (n, 2) centres, and of each of (m, 2) positions within its radius.

    They come in the order of the centres. The cost follows their number, not n m.
    """
    if len(centres) * len(positions) <= FEW_PAIRS:
        apart = np.abs(as_complex(centres)[:, None] - as_complex(positions))
        centre, position = (apart <= radii[:, None]).nonzero()
        return centre, position
    near = cKDTree(positions).query_ball_point(centres, radii)
    centre = np.repeat(np.arange(len(centres)), np.fromiter(map(len, near), int))
    return centre, np.fromiter(itertools.chain.from_iterable(near), int, len(centre))


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Runs of whole numbers, laid end to end: for each number its run, and the number."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) + (starts + counts - counts.cumsum())[run]


def find(wanted: Array, among: Array) -> tuple[Array, Array]:
    """The rows of `wanted` that are among some distinct numbers, and their rows there."""
    if not len(among):
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    order = among.argsort()
    rows = order.take(among[order].searchsorted(wanted), mode="clip")
    (found,) = (among[rows] == wanted).nonzero()
    return found, rows[found]


class Rows:
    """A base for dataclasses in which each field has a row for each of n things."""

    __match_args__: ClassVar[tuple[str, ...]]  # the names of the fields

    def __len__(self) -> int:
        return len(getattr(self, self.__match_args__[0]))

    def __getitem__(self: Same, which: Array) -> Same:
        """By a mask, or by an array of rows."""
        return self.take(which.nonzero()[0] if which.dtype == bool else which, 0)

    def __add__(self: Same, other: Same) -> Same:
        return self.joined([self, other])

    def only(self: Same, mask: Array) -> Same:
        """The same as indexing, but with no copy if nothing is left out."""
        return self if np.count_nonzero(mask) == len(mask) else self[mask]

    def take(self: Same, rows: Array, axis: int) -> Same:
        fields = vars(self)
        return type(self)(*[fields[name].take(rows, axis) for name in self.__match_args__])

    @classmethod
    def joined(cls: type[Same], parts: Sequence[Same]) -> Same:
        if len(parts) == 1:
            return parts[0]
        fields = [[getattr(part, name) for part in parts] for name in cls.__match_args__]
        return cls(
            *[f[0].joined(f) if isinstance(f[0], Rows) else np.concatenate(f) for f in fields]
        )
