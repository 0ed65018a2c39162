"""Reading GRIB: what each message holds, and its values as a field."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from pqpf_core.errors import FieldAwaitedError, IncompleteInputError, InputError
from pqpf_core.field import Field
from pqpf_core.formats import mrms
from pqpf_core.formats.blob import Blob
from pqpf_core.formats.framing import split_messages
from pqpf_core.formats.grib_grids import read_grid
from pqpf_core.formats.handle import Handle, opened
from pqpf_core.formats.reader_process import read_apart
from pqpf_core.formats.selectors import SURFACE, Selector, from_grib1
from pqpf_core.formats.stored import Period, StoredMap
from pqpf_core.times import format_time

_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600}
_UNIT_SECONDS = {1: _SECONDS | {13: 900, 14: 1800, 254: 1}, 2: _SECONDS | {13: 1}}
"""Units of time by edition: code tables 4 and 4.4."""

_AMOUNT_TEMPLATES = (0, 1, 8, 11)
"""A single forecast, at an instant or over an interval. Probabilities and percentiles reuse the parameter."""

_ABOVE_GROUND = {1: 105, 2: 103}
"""The level type of a height above the ground, by edition."""

_GRIB1_TOTAL = 4
_TOTAL, _PROCESS_NOT_STATED = 1, 255
_TOTAL_PRECIPITATION = Selector(0, 1, 8)

SIMULATED_KEYS = {"centre": 255, "productionStatusOfProcessedData": 2}
"""A research product of no centre: how the simulator marks its files."""

_NEGATIVE, _WRAPPED = 2**31, 2**32


@dataclass(frozen=True)
class Message(StoredMap):
    """One field of a GRIB file."""

    scale: float
    data: bytes = field(repr=False)

    def decode(self) -> Field:
        return read_apart(Blob(self.name, self.data), replace(self, data=b"")._decode)

    def _decode(self, message: Blob) -> Field:
        with opened(self.name, message.data) as handle:
            grid, scanning = read_grid(self.name, handle)
            stored = handle.values()
            precision = _packing_step(handle)
            is_simulated = _is_grib2(handle) and all(handle.integer(k) == v for k, v in SIMULATED_KEYS.items())
        if stored.size != grid.ny * grid.nx:
            raise InputError(self.name, f"is damaged: {stored.size:,} values on a grid of {grid}")
        values = scanning.arrange(stored, grid.shape)
        if self.scale != 1:
            values = values * np.float32(self.scale)
        times = self.init_time, self.valid_time
        return Field(values, grid, *times, precision * self.scale, self.name, self.notes, is_simulated)


def find_messages(
    blob: Blob, selectors: Sequence[Selector], what: str, *, templates: Sequence[int] = _AMOUNT_TEMPLATES
) -> list[Message]:
    """The messages that fit the first selector that any fits. `what` names the quantity in errors."""
    contents = Contents(blob, selectors, templates)
    for selector in selectors:
        if messages := contents.messages(selector):
            return messages
    raise contents.lacks(what, str(selectors[0]))


class Contents:
    """The messages of a file that fit some selectors, and an account of the others."""

    def __init__(
        self,
        blob: Blob,
        selectors: Sequence[Selector],
        templates: Sequence[int] = _AMOUNT_TEMPLATES,
        *,
        may_be_growing: bool = False,
    ) -> None:
        """With `may_be_growing`, the whole messages of a file that is cut short are kept."""
        self._name, self._templates = blob.name, templates
        self._found: dict[Selector, list[Message]] = {selector: [] for selector in selectors}
        self._held: dict[str, None] = {}
        self._broken: list[InputError] = []
        self.cut_short: IncompleteInputError | None = None
        try:
            for data in split_messages(blob):
                with opened(blob.name, data) as handle:
                    self._add(handle, data)
        except IncompleteInputError as error:
            if not may_be_growing:
                raise
            self.cut_short = error

    def messages(self, selector: Selector) -> list[Message]:
        notes = tuple(f"{self._name}: passed over a message that {error.cause}" for error in self._broken[:1])
        return [replace(message, notes=notes) for message in self._found[selector]]

    def lacks(self, what: str, wanted: str, advice: str = "") -> InputError:
        """The error for a file in which nothing fits."""
        if self.cut_short or self._broken:
            return self.cut_short or self._broken[0]
        held = ", ".join(list(self._held)[:4]) + (f" and {len(self._held) - 4} more" if len(self._held) > 4 else "")
        return FieldAwaitedError(self._name, f"has no {what} ({wanted}); it holds {held}{advice}")

    def _add(self, handle: Handle, data: bytes) -> None:
        identities = _identities(handle)
        if any(selector.level is not None for selector in self._found) and handle.has("level"):
            identities = [replace(each, level=handle.integer("level")) for each in identities]
        template = handle.integer("productDefinitionTemplateNumber") if _is_grib2(handle) else 0
        fitting = [selector for selector in self._found if any(map(selector.accepts, identities))]
        if fitting and template not in self._templates:
            self._held[f"{identities[0]} in template 4.{template}"] = None
            return
        self._held[str(identities[0])] = None
        for selector in fitting:
            try:
                init, valid, period = _times(self._name, handle)
            except InputError as error:
                self._broken.append(error)
                return
            if period.length is None:
                period = mrms.period_by_number(identities[0], valid)
            elif mrms.period_by_number(identities[0], valid) == Period(period.length, is_total=True):
                period = replace(period, is_total=True)
            period = period.declared(selector.accumulation, valid - init)
            self._found[selector].append(Message(self._name, init, valid, period, selector.scale, data))


def _is_grib2(handle: Handle) -> bool:
    return handle.integer("edition") == 2


def _identities(handle: Handle) -> list[Selector]:
    """What the message says that it is. A height of 0 m above the ground is also the surface."""
    identity = _identity(handle)
    if identity.level_type == _ABOVE_GROUND[handle.integer("edition")]:
        height = "scaledValueOfFirstFixedSurface" if _is_grib2(handle) else "level"
        if not handle.has(height) or handle.integer(height) == 0:
            return [identity, replace(identity, level_type=SURFACE)]
    return [identity]


def _identity(handle: Handle) -> Selector:
    if not _is_grib2(handle):
        keys = ("centre", "table2Version", "indicatorOfParameter", "indicatorOfTypeOfLevel")
        return from_grib1(*map(handle.integer, keys))
    discipline, category, number, centre = map(
        handle.integer, ("discipline", "parameterCategory", "parameterNumber", "centre")
    )
    level = handle.integer("typeOfFirstFixedSurface") if handle.has("typeOfFirstFixedSurface") else None
    return Selector(discipline, category, number, level, centre)


def _times(name: str, handle: Handle) -> tuple[datetime, datetime, Period]:
    """Reference time, valid time and period, from the coded numbers and their units."""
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
                return init, valid, Period(valid - init, is_total=True) if handle.text("centre") == "ecmf" else Period()
            return init, valid, Period(span(second - first, "unitOfTimeRange"), is_total=kind == _GRIB1_TOTAL)
        start = init + span(handle.integer("forecastTime"), "indicatorOfUnitOfTimeRange")
        if not handle.has("lengthOfTimeRange"):
            return init, start, Period()
        count = handle.integer("lengthOfTimeRange")
        # GRIB2 has no negative length. Canada writes one in two's complement, where GRIB's own way is a sign bit.
        size = min(_WRAPPED - count, count - _NEGATIVE) if count >= _NEGATIVE else count
        length = span(size, "indicatorOfUnitForTimeRange")
        process = handle.integer("typeOfStatisticalProcessing")
        # This parameter is an amount by its definition, which a rate such as 0/1/52 is not.
        is_amount = process == _PROCESS_NOT_STATED and _TOTAL_PRECIPITATION.accepts(_identity(handle))
        period = Period(length, is_total=process == _TOTAL or is_amount)
        if count >= _NEGATIVE:
            if _states_end(handle, start) or (_states_end(handle, init) and start - init == length):
                return init, start if _states_end(handle, start) else init, period
            raise ValueError(f"its interval has a length of minus {length}, and a stated end that does not fit it")
        # Tools that change a message's date often leave its stated end stale, so only this one
        # disagreement counts: it marks a producer that puts the end, not the start, in forecastTime.
        if length and start > init and _states_end(handle, start):
            raise ValueError(f"its interval of {length} both starts and ends at {format_time(start)}")
        return init, start + length, period
    except (ValueError, OverflowError) as error:
        raise InputError(name, f"has a time that cannot be used: {error}") from None


def _states_end(handle: Handle, time: datetime) -> bool:
    parts = ("year", "month", "day", "hour", "minute")
    return tuple(handle.integer(f"{part}OfEndOfOverallTimeInterval") for part in parts) == time.timetuple()[:5]


def _packing_step(handle: Handle) -> float:
    if not handle.has("binaryScaleFactor") or handle.integer("bitsPerValue") == 0:
        return 0.0
    return float(np.exp2(handle.integer("binaryScaleFactor") - np.log2(10) * handle.integer("decimalScaleFactor")))
