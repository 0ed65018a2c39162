"""A stratum's scores as the report gives them: without the skills and gains that too little rain makes meaningless."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from trainer.verification.binned_sums import Scores
from trainer.verification.enough_rain import NoSkill, distinct_events, is_enough_rain
from trainer.verification.statistics import Gain, Stratum

_LEAST_SHARE_OF_ERRORS = 0.05
"""A resampling that has less of the rival's errors has drawn only dry days."""


class ReportedStratum(Stratum):
    @cached_property
    def events(self) -> int:
        by_lead = (replace(self, leads=[lead]).bins(self.card.top_method).events for lead in self.leads)
        return distinct_events(map(int, by_lead))

    @property
    def no_skill(self) -> NoSkill | None:
        return None if is_enough_rain(self.events) else NoSkill.TOO_LITTLE_RAIN

    def scores(self, method: str) -> Scores:
        scores = super().scores(method)
        return replace(scores, bss=np.nan) if self.no_skill else scores

    def gain(self, method: str, other: str) -> Gain:
        """Also without its interval, if dry days alone would set one end of that."""
        gain = super().gain(method, other)
        if self.no_skill:
            return replace(gain, gain=np.nan, low=np.nan, high=np.nan)
        if gain.has_interval and self.least_resampled_share(other) < _LEAST_SHARE_OF_ERRORS:
            return replace(gain, low=np.nan, high=np.nan)
        return gain
