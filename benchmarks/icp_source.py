"""The nine days of spring 2005, from the R data files that the SpatialVx and fields packages distribute."""

import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import rdata

from pqpf_core.formats.netcdf import on_latlon_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import PolarStereographic
from pqpf_core.inputs.terrain import Elevation
from pqpf_core.method.features import Terrain
from pqpf_core.times import DAY
from pqpf_core.windows import ForecastKey
from trainer.data.case import Case

MODELS = ("wrf2caps", "wrf4ncar", "wrf4ncep")
LEAD_HOURS = 24


def load_cases(source: Path) -> tuple[Terrain, dict[ForecastKey, list[Case]]]:
    """For each day, a case for each of the three models. Humidity is a constant, which training then ignores."""

    def read(name: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return rdata.read_rda(source / f"{name}.rda")[name]

    def amounts(name: str) -> np.ndarray:
        return np.ascontiguousarray(np.asarray(read(name), np.float32).T)

    lon, lat = np.asarray(read("ICPg240Locs")).reshape(601, 501, 2).T
    grid = Grid.from_corner(PolarStereographic(60, 255), shape=lat.shape, lat=lat[0, 0], lon=lon[0, 0], spacing=4762.5)
    if np.abs(np.subtract(grid.locate(lat, lon), np.indices(grid.shape))).max() > 0.25:
        raise ValueError(f"{source}: the points are not those of the expected grid")
    prism = {key: np.asarray(values) for key, values in read("PRISMelevation").items()}
    height, prism_grid = on_latlon_grid("PRISM", np.nan_to_num(prism["z"].T).astype(np.float32), prism["y"], prism["x"])

    days = {}
    for path in sorted(source.glob(f"{MODELS[0]}*.rda")):
        init = datetime.strptime(f"2005{path.stem[-4:]}", "%Y%m%d").replace(tzinfo=UTC)
        key, observed = ForecastKey(init, LEAD_HOURS), amounts(f"obs{init + DAY:%m%d}")
        days[key] = [
            Case(key.init_time, key.lead_hours, amounts(f"{m}{init:%m%d}"), np.full_like(observed, 50), observed)
            for m in MODELS
        ]
    return Elevation("PRISM", height, prism_grid).on(grid), days
