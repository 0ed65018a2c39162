"""The maps that a product can hold."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

from pqpf_core.arrays import Floats
from pqpf_core.forecast import Forecast

Kind: TypeAlias = Literal["probability", "percentile", "mean"]
KINDS: tuple[Kind, ...] = "probability", "percentile", "mean"
"""In a product's order."""


class Layer(NamedTuple):
    kind: Kind
    level: float = 0
    """A threshold in mm, or a percentile."""

    @property
    def decimals(self) -> int:
        """Probabilities are stored to 0.01%, amounts to 0.001 mm."""
        return 2 if self.kind == "probability" else 3

    @property
    def title(self) -> str:
        if self.kind == "probability":
            return f"Chance of {self.level:g} mm or more, %"
        return "Mean amount, mm" if self.kind == "mean" else f"Amount at percentile {self.level:g}, mm"


def in_product_order(layers: Iterable[Layer]) -> list[Layer]:
    return sorted(layers, key=lambda layer: (KINDS.index(layer.kind), layer.level))


def layers_of(forecast: Forecast) -> Iterator[tuple[Layer, Floats]]:
    """In a product's order and units: percent, and mm."""
    for threshold, probability in zip(forecast.thresholds_mm, forecast.probabilities, strict=True):
        yield Layer("probability", threshold), 100 * probability
    if forecast.amounts_mm is not None:
        for percentile, amount in zip(forecast.percentiles, forecast.amounts_mm, strict=True):
            yield Layer("percentile", percentile), amount
    if forecast.mean_mm is not None:
        yield Layer("mean"), forecast.mean_mm
