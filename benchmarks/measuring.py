"""What the benchmarks share: a fresh process for each measurement, and a verdict on each target."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_LONGEST_WORK_SECONDS = 3 * 3600
"""Some of the work is a whole training."""


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The function's result, and the peak memory of its process in GB."""
    with process_pool(1) as pool:
        return result_of(pool.submit(_with_peak, function, *arguments), function.__name__)


@contextmanager
def process_pool(size: int | None = None) -> Iterator[ProcessPoolExecutor]:
    """After a failure, its processes are ended and not waited for."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(size, multiprocessing.get_context("spawn")) as pool:
        try:
            yield pool
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()
            raise


def result_of(future: Future[T], awaited: str) -> T:
    if not wait([future], _LONGEST_WORK_SECONDS).done:
        raise SystemExit(f"gave up waiting for {awaited}: {_LONGEST_WORK_SECONDS} s have passed")
    return future.result()


def _with_peak(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    return function(*arguments), peak_gb(os.getpid())


def peak_gb(pid: int) -> float:
    # Not getrusage, whose peak a child inherits from its parent.
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9


def describe_processor() -> str:
    import torch

    has = torch.cpu.get_capabilities()
    extras = [name for name in ("avx2", "avx512_f", "avx512_bf16", "avx512_vnni", "amx_bf16") if has.get(name)]
    return f"{has['cpu_name']}, {torch.get_num_threads()} threads, {', '.join(extras)}"


def conclude(targets: dict[str, bool]) -> None:
    """Print each target's verdict, and exit non-zero if one is missed."""
    for target, is_met in targets.items():
        print(f"{'met   ' if is_met else 'MISSED'} {target}")
    sys.exit(0 if all(targets.values()) else 1)
