"""Reading many things from an archive at once, and waiting for a bucket that is out of reach."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from datetime import timedelta
from functools import partial
from typing import TypeVar

import structlog

from pqpf_core.errors import OutageError

log = structlog.get_logger()

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS = 4
"""Enough to hide a bucket's latency. Each may hold a decoded radar mosaic of 100 MB."""

_ITEMS_AHEAD = 4 * THREADS
_LONGEST_PAUSE_SECONDS = 60


def side_by_side(
    read: Callable[[Item], Result], items: Iterable[Item], outage_wait: timedelta = timedelta()
) -> Iterator[Result]:
    """The results in the order of the items. An outage is waited for in the calling thread, where Ctrl-C ends it."""
    pool = ThreadPoolExecutor(THREADS)
    pending: deque[tuple[Item, Future[Result]]] = deque()

    def oldest_result() -> Result:
        item, future = pending.popleft()
        if outage_wait and isinstance(future.exception(), OutageError):
            return outlasting_outage(partial(read, item), outage_wait)
        return future.result()

    try:
        for item in items:
            # The context says which disk to spare, and a thread does not inherit it.
            pending.append((item, pool.submit(copy_context().run, read, item)))
            if len(pending) > _ITEMS_AHEAD:
                yield oldest_result()
        while pending:
            yield oldest_result()
    finally:
        pool.shutdown(cancel_futures=True)


def outlasting_outage(read: Callable[[], Result], outage_wait: timedelta) -> Result:
    """Try again and again, with growing pauses, until the outage has lasted this long."""
    deadline, pause, has_failed = time.monotonic() + outage_wait.total_seconds(), 0.5, False
    while True:
        try:
            result = read()
        except OutageError as error:
            if time.monotonic() >= deadline:
                raise
            if not has_failed:
                log.warning("waiting for an outage to end", error=str(error), at_most=str(outage_wait))
            time.sleep(pause)
            pause, has_failed = min(2 * pause, _LONGEST_PAUSE_SECONDS), True
        else:
            if has_failed:
                log.info("the outage has ended")
            return result
