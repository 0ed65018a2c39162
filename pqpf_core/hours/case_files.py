"""A forecast hour's two inputs as one small file: cached for training, or kept by the service as the only copy."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from pqpf_core.config.schema import Config, Domain
from pqpf_core.config.values import portable_url
from pqpf_core.errors import ConfigError, GapError
from pqpf_core.field import Field
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import LatLonBounds, place_within
from pqpf_core.grids.sampling import needed_for_bilinear
from pqpf_core.hours.staleness import Stamp
from pqpf_core.regions import cut_to_region, grid_for
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from pqpf_core.windows import ForecastKey

_ANY_CASE = f"{'[0-9]' * 10}.f{'[0-9]' * 3}*.npz"
_QUOTED_PATH = re.compile(r"""(?<=\()(['"])(/.*?)\1""")


class CaseOrigin(BaseModel):
    """The files from which a cached case was read, each as its key and its version."""

    feeds: str
    precipitation: tuple[str, str] | None = None
    earlier: list[tuple[str, str]] = []
    leads_back: int = 0
    humidity: list[tuple[str, str]] = []

    @property
    def portable_feeds(self) -> str:
        """Before 0.3.0, `feeds` had their whole paths."""
        return _QUOTED_PATH.sub(lambda found: repr(portable_url(found[2])), self.feeds)

    @property
    def stamp(self) -> Stamp:
        return Stamp(dict([*filter(None, [self.precipitation]), *self.earlier]), self.leads_back)


class CaseHeader(BaseModel):
    """What a file says of itself, apart from its maps."""

    stamp: CaseOrigin | None = None
    """None for a kept case."""
    field_settings: dict[str, list[dict[str, Any]]] | None = None
    """By feed. A case that does not say is trusted."""
    precision: float
    simulated: bool
    cycle: datetime
    grid: dict[str, Any]
    humidity_grid: dict[str, Any]


class Inputs(NamedTuple):
    precipitation: Field
    humidity: Field
    """On its own grid."""


@dataclass(frozen=True)
class StoredCase:
    key: ForecastKey
    path: Path
    header: CaseHeader
    bounds: LatLonBounds | None

    @property
    def grid(self) -> Grid:
        return grid_for(described_grid(self.header.grid).place_in_model_grid()[0], self.bounds)

    def load(self) -> Inputs | None:
        """None if its maps are damaged."""
        if (found := load_arrays(self.path)) is None:
            return None
        header, maps, key = self.header, found[1], self.key
        precipitation = Field(
            maps["precipitation"],
            described_grid(header.grid),
            key.init_time,
            key.valid_time,
            precision=header.precision,
            source=str(self.path),
            simulated=header.simulated,
        )
        humidity_grid = described_grid(header.humidity_grid)
        return Inputs(
            cut_to_region(precipitation.with_surroundings(maps.get("surroundings")), self.bounds),
            Field(maps["humidity"], humidity_grid, header.cycle, key.valid_time, source=str(self.path)),
        )


class CaseFiles:
    """`YYYYMMDD/YYYYMMDDHH.fLLL.npz`, in folders by valid day.

    A region's files have a mark of its bounds before the ending, so a change of bounds writes over nothing.
    A case of the whole grid, or of a wider region, serves any region inside it.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._bounds = config, config.domain.bounds
        self._cache, self._kept = config.paths.cached_cases, config.paths.kept_inputs
        mark = f".{hashlib.sha256(self._bounds.model_dump_json().encode()).hexdigest()[:12]}" if self._bounds else ""
        self._ending = f"{mark}.npz"
        feeds = {"precipitation": config.precipitation, "humidity": config.humidity}
        self.feeds = repr([(portable_url(feed.url), feed.field) for feed in feeds.values() if feed])
        self._field_settings = {
            name: [keys.model_dump(mode="json", exclude_defaults=True) for keys in (feed.field if feed else ())]
            for name, feed in feeds.items()
        }

    def for_bounds(self, bounds: LatLonBounds | None) -> "CaseFiles":
        return CaseFiles(self._config.model_copy(update={"domain": Domain(bounds=bounds)}))

    def keep(self, inputs: Inputs) -> None:
        self._save(self._kept, inputs, None)

    def cache(self, inputs: Inputs, origin: CaseOrigin) -> StoredCase:
        return self._save(self._cache, inputs, origin)

    def encode(self, inputs: Inputs, origin: CaseOrigin | None = None) -> bytes:
        """Humidity stays on its own coarse grid, blanked beyond the domain: exact, and a fiftieth of the size."""
        precipitation, humidity = inputs
        near = np.where(needed_for_bilinear(humidity.grid, precipitation.grid), humidity.values, np.float32("nan"))
        maps = {"precipitation": precipitation.values, "humidity": near, "surroundings": precipitation.surroundings()}
        return encode_arrays(self._header(inputs, origin).model_dump(mode="json"), maps, are_maps=True)

    def has(self, key: ForecastKey) -> bool:
        return any(path.exists() for path in self.paths(key))

    def find(self, key: ForecastKey, *, humidity_matters: bool = True) -> StoredCase | None:
        """A cached case of these feeds, or else a kept one. Refuses one that was kept as another field or scale.

        Where `humidity_matters`, its cycle must be one that the service could have had.
        """
        delay = self._config.humidity.delay if self._config.humidity else timedelta()
        for path in self.paths(key):
            if (found := load_arrays(path, only_about=True)) is None:
                continue
            header = CaseHeader.model_validate(found[0])
            if path.is_relative_to(self._cache) and (header.stamp is None or header.stamp.portable_feeds != self.feeds):
                continue
            for feed in ("precipitation", "humidity") if humidity_matters else ("precipitation",):
                if (header.field_settings or self._field_settings)[feed] != self._field_settings[feed]:
                    raise GapError(f"kept with another {feed}.field")
            if not humidity_matters or header.cycle <= key.init_time - delay:
                return StoredCase(key, path, header, self._bounds)
        return None

    def load(self, key: ForecastKey, *, humidity_matters: bool = True) -> Inputs | None:
        case = self.find(key, humidity_matters=humidity_matters)
        return case.load() if case else None

    def paths(self, key: ForecastKey) -> list[Path]:
        """Where it would be cached, whether or not it is, and then every other file that holds it."""
        first = self._own_path(self._cache, key)
        return [
            first,
            *(path for folder in (self._cache, self._kept) for path in self._in(folder, key) if path != first),
        ]

    def unused_warning(self) -> str | None:
        """After a change of bounds."""
        paths = (path for folder in (self._cache, self._kept) for path in folder.glob(f"*/{_ANY_CASE}"))
        if not (count := sum(not self._serves(path) for path in paths)):
            return None
        return (
            f"{count} stored hours in {self._config.state} were cut for other domain.bounds, which do not contain "
            "these. They stay for as long as they would have, and serve again if the bounds are set back"
        )

    def _header(self, inputs: Inputs, origin: CaseOrigin | None) -> CaseHeader:
        return CaseHeader(
            stamp=origin,
            field_settings=self._field_settings,
            precision=inputs.precipitation.precision,
            simulated=inputs.precipitation.simulated,
            cycle=inputs.humidity.init_time,
            grid=describe_grid(inputs.precipitation.grid),
            humidity_grid=describe_grid(inputs.humidity.grid),
        )

    def _save(self, folder: Path, inputs: Inputs, origin: CaseOrigin | None) -> StoredCase:
        key = ForecastKey(inputs.precipitation.init_time, inputs.precipitation.lead_hours)
        with self._config.disk.sparing_reserve():
            save_encoded(path := self._own_path(folder, key), self.encode(inputs, origin))
        return StoredCase(key, path, self._header(inputs, origin), self._bounds)

    def _in(self, folder: Path, key: ForecastKey) -> Iterator[Path]:
        if (own := self._own_path(folder, key)).exists():
            yield own
        if self._bounds is not None:
            others = own.parent.glob(own.name.replace(self._ending, "*.npz"))
            yield from sorted((path for path in others if path != own and self._serves(path)), reverse=True)

    def _own_path(self, folder: Path, key: ForecastKey) -> Path:
        return folder / f"{key.valid_time:%Y%m%d}/{key.init_time:%Y%m%d%H}.f{key.lead_hours:03}{self._ending}"

    def _serves(self, path: Path) -> bool:
        if "".join(path.suffixes[1:]) in (self._ending, ".npz"):
            return True
        if self._bounds is None or (found := load_arrays(path, only_about=True)) is None:
            return False
        stored = described_grid(found[0]["grid"])
        try:
            return place_within(grid_for(stored.place_in_model_grid()[0], self._bounds), stored) is not None
        except ConfigError:
            return False
