"""Learning from snapshots that are all in one process."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import block_diag

from dkoop_ros.arrays import Array
from dkoop_ros.errors import InputError
from dkoop_ros.koopman import rules
from dkoop_ros.koopman.graph import Graph
from dkoop_ros.koopman.operator import Operator


def learn(
    snapshots: Array | Sequence[Array],
    graph: Graph,
    *,
    rounds: int = 200,
    rule: str = "jacobi",
    alpha: float | None = None,
    start: Operator | None = None,
    workers: int = 1,
) -> Operator:
    """Learn K with Y ≈ K X by consensus.

    snapshots: one n_i x (N + 1) array for each agent, time along the columns; or one
        n x (N + 1) array, whose rows are split evenly among the graph's virtual agents.
    rule: "jacobi", or "gradient" for the paper's Algorithm 1.
    alpha: the gradient rule's step; by default, the one that max-consensus gives.
    start: an earlier operator to resume from.
    workers: threads among which the agents' passes over their rows are spread.
    """
    if isinstance(snapshots, np.ndarray) and snapshots.ndim == 2:
        snapshots = np.array_split(snapshots, graph.size)
    if rounds < 0 or workers < 1:
        raise InputError(f"rounds must be >= 0 and workers >= 1, not {rounds} and {workers}")
    xs, ys = pairs(list(snapshots))
    if workers > 1:
        with ThreadPoolExecutor(workers) as pool:
            grams = list(pool.map(_gram, xs))
    else:
        grams = [_gram(x) for x in xs]
    steps = iterates(grams, graph, rule, alpha, None if start is None else start.z)
    return Operator(xs, ys, next(itertools.islice(steps, rounds, None)))


def learn_centralized(snapshots: Array) -> Operator:
    """The reference K* = Y X⁺, from n x (N + 1) snapshots."""
    xs, ys = pairs([snapshots])
    return Operator(xs, ys, rules.gram_inverse(_gram(xs[0])))


def pairs(snapshots: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """Each agent's X_i and Y_i."""
    blocks = [np.asarray(block, dtype=float) for block in snapshots]
    shapes = [block.shape for block in blocks]
    if not shapes or any(len(s) != 2 or s[1] < 2 or s[1:] != shapes[0][1:] for s in shapes):
        raise InputError(f"snapshots must be 2-D, with equal numbers of columns >= 2: {shapes}")
    if not all(np.isfinite(block[:, -1]).all() for block in blocks):  # _gram checks the rest
        raise InputError("snapshots must be finite")
    return [block[:, :-1] for block in blocks], [block[:, 1:] for block in blocks]


def iterates(
    grams: Sequence[Array],
    graph: Graph,
    rule: str,
    alpha: float | None = None,
    start: Array | None = None,
) -> Iterator[Array]:
    """Z = [Z_1 ... Z_p] at rounds 0, 1, 2, ... without end."""
    size, columns = graph.size, len(grams[0])
    if len(grams) != size:
        raise InputError(f"snapshots has {len(grams)} blocks, but graph has {size} agents")
    if rule not in ("jacobi", "gradient"):
        raise InputError(f"rule must be 'jacobi' or 'gradient', not {rule!r}")
    if start is None:
        start = np.zeros((size * columns, size * columns))
    if len(start) != size * columns:
        raise InputError("start was learned with another number of agents or of snapshots")
    degrees = [len(others) for others in graph.neighbours]
    if alpha is None:
        alpha = rules.safe_step(max(np.linalg.eigvalsh(g)[-1] for g in grams), max(degrees))
    if not alpha > 0:
        raise InputError(f"alpha must be positive, not {alpha}")
    # All agents' updates at once: the same rules, on the block matrices.
    z, drive = start, np.eye(size * columns)
    g = rules.coupled_gram(grams, graph)
    adjacency = np.kron(np.diag(degrees) - graph.laplacian(), np.eye(columns))
    gain = block_diag(*map(rules.jacobi_gain, grams, degrees))
    while True:
        yield z
        if rule == "jacobi":
            z = rules.jacobi_step([z @ adjacency], gain, drive)
        else:
            z = rules.gradient_step(z, [], g, drive, alpha)


def _gram(x: Array) -> Array:
    gram = x.T @ x
    if not np.isfinite(gram).all():
        raise InputError("snapshots must be finite")
    return gram
