"""Times this checkout beside another, such as one of an earlier release.

The two take turns, so that a slow moment of the machine meets both. Each figure is this one's time
over the other's. Whatever follows CHECKOUT is given to `dkoop replay`, which is then timed too.
"""

import importlib
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from dkoop_ros.process import use_one_thread

HERE = Path(__file__).resolve().parents[1]
PERIODS, REPEATS = 200, 6


def periods_of(checkout: Path) -> list[Iterator[Any]]:
    """Some episodes of `dkoop bench`'s cycle, on that checkout's own modules."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "dkoop_ros"]:
        del sys.modules[name]
    sys.path.insert(0, str(checkout))
    tools = ".tools" if (checkout / "dkoop_ros/tools").is_dir() else ""
    cycles = importlib.import_module(f"dkoop_ros{tools}.studies.bench.cycles")
    return [cycles._periods(cycles.load_scene(), cycles.Settings()) for _ in range(REPEATS)]


def cycle_ratio(checkouts: list[Path]) -> float:
    """Of the medians over an episode's frames, each at the quickest of its repeats."""
    repeats = []
    for number, episodes in enumerate(zip(*map(periods_of, checkouts), strict=True)):
        order = slice(None, None, (-1) ** number)  # the second finds the caches warm
        turns = itertools.islice(zip(*episodes[order], strict=False), PERIODS)
        repeats.append(
            [[p.forecast_ms + p.command_ms for p in t[order]] for t in turns if t[0].forecast_ms]
        )
    quickest = [[*map(min, *frame)] for frame in zip(*repeats, strict=True)]
    ours, theirs = map(median, zip(*quickest, strict=True))
    return float(ours / theirs)


def replay_ratio(checkouts: list[Path], arguments: list[str]) -> float:
    arguments = [str(Path(word).resolve()) if Path(word).exists() else word for word in arguments]

    def seconds(checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            words = [sys.executable, "-m", "dkoop_ros", "replay", *arguments, "--out", folder]
            started = time.perf_counter()
            subprocess.run(words, cwd=checkout, check=True, capture_output=True)
            return time.perf_counter() - started

    rounds = [[*map(seconds, checkouts)] for _ in range(3)]
    ours, theirs = map(min, zip(*rounds, strict=True))
    return float(ours / theirs)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not (Path(sys.argv[1]) / "dkoop_ros").is_dir():
        sys.exit(f"usage: compare_speed.py CHECKOUT [REPLAY_ARGUMENT ...]\n\n{__doc__}")
    use_one_thread()
    both = [HERE, Path(sys.argv[1]).resolve()]
    print(f"cycle: {cycle_ratio(both):.2f}")
    if sys.argv[2:]:
        print(f"replay: {replay_ratio(both, sys.argv[2:]):.2f}")
