"""`dkoop paper`: every experiment of the paper, on a scene made to its description."""

from pathlib import Path
from typing import Any

from dkoop_ros.tools.progress import counted
from dkoop_ros.tools.reports.report import Report, write_json
from dkoop_ros.tools.studies.paper import closed_loop, learning, recall, remarks, rivals


def reproduce(folder: Path, seeds: int) -> Path:
    report = Report(folder, "Distributed Koopman operator learning: the paper's experiments")
    report.text(
        "After Azarbahram, Liu and Incremona, arXiv 2511.22368. The paper does not give its scene. "
        "Ours has 30 x 30 cells of 0.6 m, 3 UAVs of 300 cells on a ring, N = 10, and 12 obstacles "
        "that go round random ellipses at a walking pace, about 1.2 m/s."
    )
    experiments = [
        learning.convergence,
        learning.speeds,
        learning.operators,
        learning.liftings,
        rivals.compare,
        recall.found_cells,
        remarks.warm_start,
        remarks.overlap,
        remarks.virtual_agents,
    ]
    metrics: dict[str, Any] = {}
    for experiment in counted(experiments, "learning", len(experiments)):
        metrics.update(experiment(report))
    metrics.update(closed_loop.drive(report, seeds))
    write_json(folder / "metrics.json", metrics)
    return report.save()
