"""What all parts of one running service are given."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, Protocol

from daemon.runtime.faults import LastingFault
from daemon.runtime.tasks import Mailbox
from daemon.state.ledger import Ledger
from pqpf_core.config.schema import Config
from pqpf_core.products.manifest import LeadRecord

FailureKind = Literal[
    "attempt",
    "input",
    "listing",
    "storing",
    "ledger",
    "queue",
    "notification",
    "retention",
    "training",
    "calibration",
    "scoring",
    "watch",
]


class Counters(Protocol):
    """The part of the metrics that the rest of the service adds to."""

    def count_failure(self, kind: FailureKind) -> None: ...
    def count_product(self, record: LeadRecord, latency: timedelta | None) -> None: ...


@dataclass(frozen=True)
class ServiceContext:
    config: Config
    ledger: Ledger
    mailbox: Mailbox
    clock: Callable[[], datetime]
    metrics: Counters

    def counted_fault(self, what: str, kind: FailureKind) -> LastingFault:
        """A fault that adds to the failure counter each time it is recorded."""
        return LastingFault(what, lambda: self.metrics.count_failure(kind))
