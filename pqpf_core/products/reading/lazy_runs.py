"""A run's leads as arrays that are read only as they are used."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.forecast import Method
from pqpf_core.grids.grid import Grid
from pqpf_core.products.layers import Layer
from pqpf_core.products.product import Product
from pqpf_core.products.reading.run import Lead
from pqpf_core.products.zarr.tiles import PointsByTile, ZarrLead
from pqpf_core.windows import ForecastKey


@dataclass(frozen=True, kw_only=True)
class LazyLead:
    """What a product holds, without its bytes."""

    lead: Lead
    key: ForecastKey
    """What it holds, whatever its name says."""
    grid: Grid
    method: Method
    simulated: bool
    layers: list[Layer]
    grib_sha256: str

    @classmethod
    def of(cls, lead: Lead) -> "LazyLead":
        def from_zarr(stored: ZarrLead) -> LazyLead:
            if lead.grib_size != stored.record.products[0].size:
                # With nothing to fall back on, a bad shard must show now, while the lead can still be left out.
                corner = np.zeros(1, np.intp)
                stored.at(PointsByTile.of(corner, corner))
            return cls(
                lead=lead,
                key=lead.key,
                grid=stored.grid,
                method=stored.record.method,
                simulated=stored.record.simulated,
                layers=stored.layers,
                grib_sha256=stored.record.products[0].sha256,
            )

        def from_grib() -> LazyLead:
            product = Product.parse(file := lead.grib_file())
            return cls(
                lead=lead,
                key=product.key,
                grid=product.grid,
                method=product.method,
                simulated=product.simulated,
                layers=list(product.messages),
                grib_sha256=hashlib.sha256(file.data).hexdigest(),
            )

        return lead.read(from_zarr=from_zarr, from_grib=from_grib)

    def crossing(self, layers: Sequence[Layer], rows: Integers, columns: Integers) -> Floats:
        """(layer, row, column), for some of its own layers of one kind."""

        def from_grib() -> Floats:
            file = self.lead.grib_file()
            if hashlib.sha256(file.data).hexdigest() != self.grib_sha256:
                raise InputError(file.name, "has been replaced since the run was opened, or is damaged; open it again")
            product = Product.parse(file)
            return np.stack([product.values(layer)[np.ix_(rows, columns)] for layer in layers])

        return self.lead.read(from_zarr=lambda stored: stored.crossing(layers, rows, columns), from_grib=from_grib)


class RunArray(xr.backends.BackendArray):
    """(lead, layer, y, x), without the layer for the mean. What a lead lacks is NaN."""

    def __init__(self, leads: Sequence[LazyLead], layers: Sequence[Layer]) -> None:
        self._leads, self._layers = leads, layers
        self._has_layer_axis = layers[0].kind != "mean"
        layer_axis = (len(layers),) if self._has_layer_axis else ()
        self.shape = (len(leads), *layer_axis, *leads[0].grid.shape)
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> Floats:
        key = key if self._has_layer_axis else (key[0], 0, *key[1:])
        sizes = len(self._leads), len(self._layers), *self.shape[-2:]
        picks = [np.arange(size)[index] for size, index in zip(sizes, key, strict=True)]
        leads, layers, rows, columns = map(np.atleast_1d, picks)
        values = np.full((leads.size, layers.size, rows.size, columns.size), np.nan, np.float32)
        wanted = [self._layers[number] for number in layers]
        for of_lead, lead in zip(values, (self._leads[number] for number in leads), strict=True):
            if held := [place for place, layer in enumerate(wanted) if layer in lead.layers]:
                of_lead[held] = lead.crossing([wanted[place] for place in held], rows, columns)
        return values.reshape([pick.size for pick in picks if pick.ndim])
