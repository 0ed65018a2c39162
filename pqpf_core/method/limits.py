"""The range within which the mixture's parameters are kept."""

from dataclasses import dataclass

SHAPE_GAP = 0.5
"""The second shape exceeds the first by at least this, so that the two never swap roles."""


@dataclass(frozen=True)
class ParameterLimits:
    """The range of the Gamma parameters."""

    shape_min: float = 0.3
    scale_min: float = 0.01
    shape_max: float = 100.0
    scale_max: float = 100.0

    def __post_init__(self) -> None:
        if not (0 < self.shape_min < self.shape_max and 0 < self.scale_min < self.scale_max):
            raise ValueError(f"{self} leaves no positive range")

    @classmethod
    def for_power(cls, power: float, *, shape_min: float = 0.3, scale_min: float = 0.01) -> "ParameterLimits":
        """Untransformed precipitation, with its wider range, gets wider limits."""
        largest = 100.0 if power < 1 else 200.0
        return cls(shape_min, scale_min, largest, largest)
