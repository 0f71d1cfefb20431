"""Jobs on one process for each core."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from dkoop_ros.process import cores
from dkoop_ros.tools.progress import counted

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], title: str) -> Iterator[Result]:
    """The results in order, with their progress shown. Ctrl-C reaches only the caller."""
    deaf = (signal.SIGINT, signal.SIG_IGN)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([work.__module__])  # imported once, and not by each worker
    with context.Pool(min(cores(), len(jobs)), signal.signal, deaf) as pool:
        yield from counted(pool.imap(work, jobs), title, len(jobs))
