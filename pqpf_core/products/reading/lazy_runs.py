"""A run's leads as arrays that are read only as they are used: from its Zarr store where it has one, else its GRIB2."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import structlog
import xarray as xr
from xarray.core import indexing

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.formats.blob import Blob
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import MANIFEST_PATTERN, PRODUCT_PATTERNS, LeadRecord, Manifest
from pqpf_core.products.product import Product
from pqpf_core.products.zarr.tiles import ZarrLead
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.store import Store

log = structlog.get_logger()


class LazyLead:
    """What a product holds, without its bytes."""

    def __init__(self, folder: Store, name: str, in_zarr: tuple[datetime, LeadRecord] | None = None) -> None:
        """`name` is that of the GRIB2 file. With a run and a record, that is opened only if the Zarr store fails."""
        self._folder, self._name, self._in_zarr = folder, name, in_zarr
        if in_zarr is None:
            self._sha256, product = self._read_grib()
            self.layers, self.product = list(product.messages), replace(product, messages={})
        else:
            init_time, record = in_zarr
            assert record.zarr_grid is not None
            self._sha256, self.layers = record.products[0].sha256, record.layers
            about = init_time, record.lead_hours, record.method, record.simulated
            self.product = Product(folder.name(name), record.zarr_grid, *about, {}, record.period_hours)

    def crossing(self, layers: Sequence[Layer], rows: Integers, columns: Integers) -> Floats:
        """(layer, row, column), for some of its own layers of one kind."""
        if self._in_zarr is not None:
            of_kind = [layer for layer in self.layers if layer.kind == layers[0].kind]
            stored = ZarrLead(self._folder, *self._in_zarr, in_run_folder=True)
            try:
                return stored.crossing(layers[0].kind, list(map(of_kind.index, layers)), rows, columns)
            except InputError as error:
                log.warning("reading the GRIB2 instead", error=str(error))
        sha256, product = self._read_grib()
        if sha256 != self._sha256:
            raise InputError(product.name, "has been replaced since the run was opened; open it again")
        return np.stack([product.values(layer)[np.ix_(rows, columns)] for layer in layers])

    def _read_grib(self) -> tuple[str, Product]:
        blob = Blob(self._folder.name(self._name), self._folder.read(self._name))
        return hashlib.sha256(blob.data).hexdigest(), Product.parse(blob)


def find_leads(folder: Store, prefix: str, period_hours: int) -> list[LazyLead]:
    """Those in one run's folder whose files' names start with the prefix, in order."""
    keys = [entry.key for entry in folder.list([prefix])]
    found: dict[str, tuple[datetime, LeadRecord] | None] = dict.fromkeys(
        _named_as(PRODUCT_PATTERNS[period_hours], keys)
    )
    for key in _named_as(MANIFEST_PATTERN, keys):
        # Without a manifest that can be read, the GRIB2 files speak for themselves.
        with suppress(InputError):
            manifest = Manifest.parse(Blob(folder.name(key), folder.read(key)))
            for record in manifest.records:
                if record.zarr_grid and record.period_hours == period_hours:
                    found[record.products[0].key.rpartition("/")[2]] = manifest.init_time, record
    return [LazyLead(folder, name, found[name]) for name in sorted(found)]


def _named_as(pattern: Pattern, keys: Sequence[str]) -> list[str]:
    """By the pattern's last part alone."""
    name_pattern = replace(pattern, text=pattern.text.rpartition("/")[2])
    return [key for key in keys if name_pattern.parse(key)]


class RunArray(xr.backends.BackendArray):
    """(lead, layer, y, x), without the layer for the mean. What a lead lacks is NaN."""

    def __init__(self, leads: Sequence[LazyLead], layers: Sequence[Layer]) -> None:
        self._leads, self._layers = leads, layers
        self._has_layer_axis = layers[0].kind != "mean"
        self.shape = (len(leads), *[len(layers)] * self._has_layer_axis, *leads[0].product.grid.shape)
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
