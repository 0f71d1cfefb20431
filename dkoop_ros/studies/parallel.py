"""Jobs on one process for each core."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from tqdm import tqdm

Job = TypeVar("Job")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], title: str) -> Iterator[Result]:
    """The results in order, with a progress bar. Ctrl-C reaches only the caller."""
    deaf = (signal.SIGINT, signal.SIG_IGN)
    context = multiprocessing.get_context("spawn")
    with context.Pool(min(cores(), len(jobs)), signal.signal, deaf) as pool:
        yield from tqdm(pool.imap(work, jobs), title, len(jobs), mininterval=1)
