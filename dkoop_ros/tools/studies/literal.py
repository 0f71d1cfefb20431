"""The paper's formulas as printed, with full matrices: the reference for tests and benchmarks."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from dkoop_ros.arrays import Array
from dkoop_ros.koopman import Graph


def algorithm_1(
    xs: Sequence[Array], ys: Sequence[Array], graph: Graph, alpha: float
) -> Iterator[list[Array]]:
    """The blocks K_i at rounds 0, 1, 2, ... without end."""
    s = np.hsplit(-block_diag(*ys), graph.size)
    k = [np.zeros((len(s[0]), len(x))) for x in xs]
    while True:
        yield k
        k_next = [k[i] - alpha * s[i] @ x.T for i, x in enumerate(xs)]
        s = [
            s[i] + (k_next[i] - k[i]) @ x - alpha * sum(s[i] - s[j] for j in graph.neighbours[i])
            for i, x in enumerate(xs)
        ]
        k = k_next


def matrix_m(xs: Sequence[Array], graph: Graph) -> Array:
    x, coupling = block_diag(*xs), np.kron(graph.laplacian(), np.eye(xs[0].shape[1]))
    return -np.block([[x @ x.T, x @ coupling], [x.T, coupling]])
