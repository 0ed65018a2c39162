"""Giving torch the cores that a Dask worker has. Dask's nanny sets one thread, for work that its own threads share."""

import multiprocessing
import os
from collections.abc import Collection, Mapping
from functools import lru_cache

_VARIABLES = "MKL_NUM_THREADS", "OMP_NUM_THREADS"
"""In the order in which torch obeys them."""


def use_own_cores() -> None:
    """On a worker, before each task: workers come and go, and OpenMP keeps a number for each thread."""
    # As for the `pqpf` command: threads that spin while they wait are very slow beside any busy process.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    import torch

    threads = chosen_threads(os.environ, _set_by_nanny()) or _share_of_cores()
    if threads != torch.get_num_threads():
        torch.set_num_threads(threads)


def chosen_threads(environment: Mapping[str, str], set_by_nanny: Collection[str]) -> int | None:
    """The user's own number, if there is one."""
    for name in _VARIABLES:
        # OpenMP takes a list, with a number for each level of nesting.
        number = environment.get(name, "").partition(",")[0].strip()
        if name not in set_by_nanny and number.isdecimal() and int(number) > 0:
            return int(number)
    return None


def share(cores: int, own: Collection[int], of_others: Collection[Collection[int]]) -> int:
    """Of so many `cores`, given the processors that this worker may run on, and those of its machine's others."""
    rivals = sum(not set(own).isdisjoint(theirs) for theirs in of_others)
    return max(cores // (1 + rivals), 1)


@lru_cache(maxsize=1)
def _set_by_nanny() -> tuple[str, ...]:
    """The user's 1 and Dask's look the same here. Only the environment with which the nanny started differs."""
    import psutil
    from dask import config

    if (nanny := multiprocessing.parent_process()) is None:
        return ()
    try:
        from_user = psutil.Process(nanny.pid).environ()
    except psutil.Error:
        from_user = {}
    from_dask = config.get("distributed.nanny.pre-spawn-environ")
    return tuple(
        name for name in _VARIABLES if name not in from_user and os.environ.get(name) == str(from_dask.get(name)) == "1"
    )


def _share_of_cores() -> int:
    from distributed import get_client, get_worker
    from distributed.comm import get_address_host

    own = get_worker().address
    on_this_host = {each for each in get_client().nthreads() if get_address_host(each) == get_address_host(own)}
    return _share_beside(frozenset(on_this_host - {own}))


@lru_cache(maxsize=1)
def _share_beside(others: frozenset[str]) -> int:
    import psutil
    from dask.system import cpu_count
    from distributed import get_client

    # Dask's count heeds the affinity and a cgroup's quota. torch by itself leaves a core's second thread idle.
    cores = min(cpu_count(), psutil.cpu_count(logical=False) or cpu_count())
    of_others = get_client().run(_allowed_processors, workers=list(others), on_error="ignore") if others else {}
    return share(cores, _allowed_processors(), list(of_others.values()))


def _allowed_processors() -> list[int]:
    """macOS cannot say which they are."""
    return list(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))
