"""The two ways in which a scheduled job runs: in a child process of low priority, or in a thread."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from daemon.runtime.logs import configure_logs
from pqpf_core.errors import PqpfError
from pqpf_core.formats.grib import decoding_apart
from pqpf_core.worker import describe_exit, die_with_parent

_LOWEST_PRIORITY = 19
_FIRST_TO_BE_KILLED_FOR_MEMORY = "1000"


class Work(Protocol):
    """A job that has been started."""

    @property
    def has_ended(self) -> bool: ...
    @property
    def has_succeeded(self) -> bool: ...
    @property
    def cause_of_failure(self) -> str: ...
    def kill(self) -> None: ...


class BackgroundThread:
    """For light work that mostly waits for storage."""

    def __init__(self, job: Callable[[], None]) -> None:
        self.has_ended = self.has_succeeded = False
        self.cause_of_failure = ""
        threading.Thread(target=self._run, args=[job], daemon=True).start()

    def kill(self) -> None:
        """A thread cannot be stopped. This one ends with the process."""

    def _run(self, job: Callable[[], None]) -> None:
        try:
            job()
            self.has_succeeded = True
        except Exception as error:
            self.cause_of_failure = str(error)
        self.has_ended = True


class BackgroundProcess:
    """For heavy work. It yields the processor to the forecasts, and dies with the service.

    The job records why it failed, so a `PqpfError` only sets the exit code.
    """

    def __init__(self, job: Callable[..., None], *arguments: Any) -> None:
        self._process = multiprocessing.get_context("spawn").Process(target=_run, args=(job, *arguments))
        self._process.start()
        self._is_paused = False

    @property
    def has_ended(self) -> bool:
        return self._process.exitcode is not None

    @property
    def has_succeeded(self) -> bool:
        return self._process.exitcode == 0

    @property
    def cause_of_failure(self) -> str:
        """For a job that ended without recording why."""
        code = self._process.exitcode or 0
        hint = ", which usually means too little memory" if code == -signal.SIGKILL else ""
        return f"its process {describe_exit(code)}{hint}"

    def set_paused(self, is_paused: bool) -> None:
        if is_paused != self._is_paused and self._process.pid and not self.has_ended:
            os.kill(self._process.pid, signal.SIGSTOP if is_paused else signal.SIGCONT)
            self._is_paused = is_paused

    def kill(self) -> None:
        self._process.kill()
        self._process.join(5)


def _run(job: Callable[..., None], *arguments: Any) -> None:
    os.nice(_LOWEST_PRIORITY)
    # Only Linux has this. The job can resume, so it should go before the service or its worker.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(_FIRST_TO_BE_KILLED_FOR_MEMORY)
    die_with_parent()
    configure_logs()
    try:
        with decoding_apart():
            job(*arguments)
    except PqpfError:
        sys.exit(1)
