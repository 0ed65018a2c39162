"""A Zarr store's metadata and coordinates, made in memory by the zarr library, to be stored like any other file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from pqpf_core.grids.grid import Grid
from pqpf_core.products import cf_attributes as cf
from pqpf_core.products.layers import KINDS, Kind
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.products.zarr.layout import (
    COMPRESSION_LEVEL,
    FORMAT_VERSION,
    ROOT_METADATA,
    TILE_POINTS,
    Quantisation,
    group_path,
    leads_up_to,
    store_key,
    tile_counts,
)
from pqpf_core.times import USUAL_LEAD_HOURS
from pqpf_core.windows import Window

_COMPRESSOR = ZstdCodec(level=COMPRESSION_LEVEL, checksum=True)
_FLAT_KEYS: Any = {"name": "default", "separator": "."}

Objects = dict[str, bytes]


def encode_description(init_time: datetime, records: Sequence[LeadRecord]) -> Objects:
    """All but the shards, by key, with the root's metadata last. The records must be able to share a store."""
    grid, objects = records[0].zarr_grid, Objects()
    assert grid is not None
    for period in sorted({1, *(record.period_hours for record in records)}):
        group = _Group.of(init_time, period, grid, [record for record in records if record.period_hours == period])
        objects |= {group_path(period) + path: data for path, data in _encode_group(group).items()}
    root = objects.pop(ROOT_METADATA)
    objects[ROOT_METADATA] = _consolidated(root, objects)
    return {f"{store_key(init_time)}/{path}": data for path, data in objects.items()}


def _consolidated(root: bytes, others: Objects) -> bytes:
    """The root's metadata with a copy of all the rest, so that one read opens the store, and one write changes it.

    The library's own function for this prints a warning, which would break the service's JSON log.
    """
    ending = f"/{ROOT_METADATA}"
    copies = {path.removesuffix(ending): json.loads(data) for path, data in others.items() if path.endswith(ending)}
    inline = {"kind": "inline", "must_understand": False, "metadata": copies}
    return json.dumps(json.loads(root) | {"consolidated_metadata": inline}).encode()


@dataclass(frozen=True)
class _Group:
    """The hours of a run, or its totals of one length."""

    init_time: datetime
    period_hours: int
    grid: Grid
    leads: tuple[int, ...]
    methods: tuple[str, ...]
    """Empty at a lead that the store does not have."""
    levels: tuple[tuple[Kind, tuple[float, ...]], ...]
    simulated: bool

    @classmethod
    def of(cls, init_time: datetime, period_hours: int, grid: Grid, records: Sequence[LeadRecord]) -> "_Group":
        method_at = {record.lead_hours: record.method.value for record in records}
        leads = leads_up_to(init_time, Window(max(method_at, default=0), period_hours))
        layers = sorted({layer for record in records for layer in record.layers})
        levels = [(kind, tuple(layer.level for layer in layers if layer.kind == kind)) for kind in KINDS]
        return cls(
            init_time,
            period_hours,
            grid,
            tuple(leads),
            tuple(method_at.get(lead, "") for lead in leads),
            tuple((kind, own) for kind, own in levels if own),
            any(record.simulated for record in records),
        )


@lru_cache(maxsize=16)
def _encode_group(group: _Group) -> Objects:
    """Kept, since a new lead changes only one of a run's groups."""
    memory: dict[str, Any] = {}
    about = {"Conventions": "CF-1.8", "source": "pqpf", "pqpf_format_version": FORMAT_VERSION}
    zarr.create_group(
        memory, attributes=about | {"simulated": int(group.simulated)} | cf.period_attribute(group.period_hours)
    )
    objects = _as_bytes(memory) | _encode_axes(group.grid)
    coordinates = "init_time valid_time method crs"
    # They are as large as several leads, so only the root group has them.
    if not group_path(group.period_hours):
        objects |= _encode_positions(group.grid)
        coordinates += " latitude longitude"

    for kind, levels in group.levels:
        dimension = cf.VARIABLES[kind][1]
        attributes = cf.variable_attributes(kind, group.period_hours) | {
            "grid_mapping": "crs",
            "coordinates": coordinates,
        }
        objects |= _variable(kind, len(group.leads), len(levels), group.grid, attributes)
        if dimension:
            objects |= _coordinate(dimension, [dimension], np.array(levels), {"units": cf.LEVEL_UNITS[dimension]})

    init_hour, leads = int(group.init_time.timestamp()) // 3600, np.array(group.leads, np.int64)
    objects |= _coordinate(
        "init_time", [], np.array(init_hour), cf.TIME_UNITS | {"standard_name": "forecast_reference_time"}
    )
    objects |= _coordinate("lead", ["lead"], leads, cf.lead_attributes(group.period_hours))
    objects |= _coordinate("valid_time", ["lead"], init_hour + leads, cf.TIME_UNITS | {"standard_name": "time"})
    return objects | _coordinate("method", ["lead"], np.array(group.methods, np.dtypes.StringDType()), {})


@lru_cache(maxsize=1)
def _encode_axes(grid: Grid) -> Objects:
    objects = _coordinate("crs", [], np.array(0, np.int32), cf.grid_mapping(grid.projection))
    for axis, attributes in cf.axis_attributes(grid.projection).items():
        objects |= _coordinate(axis, [axis], getattr(grid, axis), attributes)
    return objects


@lru_cache(maxsize=1)
def _encode_positions(grid: Grid) -> Objects:
    objects = Objects()
    for (name, attributes), degrees in zip(cf.POSITIONS.items(), grid.latlon(), strict=True):
        objects |= _coordinate(name, ["y", "x"], degrees.astype(np.float32), attributes)
    return objects


def _variable(kind: Kind, leads: int, levels: int, grid: Grid, attributes: Mapping[str, Any]) -> Objects:
    """Its metadata, which describes the shards that `encode_shards` makes."""
    memory: dict[str, Any] = {}
    steps, (name, dimension, *_) = Quantisation.of(kind), cf.VARIABLES[kind]
    level_axis = {dimension: levels} if dimension else {}
    zarr.create_array(
        memory,
        dimension_names=["lead", *level_axis, "y", "x"],
        shape=(leads, *level_axis.values(), *grid.shape),
        shards=(1, *level_axis.values(), *(count * TILE_POINTS for count in tile_counts(grid.shape))),
        chunks=(1, *level_axis.values(), TILE_POINTS, TILE_POINTS),
        dtype=steps.dtype,
        fill_value=steps.missing,
        attributes={**attributes, "scale_factor": 1 / steps.per_unit, "_FillValue": steps.missing},
        compressors=_COMPRESSOR,
        chunk_key_encoding=_FLAT_KEYS,
    )
    return _as_bytes(memory, f"{name}/")


def _coordinate(name: str, dimensions: Sequence[str], values: NDArray[Any], attributes: Mapping[str, Any]) -> Objects:
    """In one chunk, but for the leads. Their chunks have a fixed size, so an open store can be read while it grows."""
    memory: dict[str, Any] = {}
    array = zarr.create_array(
        memory,
        dimension_names=dimensions,
        shape=values.shape,
        chunks=(USUAL_LEAD_HOURS,) if dimensions == ["lead"] else values.shape,
        dtype=values.dtype,
        attributes=dict(attributes),
        compressors=_COMPRESSOR,
        chunk_key_encoding=_FLAT_KEYS,
    )
    array[...] = values
    return _as_bytes(memory, f"{name}/")


def _as_bytes(memory: Mapping[str, Any], folder: str = "") -> Objects:
    return {folder + path: memory[path].to_bytes() for path in sorted(memory)}
