"""Commands that look back: what would have been published, and was it any good?"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import structlog
import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, End, Out, Scheduler, Share, Start, numbers, period
from daemon.logs import configure_logs
from daemon.progress import progress_bar
from daemon.signals import stopping_on_signal
from pqpf_core.errors import ConfigError, InputError, PqpfError, StorageError

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config
    from pqpf_core.field import Field

log = structlog.get_logger()

ModelChoice = Annotated[str | None, Option("--model", metavar="NAME|PATH", help="A version or weights to use.")]
AnyWeights = Annotated[bool, Option("--any-weights", help="Allow weights and calibrations fitted on the runs.")]
_INTERRUPTED = 130
_SHOWN_DIFFERENCES = 20


def replay(
    out: Out,
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    model: ModelChoice = None,
    any_weights: AnyWeights = False,
    manifest: Annotated[Path | None, Option(metavar="FILE", help="Make this run exactly as recorded.")] = None,
    compare: Annotated[str | None, Option(metavar="URL", help="Products that the output must equal.")] = None,
    tolerance: Annotated[float, Option(min=0, max=1, help="In probability, from 0 to 1.")] = 0.001,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Send archived runs through the live code. Repeat the command to resume."""
    from daemon.replay.following import Follower
    from daemon.replay.remote import ClusterWorker
    from daemon.replay.runs import replay_runs, writing_to
    from pqpf_core.config.loading import load_config
    from pqpf_core.formats.blob import unpack
    from pqpf_core.products.manifest import Manifest
    from trainer.cluster import open_cluster
    from trainer.data.gaps import Gaps
    from trainer.hindsight import ModelHistory

    configure_logs(without=("published", "run complete", "model changed", "calibration changed"))
    live = load_config(config)
    own = writing_to(live, out)
    is_folder = compare is not None and not own.store(compare).is_remote
    if compare is not None and is_folder and (not Path(compare).is_dir() or Path(compare).resolve() == out.resolve()):
        raise ConfigError(f"{compare}: --compare needs a folder of existing products, other than --out")
    if manifest is None:
        first, last = period(start, end)
        history = ModelHistory.of(live, choice=model, allow_future=any_weights)
        for caveat in history.caveats(first):
            log.warning(caveat)
        with (
            open_cluster(scheduler, live, share) as cluster,
            Gaps(out / "gaps.csv") as gaps,
            progress_bar("replaying") as progress,
        ):
            worker = ClusterWorker(own, cluster, live.state) if cluster.is_remote else None
            tally = replay_runs(own, history, first, last, gaps, progress, worker)
    else:
        recorded, follower = Manifest.parse(unpack(manifest)), Follower(live, own)
        first = last = recorded.init_time
        if scheduler or share:
            raise ConfigError("--manifest remakes one run on this machine; leave out --scheduler and --share")
        if model or not (start or first) <= first <= (end or first):
            raise ConfigError(f"{manifest}: decides the run and the weights; leave out --start, --end and --model")
        with Gaps(out / "gaps.csv") as gaps, progress_bar("replaying") as progress:
            tally = follower.follow(recorded, gaps, progress)
        typer.echo(f"{follower.identical} of {len(recorded.leads)} products have the recorded bytes")
    if tally.was_interrupted:
        _exit_interrupted()

    methods = ", ".join(f"{count} {method}" for method, count in sorted(tally.methods.items())) or "none"
    typer.echo(f"{tally.methods.total()} products in {out} ({methods}); {tally.already_there} were already there")
    _list_gaps(gaps.summary(), gaps.path)
    if tally.failures:
        raise PqpfError(f"{len(tally.failures)} leads could not be made; the first: {tally.failures[0]}")
    if compare is not None:
        _compare(own, compare, first, last, tolerance)


def _compare(own: "Config", existing: str, first: datetime, last: datetime, tolerance: float) -> None:
    from daemon.replay.comparison import compare_products

    compared = differing = 0
    for key, difference in compare_products(own.store(own.products.url), own.store(existing), first, last, tolerance):
        compared, differing = compared + 1, differing + bool(difference)
        if difference and differing <= _SHOWN_DIFFERENCES:
            typer.echo(f"{key}: {difference}")
    if differing or not compared:
        raise PqpfError(
            f"{differing} of {compared} products differ from {existing}" if compared else "nothing to compare"
        )
    typer.echo(f"All {compared} products agree with {existing} within {tolerance:g}")


