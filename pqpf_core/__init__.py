"""Calibrated hourly precipitation probabilities from one deterministic forecast.

The names in `__all__` are the public interface. Each is imported on first use, so that reading a
product does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pqpf_core.config.loading import load_config
    from pqpf_core.config.schema import Config
    from pqpf_core.errors import ConfigError, InputError, PqpfError, StorageError
    from pqpf_core.field import Field
    from pqpf_core.forecast import Forecast, Method
    from pqpf_core.formats.selectors import Selector
    from pqpf_core.grids.grid import Grid
    from pqpf_core.inference.methods import forecast_network, forecast_reference, forecast_regression
    from pqpf_core.inference.network import Predictor
    from pqpf_core.inputs.humidity import read_humidity
    from pqpf_core.inputs.observations import read_observation
    from pqpf_core.inputs.precipitation import read_precipitation
    from pqpf_core.inputs.summing import sum_precipitation
    from pqpf_core.inputs.terrain import read_terrain
    from pqpf_core.labelled import forecast_xarray
    from pqpf_core.method.features import Terrain
    from pqpf_core.method.mixture import Mixture
    from pqpf_core.method.network import AttentionResUNet
    from pqpf_core.method.tail_map import TailMap
    from pqpf_core.models.calibration import Calibration, load_calibration
    from pqpf_core.models.checkpoints import import_checkpoint
    from pqpf_core.models.weights import Weights, load_weights
    from pqpf_core.products.areas.asking import area_chance, draw_scenarios
    from pqpf_core.products.areas.questions import AreaAnswer
    from pqpf_core.products.areas.shapes import Area, read_areas
    from pqpf_core.products.opening import open_product
    from pqpf_core.products.writing.grib import write_product

__all__ = [
    "Area",
    "AreaAnswer",
    "AttentionResUNet",
    "Calibration",
    "Config",
    "ConfigError",
    "Field",
    "Forecast",
    "Grid",
    "InputError",
    "Method",
    "Mixture",
    "PqpfError",
    "Predictor",
    "Selector",
    "StorageError",
    "TailMap",
    "Terrain",
    "Weights",
    "area_chance",
    "draw_scenarios",
    "forecast_network",
    "forecast_reference",
    "forecast_regression",
    "forecast_xarray",
    "import_checkpoint",
    "load_calibration",
    "load_config",
    "load_weights",
    "open_product",
    "read_areas",
    "read_humidity",
    "read_observation",
    "read_precipitation",
    "read_terrain",
    "sum_precipitation",
    "write_product",
]

_HOMES = {
    "config.loading": ["load_config"],
    "config.schema": ["Config"],
    "errors": ["ConfigError", "InputError", "PqpfError", "StorageError"],
    "field": ["Field"],
    "forecast": ["Forecast", "Method"],
    "inference.methods": ["forecast_network", "forecast_reference", "forecast_regression"],
    "formats.selectors": ["Selector"],
    "grids.grid": ["Grid"],
    "inference.network": ["Predictor"],
    "inputs.humidity": ["read_humidity"],
    "inputs.observations": ["read_observation"],
    "inputs.precipitation": ["read_precipitation"],
    "inputs.summing": ["sum_precipitation"],
    "inputs.terrain": ["read_terrain"],
    "labelled": ["forecast_xarray"],
    "method.features": ["Terrain"],
    "method.mixture": ["Mixture"],
    "method.tail_map": ["TailMap"],
    "method.network": ["AttentionResUNet"],
    "models.calibration": ["Calibration", "load_calibration"],
    "models.checkpoints": ["import_checkpoint"],
    "models.weights": ["Weights", "load_weights"],
    "products.writing.grib": ["write_product"],
    "products.areas.asking": ["area_chance", "draw_scenarios"],
    "products.areas.questions": ["AreaAnswer"],
    "products.areas.shapes": ["Area", "read_areas"],
    "products.opening": ["open_product"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
