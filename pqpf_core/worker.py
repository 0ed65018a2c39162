"""A child process for work that can crash or hang, so that either costs one attempt and no more."""

import multiprocessing
import os
import queue
import signal
import threading
import traceback
from collections.abc import Callable
from datetime import timedelta
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerLostError(Exception):
    """The child crashed or missed its deadline. The next call starts a new one."""

    def __init__(self, cause: str, exit_code: int | None = None) -> None:
        super().__init__(cause)
        self.exit_code = exit_code


class Worker(Generic[Task, Result]):
    """Calls `factory(argument)` once in the child, and the function that it returns for each task.

    Up to `lines` threads may call at once, each served by a thread of the child. They share its fate.
    Further callers wait their turn.
    """

    def __init__(self, factory: Callable[[Any], Callable[[Task], Result]], argument: Any, lines: int = 1) -> None:
        self._recipe, self.lines = (factory, argument), lines
        self._child: _Child | None = None
        self._lock = threading.Lock()
        self._free_lines = threading.Semaphore(lines)
        self._closed = False

    def start(self) -> "_Child":
        with self._lock:
            if self._closed:
                raise WorkerLostError("the worker has been closed")
            if self._child is None or not self._child.process.is_alive():
                self._child = _Child(self._recipe, self.lines)
            return self._child

    def call(self, task: Task, deadline: timedelta) -> Result:
        # The line comes before the child, or a caller would be blamed for a crash that came before its turn.
        with self._free_lines:
            return self._call(self.start(), task, deadline)

    def _call(self, child: "_Child", task: Task, deadline: timedelta) -> Result:
        pipe = child.free_pipes.get()
        try:
            pipe.send(task)
            if pipe.poll(min(deadline.total_seconds(), 86400)):
                return pipe.recv()
            child.cause = f"the worker missed its deadline of {deadline.total_seconds():g} s"
        except (EOFError, OSError):
            pass
        finally:
            child.free_pipes.put(pipe)
        with self._lock:
            raise WorkerLostError(child.end(), child.process.exitcode)

    def close(self) -> None:
        """End the child now; a call under way raises `WorkerLostError`."""
        with self._lock:
            self._closed = True
            if self._child is not None:
                self._child.cause = "the worker has been closed"
                self._child.end()


class _Child:
    def __init__(self, recipe: tuple[Any, Any], lines: int) -> None:
        # A forked child would inherit its parent's locks and threads in mid-step.
        context = multiprocessing.get_context("spawn")
        pipes = [context.Pipe() for _ in range(lines)]
        self.process = context.Process(target=_serve, args=([theirs for _, theirs in pipes], *recipe), daemon=True)
        self.process.start()
        self.cause: str | None = None
        self.free_pipes: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for ours, theirs in pipes:
            theirs.close()
            self.free_pipes.put(ours)

    def end(self) -> str:
        """Make sure that it is gone, and say why it went."""
        self.process.join(0 if self.cause else 5)
        code = self.process.exitcode or 0
        self.process.kill()
        self.process.join(5)
        return self.cause or f"the worker {describe_exit(code)}"


def describe_exit(code: int) -> str:
    """From a process's exit code, which is negative for a signal."""
    return f"died of {signal.strsignal(-code)!r}" if code < 0 else f"exited ({code})"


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


def _serve(pipes: list[Connection], factory: Callable[[Any], Callable[[Any], Any]], argument: Any) -> None:
    die_with_parent()
    # Python forbids a daemon to have children, lest they outlive it. Ours die with their parent.
    multiprocessing.current_process().daemon = False
    handle = factory(argument)

    def answer(pipe: Connection) -> None:
        try:
            while True:
                pipe.send(handle(pipe.recv()))
        except (EOFError, ConnectionError):
            os._exit(0)
        except BaseException:
            # A line that fell silent would be waited for until the deadline.
            traceback.print_exc()
            os._exit(1)

    for pipe in pipes[1:]:
        threading.Thread(target=answer, args=[pipe], daemon=True).start()
    answer(pipes[0])
