"""A process and its cores. It loads no NumPy, which must come after `use_one_thread`."""

import os


def use_one_thread() -> None:
    """The matrices are small, and BLAS threads that spin would starve the other nodes."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
