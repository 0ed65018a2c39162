"""A predictor's maps for one forecast hour, as a small file beside its case: cached, or kept as the only copy."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Config
from pqpf_core.config.values import portable_url
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.staleness import Stamp
from pqpf_core.method.blocks import Blocks
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_arrays
from pqpf_core.windows import ForecastKey


class StoredPredictor(NamedTuple):
    maps: PredictorMaps
    stamp: Stamp


def stored_size(maps: PredictorMaps) -> int:
    return len(encode_arrays({}, {"maps": maps.blocks.values}))


class PredictorFiles:
    """`YYYYMMDD/predictor-MARK.YYYYMMDDHH.fLLL.npz`. The maps cover the model's grid, so they serve any region."""

    def __init__(self, config: Config) -> None:
        self._config, self._cache, self._kept = config, config.paths.cached_cases, config.paths.kept_inputs

    def paths(self, declared: DeclaredPredictor, hour: ForecastKey) -> list[Path]:
        """Where it would be cached, and where it would be kept."""
        return [self._path(folder, declared, hour) for folder in (self._cache, self._kept)]

    def load(self, declared: DeclaredPredictor, hour: ForecastKey, grid: Grid) -> StoredPredictor | None:
        for about, arrays in filter(None, map(load_arrays, self.paths(declared, hour))):
            if described_grid(about["grid"]).matches(grid.place_in_model_grid()[0]):
                maps = PredictorMaps(Blocks(arrays["maps"], tuple(about["block_size"])), about["simulated"])
                return StoredPredictor(maps, Stamp(**about["stamp"]))
        return None

    def cache(
        self, declared: DeclaredPredictor, hour: ForecastKey, grid: Grid, maps: PredictorMaps, stamp: Stamp
    ) -> None:
        self._save(self._path(self._cache, declared, hour), grid, maps, stamp)

    def keep(
        self, declared: DeclaredPredictor, hour: ForecastKey, grid: Grid, maps: PredictorMaps, stamp: Stamp
    ) -> None:
        self._save(self._path(self._kept, declared, hour), grid, maps, stamp)

    def discard(self, declared: DeclaredPredictor, hour: ForecastKey) -> None:
        """From the cache. What was kept is what the service saw, and stays."""
        self._path(self._cache, declared, hour).unlink(missing_ok=True)

    def _save(self, path: Path, grid: Grid, maps: PredictorMaps, stamp: Stamp) -> None:
        about = {
            "grid": describe_grid(grid.place_in_model_grid()[0]),
            "block_size": maps.blocks.size,
            "simulated": maps.simulated,
            "stamp": asdict(stamp),
        }
        with self._config.disk.sparing_reserve():
            save_arrays(path, about, {"maps": maps.blocks.values})

    def _path(self, folder: Path, declared: DeclaredPredictor, hour: ForecastKey) -> Path:
        own = self._config.precipitation
        meaning = repr((declared.definition, portable_url(own.url), own.field))
        mark = hashlib.sha256(meaning.encode()).hexdigest()[:12]
        return folder / f"{hour.valid_time:%Y%m%d}/predictor-{mark}.{hour.init_time:%Y%m%d%H}.f{hour.lead_hours:03}.npz"
