"""Writing one GRIB2 message, and reading it back before anyone else does."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.formats.complex_packing import complex_sections
from pqpf_core.formats.framing import INDICATOR_BYTES, framed
from pqpf_core.formats.grib_grids import grid_keys, read_grid
from pqpf_core.formats.handle import blank, opened
from pqpf_core.formats.selectors import Selector
from pqpf_core.grids.grid import Grid
from pqpf_core.times import HOUR

Packing: TypeAlias = Literal["complex", "ccsds", "simple"]
Keys: TypeAlias = Mapping[str, int]


def identity_keys(parameter: Selector, init_time: datetime, *, template: int) -> dict[str, int]:
    """Sections 0, 1 and the start of 4: who made what, and from when."""
    return {
        "centre": 255 if parameter.centre is None else parameter.centre,
        "discipline": parameter.discipline,
        "significanceOfReferenceTime": 1,
        "dataDate": int(f"{init_time:%Y%m%d}"),
        "dataTime": int(f"{init_time:%H%M}"),
        "typeOfProcessedData": 1,
        "productDefinitionTemplateNumber": template,
        "parameterCategory": parameter.category,
        "parameterNumber": parameter.number,
        "typeOfGeneratingProcess": 2,
        "typeOfFirstFixedSurface": parameter.level_type or 1,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": 0,
        "indicatorOfUnitOfTimeRange": 1,
    }


def accumulation_keys(init_time: datetime, lead_hours: int, *, hours: int = 1) -> dict[str, int]:
    """The time keys of a total over `hours` that ends at the lead."""
    end = init_time + lead_hours * HOUR
    parts = ("year", "month", "day", "hour", "minute", "second")
    return {
        "forecastTime": lead_hours - hours,
        "typeOfStatisticalProcessing": 1,
        "typeOfTimeIncrement": 2,
        "indicatorOfUnitForTimeRange": 1,
        "lengthOfTimeRange": hours,
        **{f"{part}OfEndOfOverallTimeInterval": getattr(end, part) for part in parts},
    }


@lru_cache(maxsize=4)
def as_grib_states(grid: Grid) -> Grid:
    """As it is read back from a product, with its corner rounded."""
    with blank() as handle:
        handle.set(grid_keys(grid))
        return read_grid("a product", handle)[0]


def encode_message(values: Floats, grid: Grid, keys: Keys, *, decimals: int, packing: Packing) -> bytes:
    """Pack (y, x) values, rounded to `decimals` and otherwise exact, with NaN as a bitmap."""
    steps = np.rint(values.ravel() * np.float64(10**decimals)).astype(np.float32)
    bits = int(np.nan_to_num(np.fmax.reduce(steps) - np.fmin.reduce(steps))).bit_length()
    with blank() as handle:
        # The packing is chosen while the message is still tiny, because a change repacks it.
        handle.set({"packingType": "grid_ccsds" if packing == "ccsds" and bits else "grid_simple"})
        handle.set({**grid_keys(grid), **keys, "bitsPerValue": bits})
        if not bits:
            # Decoders disagree on whether the decimal scale applies to a field without data bits.
            handle.set_values(steps / np.float64(10**decimals))
        elif packing != "complex":
            # Left to itself, each packer picks a scale of its own. Whole numbers pack exactly in all of
            # them, and the decimal scale, set afterwards, changes only how they are read.
            handle.set_values(steps)
            handle.set({"decimalScaleFactor": decimals})
        message, described = handle.message(), handle.integer("offsetSection5")
    if bits and packing == "complex":
        message = framed(message, [message[INDICATOR_BYTES:described], complex_sections(steps, decimals)])
    with opened("a new message", message) as handle:
        read_back = np.rint(handle.values() * np.float32(10**decimals))
    if not ((read_back == steps) | (np.isnan(read_back) & np.isnan(steps))).all():
        raise RuntimeError(f"ecCodes does not read back the values that were packed as {packing}")
    return message
