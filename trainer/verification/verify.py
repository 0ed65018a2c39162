"""One whole verification, from a period of runs to its report."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError, StorageError
from trainer.attempts import Progress
from trainer.cluster import HERE, Cluster
from trainer.data.alignment import MANY_HOURS, alignment_warning
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.verification.climatology import Climatology
from trainer.verification.period import Verifier
from trainer.verification.progress import keeping_progress
from trainer.verification.report import Context, copy_report, write_report
from trainer.verification.scoring import SIGMAS
from trainer.verification.table_names import GAPS_NAME

log = structlog.get_logger()


@dataclass(frozen=True)
class VerifyOptions:
    first_run: datetime
    last_run: datetime
    leads: Collection[int] = ()
    """Empty for all that the archive has."""
    sigmas: Sequence[float] = SIGMAS
    climatology: Path | None = None
    period_hours: int = 1


def warn_of_caveats(config: Config, history: ModelHistory, options: VerifyOptions) -> list[str]:
    caveats = history.caveats(options.first_run, options.period_hours)
    if config.observations and config.observations.caveat:
        caveats.append(config.observations.caveat)
    if warning := alignment_warning(config, options.first_run, options.last_run, most_hours=MANY_HOURS):
        caveats.append(warning)
    for caveat in caveats:
        log.warning(caveat)
    return caveats


def verify_period(
    config: Config,
    history: ModelHistory,
    options: VerifyOptions,
    out: Path,
    progress: Progress,
    cluster: Cluster = HERE,
) -> tuple[str, Gaps]:
    """Write the report into `out`, resuming any progress there. Returns a one-line summary, and the gaps."""
    first, last = options.first_run, options.last_run
    caveats = warn_of_caveats(config, history, options)
    with keeping_progress(out) as saved:
        thresholds = config.products.thresholds
        with Climatology(options.climatology, thresholds) if options.climatology else nullcontext() as climate:
            verifier = Verifier(
                config,
                history,
                leads=options.leads,
                sigmas=options.sigmas,
                climatology=climate,
                period_hours=options.period_hours,
            )
            with Gaps(out / GAPS_NAME) as gaps, progress("verifying") as on_progress:
                tally = verifier.score(first, last, gaps, on_progress, cluster, saved)
        if tally.card.cases == 0:
            # Or the same command would only repeat these gaps, whatever had been fixed.
            saved.path.unlink()
            causes = "; ".join(gaps.summary()) or f"{config.precipitation.url} has no run in this period"
            raise PqpfError(f"nothing could be scored: {causes}")
        has_quality = bool(config.observations and config.observations.quality_pattern)
        examples = (verifier.hour(run, lead) for _, run, lead in tally.wettest)
        report = write_report(
            tally, examples, Context(first, last, gaps.summary(), caveats, has_quality, options.period_hours), out
        )
    # For the viewer. Someone who may only read the state still gets their report.
    with suppress(StorageError):
        copy_report(report, config.paths.latest_report)
    *better, lowest = tally.card.main_methods
    methods = f"{', '.join(better)} and {lowest}" if better else lowest
    what = "hours" if options.period_hours == 1 else f"totals of {options.period_hours} hours"
    return f"Scored {tally.card.cases} {'SIMULATED ' if tally.simulated else ''}{what} ({methods}): {report}", gaps
