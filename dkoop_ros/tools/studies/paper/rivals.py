"""The two rival methods. The paper gives each one sentence, so these are our reading of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.koopman import Graph, learn_centralized
from dkoop_ros.koopman.batch import pairs
from dkoop_ros.tools.reports.report import Report
from dkoop_ros.tools.studies.paper.learning import papers_operator
from dkoop_ros.tools.studies.paper.scene import HORIZON, RING, ROUNDS, WINDOW, snapshots


def alternating(data: Sequence[Array], sweeps: int = ROUNDS) -> Array:
    """Each agent in turn fits its block column K_i to what the others leave unexplained."""
    xs, ys = pairs(data)
    inverses, residual = [np.linalg.pinv(x) for x in xs], np.vstack(ys)
    targets = [np.zeros_like(residual) for _ in xs]  # K_i is its target times X_i⁺
    for _ in range(sweeps):
        for target, x, inverse in zip(targets, xs, inverses, strict=True):
            target += residual
            residual = residual - residual @ (inverse @ x)
    return np.hstack([target @ inverse for target, inverse in zip(targets, inverses, strict=True)])


def graph_koopman(data: Sequence[Array], graph: Graph) -> Array:
    """Each agent fits its own block row, from its own and its neighbours' cells alone."""
    xs, ys = pairs(data)
    x, owner = np.vstack(xs), np.repeat(np.arange(len(xs)), [len(part) for part in xs])
    k = np.zeros((len(x), len(x)))
    for i, y in enumerate(ys):
        coupled = np.isin(owner, [i, *graph.neighbours[i]])
        k[np.ix_(owner == i, coupled)] = y @ np.linalg.pinv(x[coupled])
    return k


def compare(report: Report) -> dict[str, Any]:
    frames = snapshots(2 * WINDOW + HORIZON + 1)
    data, whole = [part[:, : WINDOW + 1] for part in frames], np.vstack(frames)

    def error(k: Array, first: int, h: int) -> float:
        states = whole[:, first : first + WINDOW]
        for _ in range(h):
            states = k @ states
        return float(np.linalg.norm(whole[:, first + h : first + h + WINDOW] - states))

    methods = {
        "distributed": papers_operator(data).dense(),
        "alternating": alternating(data),
        "graph_on_ring": graph_koopman(data, RING),
        "graph_on_adjacent_views": graph_koopman(data, Graph.parse("line", RING.size)),
        "all_zeros": np.zeros((len(whole), len(whole))),
    }
    cases = {
        "e_1": (0, 1),
        "e_14": (0, HORIZON),
        "e_1_later": (WINDOW, 1),
        "e_14_later": (WINDOW, HORIZON),
    }
    best = learn_centralized(np.vstack(data)).dense()
    floors = {name: error(best, *case) for name, case in cases.items()}
    results = {
        method: {
            name: error(k, *case) / floors[name] if floors[name] else None
            for name, case in cases.items()
        }
        for method, k in methods.items()
    }
    report.heading("The rival methods, in our reading")
    report.table([["", *cases], *([method, *row.values()] for method, row in results.items())])
    report.text(
        "The paper has e_1 of 1.01 to 1.02, and its method 11 to 13% better at h = 14. Here K* "
        f"fits its training frames to {floors['e_1']:.0e}, so e_1 divides by rounding error and "
        "means nothing. The later columns start from the 10 frames after the training pairs. On "
        "a ring of three everyone is a neighbour, so that graph operator is K* itself. The last "
        "row forecasts an empty grid: a method no better than it has forecast nothing."
    )
    return {"rivals": results, "centralized_residuals": floors}
