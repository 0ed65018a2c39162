"""The threads that torch gets on workers started by the real `dask worker`, under its nanny."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from dask.system import cpu_count
from distributed import Client, LocalCluster

from tests.support import DEADLINE_SECONDS, require
from trainer.cluster import DaskCluster
from trainer.worker_cores import chosen_threads, share


@pytest.fixture
def two_cores():
    require(hasattr(os, "sched_getaffinity"), "this system cannot bind a process to cores")
    require(min(cpu_count(), psutil.cpu_count(logical=False)) >= 2, "there is only one core")
    return sorted(os.sched_getaffinity(0))[:2]


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def start_worker(client, two_cores, tmp_path):
    def start(*options, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
        bound = ["taskset", "--cpu-list", ",".join(map(str, two_cores))]
        worker = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--host", "127.0.0.1", *options]
        settings = ["--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--local-directory", tmp_path]
        expected = len(client.nthreads()) + 1
        process = subprocess.Popen([*bound, *worker, *settings], env=inherited | variables, start_new_session=True)
        afterwards.enter_context(process)
        afterwards.callback(os.killpg, process.pid, signal.SIGKILL)
        client.wait_for_workers(expected, timeout=DEADLINE_SECONDS)

    with ExitStack() as afterwards:
        yield start


def seen_by_work(client):
    """torch's threads, and the variable that would have set them."""

    def look(_):
        import torch

        return torch.get_num_threads(), os.environ.get("MKL_NUM_THREADS")

    return set(DaskCluster(client).map(look, range(4)))


@pytest.mark.long
def test_lone_worker_takes_its_cores_and_shares_them_with_one_that_joins(client, start_worker):
    start_worker()
    assert seen_by_work(client) == {(2, "1")}
    start_worker()
    assert seen_by_work(client) == {(1, "1")}


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "threads", "seen"), [((), "1", (1, "1")), ((), "2", (2, "1")), (("--no-nanny",), "1", (1, None))]
)
def test_users_number_of_threads_is_kept(client, start_worker, options, threads, seen):
    start_worker(*options, OMP_NUM_THREADS=threads)
    assert seen_by_work(client) == {seen}


@pytest.mark.parametrize(
    ("of_others", "threads"), [([], 8), ([range(8, 16), range(16, 24)], 8), ([range(8)] * 2, 2), ([range(8)] * 9, 1)]
)
def test_cores_are_divided_only_among_workers_that_may_use_the_same(of_others, threads):
    assert share(8, range(8), of_others) == threads


@pytest.mark.parametrize(
    ("mkl", "omp", "set_by_nanny", "threads"),
    [
        ("1", "8", ["MKL_NUM_THREADS"], 8),
        ("1", "1", ["MKL_NUM_THREADS", "OMP_NUM_THREADS"], None),
        ("4", "8", [], 4),
        ("", "6,2", [], 6),
        ("0", "many", [], None),
    ],
)
def test_only_the_users_own_sound_number_counts(mkl, omp, set_by_nanny, threads):
    assert chosen_threads({"MKL_NUM_THREADS": mkl, "OMP_NUM_THREADS": omp}, set_by_nanny) == threads
