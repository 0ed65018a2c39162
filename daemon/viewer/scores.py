"""The running scores as the viewer's page of scores draws them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, StorageError
from pqpf_core.forecast import Method
from pqpf_core.times import DAY, format_time
from trainer.running_scores.day import ScoredDay, Sums
from trainer.running_scores.last_round import read_standing, skill_problems
from trainer.running_scores.steps import Steps, read_steps
from trainer.running_scores.store import ScoreStore
from trainer.running_scores.summary import Summary, newest_hour
from trainer.running_scores.tables import ScoreRow, gap_summary, pools, score_rows, sums_of
from trainer.verification.enough_rain import RULE
from trainer.verification.file_names import without_folders


@dataclass(frozen=True)
class _Record:
    """What the service has noted besides the days' sums."""

    steps: Steps
    problems: list[str]
    newest_hour: datetime | None


def scores_page(config: Config, today: date, days: int, hours: int, threshold: float | None) -> dict[str, Any]:
    """For totals of so many hours. Without a threshold that has been scored, the lowest is taken."""
    reading = ScoreStore(config.state).read(days, today, refusing=False)
    scored, record = reading.days, _read_record(config)
    everything = sums_of(scored)
    of_period = [sums for sums in everything if sums.lineup.period_hours == hours]
    thresholds = sorted({each for sums in of_period for each in sums.lineup.thresholds_mm})
    if threshold not in thresholds:
        threshold = min(thresholds, default=None)

    def rows(all_sums: Iterable[Sums], *, by_lead: bool = False) -> list[ScoreRow]:
        found = score_rows(all_sums, by_lead=by_lead)
        return [row for row in found if (row.hours, row.threshold) == (hours, threshold)]

    curves = {
        method: [point for point in zip(*map(list, pool.bins.reliability_curve()), strict=True) if point[2] > 0]
        for (_, method, _, pool_threshold), pool in pools(of_period, by_lead=False).items()
        if pool_threshold == threshold
    }
    overall = rows(of_period)
    # When scoring stopped before these days, only the last round knows when.
    newest = newest_hour(scored) or record.newest_hour
    return {
        "first_day": (today - days * DAY).isoformat(),
        "last_day": today.isoformat(),
        "newest_hour": newest and format_time(newest),
        "summary": _in_words(Summary(scored, overall[0])) if overall else None,
        "rule": RULE,
        "unread": reading.unread_lines(),
        "unread_days": [day.isoformat() for day in sorted(reading.unread)],
        "periods": sorted({sums.lineup.period_hours for sums in everything}),
        "thresholds": thresholds,
        "threshold": threshold,
        "overall": [row.model_dump() for row in overall],
        "by_lead": [row.model_dump() for row in rows(of_period, by_lead=True)],
        "by_day": [row.model_dump() | {"day": each.day.isoformat()} for each in scored for row in rows(each.sums())],
        "reliability": curves,
        "marks": [
            {"day": day.isoformat(), "text": without_folders(text)}
            for day, text in sorted(_marks(scored, record.steps))
        ],
        "gaps": [without_folders(gap) for gap in gap_summary(scored)],
        "problems": [without_folders(problem) for problem in record.problems],
    }


def _in_words(summary: Summary) -> dict[str, Any]:
    return {"headline": summary.headline, "sample": summary.sample, "is_thin": summary.is_thin}


def _read_record(config: Config) -> _Record:
    """A file that cannot be read is one more problem, and no reason to hide the scores."""
    try:
        standing, steps = read_standing(config.state), read_steps(config.state)
    except (InputError, StorageError) as error:
        return _Record(steps=Steps(), problems=[str(error)], newest_hour=None)
    problems = skill_problems(standing, steps)
    if standing and standing.error:
        problems.append(f"the last round of scoring failed at {format_time(standing.at)}: {standing.error}")
    return _Record(steps=steps, problems=problems, newest_hour=standing.newest_hour if standing else None)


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
