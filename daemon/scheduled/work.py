"""The two ways in which a scheduled job runs: in a child process of low priority, or in a thread."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, Protocol

from daemon.runtime.logs import configure_logs
from daemon.runtime.priority import lower_priority
from daemon.runtime.progress import progress_bar
from pqpf_core.errors import PqpfError
from pqpf_core.formats.reader_process import reading_apart
from pqpf_core.worker import describe_exit, die_with_parent
from trainer.attempts import Progress

_LOWEST_PRIORITY = 19
_FIRST_TO_BE_KILLED_FOR_MEMORY = "1000"
_SET_PARENT_DEATH_SIGNAL = 1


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

    The job is called with its arguments and then a `Progress`. It is killed if it reports none for as long as the
    `deadline`, pauses not counted. It records why it failed, so a `PqpfError` only sets the exit code.
    """

    def __init__(self, job: Callable[..., None], *arguments: Any, deadline: timedelta) -> None:
        context = multiprocessing.get_context("spawn")
        self._heartbeats = context.RawValue("q", 0)
        self._process = context.Process(target=_run, args=(self._heartbeats, job, *arguments))
        self._process.start()
        self._deadline, self._is_paused, self._was_stuck = deadline, False, False
        self._heartbeats_seen, self._quiet_seconds, self._looked_at = 0, 0.0, time.monotonic()

    @property
    def has_ended(self) -> bool:
        self._kill_if_stuck()
        return self._process.exitcode is not None

    @property
    def has_succeeded(self) -> bool:
        return self._process.exitcode == 0

    @property
    def cause_of_failure(self) -> str:
        """For a job that ended without recording why."""
        if self._was_stuck:
            return f"it made no progress for {self._deadline.total_seconds() / 60:g} min, and was ended"
        code = self._process.exitcode or 0
        hint = ", which usually means too little memory" if code == -signal.SIGKILL else ""
        return f"its process {describe_exit(code)}{hint}"

    def set_paused(self, is_paused: bool) -> None:
        """Only after its first heartbeat, since until then a paused child would outlive the service."""
        if is_paused != self._is_paused and self._heartbeats.value and self._process.pid and not self.has_ended:
            os.kill(self._process.pid, signal.SIGSTOP if is_paused else signal.SIGCONT)
            self._is_paused = is_paused

    def kill(self) -> None:
        self._process.kill()
        self._process.join(5)

    def _kill_if_stuck(self) -> None:
        before, self._looked_at = self._looked_at, time.monotonic()
        if self._heartbeats.value != self._heartbeats_seen:
            self._heartbeats_seen, self._quiet_seconds = self._heartbeats.value, 0.0
        elif not self._is_paused:
            self._quiet_seconds += self._looked_at - before
        if self._quiet_seconds > self._deadline.total_seconds() and self._process.exitcode is None:
            self._was_stuck = True
            self._process.kill()


def _run(heartbeats: Any, job: Callable[..., None], *arguments: Any) -> None:
    lower_priority(_LOWEST_PRIORITY)
    if sys.platform == "linux":
        # The job can resume, so it should go before the service or its worker.
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text(_FIRST_TO_BE_KILLED_FOR_MEMORY)
        # A paused process cannot notice that its parent has gone, so the kernel must.
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    die_with_parent()
    configure_logs()
    heartbeats.value += 1
    try:
        with reading_apart():
            job(*arguments, _progress_with(heartbeats))
    except PqpfError:
        sys.exit(1)


def _progress_with(heartbeats: Any) -> Progress:
    @contextmanager
    def progress(title: str) -> Iterator[Callable[[float], None]]:
        with progress_bar(title, only_logs=True) as log_share:

            def report(share: float) -> None:
                heartbeats.value += 1
                log_share(share)

            heartbeats.value += 1
            yield report

    return progress
