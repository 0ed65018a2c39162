"""Where independent pieces of work run: here, or on the workers of a Dask cluster."""

import logging
import pickle
import secrets
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, PqpfError
from pqpf_core.storage.atomic import write_atomically
from trainer.file_transfer import Checksums, FileTransfer, version_of
from trainer.worker_cores import use_own_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
Files: TypeAlias = Callable[[Item], Iterable[Path]]

_WAIT_SECONDS = 600
"""Without any worker, which a batch queue may be slow to start."""

_IN_FLIGHT = 256
"""Enough to keep a large cluster busy, however many of its workers have joined so far."""

_ONE_AT_A_TIME = threading.Lock()


def no_files(_: object) -> Iterable[Path]:
    return ()


class Cluster:
    """This machine alone. Everything that is given to it runs in the calling thread.

    `needs` and `makes` name the files of this machine that an item's work reads and writes, for workers that do not
    see them. A needed file that is absent here is removed there.
    """

    is_remote = False

    def install(self, function: Callable[[Item], Result], *, needs: Files[Item] = no_files) -> Callable[[Item], Result]:
        """A function that runs `function` wherever there is room, and waits for it."""
        return function

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        needs: Files[Item] = no_files,
        makes: Files[Item] = no_files,
    ) -> Iterator[Result]:
        """The results in the order of the items, so that sums come out the same wherever their terms were made."""
        return map(function, items)


HERE = Cluster()


class DaskCluster(Cluster):
    """Each worker gets one copy of a function and keeps it, with whatever it has loaded, from item to item."""

    is_remote = True

    def __init__(self, client: Any, transfer: FileTransfer | None = None) -> None:
        """With a `courier`, the workers are sent each item's files."""
        self._client, self._transfer = client, transfer

    def install(self, function: Callable[[Item], Result], *, needs: Files[Item] = no_files) -> Callable[[Item], Result]:
        submit = self._submitter(function, needs, no_files)
        return lambda item: self._collect(submit(item))

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        needs: Files[Item] = no_files,
        makes: Files[Item] = no_files,
    ) -> Iterator[Result]:
        submit, pending = self._submitter(function, needs, makes), deque[Any]()
        try:
            for item in items:
                pending.append(submit(item))
                if len(pending) > _IN_FLIGHT:
                    yield self._collect(pending.popleft())
            while pending:
                yield self._collect(pending.popleft())
        finally:
            # If one item fails or the command is interrupted, what later ones have made is still worth having.
            for future in pending:
                if self._transfer and future.status == "finished":
                    with suppress(PqpfError):
                        self._collect(future)

    def _collect(self, future: Any) -> Any:
        result, made = self._result(future)
        if self._transfer:
            self._transfer.receive(made)
        return result

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        while True:
            try:
                return future.result(timeout=_WAIT_SECONDS)
            except TimeoutError:
                if future.done():
                    raise
                _await_a_worker(self._client)
            except KilledWorker:
                raise PqpfError("one piece of work has killed several workers; see their logs and memory") from None
            except FutureCancelledError:
                raise PqpfError("the Dask scheduler has gone") from None

    def _submitter(self, function: Callable[[Any], Any], needs: Files[Any], makes: Files[Any]) -> Callable[[Any], Any]:
        import cloudpickle

        # A task rather than scattered data, so that it outlives the workers that hold it.
        parcel = self._client.submit(bytes, cloudpickle.dumps((function, makes, self._transfer)), pure=False)

        def submit(item: Any) -> Any:
            needed = self._transfer.send(needs(item)) if self._transfer else {}
            return self._client.submit(_run, parcel, pickle.dumps((item, needed)), pure=False)

        return submit


@contextmanager
def open_cluster(scheduler: str | None, config: Config, share: str | None = None) -> Iterator[Cluster]:
    """Without a scheduler's address, this machine. Without a URL to `share`, the workers must see the state."""
    if scheduler is None:
        if share is not None:
            raise ConfigError("--share is for a cluster; give --scheduler too")
        yield HERE
        return
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError("--scheduler needs Dask; install pqpf with its `cluster` extra") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"{scheduler}: no Dask scheduler answers: {error}") from None
    with ExitStack() as afterwards, client:
        _await_a_worker(client)
        feeds = filter(None, (config.precipitation, config.humidity, config.observations))
        # To a worker without its inputs, every hour would look like a gap in the archive.
        for url in (config.terrain, *(feed.url for feed in feeds)):
            if not config.store(url).is_remote and Path(url).exists():
                _check_seen(client, Path(url), url, "put it on a shared file system or in a bucket")
        token, transfer = afterwards.enter_context(_token_in(config.state)), None
        if share is None:
            _check_seen(client, token, config.state, "put `state` on a shared file system, or give --share")
        else:
            if not config.store(share).is_remote:
                share = str(Path(share).absolute())
                with _token_in(Path(share)) as shared:
                    _check_seen(client, shared, share, "give --share a bucket, or a folder on a shared file system")
            transfer = FileTransfer(config.store(share), token)
            afterwards.callback(transfer.clear)
        yield DaskCluster(client, transfer)


def _await_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, _WAIT_SECONDS)
    except TimeoutError:
        raise PqpfError(f"{client.scheduler.address}: has had no worker for {_WAIT_SECONDS} s") from None


@contextmanager
def _token_in(folder: Path) -> Iterator[Path]:
    """A file that tells this folder from one of the same name on another disk."""
    write_atomically(token := folder / f".pqpf-cluster-{secrets.token_hex(6)}", b"")
    try:
        yield token
    finally:
        token.unlink(missing_ok=True)


def _check_seen(client: Any, path: Path, name: object, advice: str) -> None:
    if blind := [worker for worker, sees in client.run(Path.exists, path, on_error="ignore").items() if not sees]:
        raise ConfigError(f"{name}: the worker at {blind[0]} does not see it; {advice}")


def _run(parcel: bytes, task: bytes) -> tuple[Any, Checksums]:
    # A piece of work uses all of a worker's cores and its loaded weights, so threads would only collide.
    with _ONE_AT_A_TIME:
        use_own_cores()
        (function, makes, transfer), (item, needed) = _unpacked(parcel), pickle.loads(task)
        if transfer is None:
            return function(item), {}
        transfer.deliver(needed)
        # What an earlier command left here must not travel back over something newer.
        before = {path: version_of(path) for path in makes(item)}
        result = function(item)
        return result, transfer.send(path for path in makes(item) if version_of(path) not in (None, before.get(path)))


@lru_cache(maxsize=1)
def _unpacked(parcel: bytes) -> tuple[Callable[[Any], Any], Files[Any], FileTransfer | None]:
    return pickle.loads(parcel)
