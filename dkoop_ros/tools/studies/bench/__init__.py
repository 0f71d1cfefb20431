"""`dkoop bench`: speed against peers, the cost of a cycle, and growth."""

import platform
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dkoop_ros.process import cores
from dkoop_ros.tools.progress import counted
from dkoop_ros.tools.reports.report import Report, figure, text_table, write_json
from dkoop_ros.tools.studies.bench import arrivals, cycles, growth, live, peers, scans, sites

TARGETS = {
    "speedup_vs_literal": ">= 100",
    "speedup_vs_pykoop": ">= 300",
    "speedup_vs_pydmd": ">= 10",
    "speedup_vs_opti": ">= 10",
    "cycle_ms_p50": "<= 15",
    "cycle_ms_mean": "",
    "cycle_ms_p99": "<= 40",
    "paper_cycle_ms_p50": "<= 80",
    "dds_latency_ms_p99": "<= 60",
    "scan_ms_p50": "<= 5",
    "scan_to_command_ms_p99": "<= 100, a control period",
    "map_delay_ms": "<= 100",
    "route_delay_ms": "<= 100",
    "largest_node_mb_on_map": "<= 400",
    "site_first_command_s": "<= 1",
    "site_command_ms_max": "<= 100",
    "launch_to_command_s": "",
    "predictor_growth": "<= 13",
    "command_ms_p99_open": "",
    "command_ms_p99_on_map": "<= 3 times that",
}
# Each growth table: what it varies, then what is plotted.
PLOTS = {
    "cells": ("cells", "frame_ms", "peak_mb"),
    "cells_on_nodes": ("cells", "largest_node_mb", "consensus_bytes"),
    "uavs": ("uavs", "bytes_per_second", "frame_ms", "round_ms", "ade"),
    "uavs_on_nodes": ("uavs", "bytes_per_second", "round_ms", "ade"),
    "people": ("people", "predictor_ms"),
    "obstacles": ("obstacles", "command_ms_p50", "command_ms_p99"),
}


def bench(folder: Path, quick: bool) -> Path:
    repeats = 1 if quick else 5
    stages: list[Callable[[], dict[str, Any]]] = [
        lambda: peers.compare(repeats),
        lambda: cycles.measure(quick),
        lambda: scans.measure(quick),
        lambda: sites.measure(quick),
        lambda: growth.measure(quick),
        lambda: live.measure(Path(scratch), quick),
        lambda: arrivals.measure(Path(scratch), quick),
    ]
    results: dict[str, Any] = {
        "quick": quick,
        "cores": cores(),
        "python": platform.python_version(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        for stage in counted(stages, "benchmarks", len(stages)):
            results.update(stage())
    write_json(folder / "bench.json", results)
    rows = [
        ["", "measured", "target"],
        *([key, results[key], goal] for key, goal in TARGETS.items()),
    ]
    print(text_table(rows))

    report = Report(folder, "Benchmarks")
    report.text(
        f"One run on {cores()} cores, with one BLAS thread. Answers are compared before timing."
    )
    report.table(rows)
    for name, (varied, *plotted) in PLOTS.items():
        table = results[name]
        report.heading(f"Growth: {name.replace('_', ' ')}")
        page, panels = figure(1, len(plotted), height=2.8, squeeze=False)
        for axes, key in zip(panels.ravel(), plotted, strict=True):
            axes.plot([row[varied] for row in table], [row[key] for row in table], "o-")
            axes.set(xlabel=varied, title=key, ylim=(0, 1.15 * max(row[key] for row in table)))
        report.plot(page, f"growth_{name}", keep=True)
        report.table([list(table[0]), *(list(row.values()) for row in table)])
    return report.save()


def soak(folder: Path, minutes: float) -> Path:
    nodes = live.soak(60 * minutes)
    write_json(folder / "soak.json", {"minutes": minutes, "nodes": nodes})
    keys = ("mb_after_first_tenth", "mb_at_end", "busy_percent", "idle_percent")
    rows = [
        ["node", *keys],
        *([name, *(node[key] for key in keys)] for name, node in nodes.items()),
    ]
    print(text_table(rows))
    report = Report(folder, f"{minutes:g} minutes on real nodes")
    report.table(rows)
    page, axes = figure()
    for name, node in nodes.items():
        axes.plot(
            [minutes * (k + 1) / len(node["mb"]) for k in range(len(node["mb"]))],
            node["mb"],
            label=name,
        )
    axes.set(xlabel="minutes", ylabel="resident memory (MB)", ylim=(0, None))
    axes.legend(ncol=len(nodes), loc="lower center")
    report.plot(page, "memory", keep=True)
    return report.save()
