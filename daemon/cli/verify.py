"""`pqpf verify`: scoring archived runs against observations."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daemon.cli.options import (
    DEFAULT_CONFIG,
    AnyWeights,
    ConfigFile,
    End,
    Out,
    Scheduler,
    Share,
    Start,
    Total,
    numbers,
    period,
)
from daemon.cli.reporting import exit_as_interrupted, list_gaps
from daemon.runtime.progress import progress_bar
from daemon.runtime.signals import stopping_on_signal
from pqpf_core.errors import ConfigError


def verify(
    out: Out,
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    model: Annotated[
        list[str] | None,
        Option(metavar="NAME|PATH", help="A version, weights or a calibration. Repeat it to compare several."),
    ] = None,
    any_weights: AnyWeights = False,
    leads: Annotated[str | None, Option(metavar="6,12,24", help="Score only these leads.")] = None,
    sigmas: Annotated[str | None, Option(metavar="10,20|none", help="Search these; default the paper's.")] = None,
    climatology: Annotated[Path | None, Option(metavar="FILE", help="Skill is against this NetCDF.")] = None,
    total: Total = 1,
    area_km: Annotated[
        float | None, Option(min=1, max=300, metavar="N", help="Score the chances for boxes of this side instead.")
    ] = None,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Score archived runs against observations, in a report.

    Repeat the command to resume. With --area-km it writes tables, and starts afresh.
    """
    from pqpf_core.config.loading import load_config
    from pqpf_core.times import MAX_LEAD_HOURS
    from trainer.cluster import open_cluster
    from trainer.hindsight import ModelHistory
    from trainer.verification.areas import verify_areas
    from trainer.verification.entrants import is_calibration, named_entrants
    from trainer.verification.scoring import MAX_SIGMA, SIGMAS
    from trainer.verification.verify import VerifyOptions, verify_period

    if area_km and (total > 1 or climatology or sigmas or scheduler or share):
        raise ConfigError("--area-km does not go with --total, --climatology, --sigmas, --scheduler or --share")
    settings, named = load_config(config), model or []
    # One network takes the place of the site's own, and is scored beside its regression.
    is_comparison = len(named) > 1 or any(is_calibration(settings, each) for each in named)
    if area_km and is_comparison:
        raise ConfigError("--area-km scores one network, and takes neither several --model nor a calibration")
    options = VerifyOptions(
        *period(start, end),
        leads=numbers("--leads", leads, MAX_LEAD_HOURS) if leads else (),
        sigmas=SIGMAS if sigmas is None else () if sigmas == "none" else numbers("--sigmas", sigmas, MAX_SIGMA),
        climatology=climatology,
        period_hours=total,
        entrants=named_entrants(settings, named) if is_comparison else (),
    )
    history = ModelHistory.of(
        settings, choice=named[0] if named and not is_comparison else None, allow_future=any_weights
    )
    with _exiting_on_signal(), open_cluster(scheduler, settings, share) as cluster:
        if area_km:
            summary, gaps = verify_areas(settings, history, options, area_km, out, progress_bar)
        else:
            summary, gaps = verify_period(settings, history, options, out, progress_bar, cluster)
    typer.echo(summary)
    list_gaps(gaps.summary(), gaps.path)


@contextmanager
def _exiting_on_signal() -> Iterator[None]:
    """At once, dropping the hour in hand: the signal may have killed the decoder too, which would look like a gap."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    try:
        with stopping_on_signal(interrupt):
            yield
    except KeyboardInterrupt:
        exit_as_interrupted()
