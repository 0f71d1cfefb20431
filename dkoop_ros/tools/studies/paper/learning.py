"""Convergence, the learned operator against the centralized one, and richer liftings."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dkoop_ros.arrays import Array
from dkoop_ros.koopman import Operator, learn, learn_centralized, rules
from dkoop_ros.koopman.batch import iterates, pairs
from dkoop_ros.prediction.pixels.lifting import powers
from dkoop_ros.tools.reports.report import Report, figure
from dkoop_ros.tools.studies.paper.scene import (
    HORIZON,
    RING,
    ROUNDS,
    TOLERANCE,
    WINDOW,
    paper_scene,
    snapshots,
)

MOST_ROUNDS, PLOTTED = 5000, 1600


def discrepancy(
    data: Sequence[Array], rule: str, alpha: float | None = None, start: Array | None = None
) -> Iterator[tuple[float, Array]]:
    """O(t) = ‖(K* − K_d(t)) X‖, and Z(t), at each round."""
    xs, ys = pairs(data)
    x = np.vstack(xs)
    best = learn_centralized(np.vstack(data)) @ x
    for z in iterates([part.T @ part for part in xs], RING, rule, alpha, start):
        yield float(np.linalg.norm(best - Operator(xs, ys, z) @ x)), z


def converge(steps: Iterator[tuple[float, Array]]) -> tuple[int | None, Array]:
    """The first round with O(t) under the tolerance, if it comes, and Z at that round."""
    for count, (gap, z) in enumerate(itertools.islice(steps, MOST_ROUNDS)):
        if gap < TOLERANCE:
            return count, z
    return None, z


def grams(data: Sequence[Array]) -> list[Array]:
    return [x.T @ x for x in pairs(data)[0]]


def papers_operator(data: Sequence[Array]) -> Operator:
    """K_d by Algorithm 1 at half the largest step, run on until O(t) is under the tolerance.

    The paper stops after 200 rounds, by when its scene has got there.
    """
    alpha = rules.alpha_max(grams(data), RING) / 2
    rounds = converge(discrepancy(data, "gradient", alpha))[0] or MOST_ROUNDS
    return learn(data, RING, rounds=max(rounds, ROUNDS), rule="gradient", alpha=alpha)


def convergence(report: Report) -> dict[str, Any]:
    data = snapshots()
    most = rules.alpha_max(grams(data), RING)
    rate = rules.rho_max(grams(data), RING, most / 2)
    runs = {
        "Algorithm 1, α_max / 2": ("gradient", most / 2),
        "Algorithm 1, step agreed by max-consensus": ("gradient", None),
        "Algorithm 1, 1.02 α_max": ("gradient", 1.02 * most),
        "block-Jacobi": ("jacobi", None),
    }
    curves = {
        name: [gap for gap, _ in itertools.islice(discrepancy(data, *run), PLOTTED + 1)]
        for name, run in runs.items()
    }
    half, _, above, _ = curves.values()
    page, axes = figure(height=4.2)
    for name, curve in curves.items():
        axes.semilogy(curve, label=name)
    axes.semilogy(half[0] * rate ** np.arange(len(half)), "k:", label="O(0) ρ_max^t")
    axes.set(xlabel="round t", ylabel="O(t)", ylim=(1e-9, 1e7), title="Prediction discrepancy")
    axes.legend(loc="upper right")
    agreed = rules.safe_step(max(np.linalg.eigvalsh(gram)[-1] for gram in grams(data)), 2)
    metrics = {
        "alpha_max": most,
        "alpha": most / 2,
        "alpha_agreed": agreed,
        "rho_max": rate,
        "rho_measured": (half[-1] / half[-51]) ** (1 / 50),
        "growth_in_200_rounds_above_alpha_max": above[ROUNDS] / above[0],
        "rounds_gradient": converge(discrepancy(data, "gradient", most / 2))[0],
        "rounds_gradient_agreed": converge(discrepancy(data, "gradient"))[0],
        "rounds_jacobi": converge(discrepancy(data, "jacobi"))[0],
    }
    papers = {"alpha_max": 0.2095, "alpha": 0.10475, "rho_max": 0.9185, "rounds_gradient": 163}
    report.heading("Convergence")
    report.plot(page, "convergence", keep=True)
    report.table(
        [
            ["", "ours", "the paper's"],
            *([k, f"{v:.4g}", str(papers.get(k, "-"))] for k, v in metrics.items() if v),
        ]
    )
    return metrics


def speeds(report: Report) -> dict[str, Any]:
    """The rounds depend on the scene far more than on anything else."""
    results = []
    for speed in (0.6, 1.2, 2.0):
        data = snapshots(scene=paper_scene(speed=speed))
        alpha = rules.alpha_max(grams(data), RING) / 2
        row = {"speed": speed, "rho_max": rules.rho_max(grams(data), RING, alpha)}
        rounds = {
            rule: converge(discrepancy(data, rule, alpha))[0] for rule in ("gradient", "jacobi")
        }
        results.append({**row, **rounds})
    header = ["speed (m/s)", "rho_max", "rounds of Algorithm 1", "of block-Jacobi"]
    rows = [[r["speed"], f"{r['rho_max']:.5f}", r["gradient"], r["jacobi"]] for r in results]
    report.table([header, *rows])
    report.text(
        f"Slow obstacles make frames alike, and G ill-conditioned. A dash is over {MOST_ROUNDS}."
    )
    return {"speeds": results}


def operators(report: Report) -> dict[str, Any]:
    frames = snapshots(WINDOW + 1 + HORIZON)
    data, whole = [part[:, : WINDOW + 1] for part in frames], np.vstack(frames)
    learned, best = papers_operator(data), learn_centralized(np.vstack(data))
    report.heading("The distributed operator against the centralized one")

    page, axes = figure(height=6)
    difference = np.abs(learned.dense() - best.dense())
    picture = axes.imshow(difference, cmap="magma", vmax=np.quantile(difference, 0.999))
    page.colorbar(picture, extend="max")
    axes.set(title="|K_d − K*|", xlabel="cell read", ylabel="cell forecast")
    report.plot(page, "operator_difference", keep=True)

    page, axes = figure(height=5)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, "k--", lw=1)
    for values, style, name in (
        (best.eigenvalues(), "bo", "K*"),
        (learned.eigenvalues(), "rx", "K_d"),
    ):
        axes.plot(values.real, values.imag, style, label=name, mfc="none")
    axes.set(aspect="equal", title="Eigenvalues", xlabel="real", ylabel="imaginary")
    axes.legend()
    report.plot(page, "spectra", keep=True)

    page, axes = figure()
    error = np.abs(learned.forecast(whole[:, WINDOW], HORIZON) - whole[:, WINDOW + 1 :])
    extent = (0, len(error), 0.5, HORIZON + 0.5)
    page.colorbar(
        axes.imshow(
            error.T,
            cmap="magma",
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="nearest",
        )
    )
    axes.set(title="Error of K_d's forecast", xlabel="cell", ylabel="step h")
    report.plot(page, "forecast_error", keep=True)
    radii = {
        "distributed": abs(learned.eigenvalues()[0]),
        "centralized": abs(best.eigenvalues()[0]),
    }
    return {"spectral_radius": radii, "forecast_error_by_step": error.mean(axis=0).tolist()}


def liftings(report: Report) -> dict[str, Any]:
    results = []
    for order in (1, 2, 3):
        data = [powers(part, order) for part in snapshots()]
        whole, learned = np.vstack(data), papers_operator(data)
        best, y = learn_centralized(whole).dense(), whole[:, 1:]
        alpha = rules.alpha_max(grams(data), RING) / 2
        results.append(
            {
                "order": order,
                "rounds": converge(discrepancy(data, "gradient", alpha))[0],
                "q1": float(np.linalg.norm(y - learned @ whole[:, :-1]) / np.linalg.norm(y)),
                "q2": float(np.linalg.norm(best - learned.dense()) / np.linalg.norm(best)),
            }
        )
    papers = [(163, "about 1e-5", 0.43), (170, "about 1e-5", 0.50), (174, "about 1e-5", 0.55)]
    header = ["order", "rounds to O(t) < 1e-3", "Q1", "Q2", "paper: rounds", "Q1", "Q2"]
    report.heading("Liftings with powers")
    report.table(
        [header, *([*ours.values(), *theirs] for ours, theirs in zip(results, papers, strict=True))]
    )
    report.text("Q1 and Q2 are taken once O(t) is under 1e-3, as it is by the paper's round 200.")
    return {"liftings": results}
