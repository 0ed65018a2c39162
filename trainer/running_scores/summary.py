"""What `pqpf scores` and the viewer say in words: the result, and how much it rests on."""

from collections.abc import Sequence
from datetime import datetime

from pqpf_core.forecast import Method
from trainer.running_scores.day import ScoredDay
from trainer.running_scores.evidence import FEWEST_DAYS
from trainer.running_scores.tables import PUBLISHED, ScoreRow, pools, sums_of
from trainer.verification.enough_rain import is_enough_rain
from trainer.verification.headline import Headline


class Summary:
    """Of one event. `published` is its row for all leads of those days."""

    def __init__(self, days: Sequence[ScoredDay], published: ScoreRow) -> None:
        self._row = published
        key = published.hours, PUBLISHED, None, published.threshold
        daily = [pool for scored in days if (pool := pools(scored.sums(), by_lead=False).get(key))]
        self._scored_days = len(daily)
        self._rainy_days = sum(is_enough_rain(pool.events) for pool in daily)
        self._methods = {
            sums.lineup.published
            for sums in sums_of(days)
            if sums.lineup.period_hours == published.hours and published.threshold in sums.lineup.thresholds_mm
        }

    @property
    def is_thin(self) -> bool:
        """The points of one storm are far from independent, so it is the days that count."""
        return self._rainy_days < FEWEST_DAYS

    @property
    def headline(self) -> str:
        headline = Headline(
            subject="the products",
            threshold_mm=self._row.threshold,
            period_hours=self._row.hours,
            events=self._row.events,
            skill=self._row.skill,
            bias=self._row.bias,
            is_the_reference=self._methods == {Method.REFERENCE},
            may_be_chance=self.is_thin,
        )
        return str(headline)

    @property
    def sample(self) -> str:
        size = (
            f"{_counted(self._row.products, 'product')} on {_counted(self._scored_days, 'day')}, "
            f"of which {self._rainy_days or 'none'} had enough rain to judge."
        )
        return f"{size} That is thin: it takes {FEWEST_DAYS} such days to tell." if self.is_thin else size


def newest_hour(days: Sequence[ScoredDay]) -> datetime | None:
    return max(filter(None, (scored.newest_hour for scored in days)), default=None)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
