"""A run's values at one place."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import structlog

from pqpf_core.errors import ConfigError, InputError
from pqpf_core.forecast import BORDER_POINTS, Method
from pqpf_core.formats.grib import DECODING_DEADLINE, undecodable
from pqpf_core.grids.grid import Grid
from pqpf_core.machine import usable_cores
from pqpf_core.products.layers import Layer
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading import Product
from pqpf_core.times import HOUR
from pqpf_core.worker import Worker, WorkerLostError

log = structlog.get_logger()

_MOST_DECODERS = 8


@dataclass(frozen=True)
class PointHour:
    lead_hours: int
    method: Method
    values: dict[Layer, float | None]
    """In percent or mm; None where the input was missing."""


@dataclass(frozen=True)
class PointForecast:
    init_time: datetime
    latitude: float
    """Of the grid point, not of the place asked for."""
    longitude: float
    simulated: bool
    hours: list[PointHour]
    period_hours: int = 1
    """Each of the `hours` stands for the total of so many, up to its lead."""

    @property
    def layers(self) -> list[Layer]:
        order = "probability", "percentile", "mean"
        return sorted({layer for hour in self.hours for layer in hour.values}, key=lambda x: (order.index(x[0]), x[1]))

    def rows(self) -> Iterator[tuple[PointHour, datetime, list[float | None]]]:
        layers = self.layers
        return ((h, self.init_time + h.lead_hours * HOUR, list(map(h.values.get, layers))) for h in self.hours)


def point_forecast(
    product_store: ProductStore, init_time: datetime, latitude: float, longitude: float, period_hours: int = 1
) -> PointForecast:
    """Every lead that there is, at the grid point nearest the place."""
    products, errors = list[Product](), []
    for lead in product_store.leads(init_time, period_hours):
        try:
            product = product_store.product(init_time, lead, period_hours)
            if products and not products[0].grid.matches(product.grid):
                raise InputError(product.name, "is on another grid than the run's first product")
            place = published_point(product.grid, latitude, longitude)
            products.append(product)
        except InputError as error:
            errors.append(error)
    found = _hours_at(place, products) if products else []
    errors += [error for error in found if isinstance(error, InputError)]
    if not (hours := [hour for hour in found if isinstance(hour, PointHour)]):
        raise errors[0]
    for problem in errors:
        log.warning("leaving out a lead", error=str(problem))
    north, east = (round(float(degrees), 4) for degrees in products[0].grid.position(*place))
    simulated = any(product.simulated for product in products)
    return PointForecast(
        init_time, north, east, simulated, sorted(hours, key=lambda hour: hour.lead_hours), period_hours
    )


def _hours_at(place: tuple[int, int], products: Sequence[Product]) -> list[PointHour | InputError]:
    """One point costs the unpacking of its whole map, so a process on each core takes a share of the products."""

    def share(first: int) -> list[PointHour | InputError]:
        hours: list[PointHour | InputError] = []
        with closing(Worker(_reader, place)) as worker:
            for product in products[first::cores]:
                try:
                    hours.append(worker.call(product, DECODING_DEADLINE))
                except WorkerLostError as error:
                    hours.append(undecodable(product.name, error))
        return hours

    cores = min(usable_cores(), len(products), _MOST_DECODERS)
    with ThreadPoolExecutor(cores) as threads:
        return [hour for part in threads.map(share, range(cores)) for hour in part]


def _reader(place: tuple[int, int]) -> Callable[[Product], PointHour | InputError]:
    def read(product: Product) -> PointHour | InputError:
        try:
            values = {layer: plain_value(product.values(layer)[place], layer) for layer in product.messages}
        except InputError as error:
            return error
        return PointHour(product.lead_hours, product.method, values)

    return read


def published_point(grid: Grid, latitude: float, longitude: float) -> tuple[int, int]:
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise ConfigError(f"{latitude:g}, {longitude:g} is not a latitude and a longitude, in that order")
    if (place := grid.nearest(latitude, longitude)) is None:
        raise ConfigError(f"{latitude:g}, {longitude:g} lies outside the grid ({grid}); west and south are negative")
    if not all(BORDER_POINTS <= index < side - BORDER_POINTS for index, side in zip(place, grid.shape, strict=True)):
        raise ConfigError(
            f"{latitude:g}, {longitude:g} lies in the grid's outer {BORDER_POINTS} points, which are empty"
        )
    return place


def plain_value(value: float, layer: Layer) -> float | None:
    return None if np.isnan(value) else round(float(value), layer.decimals)
