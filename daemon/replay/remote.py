"""A cluster in place of the service's worker process. The ledger and the publisher stay here."""

import threading
from datetime import timedelta
from functools import cached_property
from pathlib import Path

from daemon.producing.producer import Producer
from daemon.state.outbox import Outbox
from daemon.state.records import JobResult, Order
from pqpf_core.config.schema import Config
from pqpf_core.products.manifest import FileRecord
from pqpf_core.site import file_record
from pqpf_core.times import USUAL_LEAD_HOURS
from trainer.cluster import Cluster


class ClusterWorker:
    lines = USUAL_LEAD_HOURS

    def __init__(self, config: Config, cluster: Cluster, shared_state: Path) -> None:
        """The workers keep their compiled graphs in `shared_state`."""
        only_hours = config.products.model_copy(update={"totals": ()})
        remote = _RemoteProducer(config.model_copy(update={"state": shared_state, "products": only_hours}))
        self._produce, self._outbox = cluster.install(remote, needs=_weights), Outbox(config.state)
        self._local, self._local_turn = Producer(config), threading.Lock()

    def call(self, task: Order, deadline: timedelta) -> JobResult:
        """Without the deadline: a lead may wait long for its turn, and Dask itself replaces a lost worker."""
        # A total needs the hours' products, which only this machine has.
        if task.job.product.window.is_total:
            with self._local_turn:
                return self._local(task)
        outcome, files = self._produce(task)
        for key, data in files.items():
            self._outbox.put(key, data)
        return outcome

    def start(self) -> None:
        """The cluster is running already."""

    def close(self) -> None:
        """The cluster is not ours to stop."""


def _weights(order: Order) -> list[Path]:
    return [order.model.file_for(order.job.lead_hours)] if order.model else []


class _RemoteProducer:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._files: dict[str, bytes] = {}

    def __call__(self, order: Order) -> tuple[JobResult, dict[str, bytes]]:
        self._files = {}
        return self._producer(order), self._files

    @cached_property
    def _producer(self) -> Producer:
        return Producer(self._config, self._hold)

    def _hold(self, key: str, data: bytes) -> FileRecord:
        self._files[key] = data
        return file_record(key, data)