def verify(
    out: Out,
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    model: ModelChoice = None,
    any_weights: AnyWeights = False,
    leads: Annotated[str | None, Option(metavar="6,12,24", help="Score only these leads.")] = None,
    sigmas: Annotated[str | None, Option(metavar="10,20|none", help="Search these; default the paper's.")] = None,
    climatology: Annotated[Path | None, Option(metavar="FILE", help="Skill is against this NetCDF.")] = None,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Score archived runs against observations, and write a report. Repeat the command to resume."""
    from pqpf_core.config.loading import load_config
    from pqpf_core.storage.atomic import write_atomically
    from pqpf_core.times import MAX_LEAD_HOURS
    from trainer.attempts import latest_report
    from trainer.cluster import open_cluster
    from trainer.data.gaps import Gaps
    from trainer.hindsight import ModelHistory
    from trainer.verification.climatology import Climatology
    from trainer.verification.period import Verifier
    from trainer.verification.progress import keeping_progress
    from trainer.verification.report import Context, write_report
    from trainer.verification.scoring import SIGMAS

    settings, (first, last) = load_config(config), period(start, end)
    wanted_leads = numbers("--leads", leads, MAX_LEAD_HOURS) if leads else ()
    searched = SIGMAS if sigmas is None else () if sigmas == "none" else numbers("--sigmas", sigmas, 500)
    history = ModelHistory.of(settings, choice=model, allow_future=any_weights)
    caveats = history.caveats(first)
    if settings.observations and settings.observations.caveat:
        caveats.append(settings.observations.caveat)
    for caveat in caveats:
        log.warning(caveat)

    with _exiting_on_signal(), keeping_progress(out) as saved:
        with Climatology(climatology, settings.products.thresholds) if climatology else nullcontext() as climate:
            verifier = Verifier(settings, history, leads=wanted_leads, sigmas=searched, climatology=climate)
            with (
                open_cluster(scheduler, settings, share) as cluster,
                Gaps(out / "gaps.csv") as gaps,
                progress_bar("verifying") as progress,
            ):
                tally = verifier.score(first, last, gaps, progress, cluster, saved)
        if tally.card.cases == 0:
            # Or the same command would only repeat these gaps, whatever had been mended.
            saved.path.unlink()
            causes = "; ".join(gaps.summary()) or f"{settings.precipitation.url} has no run in this period"
            raise PqpfError(f"nothing could be scored: {causes}")
        has_quality = bool(settings.observations and settings.observations.quality_pattern)
        examples = (verifier.hour(run, lead) for _, run, lead in tally.wettest)
        report = write_report(tally, examples, Context(first, last, gaps.summary(), caveats, has_quality), out)
    # For the viewer. Someone who may only read the state still gets their report.
    with suppress(StorageError):
        write_atomically(latest_report(settings.state), report.read_bytes())
    *higher, lowest = tally.card.main_methods
    label, methods = "SIMULATED " * tally.simulated, f"{', '.join(higher)} and {lowest}" if higher else lowest
    typer.echo(f"Scored {tally.card.cases} {label}hours ({methods}): {report}")
    _list_gaps(gaps.summary(), gaps.path)


def climatology(
    out: Annotated[Path, Option(metavar="FILE", help="The NetCDF file to write.")],
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    sigma: Annotated[float, Option(min=0, help="Pool counts over this many grid points.")] = 10,
) -> None:
    """Build a climatology by month and hour from the observations of a period."""
    from pqpf_core.config.loading import load_config
    from pqpf_core.times import hours_between
    from trainer.data.archive import Archive
    from trainer.data.gaps import GapError
    from trainer.data.observations import Observations
    from trainer.verification.climatology import build_climatology

    settings, hours = load_config(config), hours_between(*period(start, end))
    observations, grid, looked_at, found = Observations(settings), Archive(settings).grid(), 0, 0

    def observe(time: datetime) -> "Field | None":
        nonlocal looked_at, found
        progress((looked_at := looked_at + 1) / len(hours))
        try:
            observed = observations.at(time, grid, keep=False).for_verification()
        except GapError:
            return None
        except InputError as error:
            log.warning("bad input", error=str(error))
            return None
        found += 1
        return observed

    with progress_bar("counting") as progress:
        filled = build_climatology(observe, hours, grid, settings.products.thresholds, out, sigma=sigma)
    typer.echo(f"{out}: {filled} of 288 months and hours, from {found} of the period's {len(hours)} hours")


@contextmanager
def _exiting_on_signal() -> Iterator[None]:
    """At once, dropping the hour in hand: the signal may have killed the decoder too, which would look like a gap."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    try:
        with stopping_on_signal(interrupt):
            yield
    except KeyboardInterrupt:
        _exit_interrupted()


def _exit_interrupted() -> NoReturn:
    typer.echo("pqpf: interrupted; the same command resumes", err=True)
    raise typer.Exit(_INTERRUPTED)


def _list_gaps(summary: list[str], path: Path) -> None:
    if summary:
        typer.echo("\n  ".join([f"Gaps, each listed in {path}:", *summary]))
