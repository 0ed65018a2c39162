"""Scores from the sums of some days."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel

from pqpf_core.forecast import Method
from trainer.data.gaps import summarise
from trainer.running_scores.day import ScoredDay, Sums
from trainer.screen.findings import list_left_out
from trainer.verification.binned_sums import TABLE_SHAPE, BinnedSums, ratio, skill, unless_nan
from trainer.verification.enough_rain import NoSkill, distinct_events, is_enough_rain

PUBLISHED = "published"
"""Stands for whichever method went out."""

METHODS = (PUBLISHED, *Method)


class ScoreRow(BaseModel):
    """With too little rain there is neither a skill nor a bias."""

    method: str
    lead: int | None
    """None for all leads together."""
    hours: int
    """How many the amounts are totals of."""
    threshold: float
    products: int
    n: int
    brier: float
    skill: float | None
    """By what share the Brier score is below the reference's, where both were scored."""
    bias: float | None
    """The mean probability over the observed frequency."""
    mean_probability: float
    observed_frequency: float
    reliability: float
    resolution: float
    simulated: bool
    events: int
    """The points that reached the threshold, at the lead that has most."""
    no_skill: NoSkill | None


@dataclass
class Pool:
    """One method's sums at one threshold."""

    bins: BinnedSums = field(default_factory=lambda: BinnedSums(np.zeros(TABLE_SHAPE)))
    error_beside_reference: float = 0.0
    reference_error: float = 0.0
    products: int = 0
    simulated: bool = False
    events_by_lead: Counter[int] = field(default_factory=Counter)
    events_beside_reference_by_lead: Counter[int] = field(default_factory=Counter)

    @property
    def events(self) -> int:
        return distinct_events(self.events_by_lead.values())

    @property
    def no_skill(self) -> NoSkill | None:
        if not is_enough_rain(self.events):
            return NoSkill.TOO_LITTLE_RAIN
        if not is_enough_rain(distinct_events(self.events_beside_reference_by_lead.values())):
            return NoSkill.NO_REFERENCE
        return None if self.reference_error > 0 else NoSkill.PERFECT_REFERENCE

    def add(self, sums: Sums, method: Method, threshold_number: int) -> None:
        bins = sums.of(method)[threshold_number]
        self.bins += bins
        self.products += sums.products
        self.simulated |= sums.lineup.simulated
        lead, events = sums.lineup.lead_hours, int(bins.events)
        self.events_by_lead[lead] += events
        if Method.REFERENCE in sums.lineup.methods:
            self.events_beside_reference_by_lead[lead] += events
            self.error_beside_reference += bins.total_squared_error
            self.reference_error += sums.of(Method.REFERENCE)[threshold_number].total_squared_error


def pools(all_sums: Iterable[Sums], *, by_lead: bool) -> dict[tuple[int, str, int | None, float], Pool]:
    """By period, method, lead and threshold, and in that order."""
    found: dict[tuple[int, str, int | None, float], Pool] = defaultdict(Pool)
    for sums in all_sums:
        lineup = sums.lineup
        lead = lineup.lead_hours if by_lead else None
        by_name = {PUBLISHED: lineup.published} | {method.value: method for method in lineup.methods}
        for name, method in by_name.items():
            for number, threshold in enumerate(lineup.thresholds_mm):
                found[lineup.period_hours, name, lead, threshold].add(sums, method, number)
    return {key: found[key] for key in sorted(found, key=lambda key: (key[0], METHODS.index(key[1]), key[2:]))}


def score_rows(all_sums: Iterable[Sums], *, by_lead: bool) -> Iterator[ScoreRow]:
    for (hours, method, lead, threshold), pool in pools(all_sums, by_lead=by_lead).items():
        scores = pool.bins.scores()
        bias = ratio(scores.mean_probability, scores.observed_frequency)
        yield ScoreRow(
            method=method,
            lead=lead,
            hours=hours,
            threshold=threshold,
            products=pool.products,
            n=scores.n,
            brier=scores.brier,
            skill=None if pool.no_skill else unless_nan(skill(pool.error_beside_reference, pool.reference_error)),
            bias=unless_nan(bias) if is_enough_rain(pool.events) else None,
            mean_probability=scores.mean_probability,
            observed_frequency=scores.observed_frequency,
            reliability=scores.reliability,
            resolution=scores.resolution,
            simulated=pool.simulated,
            events=pool.events,
            no_skill=pool.no_skill,
        )


def sums_of(days: Iterable[ScoredDay]) -> list[Sums]:
    return [sums for scored in days for sums in scored.sums()]


def gap_summary(days: Sequence[ScoredDay]) -> list[str]:
    left_out = list_left_out((slot.valid_time, fault) for scored in days for slot, fault in scored.faults.items())
    return [*left_out, *summarise(Counter(cause for scored in days for cause in scored.gaps.values()))]
