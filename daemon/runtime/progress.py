"""Progress on standard error: a bar on a terminal, and a log line now and then elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import structlog
from rich import progress
from rich.console import Console

log = structlog.get_logger()

_LOG_SECONDS = 30


@contextmanager
def progress_bar(title: str, *, only_logs: bool = False) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share of the work that is done."""
    console = Console(stderr=True)
    if console.is_terminal and not only_logs:
        columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
        with progress.Progress(title, *columns, console=console, transient=True, speed_estimate_period=3600) as bar:
            task = bar.add_task(title, total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    # Resumed work starts part of the way through, so the pace is taken from the first report on.
    first: tuple[float, float] | None = None
    logged = time.monotonic()

    def report(share: float) -> None:
        nonlocal first, logged
        now = time.monotonic()
        started, start_share = first = first or (now, share)
        if share > start_share and now > logged + _LOG_SECONDS:
            left, logged = timedelta(seconds=round((now - started) * (1 - share) / (share - start_share))), now
            log.info(title, done=f"{share:.0%}", time_left=str(left))

    yield report
