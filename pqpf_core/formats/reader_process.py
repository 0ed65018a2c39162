"""Running ecCodes and HDF5 in a child process. A damaged file can crash either, or make it loop for ever."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, TypeVar

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import Blob
from pqpf_core.worker import Worker, WorkerLostError

Result = TypeVar("Result")

PROCESSOR_SECONDS = 20
"""For one reading of a small file. It is processor time, so that a busy machine never makes a sound file look hung."""

_BYTES_PER_FURTHER_SECOND = 10 * 2**20
DEADLINE = timedelta(minutes=10)
"""By the clock, for a reader that neither works nor ends."""

_reader: "_Reader | None" = None


def read_apart(blob: Blob, read: Callable[[Blob], Result]) -> Result:
    """`read(blob)`: in the reader's process if this process has one, and otherwise here."""
    return read(blob) if _reader is None else _reader.call(blob, read)


def start_reader() -> None:
    """For a worker, whose reader ends with it. It starts now, so that the first file does not wait for it."""
    global _reader
    _reader = _Reader()
    _reader.worker.start()


@contextmanager
def reading_apart() -> Iterator[None]:
    """Within the block all threads share one reader, which starts with the first file."""
    global _reader
    before, _reader = _reader, (own := _Reader())
    try:
        yield
    finally:
        _reader = before
        own.worker.close()


def undecodable(name: str, loss: WorkerLostError) -> InputError:
    if loss.exit_code == -signal.SIGPROF:
        return InputError(name, "is damaged: reading it never ends")
    return InputError(name, f"is damaged: it could not be decoded, and {loss}")


@dataclass(frozen=True)
class _Task:
    read: Callable[[Blob], Any]
    name: str
    sha256: str
    processor_seconds: float
    data: bytes | None = None
    """Left out at first, since a file of many hours is asked for again and again."""


class _DataNeeded:
    """The reader's answer when it last had another file."""


class _Reader:
    def __init__(self) -> None:
        self.worker: Worker[_Task, Any] = Worker(_serve, None)
        self._losses: dict[str, WorkerLostError] = {}
        """By checksum, so that a bad file costs one wait and not one for each of its hours."""

    def call(self, blob: Blob, read: Callable[[Blob], Result]) -> Result:
        task = _Task(read, blob.name, blob.sha256, PROCESSOR_SECONDS + len(blob.data) / _BYTES_PER_FURTHER_SECOND)
        is_second_try = False
        while task.sha256 not in self._losses:
            try:
                answer = self.worker.call(task, DEADLINE)
            except WorkerLostError as loss:
                # One death may have had nothing to do with the file.
                if is_second_try or loss.exit_code == -signal.SIGPROF:
                    self._losses[task.sha256] = loss.with_traceback(None)
                is_second_try = True
                continue
            if isinstance(answer, Exception):
                raise answer
            if not isinstance(answer, _DataNeeded):
                return answer
            task = replace(task, data=blob.data)
        raise undecodable(blob.name, self._losses[task.sha256])


def _serve(_: None) -> Callable[[_Task], Any]:
    last_file: dict[str, bytes] = {}

    def answer(task: _Task) -> Any:
        if task.data is not None:
            last_file.clear()
            last_file[task.sha256] = task.data
        if task.sha256 not in last_file:
            return _DataNeeded()
        # The timer's signal ends the process, wherever in a library it is.
        signal.setitimer(signal.ITIMER_PROF, task.processor_seconds)
        try:
            return task.read(Blob(task.name, last_file[task.sha256]))
        except MemoryError:
            return InputError(task.name, "needs more memory to read than there is")
        except Exception as error:
            return error
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return answer
