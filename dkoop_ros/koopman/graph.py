"""The communication graph."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError


class Graph:
    """A connected, undirected graph on the agents 0 .. size - 1."""

    def __init__(self, size: int, edges: Iterable[tuple[int, int]]) -> None:
        if size < 1:
            raise InputError(f"a graph needs at least one agent, not {size}")
        linked: list[set[int]] = [set() for _ in range(size)]
        for i, j in edges:
            if i == j or not (0 <= i < size and 0 <= j < size):
                raise InputError(f"graph edge {i}-{j} must join two agents from 0 to {size - 1}")
            linked[i].add(j)
            linked[j].add(i)
        reached, frontier = {0}, {0}
        while frontier:
            frontier = {j for i in frontier for j in linked[i]} - reached
            reached |= frontier
        if len(reached) < size:
            stranded = min(set(range(size)) - reached)
            raise InputError(f"the graph is disconnected: no path joins agents 0 and {stranded}")
        self.size = size
        self.neighbours = tuple(tuple(sorted(others)) for others in linked)

    @classmethod
    def parse(cls, text: str, size: int) -> "Graph":
        """From 'ring', 'line', 'complete', or edges such as '0-1,1-2'."""
        name = text.strip().lower()
        if name in ("line", "ring"):
            closing = [(size - 1, 0)] if name == "ring" and size > 2 else []
            return cls(size, [*itertools.pairwise(range(size)), *closing])
        if name == "complete":
            return cls(size, itertools.combinations(range(size), 2))
        edge = r"(\d{1,9})\s*-\s*(\d{1,9})"
        if not re.fullmatch(rf"{edge}([,;\s]+{edge})*", name):
            raise InputError(f"graph must be ring, line, complete or edges as 0-1,1-2: {text!r}")
        return cls(size, [(int(i), int(j)) for i, j in re.findall(edge, name)])

    def laplacian(self) -> Array:
        """The paper's L."""
        matrix = np.diag([float(len(others)) for others in self.neighbours])
        for i, others in enumerate(self.neighbours):
            matrix[i, list(others)] = -1.0
        return matrix
