"""A command's output folder: what it replaces there, and what it moves out of the way."""

import contextlib
import errno
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from dkoop_ros.errors import InputError, RunError

INPUTS = ("episodes.csv", "homography.txt")  # results that others read. Like bags, they stay put.
RESULTS = (  # the others, of all commands
    *("report.html", "summary.json", "trajectory.csv", "trip.gif", "forecasts.csv"),
    *("episodes/[0-9][0-9][0-9]*.csv", "failures/[0-9][0-9][0-9]*.html"),
    *("flow.png", "sensitivity.png", "bench.json", "growth_*.png", "soak.json", "memory.png"),
    *("metrics.json", "convergence.png", "spectra.png", "operator_difference.png"),
    *("forecast_error.png", "cells_found.png", "warm_start.png", "calibration.png"),
    *(
        f"{figure}_{profile}.png"
        for figure in ("trajectory", "snapshots", "distances", "inputs", "overlays")
        for profile in ("paper", "default")
    ),
)
FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
NAMED = 4  # files that a message lists


@contextlib.contextmanager
def run_folder(folder: Path) -> Iterator[Path]:
    """Made if need be. Once the block has written there, all its results are the block's own.

    Those of an earlier run that it did not replace go to a folder `earlier`. Nothing is removed.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the folder {folder}")
    before = _results(folder, *INPUTS)
    try:
        yield folder
    except OSError as error:
        if error.errno not in FULL:
            raise
        raise RunError(f"cannot write to {error.filename or folder}: {error.strerror}") from None
    finally:
        after = _results(folder, *INPUTS)
        if replaced := [name for name in before if after.get(name, before[name]) != before[name]]:
            print(f"Replaced in {folder}: {_listed(replaced)}")
        stale = [name for name in _results(folder) if after[name] == before.get(name)]
        if stale and after != before and Path("report.html") in before:  # else they are not ours
            print(f"Moved an earlier run's {_listed(stale)} to {_set_aside(folder, stale)}")


def unused(folder: Path, name: str) -> Path:
    """The first of name, name_2 and so on that is not in the folder."""
    names = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
    return next(folder / each for each in names if not os.path.lexists(folder / each))


def _results(folder: Path, *more: str) -> dict[Path, int]:
    """When each was last written."""
    found = (path for pattern in (*RESULTS, *more) for path in sorted(folder.glob(pattern)))
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in found if path.is_file()}


def _set_aside(folder: Path, names: list[Path]) -> Path:
    earlier = unused(folder, "earlier")
    for name in names:
        os.renames(folder / name, earlier / name)
    return earlier


def _listed(names: list[Path]) -> str:
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    return ", ".join(map(str, names[:NAMED])) + more
