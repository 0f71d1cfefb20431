"""What a process sets up before it loads NumPy."""

import os


def use_one_thread() -> None:
    """The matrices are small, and BLAS threads that spin would starve the other nodes."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
