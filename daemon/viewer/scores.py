"""The running scores as the viewer's page of scores draws them."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from pqpf_core.config.schema import Config
from pqpf_core.forecast import Method
from trainer.running_scores.day import ScoredDay, Sums
from trainer.running_scores.last_round import read_standing, skill_problems
from trainer.running_scores.steps import Steps, read_steps
from trainer.running_scores.store import ScoreStore
from trainer.running_scores.tables import gap_summary, pools, score_rows, sums_of


def scores_page(config: Config, today: date, days: int, hours: int, threshold: float | None) -> dict[str, Any]:
    """For totals of so many hours. Without a threshold that has been scored, the lowest is taken."""
    scored, steps = list(ScoreStore(config.state).recent(days, today)), read_steps(config.state)
    everything = sums_of(scored)
    of_period = [sums for sums in everything if sums.lineup.period_hours == hours]
    thresholds = sorted({each for sums in of_period for each in sums.lineup.thresholds_mm})
    if threshold not in thresholds:
        threshold = min(thresholds, default=None)

    def rows(all_sums: Iterable[Sums], *, by_lead: bool = False) -> list[dict[str, Any]]:
        found = score_rows(all_sums, by_lead=by_lead)
        return [row.model_dump() for row in found if (row.hours, row.threshold) == (hours, threshold)]

    curves = {
        method: [point for point in zip(*map(list, pool.bins.reliability_curve()), strict=True) if point[2] > 0]
        for (_, method, _, pool_threshold), pool in pools(of_period, by_lead=False).items()
        if pool_threshold == threshold
    }
    return {
        "periods": sorted({sums.lineup.period_hours for sums in everything}),
        "thresholds": thresholds,
        "threshold": threshold,
        "overall": rows(of_period),
        "by_lead": rows(of_period, by_lead=True),
        "by_day": [row | {"day": each.day.isoformat()} for each in scored for row in rows(each.sums())],
        "reliability": curves,
        "marks": [{"day": day.isoformat(), "text": text} for day, text in sorted(_marks(scored, steps))],
        "gaps": gap_summary(scored),
        "problems": skill_problems(read_standing(config.state), steps),
    }


def _marks(days: Sequence[ScoredDay], steps: Steps) -> Iterator[tuple[date, str]]:
    """Each step, and each day on which a version of the network was first scored."""
    known: set[str | None] = set()
    for scored in days:
        served = {sums.lineup.model for sums in scored.sums() if sums.lineup.published is Method.NETWORK}
        yield from ((scored.day, f"network {name} serves") for name in served - known if scored is not days[0])
        known = served or known
    for step in steps.all:
        if days and step.at.date() >= days[0].day:
            yield step.at.date(), f"{step.method} stepped {step.direction}: {step.reason}"
