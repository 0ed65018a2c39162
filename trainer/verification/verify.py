"""One whole verification, from a period of runs to its report."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, PqpfError, StorageError
from pqpf_core.forecast import Method
from trainer.attempts import Progress
from trainer.cluster import HERE, Cluster
from trainer.data.alignment import MANY_HOURS, alignment_warning
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory, hindsight_caveats
from trainer.verification.climatology import Climatology
from trainer.verification.entrants import Entrant
from trainer.verification.period import Hour, Verifier
from trainer.verification.progress import ProgressFile, keeping_progress
from trainer.verification.report import Context, copy_report, write_report
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import SIGMAS
from trainer.verification.table_names import GAPS_NAME
from trainer.verification.tables import pooled_differences
from trainer.verification.tally import ScoreTally

log = structlog.get_logger()

_DAYS_FOR_AN_INTERVAL = 10


@dataclass(frozen=True)
class VerifyOptions:
    first_run: datetime
    last_run: datetime
    leads: Collection[int] = ()
    """Empty for all that the archive has."""
    sigmas: Sequence[float] = SIGMAS
    climatology: Path | None = None
    period_hours: int = 1
    entrants: Sequence[Entrant] = ()
    """To compare, in place of the site's own network and regression."""

    def __post_init__(self) -> None:
        if self.climatology and self.period_hours > 1:
            raise ConfigError(f"{self.climatology}: is a climatology of hours, which totals cannot be compared with")
        for each in self.entrants:
            if each.period_hours != self.period_hours:
                periods = f"forecasts {each.period_hours} h at a time, but {self.period_hours} h are to be scored"
                raise ConfigError(f"{each.label}: {periods}; set `total` to match")


@dataclass(frozen=True, eq=False)
class ScoredPeriod:
    tally: ScoreTally
    context: Context
    verifier: Verifier

    def examples(self) -> Iterator[Hour]:
        return (self.verifier.hour(run, lead) for _, run, lead in self.tally.wettest)


def warn_of_caveats(config: Config, history: ModelHistory, options: VerifyOptions) -> list[str]:
    caveats = history.caveats(options.first_run, options.period_hours)
    if options.entrants:
        ends = {f"the data of {each.label}": each.seen_until() for each in options.entrants}
        caveats = hindsight_caveats(ends, options.first_run, allow_future=history.allow_future)
    if config.observations and config.observations.caveat:
        caveats.append(config.observations.caveat)
    if warning := alignment_warning(config, options.first_run, options.last_run, most_hours=MANY_HOURS):
        caveats.append(warning)
    for caveat in caveats:
        log.warning(caveat)
    return caveats


def score_period(
    config: Config,
    history: ModelHistory,
    options: VerifyOptions,
    gaps: Gaps,
    progress: Progress,
    cluster: Cluster = HERE,
    saved: ProgressFile | None = None,
) -> ScoredPeriod:
    first, last, thresholds = options.first_run, options.last_run, config.products.thresholds
    caveats = warn_of_caveats(config, history, options)
    with Climatology(options.climatology, thresholds) if options.climatology else nullcontext() as climate:
        verifier = Verifier(
            config,
            history,
            leads=options.leads,
            sigmas=options.sigmas,
            climatology=climate,
            period_hours=options.period_hours,
            entrants=options.entrants,
        )
        with gaps, progress("verifying") as on_progress:
            tally = verifier.score(first, last, gaps, on_progress, cluster, saved)
    if tally.card.cases == 0:
        if saved:
            # Or the same command would only repeat these gaps, whatever had been fixed.
            saved.path.unlink()
        causes = "; ".join(gaps.summary()) or f"{config.precipitation.url} has no run in this period"
        raise PqpfError(f"nothing could be scored: {causes}")
    for lack, hours in sorted(tally.lacking_predictors.items()):
        caveats.append(f"in {hours} of {tally.card.cases} hours {lack}")
        log.warning(caveats[-1])
    if options.entrants and (days := len(tally.card.days)) < _DAYS_FOR_AN_INTERVAL:
        caveats.append(f"intervals from only {days} days are too narrow, so take {_DAYS_FOR_AN_INTERVAL} or more")
        log.warning(caveats[-1])
    has_quality = bool(config.observations and config.observations.quality_pattern)
    context = Context(first, last, gaps.summary(), caveats, has_quality, options.period_hours)
    return ScoredPeriod(tally, context, verifier)


def verify_period(
    config: Config,
    history: ModelHistory,
    options: VerifyOptions,
    out: Path,
    progress: Progress,
    cluster: Cluster = HERE,
) -> tuple[str, Gaps]:
    """Write the report into `out`, resuming any progress there. Returns a summary, and the gaps."""
    with keeping_progress(out) as saved:
        scored = score_period(config, history, options, gaps := Gaps(out / GAPS_NAME), progress, cluster, saved)
        report = write_report(scored.tally, scored.examples(), scored.context, out)
    card = scored.tally.card
    if not card.is_comparison:
        # For the viewer. Someone who may only read the state still gets their report.
        with suppress(StorageError):
            copy_report(report, config.paths.latest_report)
    *better, lowest = card.main_methods
    methods = f"{', '.join(better)} and {lowest}" if better else lowest
    what = "hours" if options.period_hours == 1 else f"totals of {options.period_hours} hours"
    summary = f"Scored {card.cases} {'SIMULATED ' if scored.tally.simulated else ''}{what} ({methods}): {report}"
    return "\n".join([*_comparisons(card), summary]), gaps


def _comparisons(card: Scorecard) -> Iterator[str]:
    """Between those that were named, at each threshold that had enough rain."""
    named = set(card.main_methods) - {*Method}
    for row in pooled_differences(card):
        if row["against"] in named and row["terrain"] == "all" and not row["no_skill"]:
            interval = "too few rainy days for an interval"
            if not math.isnan(row["low"]):
                interval = f"95% interval {row['low']:+.1%} to {row['high']:+.1%}"
            gain = f"{row['method']} gains {row['gain']:+.1%} on {row['against']}"
            yield f"At {row['threshold']:g} mm, {gain} ({interval})"
