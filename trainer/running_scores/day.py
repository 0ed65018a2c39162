"""One valid day's sums, from which all running scores follow."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import NamedTuple

from pqpf_core.forecast import Method
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.screen.findings import Fault, Findings
from trainer.screen.sketch import Sketch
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

    def alone(self) -> "Sums":
        """Without the rivals, so that they are scores of what went out but no evidence on any method."""
        lineup = self.lineup._replace(methods=(self.lineup.published,))
        return replace(self, lineup=lineup, bins=BinnedSums(self.of(lineup.published).values[None]))

    def __add__(self, other: "Sums") -> "Sums":
        wet_points, products = self.wet_points + other.wet_points, self.products + other.products
        return replace(self, bins=self.bins + other.bins, wet_points=wet_points, products=products)


class ProductSlot(NamedTuple):
    """A place for one product's sums. Filling it again replaces them, and so nothing counts twice."""

    valid_time: datetime
    lead_hours: int
    period_hours: int

    @property
    def key(self) -> ForecastKey:
        return ForecastKey(self.valid_time - self.lead_hours * HOUR, self.lead_hours, self.period_hours)


class Counted(NamedTuple):
    sums: Sums
    product_sha256: str
    observed_sha256: str
    observed_files: str
    """Their names and versions. While these stay the same, the observation need not be read again."""
    blank_blocks: int = 0
    """How many the screen had found blank, and were left out."""


@dataclass
class ScoredDay:
    """While it is open, each product has its own sums. Closing it leaves one set for each lineup."""

    day: date
    counted: dict[ProductSlot, Counted] = field(default_factory=dict)
    closed_sums: list[Sums] | None = None
    gaps: dict[ProductSlot, str] = field(default_factory=dict)
    """Why a product could not be scored, or why another method is missing beside it."""
    newest_hour: datetime | None = None
    sketches: dict[ProductSlot, Sketch] = field(default_factory=dict)
    """A closed day keeps one for each hour."""
    faults: dict[ProductSlot, Fault] = field(default_factory=dict)
    """What the screen has found."""

    @property
    def is_closed(self) -> bool:
        return self.closed_sums is not None

    def sums(self) -> list[Sums]:
        """One for each lineup. The order in which products were scored does not change them."""
        if self.closed_sums is not None:
            return self.closed_sums
        totals: dict[Lineup, Sums] = {}
        for sums in filter(None, map(self._screened, sorted(self.counted))):
            totals[sums.lineup] = totals[sums.lineup] + sums if sums.lineup in totals else sums
        return list(totals.values())

    def count(self, slot: ProductSlot, counted: Counted) -> None:
        self.counted[slot] = counted
        self.newest_hour = max(slot.valid_time, self.newest_hour or slot.valid_time)

    def causes(self) -> dict[ProductSlot, str]:
        """The gaps, with what the screen has left out."""
        return self.gaps | {slot: fault.description for slot, fault in self.faults.items()}

    def take(self, findings: Findings) -> None:
        """A closed day cannot be taken apart, so a fault that is found only now costs all of it."""
        found = {slot: findings.faults[slot.key] for slot in self.sketches if slot.key in findings.faults}
        if self.closed_sums is None:
            self.faults = found
        elif new := {slot: fault for slot, fault in found.items() if slot not in self.faults}:
            self.faults |= new
            self.closed_sums = [sums.alone() for sums in self.closed_sums if {*new.values()} == {Fault.DRY_MODEL}]

    def close(self) -> None:
        self.closed_sums, self.counted = self.sums(), {}
        newest_forecasts = {
            slot.valid_time: slot for slot in sorted(self.sketches, reverse=True) if slot.period_hours == 1
        }
        self.sketches = {slot: self.sketches[slot] for slot in newest_forecasts.values()}

    def _screened(self, slot: ProductSlot) -> Sums | None:
        counted, fault = self.counted[slot], self.faults.get(slot)
        if fault is None or (fault is Fault.BLANK_RADAR and counted.blank_blocks):
            return counted.sums
        # A dry model's products did go out, and their scores are true.
        return counted.sums.alone() if fault is Fault.DRY_MODEL else None
