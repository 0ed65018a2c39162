"""How closely a quicker form must follow the model that it was made from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pqpf_core.forecast import Forecast
from pqpf_core.models.card import Score
from trainer.verdicts import MIN_EVENTS, observed_events

FULL = "full"
LARGEST_CHANGE = 0.01
INT8_CLOSE_SHARE = 0.999
_BRIER_LIMITS = {"int8": (0.003, np.inf), "distilled": (0.01, 5.0)}
"""By form: how much higher the Brier score may be, at each threshold up to which amount in mm."""


@dataclass
class Agreement:
    """By lead, the points at which no probability of two forecasts differs by more than `LARGEST_CHANGE`."""

    points: Counter[int] = field(default_factory=Counter)
    close: Counter[int] = field(default_factory=Counter)

    def add(self, ours: Forecast, theirs: Forecast) -> None:
        change = np.abs(ours.probabilities - theirs.probabilities).max(axis=0)
        self.points[ours.lead_hours] += int((~np.isnan(change)).sum())
        self.close[ours.lead_hours] += int((change <= LARGEST_CHANGE).sum())

    @property
    def share(self) -> float:
        """At the worst lead, since each has weights and ranges of its own."""
        return min((self.close[lead] / max(points, 1) for lead, points in self.points.items()), default=0)

    def int8_fault(self) -> str | None:
        if self.share >= INT8_CLOSE_SHARE:
            return None
        return f"only {self.share:.2%} of points are within {LARGEST_CHANGE} of the full model's, not 99.9%"


def excess_by_threshold(scores: Sequence[Score], method: str) -> dict[float, float]:
    """By what share a method's Brier score is above the full model's, wherever there are enough events."""
    excess = {}
    for threshold in sorted({score.threshold_mm for score in scores}):
        part = [score for score in scores if score.threshold_mm == threshold]
        if observed_events(part) >= MIN_EVENTS:
            ours, full = (sum(score.brier[name] * score.points for score in part) for name in (method, FULL))
            excess[threshold] = ours / max(full, 1e-12) - 1
    return excess


def fault(form: str, scores: Sequence[Score], method: str, agreement: Agreement) -> str | None:
    """Why this form may not stand in for the full model, if it may not."""
    limit, largest_mm = _BRIER_LIMITS[form]
    excesses = excess_by_threshold(scores, method)
    # A site whose thresholds all lie higher is judged at its lowest.
    largest_mm = max(largest_mm, min(excesses, default=0))
    for threshold, excess in excesses.items():
        if threshold <= largest_mm and not excess <= limit:
            return f"at {threshold:g} mm its Brier score is {excess:.2%} above the full model's; {limit:.1%} is allowed"
    return agreement.int8_fault() if form == "int8" else None
