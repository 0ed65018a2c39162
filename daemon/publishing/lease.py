"""The right to write to a products' store, which one service holds at a time.

A service writes a claim of its own, and then looks for others. It holds the lease if there are none, or only some that
it has watched stay the same for as long as they allow. Of two that try at once, at least one sees the other. Each
measures time only by itself, so no two clocks need agree.
"""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from pqpf_core.errors import InputError, MissingInputError, NoFolderError, StorageError
from pqpf_core.formats.blob import Blob
from pqpf_core.storage.documents import Document, Format
from pqpf_core.storage.store import Store

CLAIMS = ".writers"

_TRUSTED_SHARE = 0.5
"""Of the time after which others may take over. The rest is for a write under way to end."""


def _seconds_since_boot() -> float:
    """Counts on while the machine is suspended, which `time.monotonic` does not on Linux."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Claim(Document):
    FORMAT = Format("claim")

    writer: str
    renewals: int
    takeover_after_seconds: float


@dataclass(frozen=True)
class Rival:
    """Another service, known by its claim."""

    claim: Claim
    quiet_at: float
    """When it counts as gone, unless its claim changes."""
    has_renewed: bool


class Lease:
    def __init__(
        self, store: Store, name: str, takeover_after: timedelta, seconds: Callable[[], float] = _seconds_since_boot
    ) -> None:
        """No two running services may have the same `name`. One that comes back under its old name need not wait."""
        self._store, self._own_prefix, self._seconds = store, f"{CLAIMS}/{name}.", seconds
        self._key = self._new_key()
        self._own_keys: set[str] = set()
        """Those that were last seen in the store."""
        self._takeover_after_seconds = takeover_after.total_seconds()
        self._held_until = self._looked_at = -float("inf")
        self._renewals = 0
        self._rivals: dict[str, Rival] = {}
        self._lock, self._is_released = threading.Lock(), False
        self.term = 0
        """Rises whenever the lease is gained. Between two terms, anything may have happened to the store."""

    @property
    def is_held(self) -> bool:
        return not self._is_released and self._seconds() < self._held_until

    def renew(self) -> Rival | None:
        """Gain the lease or hold it for longer. If that is not possible, returns the service that is in the way."""
        with self._lock:
            if self._is_released:
                return None
            self._look()
            if self.is_held or self._active_rival() is None:
                self._claim()
            for key in self._own_keys - ({self._key} if self.is_held else set()):
                self._remove(key)
            return None if self.is_held else self._active_rival()

    def release(self) -> None:
        self._is_released = True
        with self._lock:
            if self._renewals:
                self._remove(self._key)

    def _new_key(self) -> str:
        return f"{self._own_prefix}{secrets.token_hex(4)}.json"

    def _claim(self) -> None:
        was_held = self.is_held
        is_new_term = not (was_held and self._key in self._own_keys)
        if not was_held:
            # Another service may be about to delete the old claim as a dead one.
            self._key = self._new_key()
        started_at, self._renewals = self._seconds(), self._renewals + 1
        writer = f"process {os.getpid()} on {socket.gethostname()}"
        claim = Claim(writer=writer, renewals=self._renewals, takeover_after_seconds=self._takeover_after_seconds)
        self._store.write(self._key, claim.encode())
        self._look()
        has_lapsed = was_held and not self.is_held
        if self._active_rival() or has_lapsed:
            return
        if is_new_term:
            self.term += 1
        self._held_until = started_at + _TRUSTED_SHARE * self._takeover_after_seconds
        for key in self._rivals:
            self._remove(key)
        if is_new_term:
            self._store.tidy(CLAIMS)

    def _remove(self, key: str) -> None:
        """A claim that cannot be deleted only makes the next service wait."""
        with suppress(StorageError):
            self._store.delete(key)

    def _active_rival(self) -> Rival | None:
        return next((rival for rival in self._rivals.values() if self._looked_at < rival.quiet_at), None)

    def _look(self) -> None:
        looked_at = self._seconds()
        try:
            keys = {entry.key for entry in self._store.list([f"{CLAIMS}/"]) if entry.key.endswith(".json")}
        except NoFolderError:
            keys = set()
        # A writer whose claim was lost with the whole folder is still at work.
        rivals = {key: rival for key, rival in self._rivals.items() if rival.has_renewed and not self.is_held}
        self._own_keys = {key for key in keys if key.startswith(self._own_prefix)}
        for key in keys - self._own_keys:
            with suppress(MissingInputError):
                rivals[key] = self._watch(key)
        self._rivals, self._looked_at = rivals, looked_at

    def _watch(self, key: str) -> Rival:
        blob = Blob(self._store.name(key), self._store.read(key))
        try:
            claim = Claim.parse(blob)
        except InputError:
            # It may be a later release's, so it counts for as long as it keeps changing.
            renewals, patience = hash(blob.data), self._takeover_after_seconds
            claim = Claim(writer=blob.name, renewals=renewals, takeover_after_seconds=patience)
        known = self._rivals.get(key)
        if known and known.claim == claim:
            return known
        return Rival(claim, self._seconds() + claim.takeover_after_seconds, has_renewed=known is not None)
