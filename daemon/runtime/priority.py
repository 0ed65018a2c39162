"""How a child process gives way to the forecasts."""

import os

from threadpoolctl import threadpool_limits


def lower_priority(niceness: int) -> None:
    """Also keeps NumPy's and SciPy's products of matrices to one thread. PyTorch keeps its own threads.

    A thread that shares its core with a forecast seldom gets a turn, and every small product would wait for it.
    """
    os.nice(niceness)
    # The first is for libraries that are loaded already, and the second for those that come later.
    threadpool_limits(1, user_api="blas")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
