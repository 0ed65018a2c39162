"""A child process for work that can crash or hang, so that either costs one attempt and no more."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from datetime import timedelta
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerLostError(Exception):
    """The child crashed or missed its deadline. The next call starts a new one."""


class Worker(Generic[Task, Result]):
    """Calls `factory(argument)` once in the child, and the function that it returns for each task."""

    def __init__(self, factory: Callable[[Any], Callable[[Task], Result]], argument: Any) -> None:
        self._recipe = factory, argument
        self._child: tuple[BaseProcess, Connection] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def start(self) -> tuple[BaseProcess, Connection]:
        with self._lock:
            if self._closed:
                raise WorkerLostError("the worker has been closed")
            if self._child is not None and not self._child[0].is_alive():
                self._reap()
            if self._child is None:
                # A forked child would inherit its parent's locks and threads in mid-step.
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs, *self._recipe), daemon=True)
                process.start()
                theirs.close()
                self._child = process, ours
            return self._child

    def call(self, task: Task, deadline: timedelta) -> Result:
        process, pipe = self.start()
        try:
            pipe.send(task)
            if pipe.poll(min(deadline.total_seconds(), 86400)):
                return pipe.recv()
            cause = f"the worker missed its deadline of {deadline.total_seconds():g} s"
        except (EOFError, OSError):
            process.join(5)
            code = process.exitcode or 0
            cause = f"the worker died of {signal.strsignal(-code)!r}" if code < 0 else f"the worker exited ({code})"
        with self._lock:
            self._reap()
        raise WorkerLostError(cause)

    def close(self) -> None:
        """End the child now; a call under way raises `WorkerLostError`."""
        with self._lock:
            self._closed = True
            if self._child is not None:
                self._child[0].kill()
                self._child[0].join(5)

    def _reap(self) -> None:
        if self._child is not None:
            process, pipe = self._child
            self._child = None
            process.kill()
            process.join(5)
            pipe.close()


def die_with_parent() -> None:
    """End this child process as soon as its parent ends, however that happens."""
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    # Ctrl-C reaches the whole process group, and stopping the child is the parent's business.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _serve(pipe: Connection, factory: Callable[[Any], Callable[[Any], Any]], argument: Any) -> None:
    die_with_parent()
    handle = factory(argument)
    try:
        while True:
            pipe.send(handle(pipe.recv()))
    except (EOFError, BrokenPipeError):
        pass
