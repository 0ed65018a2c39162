"""A forecast as GRIB2, in the convention of NOAA's National Blend of Models."""

import os
from collections.abc import Mapping
from pathlib import Path

from pqpf_core.errors import ConfigError
from pqpf_core.forecast import Forecast, Method
from pqpf_core.formats.grib_writing import Packing, accumulation_keys, encode_message, identity_keys
from pqpf_core.formats.selectors import SURFACE, Selector
from pqpf_core.products.layers import Layer, layers_of
from pqpf_core.storage.atomic import write_atomically

NO_CENTRE = 255
PROCESS_IDS = {Method.NETWORK: 1, Method.REFERENCE: 2, Method.REGRESSION: 3}
TEMPLATES = {"probability": 9, "percentile": 10, "mean": 8}
OPERATIONAL, RESEARCH = 0, 2
"""GRIB2 code table 1.3. Whatever comes of simulated weather is marked as research."""

_ABOVE_UPPER_LIMIT = 1
_THRESHOLD_DECIMALS = 3


def encode_product(forecast: Forecast, *, centre: int = NO_CENTRE, packing: Packing = "complex") -> bytes:
    """One message a threshold, then any percentiles, then any mean. Nothing in it depends on when it was made."""
    return b"".join(encode_layers(forecast, centre=centre, packing=packing).values())


def encode_layers(forecast: Forecast, *, centre: int, packing: Packing) -> dict[Layer, bytes]:
    parameter, messages = Selector(0, 1, 8, SURFACE, centre), {}
    for number, (layer, values) in enumerate(layers_of(forecast), 1):
        keys = {
            **identity_keys(parameter, forecast.init_time, template=TEMPLATES[layer.kind]),
            **accumulation_keys(forecast.init_time, forecast.lead_hours, hours=forecast.period_hours),
            "productionStatusOfProcessedData": RESEARCH if forecast.simulated else OPERATIONAL,
            "generatingProcessIdentifier": PROCESS_IDS[forecast.method],
        }
        if layer.kind == "probability":
            keys |= {
                "totalNumberOfForecastProbabilities": len(forecast.thresholds_mm),
                "probabilityType": _ABOVE_UPPER_LIMIT,
                "scaleFactorOfUpperLimit": _THRESHOLD_DECIMALS,
                "forecastProbabilityNumber": number,
                "scaledValueOfUpperLimit": scaled(layer.level),
            }
        elif layer.kind == "percentile":
            keys["percentileValue"] = int(layer.level)
        messages[layer] = encode_message(values, forecast.grid, keys, decimals=layer.decimals, packing=packing)
    return messages


def encode_inventory(forecast: Forecast, messages: Mapping[Layer, bytes]) -> bytes:
    """The `.idx` of a file of these messages, in the form of wgrib2's short inventory."""
    lead, lines, offset = forecast.lead_hours, [], 0
    about = f"d={forecast.init_time:%Y%m%d%H}:APCP:surface:{lead - forecast.period_hours}-{lead} hour acc fcst"
    for number, (layer, message) in enumerate(messages.items(), 1):
        which = {
            "probability": f"prob >{layer.level:g}:prob fcst {number}/{len(forecast.thresholds_mm)}",
            "percentile": f"{layer.level:g}% level",
            "mean": "",
        }
        lines.append(f"{number}:{offset}:{about}:{which[layer.kind]}\n")
        offset += len(message)
    return "".join(lines).encode()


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
