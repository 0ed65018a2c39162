"""For runs without a Zarr store: maps that have been unpacked from GRIB2, kept so that a second click is quick."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
from cachetools import LRUCache
from numcodecs.zstd import Zstd

from pqpf_core.arrays import Floats
from pqpf_core.products.layers import Layer
from pqpf_core.products.product import Product
from pqpf_core.products.reading.grid_points import GridPoints, LeadAtPoints, Locations
from pqpf_core.products.reading.run import Lead
from pqpf_core.products.zarr.layout import Quantisation

_MOST_BYTES = 300 * 10**6
"""Compressed, this holds several CONUS runs of one layer each, so tabs do not evict each other's."""

_MOST_PRODUCTS = 4096
_STRIP_ROWS = 16
_MOST_UNPACKED_AT_ONCE = 3
"""A bucket is read by many threads, and each unpacked map takes its memory."""

Value = TypeVar("Value")


class UnpackedMaps:
    def __init__(self) -> None:
        self._strips: LRUCache[Hashable, list[bytes]] = LRUCache(_MOST_BYTES, lambda strips: sum(map(len, strips)))
        self._contents: LRUCache[Hashable, tuple[Product, list[Layer]]] = LRUCache(_MOST_PRODUCTS)
        self._lock = threading.Lock()
        self._unpacking = threading.Semaphore(_MOST_UNPACKED_AT_ONCE)

    def __call__(self, lead: Lead, locations: Locations, only: Layer | None = None) -> LeadAtPoints:
        """An `Unpacker`. With `only`, no other layer is unpacked."""
        file, read = lead.store.stat(lead.grib_key), cache(lead.product)
        about, layers = self._kept(self._contents, file, lambda: (replace(read(), messages={}), list(read().messages)))
        points = locations.on(about.grid)
        if only is not None:
            layers = [only] if only in layers else []
        values = np.empty((len(layers), len(points)))
        if points:
            for layer, of_layer in zip(layers, values, strict=True):
                strips = self._kept(self._strips, (file, layer), partial(_compress, read, layer))
                of_layer[:] = _values_at(points, strips, Quantisation.of(layer.kind))
        return LeadAtPoints.of(about, layers, points, values)

    def _kept(self, kept: LRUCache[Hashable, Value], key: Hashable, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in kept:
                return kept[key]
        with self._unpacking:
            value = make()
        with self._lock:
            kept[key] = value
        return value


def _compress(read: Callable[[], Product], layer: Layer) -> list[bytes]:
    steps = Quantisation.of(layer.kind).pack(read().values(layer))
    return [Zstd(level=1).encode(steps[start : start + _STRIP_ROWS]) for start in range(0, len(steps), _STRIP_ROWS)]


def _values_at(points: GridPoints, strips: Sequence[bytes], steps: Quantisation) -> Floats:
    stored, (strip_of_point, rows) = np.empty(len(points), steps.dtype), np.divmod(points.rows, _STRIP_ROWS)
    for number in np.unique(strip_of_point):
        strip = np.frombuffer(Zstd().decode(strips[number]), steps.dtype).reshape(-1, points.grid.nx)
        own = strip_of_point == number
        stored[own] = strip[rows[own], points.columns[own]]
    return steps.unpack(stored)
