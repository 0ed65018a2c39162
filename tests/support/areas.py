"""Areas around Knoxville, and products whose chances the test chooses."""

import json

import numpy as np

from pqpf_core import Forecast, Method
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.storage.local import LocalStore
from tests.support.known_products import GRID
from tests.support.products import write_run

WET = np.array([0.6, 0.45, 0.3, 0.2, 0.1, 0.03])
DRY = np.zeros(6)


def ring(rows, columns, grid=GRID):
    """Along the edges of the cells from the first row and column to the last."""
    (south, north), (west, east) = ((first - 0.5, last + 0.5) for first, last in (rows, columns))
    corners = [(south, west), (south, east), (north, east), (north, west), (south, west)]
    return [[float(degrees) for degrees in grid.position(*corner)[::-1]] for corner in corners]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def write_areas(path, geometries):
    """By name."""
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": each} for name, each in geometries.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def forecast_of(run, lead, chances, grid=GRID, thresholds_mm=THRESHOLDS_MM, **changes):
    """The same everywhere, with no forecast in the ten westernmost columns."""
    maps = np.asarray(chances, np.float32)[:, None, None] * np.ones(grid.shape, np.float32)
    maps[..., :10] = np.nan
    options = {"method": Method.REGRESSION, "unproven_mm": (25.0,), "simulated": True} | changes
    return Forecast(grid, run, lead, thresholds_mm=thresholds_mm, probabilities=maps, **options)


def publish(folder, run, chances_by_lead, formats=("grib2", "zarr"), **changes):
    forecasts = [forecast_of(run, lead, chances, **changes) for lead, chances in chances_by_lead.items()]
    write_run(folder if hasattr(folder, "write") else LocalStore(folder), forecasts, max(chances_by_lead), formats)
