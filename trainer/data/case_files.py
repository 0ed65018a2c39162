"""A forecast hour's two inputs as one small file, for the training cache and for the service's own archive."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError
from pqpf_core.field import Field
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.regions import LatLonBounds, place_within
from pqpf_core.grids.sampling import needed_for_bilinear
from pqpf_core.inference.regions import cut_to_region, grid_for
from pqpf_core.state_folder import StateFolder
from pqpf_core.windows import ForecastKey
from trainer.data.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from trainer.data.gaps import GapError

_ANY_CASE = f"{'[0-9]' * 10}.f{'[0-9]' * 3}*.npz"


class CaseFiles:
    """`YYYYMMDD/YYYYMMDDHH.fLLL.npz`, in folders by valid day.

    A region's files have a mark of its bounds before the ending, so a change of bounds writes over nothing.
    A case of the whole grid, or of a wider region, serves any region inside it.
    """

    def __init__(self, folder: Path, bounds: LatLonBounds | None = None) -> None:
        self.folder, self._bounds = folder, bounds
        mark = f".{hashlib.sha256(bounds.model_dump_json().encode()).hexdigest()[:12]}" if bounds else ""
        self._ending = f"{mark}.npz"

    @classmethod
    def cached(cls, state: Path, bounds: LatLonBounds | None = None) -> "CaseFiles":
        return cls(StateFolder(state).cached_cases, bounds)

    @classmethod
    def kept(cls, state: Path, bounds: LatLonBounds | None = None) -> "CaseFiles":
        """Unlike the cache, these may be the only copy."""
        return cls(StateFolder(state).kept_inputs, bounds)

    def save(self, precipitation: Field, humidity: Field, config: Config, stamp: Any = None) -> None:
        """`config` is that by which the fields were read."""
        key = ForecastKey(precipitation.init_time, precipitation.lead_hours)
        with config.disk.sparing_reserve():
            save_encoded(self._own_path(key), encode_case(precipitation, humidity, config, stamp))

    def about(self, key: ForecastKey) -> dict[str, Any] | None:
        """The stamp, the humidity's `cycle` and the `grid`, without unpacking the values."""
        if (found := load_arrays(self.path(key), only_about=True)) is None:
            return None
        about, model_grid = found[0], described_grid(found[0]["grid"]).place_in_model_grid()[0]
        return about | {"grid": grid_for(model_grid, self._bounds), "cycle": datetime.fromisoformat(about["cycle"])}

    def load(self, key: ForecastKey) -> tuple[Field, Field] | None:
        if (found := load_arrays(path := self.path(key))) is None:
            return None
        (about, arrays), name = found, str(path)
        grid, times = described_grid(about["grid"]), (key.init_time, key.valid_time)
        precipitation = Field(arrays["precipitation"], grid, *times, about["precision"], name, (), about["simulated"])
        precipitation = cut_to_region(precipitation.with_surroundings(arrays.get("surroundings")), self._bounds)
        humidity_grid, cycle = described_grid(about["humidity_grid"]), datetime.fromisoformat(about["cycle"])
        return precipitation, Field(arrays["humidity"], humidity_grid, cycle, key.valid_time, source=name)

    def keys_of_day(self, day: datetime) -> Iterator[ForecastKey]:
        for path in filter(self._serves, self.folder.glob(f"{day:%Y%m%d}/{_ANY_CASE}")):
            run, lead, *_ = path.name.split(".")
            yield ForecastKey(datetime.strptime(run, "%Y%m%d%H").replace(tzinfo=UTC), int(lead.removeprefix("f")))

    def count_for_other_bounds(self) -> int:
        return sum(not self._serves(path) for path in self.folder.glob(f"*/{_ANY_CASE}"))

    def paths(self, key: ForecastKey) -> list[Path]:
        """Where the case is written, and then any other file that holds it."""
        own = self._own_path(key)
        others = own.parent.glob(own.name.replace(self._ending, "*.npz")) if self._bounds else ()
        return [own, *sorted(path for path in others if path != own and self._serves(path))]

    def path(self, key: ForecastKey) -> Path:
        """Where it is, or else where it would be written."""
        own = self._own_path(key)
        return own if own.exists() else self.paths(key)[-1]

    def _own_path(self, key: ForecastKey) -> Path:
        return self.folder / f"{key.valid_time:%Y%m%d}/{key.init_time:%Y%m%d%H}.f{key.lead_hours:03}{self._ending}"

    def _serves(self, path: Path) -> bool:
        ending = "".join(path.suffixes[1:])
        if ending in (self._ending, ".npz"):
            return True
        if self._bounds is None or (found := load_arrays(path, only_about=True)) is None:
            return False
        stored = described_grid(found[0]["grid"])
        try:
            return place_within(grid_for(stored.place_in_model_grid()[0], self._bounds), stored) is not None
        except ConfigError:
            return False


def unused_hours(config: Config) -> str | None:
    """What to warn of after a change of bounds."""
    stores = CaseFiles.cached(config.state, config.domain.bounds), CaseFiles.kept(config.state, config.domain.bounds)
    if not (count := sum(files.count_for_other_bounds() for files in stores)):
        return None
    return (
        f"{count} stored hours in {config.state} were cut for other domain.bounds, which do not contain these. "
        "They stay for as long as they would have, and serve again if the bounds are set back"
    )


def encode_case(precipitation: Field, humidity: Field, config: Config, stamp: Any = None) -> bytes:
    """Humidity stays on its own coarse grid, blanked beyond the domain: exact, and a fiftieth of the size."""
    about = {
        "stamp": stamp,
        "field_settings": _field_settings(config),
        "precision": precipitation.precision,
        "simulated": precipitation.simulated,
        "cycle": humidity.init_time.isoformat(),
        "grid": describe_grid(precipitation.grid),
        "humidity_grid": describe_grid(humidity.grid),
    }
    near = np.where(needed_for_bilinear(humidity.grid, precipitation.grid), humidity.values, np.float32("nan"))
    maps = {"precipitation": precipitation.values, "humidity": near, "surroundings": precipitation.surroundings()}
    return encode_arrays(about, maps, are_maps=True)


def check_field_settings(about: dict[str, Any], config: Config, *feeds: str) -> None:
    """Refuses a case that was read as another field or scale. One that does not say is trusted."""
    current = _field_settings(config)
    for feed in feeds:
        if about.get("field_settings", current)[feed] != current[feed]:
            raise GapError(f"kept with another {feed}.field")


def _field_settings(config: Config) -> dict[str, list[dict[str, Any]]]:
    feeds = {"precipitation": config.precipitation.field, "humidity": config.humidity.field if config.humidity else ()}
    return {
        feed: [keys.model_dump(mode="json", exclude_defaults=True) for keys in field] for feed, field in feeds.items()
    }
