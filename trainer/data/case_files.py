"""A forecast hour's two inputs as one small file, for the training cache and for the service's own archive."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.field import Field
from pqpf_core.grids import projections
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.sampling import needed_for_bilinear
from pqpf_core.state_folder import StateFolder
from trainer.data.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from trainer.data.case import CaseKey
from trainer.data.gaps import GapError


class CaseFiles:
    """`YYYYMMDD/YYYYMMDDHH.fLLL.npz`, in folders by valid day."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def cached(cls, state: Path) -> "CaseFiles":
        return cls(StateFolder(state).cached_cases)

    @classmethod
    def kept(cls, state: Path) -> "CaseFiles":
        """Unlike the cache, these may be the only copy."""
        return cls(StateFolder(state).kept_inputs)

    def save(self, precipitation: Field, humidity: Field, config: Config, stamp: Any = None) -> None:
        """`config` is that by which the fields were read."""
        key = CaseKey(precipitation.init_time, precipitation.lead_hours)
        with config.disk.sparing_reserve():
            save_encoded(self.path(key), encode_case(precipitation, humidity, config, stamp))

    def about(self, key: CaseKey) -> dict[str, Any] | None:
        """The stamp, the humidity's `cycle` and the `grid`, without unpacking the values."""
        if (found := load_arrays(self.path(key), only_about=True)) is None:
            return None
        return found[0] | {"grid": described_grid(found[0]["grid"]), "cycle": datetime.fromisoformat(found[0]["cycle"])}

    def load(self, key: CaseKey) -> tuple[Field, Field] | None:
        if (found := load_arrays(self.path(key))) is None:
            return None
        (about, arrays), name = found, str(self.path(key))
        times, cycle = (key.init_time, key.valid_time), datetime.fromisoformat(about["cycle"])
        return (
            Field(
                arrays["precipitation"],
                described_grid(about["grid"]),
                *times,
                about["precision"],
                name,
                (),
                about["simulated"],
            ),
            Field(arrays["humidity"], described_grid(about["humidity_grid"]), cycle, key.valid_time, source=name),
        )

    def keys_of_day(self, day: datetime) -> Iterator[CaseKey]:
        for path in self.folder.glob(f"{day:%Y%m%d}/{'[0-9]' * 10}.f{'[0-9]' * 3}.npz"):
            run, lead = path.stem.split(".f")
            yield CaseKey(datetime.strptime(run, "%Y%m%d%H").replace(tzinfo=UTC), int(lead))

    def path(self, key: CaseKey) -> Path:
        return self.folder / f"{key.valid_time:%Y%m%d}" / f"{key.init_time:%Y%m%d%H}.f{key.lead_hours:03}.npz"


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
    return encode_arrays(about, {"precipitation": precipitation.values, "humidity": near}, are_maps=True)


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


def describe_grid(grid: Grid) -> dict[str, Any]:
    return asdict(grid) | {"kind": type(grid.projection).__name__}


def described_grid(described: dict[str, Any]) -> Grid:
    parts = dict(described)
    kind = {kind.__name__: kind for kind in get_args(projections.Projection)}[parts.pop("kind")]
    projection = parts.pop("projection")
    return Grid(kind(**projection | {"earth": projections.Earth(**projection["earth"])}), **parts)
