"""What was observed in a window, and how far each point is trusted."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.errors import GapError
from pqpf_core.field import Field
from pqpf_core.hours.staleness import Stamp, Versions
from pqpf_core.inputs.summing import sum_precipitation

TRAINING_QUALITY = 0.01
"""Training leaves out only what is at or below this, to keep the mountains in."""

VERIFICATION_QUALITY = 0.5
_PACKING_SLACK = 0.002


@dataclass(frozen=True, eq=False)
class Observation:
    amounts: Field
    quality: Floats | None
    versions: Versions
    """Of the files behind it."""

    @classmethod
    def total(cls, parts: Iterable["Observation"]) -> "Observation":
        """A point is trusted no more than in the worst of its hours."""
        return reduce(cls._followed_by, parts)

    @property
    def nbytes(self) -> int:
        return self.amounts.nbytes + (0 if self.quality is None else self.quality.nbytes)

    def stamp(self) -> Stamp:
        content = self.for_training().checksum() + self.for_verification().checksum()
        return Stamp(self.versions, sha256=hashlib.sha256(content.encode()).hexdigest())

    def for_training(self) -> Field:
        return self._where(None if self.quality is None else self.quality > TRAINING_QUALITY + _PACKING_SLACK)

    def for_verification(self) -> Field:
        return self._where(None if self.quality is None else self.quality >= VERIFICATION_QUALITY - _PACKING_SLACK)

    def is_verifiable(self) -> Mask:
        return ~np.isnan(self.for_verification().values)

    def refuse_blank(self) -> None:
        if np.isnan(self.for_training().values).all():
            raise GapError("nothing observed in the domain")

    def _followed_by(self, later: "Observation") -> "Observation":
        quality = None if self.quality is None or later.quality is None else np.minimum(self.quality, later.quality)
        return Observation(
            sum_precipitation([self.amounts, later.amounts]), quality, {**self.versions, **later.versions}
        )

    def _where(self, is_trusted: Mask | None) -> Field:
        if is_trusted is None:
            return self.amounts
        return replace(self.amounts, values=np.where(is_trusted, self.amounts.values, np.float32("nan")))
