"""Reading GRIB: what each message holds, and its values as a field."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from pqpf_core.errors import IncompleteInputError, InputError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.framing import split_messages
from pqpf_core.formats.grib_grids import read_grid
from pqpf_core.formats.handle import Handle, opened
from pqpf_core.formats.selectors import Selector, Selectors, from_grib1
from pqpf_core.times import describe_run, format_time
from pqpf_core.worker import Worker, WorkerLostError

_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600}
_UNIT_SECONDS = {1: _SECONDS | {13: 900, 14: 1800, 254: 1}, 2: _SECONDS | {13: 1}}
"""Units of time by edition: code tables 4 and 4.4."""

_AMOUNT_TEMPLATES = (0, 1, 8, 11)
"""A single forecast, at an instant or over an interval. Probabilities and percentiles reuse the parameter."""

SIMULATED_KEYS = {"centre": 255, "productionStatusOfProcessedData": 2}
"""A research product of no centre: how the simulator marks its files."""

_DECODER: ContextVar["Worker[Message, Field | InputError] | None"] = ContextVar("decoder", default=None)
DECODING_DEADLINE = timedelta(minutes=5)


@dataclass(frozen=True)
class Message:
    """One field of a GRIB file, identified but not yet unpacked."""

    name: str
    init_time: datetime
    valid_time: datetime
    accumulation: timedelta | None
    """How long before `valid_time` the total started; None if it is not a total."""
    scale: float
    data: bytes = field(repr=False)

    def decode(self) -> Field:
        if (worker := _DECODER.get()) is None:
            return self._decode()
        try:
            result = worker.call(self, DECODING_DEADLINE)
        except WorkerLostError as error:
            raise undecodable(self.name, error) from None
        if isinstance(result, InputError):
            raise result
        return result

    def _decode(self) -> Field:
        with opened(self.name, self.data) as handle:
            grid, scanning = read_grid(self.name, handle)
            stored = handle.values()
            precision = _packing_step(handle)
            is_simulated = _is_grib2(handle) and all(handle.integer(k) == v for k, v in SIMULATED_KEYS.items())
        if stored.size != grid.ny * grid.nx:
            raise InputError(self.name, f"is damaged: {stored.size:,} values on a grid of {grid}")
        values = scanning.arrange(stored, grid.shape)
        if self.scale != 1:
            values = values * np.float32(self.scale)
        return Field(
            values, grid, self.init_time, self.valid_time, precision * self.scale, self.name, simulated=is_simulated
        )


@contextmanager
def decoding_apart() -> Iterator[None]:
    """Unpack values in a child process. Damaged packing can crash ecCodes, and then the file is named."""
    worker: Worker[Message, Field | InputError] = Worker(_decoder, None)
    token = _DECODER.set(worker)
    try:
        yield
    finally:
        _DECODER.reset(token)
        worker.close()


def undecodable(name: str, loss: WorkerLostError) -> InputError:
    return InputError(name, f"is damaged: ecCodes could not decode it, and {loss}")


def _decoder(_: None) -> Callable[[Message], Field | InputError]:
    def decode(message: Message) -> Field | InputError:
        try:
            return message._decode()
        except InputError as error:
            return error

    return decode


def find_messages(
    blob: Blob, selectors: Selectors, what: str, *, templates: Sequence[int] = _AMOUNT_TEMPLATES
) -> list[Message]:
    """The messages that fit the first selector that any fits. `what` names the quantity in errors."""
    chosen: dict[Selector, list[Message]] = {selector: [] for selector in selectors}
    others: dict[str, None] = {}
    for data in split_messages(blob):
        with opened(blob.name, data) as handle:
            identity = _identity(handle)
            template = handle.integer("productDefinitionTemplateNumber") if _is_grib2(handle) else 0
            selector = next((s for s in selectors if s.accepts(identity)), None)
            if selector and template in templates:
                chosen[selector].append(Message(blob.name, *_times(blob.name, handle), selector.scale, data))
            else:
                others[f"{identity}" + (f" in template 4.{template}" if selector else "")] = None
    for messages in chosen.values():
        if messages:
            return messages
    held = ", ".join(list(others)[:4]) + (f" and {len(others) - 4} more" if len(others) > 4 else "")
    # A transfer can pause exactly between two messages, so the field may yet come.
    raise IncompleteInputError(blob.name, f"has no {what} ({selectors[0]}); it holds {held}")


def decode_one(messages: Sequence[Message]) -> Field:
    """Decode messages that claim to be the same field. Producers do repeat one; they must agree."""
    first, *repeats = (message.decode() for message in dict.fromkeys(messages))
    for other in repeats:
        slack = first.precision + other.precision
        if not (first.grid.matches(other.grid) and np.allclose(first.values, other.values, atol=slack, equal_nan=True)):
            run = describe_run(first.init_time, first.valid_time)
            raise InputError(first.source, f"holds {len(messages)} different fields for {run}; keep one")
        first = replace(first, precision=max(first.precision, other.precision))
    return first


def _is_grib2(handle: Handle) -> bool:
    return handle.integer("edition") == 2


def _identity(handle: Handle) -> Selector:
    if not _is_grib2(handle):
        keys = ("centre", "table2Version", "indicatorOfParameter", "indicatorOfTypeOfLevel")
        return from_grib1(*map(handle.integer, keys))
    discipline, category, number, centre = map(
        handle.integer, ("discipline", "parameterCategory", "parameterNumber", "centre")
    )
    level = handle.integer("typeOfFirstFixedSurface") if handle.has("typeOfFirstFixedSurface") else None
    return Selector(discipline, category, number, level, centre)


def _times(name: str, handle: Handle) -> tuple[datetime, datetime, timedelta | None]:
    """Reference time, valid time and accumulation, from the coded numbers and their units."""
    edition = handle.integer("edition")

    def span(count: int, unit_key: str) -> timedelta:
        unit = handle.integer(unit_key)
        if unit not in _UNIT_SECONDS[edition]:
            raise ValueError(f"time unit {unit} is not supported")
        return timedelta(seconds=count * _UNIT_SECONDS[edition][unit])

    try:
        stamp = f"{handle.integer('dataDate'):08}{handle.integer('dataTime'):04}"
        init = datetime.strptime(stamp, "%Y%m%d%H%M").replace(tzinfo=UTC)
        if edition == 1:
            first, second, kind = map(handle.integer, ("P1", "P2", "timeRangeIndicator"))
            end = {0: first, 1: 0, 10: first * 256 + second}.get(kind, second)
            valid = init + span(end, "unitOfTimeRange")
            if kind in (0, 1, 10):
                # ECMWF codes its totals since the start of the run as instants.
                return init, valid, valid - init if handle.text("centre") == "ecmf" else None
            return init, valid, span(second - first, "unitOfTimeRange") if kind == 4 else None
        start = init + span(handle.integer("forecastTime"), "indicatorOfUnitOfTimeRange")
        if not handle.has("lengthOfTimeRange"):
            return init, start, None
        length = span(handle.integer("lengthOfTimeRange"), "indicatorOfUnitForTimeRange")
        # Tools that change a message's date often leave its stated end stale, so only this one
        # disagreement counts: it marks a producer that puts the end, not the start, in forecastTime.
        parts = ("year", "month", "day", "hour", "minute")
        stated_end = tuple(handle.integer(f"{part}OfEndOfOverallTimeInterval") for part in parts)
        if length and start > init and stated_end == start.timetuple()[:5]:
            raise ValueError(f"its interval of {length} both starts and ends at {format_time(start)}")
        return init, start + length, length if handle.integer("typeOfStatisticalProcessing") == 1 else None
    except (ValueError, OverflowError) as error:
        raise InputError(name, f"has a time that cannot be used: {error}") from None


def _packing_step(handle: Handle) -> float:
    if not handle.has("binaryScaleFactor") or handle.integer("bitsPerValue") == 0:
        return 0.0
    return float(np.exp2(handle.integer("binaryScaleFactor") - np.log2(10) * handle.integer("decimalScaleFactor")))
