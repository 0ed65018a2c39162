"""Values at single points from GRIB2 products. Each costs the unpacking of its whole map."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.forecast import Method
from pqpf_core.formats.reader_process import DEADLINE, undecodable
from pqpf_core.grids.grid import Grid
from pqpf_core.machine import usable_cores
from pqpf_core.products.layers import Layer
from pqpf_core.products.product import Product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.windows import Window
from pqpf_core.worker import Worker, WorkerLostError

_MOST_DECODERS = 8


@dataclass(frozen=True, eq=False)
class GridPoints:
    grid: Grid
    rows: Integers
    columns: Integers

    def refuse_other_grid(self, name: str, grid: Grid) -> None:
        if not self.grid.matches(grid):
            raise InputError(name, "is on another grid than the run's first product")


@dataclass(frozen=True, eq=False)
class LeadAtPoints:
    lead_hours: int
    method: Method
    simulated: bool
    layers: Sequence[Layer]
    values: Floats
    """(layer, point), in percent or mm, exactly in the product's decimals; NaN where the input was missing."""


GribReader: TypeAlias = Callable[
    [ProductStore, datetime, Sequence[Window], GridPoints], list[LeadAtPoints | InputError]
]


def unpack_on_every_core(
    product_store: ProductStore, init_time: datetime, windows: Sequence[Window], points: GridPoints
) -> list[LeadAtPoints | InputError]:
    """A process on each core takes a share of the products."""

    def share(first: int) -> list[LeadAtPoints | InputError]:
        leads: list[LeadAtPoints | InputError] = []
        with closing(Worker(_reader, points)) as worker:
            for window in windows[first::cores]:
                try:
                    product = product_store.product(init_time, *window)
                    points.refuse_other_grid(product.name, product.grid)
                    leads.append(worker.call(product, DEADLINE))
                except InputError as error:
                    leads.append(error)
                except WorkerLostError as error:
                    leads.append(undecodable(product.name, error))
        return leads

    cores = min(usable_cores(), len(windows), _MOST_DECODERS)
    with ThreadPoolExecutor(cores) as threads:
        return [lead for part in threads.map(share, range(cores)) for lead in part]


def _reader(points: GridPoints) -> Callable[[Product], LeadAtPoints | InputError]:
    def values(product: Product, layer: Layer) -> Floats:
        return product.values(layer)[points.rows, points.columns].astype(np.float64).round(layer.decimals)

    def read(product: Product) -> LeadAtPoints | InputError:
        layers = list(product.messages)
        try:
            found = np.stack([values(product, layer) for layer in layers])
        except InputError as error:
            return error
        return LeadAtPoints(product.lead_hours, product.method, product.simulated, layers, found)

    return read
