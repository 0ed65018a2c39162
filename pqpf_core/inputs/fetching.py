"""Fetching only the wanted messages of a large GRIB file, where an inventory beside it can be trusted."""

from dataclasses import dataclass
from datetime import datetime

import structlog

from pqpf_core.errors import InputError, MissingInputError, StorageError
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.grib import find_messages
from pqpf_core.formats.inventory import SUFFIX, Line, lines_of, parse_inventory
from pqpf_core.formats.selectors import Selector, Selectors, Variable
from pqpf_core.storage.aws import RefusalError
from pqpf_core.storage.store import Store
from pqpf_core.times import HOUR

log = structlog.get_logger()

SMALL_BYTES = 2**20
"""Up to this size, the whole file comes as quickly as its inventory and a range."""

LARGE_BYTES = 32 * 2**20
"""From this size, a download is worth putting off until the inventory has landed."""

_LONGEST_INVENTORY_BYTES = 4 * 2**20


class InventoryAwaitedError(StorageError):
    """A large object has no inventory yet."""


@dataclass(frozen=True)
class Wanted:
    selectors: Selectors
    valid_time: datetime | None = None
    prefers_hour: bool = False
    """Where there is a one-hour accumulation, the longer ones are not needed."""
    may_be_growing: bool = False
    """The inventory may then describe only the start of the file."""


@dataclass(frozen=True)
class Excerpt(Blob):
    """Some messages of a file."""

    ranges: tuple[tuple[int, int], ...]


def fetch(store: Store, key: str, wanted: Wanted, *, may_wait: bool = False, listed_size: int = 0) -> Blob:
    """The wanted messages, or else the whole file. Both decode to the same values. `listed_size` saves a request."""
    size = listed_size or (entry.size if (entry := store.stat(key)) else 0)
    if size > SMALL_BYTES:
        inventory = _read_inventory(store, key)
        if inventory is None and may_wait and store.is_remote and size >= LARGE_BYTES:
            raise InventoryAwaitedError(f"{store.name(key)}: its {SUFFIX} has not landed yet")
        if inventory and wanted.may_be_growing and not _reaches_the_end(store, key, size, inventory):
            inventory = None
        if choice := _choose(inventory or [], wanted):
            try:
                return _excerpt(store, key, *choice, wanted.valid_time)
            except InputError as error:
                log.warning(f"reading the whole file, as its {SUFFIX} does not lead to the field", error=str(error))
    return Blob(store.name(key), store.read(key))


def bytes_to_fetch(store: Store, key: str, size: int, wanted: Wanted) -> int:
    """How much `fetch` would read of a file of this size, if its inventory is right."""
    if size <= SMALL_BYTES or not (choice := _choose(_read_inventory(store, key) or [], wanted)):
        return size
    inventory = store.stat(key + SUFFIX)
    spans = {(line.start, line.stop or size) for line in choice[1]}
    return sum(stop - start for start, stop in spans) + (inventory.size if inventory else 0)


def _read_inventory(store: Store, key: str) -> list[Line] | None:
    """None if there is none yet, and no lines if it is of no use."""
    try:
        text = store.read(key + SUFFIX, 0, _LONGEST_INVENTORY_BYTES + 1)
        return parse_inventory(text) if len(text) <= _LONGEST_INVENTORY_BYTES else []
    except MissingInputError:
        return None
    except InputError:
        return []
    except RefusalError as refusal:
        if refusal.code != "AccessDenied":
            raise
        # Whoever may not list the whole bucket is denied an absent key too.
        return [] if store.stat(key + SUFFIX) else None


def _reaches_the_end(store: Store, key: str, size: int, inventory: list[Line]) -> bool:
    """Whether the last message that it lists is the last of the file. GRIB2 gives a length in its first 16 bytes."""
    start = max(line.start for line in inventory)
    return start < size and start + int.from_bytes(store.read(key, start, start + 16)[8:]) == size


def _choose(inventory: list[Line], wanted: Wanted) -> tuple[Selector, list[Line]] | None:
    for selector in wanted.selectors:
        if isinstance(selector, Variable):
            continue
        if not isinstance(selector, Selector) or (lines := lines_of(inventory, selector)) is None:
            # The file may hold this field, which would go before any later choice.
            return None
        if lines:
            return selector, [line for line in lines if wanted.prefers_hour and line.is_one_hour] or lines
    return None


def _excerpt(store: Store, key: str, selector: Selector, lines: list[Line], valid_time: datetime | None) -> Excerpt:
    """Refuses ranges that do not hold what their lines say."""
    name, parts, times = store.name(key), {}, set()
    for line in lines:
        if line.start not in parts:
            parts[line.start] = store.read(key, line.start, line.stop)
        messages = find_messages(Blob(name, parts[line.start]), [selector], f"{line.name} at byte {line.start:,}")
        if not any((message.accumulation == HOUR) == line.is_one_hour for message in messages):
            raise InputError(name, f"has another accumulation than {line.time!r} at byte {line.start:,}")
        times |= {message.valid_time for message in messages}
    if valid_time is not None and valid_time not in times:
        raise InputError(name, f"has another hour at byte {lines[0].start:,}")
    return Excerpt(name, b"".join(parts.values()), tuple((start, start + len(part)) for start, part in parts.items()))
