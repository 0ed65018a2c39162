"""The forecast hours that scoring has read, kept for the totals that end up to a day later."""

import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.errors import NoRoomError
from pqpf_core.field import Field
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from trainer.data.arrays_on_disk import encode_arrays, load_arrays, save_encoded

_KEPT_FOR = DAY + 6 * HOUR
"""The longest total, and a wait for its last observation."""


class ForecastHours:
    def __init__(self, config: Config) -> None:
        self._folder, self._disk = config.paths.cached_forecasts, config.disk

    def load(self, key: ForecastKey) -> Field | None:
        if (found := load_arrays(self._path(key))) is None:
            return None
        about, arrays = found
        grid, facts = (
            described_grid(about["grid"]),
            {name: about[name] for name in ("precision", "source", "simulated")},
        )
        hour = Field(arrays["amounts"], grid, key.init_time, key.valid_time, **facts)
        return hour.with_surroundings(arrays.get("surroundings"))

    def save(self, hour: Field) -> None:
        about = {"grid": describe_grid(hour.grid), "precision": hour.precision, "source": hour.source}
        maps = {"amounts": hour.values, "surroundings": hour.surroundings()}
        encoded = encode_arrays(about | {"simulated": hour.simulated}, maps, are_maps=True)
        # Without room, the hour is read again.
        with suppress(NoRoomError), self._disk.sparing_reserve():
            save_encoded(self._path(ForecastKey(hour.init_time, hour.lead_hours)), encoded)

    def forget_old(self, now: datetime) -> None:
        for folder in self._folder.glob("[0-9]" * 10):
            if folder.name < f"{now - _KEPT_FOR:%Y%m%d%H}":
                shutil.rmtree(folder, ignore_errors=True)

    def _path(self, key: ForecastKey) -> Path:
        return self._folder / f"{key.valid_time:%Y%m%d%H}" / f"f{key.lead_hours:03}.npz"
