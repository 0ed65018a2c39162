"""For runs without a Zarr store: maps that have been unpacked from GRIB2, kept so that a second click is quick."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from typing import TypeVar

import numpy as np
from cachetools import LRUCache
from numcodecs.zstd import Zstd

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import product_key
from pqpf_core.products.product import Product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grib_points import GridPoints, LeadAtPoints
from pqpf_core.products.zarr.layout import Steps
from pqpf_core.windows import Window

_MOST_BYTES = 300 * 10**6
"""Compressed, this holds several CONUS runs of one layer each, so tabs do not evict each other's."""

_MOST_PRODUCTS = 4096
_STRIP_ROWS = 16

Value = TypeVar("Value")


class UnpackedMaps:
    def __init__(self) -> None:
        self._strips: LRUCache[Hashable, list[bytes]] = LRUCache(_MOST_BYTES, lambda strips: sum(map(len, strips)))
        self._contents: LRUCache[Hashable, tuple[Product, list[Layer]]] = LRUCache(_MOST_PRODUCTS)
        self._lock = threading.Lock()

    def __call__(
        self,
        product_store: ProductStore,
        init_time: datetime,
        windows: Sequence[Window],
        points: GridPoints,
        only: Layer | None = None,
    ) -> list[LeadAtPoints | InputError]:
        """A `GribReader`. With `only`, no other layer is unpacked."""
        leads: list[LeadAtPoints | InputError] = []
        for window in windows:
            try:
                leads.append(self._lead(product_store, init_time, window, points, only))
            except InputError as error:
                leads.append(error)
        return leads

    def _lead(
        self, product_store: ProductStore, init_time: datetime, window: Window, points: GridPoints, only: Layer | None
    ) -> LeadAtPoints:
        file = product_store.store.stat(product_key(init_time, *window))
        read = cache(partial(product_store.product, init_time, *window))
        about, layers = self._kept(self._contents, file, lambda: (replace(read(), messages={}), list(read().messages)))
        points.refuse_other_grid(about.name, about.grid)
        layers = [layer for layer in layers if only in (None, layer)]
        values = np.empty((len(layers), len(points.rows)))
        for layer, of_layer in zip(layers, values, strict=True):
            strips = self._kept(self._strips, (file, layer), partial(_compress, read, layer))
            of_layer[:] = _values_at(points, strips, Steps.of(layer.kind))
        return LeadAtPoints(window.lead_hours, about.method, about.simulated, layers, values)

    def _kept(self, kept: LRUCache[Hashable, Value], key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in kept:
                return kept[key]
        value = make()
        with self._lock:
            kept[key] = value
        return value


def _compress(read: Callable[[], Product], layer: Layer) -> list[bytes]:
    steps = Steps.of(layer.kind).pack(read().values(layer))
    return [Zstd(level=1).encode(steps[start : start + _STRIP_ROWS]) for start in range(0, len(steps), _STRIP_ROWS)]


def _values_at(points: GridPoints, strips: Sequence[bytes], steps: Steps) -> Floats:
    stored = []
    for row, column in zip(points.rows, points.columns, strict=True):
        strip = np.frombuffer(Zstd().decode(strips[row // _STRIP_ROWS]), steps.dtype).reshape(-1, points.grid.nx)
        stored.append(strip[row % _STRIP_ROWS, column])
    return steps.unpack(np.array(stored))
