"""Unpacking GRIB2 products for their values at single points, in a process on each core."""

from collections.abc import Callable
from queue import LifoQueue
from typing import NamedTuple

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import InputError
from pqpf_core.formats.reader_process import DEADLINE, undecodable
from pqpf_core.machine import usable_cores
from pqpf_core.products.product import Product
from pqpf_core.products.reading.grid_points import LeadAtPoints, Locations
from pqpf_core.products.reading.run import Lead
from pqpf_core.worker import Worker, WorkerLostError

_MOST_PROCESSES = 8


class _Task(NamedTuple):
    product: Product
    rows: Integers
    columns: Integers


class UnpackingProcesses:
    """An `Unpacker` for several threads. A process starts only when it is needed."""

    def __init__(self) -> None:
        self._workers = [Worker(_start, None) for _ in range(min(usable_cores(), _MOST_PROCESSES))]
        self._idle: LifoQueue[Worker[_Task, Floats | InputError]] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def __call__(self, lead: Lead, locations: Locations) -> LeadAtPoints:
        product = lead.product()
        layers, points = list(product.messages), locations.on(product.grid)
        values = self._unpack(_Task(product, points.rows, points.columns)) if points else np.empty((len(layers), 0))
        return LeadAtPoints.of(product, layers, points, values)

    def _unpack(self, task: _Task) -> Floats:
        worker = self._idle.get()
        try:
            values = worker.call(task, DEADLINE)
        except WorkerLostError as error:
            raise undecodable(task.product.name, error) from None
        finally:
            self._idle.put(worker)
        if isinstance(values, InputError):
            raise values
        return values

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


def _start(_: None) -> Callable[[_Task], Floats | InputError]:
    return _values_at_points


def _values_at_points(task: _Task) -> Floats | InputError:
    product, rows, columns = task
    try:
        return np.stack(
            [product.values(each)[rows, columns].astype(np.float64).round(each.decimals) for each in product.messages]
        )
    except InputError as error:
        return error
