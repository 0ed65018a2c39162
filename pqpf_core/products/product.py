"""A published product again: what it holds at once, and its values when they are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.errors import InputError
from pqpf_core.forecast import Forecast, Method
from pqpf_core.formats.blob import File, unpack
from pqpf_core.formats.grib import Message, find_messages
from pqpf_core.formats.grib_grids import read_grid
from pqpf_core.formats.handle import Handle, opened
from pqpf_core.formats.selectors import SURFACE, Selector
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.names import misnamed
from pqpf_core.products.layers import Layer
from pqpf_core.products.writing.grib import PROCESS_IDS, RESEARCH, TEMPLATES
from pqpf_core.times import HOUR, describe_run
from pqpf_core.windows import ForecastKey


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    grid: Grid
    init_time: datetime
    lead_hours: int
    method: Method
    simulated: bool
    messages: Mapping[Layer, Message]
    period_hours: int = 1

    @classmethod
    def parse(cls, file: File) -> "Product":
        blob, messages, expected = unpack(file), {}, None
        found = find_messages(blob, [Selector(0, 1, 8, SURFACE)], "probability", templates=list(TEMPLATES.values()))
        for message in found:
            with opened(blob.name, message.data) as handle:
                messages[layer := _layer(handle)] = message
                if layer.kind == "probability":
                    grid, process = read_grid(blob.name, handle)[0], handle.integer("generatingProcessIdentifier")
                    expected = handle.integer("totalNumberOfForecastProbabilities")
                    simulated = handle.integer("productionStatusOfProcessedData") == RESEARCH
        if expected is None:
            raise InputError(blob.name, "is not a pqpf product: it has no probability")
        if (method := next((method for method, number in PROCESS_IDS.items() if number == process), None)) is None:
            raise InputError(blob.name, f"is not a pqpf product: its generating process is {process}")
        times = {(message.init_time, message.valid_time, message.accumulation or HOUR) for message in found}
        count = sum(layer.kind == "probability" for layer in messages)
        if count != expected or len(times) > 1 or len(found) > len(messages):
            raise InputError(
                blob.name, f"is not one whole product: it has {len(found)} messages for {expected} thresholds"
            )
        ((init, valid, period),) = times
        return cls(
            name=blob.name,
            grid=grid,
            init_time=init,
            lead_hours=(valid - init) // HOUR,
            period_hours=period // HOUR,
            method=method,
            simulated=simulated,
            messages=messages,
        )

    @classmethod
    def parse_as(cls, file: File, named: ForecastKey) -> "Product":
        """Refuses a file that holds another product than its name says."""
        product = cls.parse(file)
        if (product.init_time, product.lead_hours) != (named.init_time, named.lead_hours):
            raise misnamed(product.name, *(describe_run(key.init_time, key.valid_time) for key in (named, product.key)))
        if product.key != named:
            raise misnamed(product.name, *(f"a period of {key.period_hours} h" for key in (named, product.key)))
        return product

    @property
    def key(self) -> ForecastKey:
        return ForecastKey(self.init_time, self.lead_hours, self.period_hours)

    @property
    def valid_time(self) -> datetime:
        return self.key.valid_time

    def levels(self, kind: str) -> tuple[float, ...]:
        return tuple(layer.level for layer in self.messages if layer.kind == kind)

    def values(self, layer: Layer) -> Floats:
        """In percent or mm, NaN where missing."""
        if layer not in self.messages:
            held = ", ".join(f"{level:g}" for level in self.levels(layer.kind)) or "none"
            raise InputError(self.name, f"has no {layer.kind} {layer.level or 'amount'}; of that kind it has {held}")
        return self.messages[layer].decode().values

    def stack(self, kind: str) -> Floats | None:
        """(level, y, x)."""
        maps = [self.values(layer) for layer in self.messages if layer.kind == kind]
        return np.stack(maps) if maps else None

    def probabilities(self) -> Forecast:
        """The forecast without its percentiles and its mean."""
        percent = self.stack("probability")
        assert percent is not None
        return Forecast(
            grid=self.grid,
            init_time=self.init_time,
            lead_hours=self.lead_hours,
            period_hours=self.period_hours,
            method=self.method,
            thresholds_mm=self.levels("probability"),
            probabilities=percent / 100,
            simulated=self.simulated,
        )


def read_product(file: File) -> Forecast:
    """One lead, as it was published."""
    product = Product.parse(file)
    mean = product.stack("mean")
    return replace(
        product.probabilities(),
        percentiles=tuple(map(int, product.levels("percentile"))),
        amounts_mm=product.stack("percentile"),
        mean_mm=None if mean is None else mean[0],
    )


def _layer(handle: Handle) -> Layer:
    template = handle.integer("productDefinitionTemplateNumber")
    if template == TEMPLATES["probability"]:
        scale = 10 ** handle.integer("scaleFactorOfUpperLimit")
        return Layer("probability", handle.integer("scaledValueOfUpperLimit") / scale)
    return (
        Layer("percentile", handle.integer("percentileValue")) if template == TEMPLATES["percentile"] else Layer("mean")
    )
