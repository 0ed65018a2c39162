"""One valid day's sums, from which all running scores follow."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import NamedTuple

from pqpf_core.forecast import Method
from trainer.verification.binned_sums import BinnedSums


class Lineup(NamedTuple):
    """What was scored side by side. Only sums of the same lineup are added together."""

    lead_hours: int
    period_hours: int
    thresholds_mm: tuple[float, ...]
    published: Method
    methods: tuple[Method, ...]
    """The published one among them."""
    model: str | None
    """The network's version, if that is one of the methods."""
    simulated: bool


@dataclass(frozen=True, eq=False)
class Sums:
    lineup: Lineup
    bins: BinnedSums
    """(method, threshold)."""
    wet_points: int
    products: int = 1

    @property
    def points(self) -> int:
        return int(self.bins[0, 0].points)

    def of(self, method: Method) -> BinnedSums:
        """By threshold."""
        return self.bins[self.lineup.methods.index(method)]

    def __add__(self, other: "Sums") -> "Sums":
        wet_points, products = self.wet_points + other.wet_points, self.products + other.products
        return replace(self, bins=self.bins + other.bins, wet_points=wet_points, products=products)


class ProductSlot(NamedTuple):
    """A place for one product's sums. Filling it again replaces them, and so nothing counts twice."""

    valid_time: datetime
    lead_hours: int
    period_hours: int


class Counted(NamedTuple):
    sums: Sums
    product_sha256: str
    observed_sha256: str
    observed_files: str
    """Their names and versions. While these stay the same, the observation need not be read again."""


@dataclass
class ScoredDay:
    """While it is open, each product has its own sums. Closing it leaves one set for each lineup."""

    day: date
    counted: dict[ProductSlot, Counted] = field(default_factory=dict)
    closed_sums: list[Sums] | None = None
    gaps: dict[ProductSlot, str] = field(default_factory=dict)
    """Why a product could not be scored, or why another method is missing beside it."""
    newest_hour: datetime | None = None

    @property
    def is_closed(self) -> bool:
        return self.closed_sums is not None

    def sums(self) -> list[Sums]:
        """One for each lineup. The order in which products were scored does not change them."""
        if self.closed_sums is not None:
            return self.closed_sums
        totals: dict[Lineup, Sums] = {}
        for slot in sorted(self.counted):
            sums = self.counted[slot].sums
            totals[sums.lineup] = totals[sums.lineup] + sums if sums.lineup in totals else sums
        return list(totals.values())

    def count(self, slot: ProductSlot, counted: Counted) -> None:
        self.counted[slot] = counted
        self.newest_hour = max(slot.valid_time, self.newest_hour or slot.valid_time)

    def close(self) -> None:
        self.closed_sums, self.counted = self.sums(), {}
