"""A forecast as GRIB2, in the convention of NOAA's National Blend of Models."""

import os
from pathlib import Path

from pqpf_core.errors import ConfigError
from pqpf_core.forecast import Forecast, Method
from pqpf_core.formats.grib_writing import Packing, accumulation_keys, encode_message, identity_keys
from pqpf_core.formats.selectors import SURFACE, Selector
from pqpf_core.storage.atomic import write_atomically

NO_CENTRE = 255
PROCESS_IDS = {Method.NETWORK: 1, Method.REFERENCE: 2}
PROBABILITY_TEMPLATE = 9
OPERATIONAL, RESEARCH = 0, 2
"""GRIB2 code table 1.3. Whatever comes of simulated weather is marked as research."""

_ABOVE_UPPER_LIMIT = 1
_THRESHOLD_DECIMALS = 3
_PERCENT_DECIMALS = 2


def encode_product(forecast: Forecast, *, centre: int = NO_CENTRE, packing: Packing = "complex") -> bytes:
    """One message a threshold, in percent. Nothing in it depends on when it was made."""
    parameter = Selector(0, 1, 8, SURFACE, centre)
    shared = {
        **identity_keys(parameter, forecast.init_time, template=PROBABILITY_TEMPLATE),
        **accumulation_keys(forecast.init_time, forecast.lead_hours),
        "productionStatusOfProcessedData": RESEARCH if forecast.simulated else OPERATIONAL,
        "generatingProcessIdentifier": PROCESS_IDS[forecast.method],
        "totalNumberOfForecastProbabilities": len(forecast.thresholds_mm),
        "probabilityType": _ABOVE_UPPER_LIMIT,
        "scaleFactorOfUpperLimit": _THRESHOLD_DECIMALS,
    }
    messages = []
    for number, threshold in enumerate(forecast.thresholds_mm):
        keys = shared | {"forecastProbabilityNumber": number + 1, "scaledValueOfUpperLimit": scaled(threshold)}
        percent = 100 * forecast.probabilities[number]
        messages.append(encode_message(percent, forecast.grid, keys, decimals=_PERCENT_DECIMALS, packing=packing))
    return b"".join(messages)


def write_product(
    forecast: Forecast, path: str | os.PathLike[str], *, centre: int = NO_CENTRE, packing: Packing = "complex"
) -> None:
    write_atomically(Path(path), encode_product(forecast, centre=centre, packing=packing))


def scaled(threshold_mm: float) -> int:
    """A threshold as GRIB2 stores it; refuses one that would be stored as another."""
    stored = round(threshold_mm * 10**_THRESHOLD_DECIMALS)
    if not 0 < stored <= 10**6 or abs(stored - threshold_mm * 10**_THRESHOLD_DECIMALS) > 1e-3:
        raise ConfigError(f"a threshold must be a multiple of 0.001 mm up to 1000 mm, not {threshold_mm:g}")
    return stored
