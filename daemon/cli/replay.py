"""`pqpf replay`: archived runs through the live code."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, End, Out, Scheduler, Share, Start, period
from daemon.runtime.logs import configure_logs
from daemon.runtime.progress import progress_bar
from pqpf_core.errors import ConfigError, PqpfError

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config

from daemon.cli.options import AnyWeights
from daemon.cli.reporting import exit_as_interrupted, list_gaps

log = structlog.get_logger()

_SHOWN_DIFFERENCES = 20


def replay(
    out: Out,
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    model: Annotated[list[str] | None, Option(metavar="NAME|PATH", help="A version or weights to use.")] = None,
    any_weights: AnyWeights = False,
    manifest: Annotated[Path | None, Option(metavar="FILE", help="Make this run exactly as recorded.")] = None,
    compare: Annotated[str | None, Option(metavar="URL", help="Products that the output must equal.")] = None,
    tolerance: Annotated[float, Option(min=0, max=1, help="In probability, from 0 to 1.")] = 0.001,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Send archived runs through the live code.

    Repeat the command to resume.
    """
    from daemon.replay.from_archive import config_for_replay, replay_runs
    from daemon.replay.from_manifest import ManifestReplay
    from daemon.replay.remote import ClusterWorker
    from daemon.replay.served import as_served
    from daemon.state.feeds import RunRange
    from pqpf_core.config.loading import load_config
    from pqpf_core.formats.blob import unpack
    from pqpf_core.products.manifest import Manifest
    from trainer.cluster import open_cluster
    from trainer.data.gaps import Gaps
    from trainer.hindsight import ModelHistory
    from trainer.running_scores.steps import Steps, read_steps

    configure_logs(without=("published", "total published", "run complete", "model changed", "calibration changed"))
    if model and len(model) > 1:
        raise ConfigError("a replay takes one --model; `pqpf verify` compares several")
    live = load_config(config)
    own = config_for_replay(live, out)
    is_folder = compare is not None and not own.store(compare).is_remote
    if compare is not None and is_folder and (not Path(compare).is_dir() or Path(compare).resolve() == out.resolve()):
        raise ConfigError(f"{compare}: --compare needs a folder of existing products, other than --out")
    if manifest is None:
        first, last = period(start, end)
        history = ModelHistory.of(live, choice=model[0] if model else None, allow_future=any_weights)
        for caveat in history.caveats(first):
            log.warning(caveat)
        steps = Steps()
        if not (model or any_weights):
            steps = read_steps(live.state)
            # Only a site that scores itself goes by its records.
            if live.scoring.enabled or steps.all:
                history = as_served(live, history, RunRange(first, last))
        with (
            open_cluster(scheduler, live, share) as cluster,
            Gaps(out / "gaps.csv") as gaps,
            progress_bar("replaying") as progress,
        ):
            worker = ClusterWorker(own, cluster, live.state) if cluster.is_remote else None
            summary = replay_runs(own, history, steps, first, last, gaps, progress, worker)
    else:
        recorded, replayer = Manifest.parse(unpack(manifest)), ManifestReplay(live, own)
        first = last = recorded.init_time
        if scheduler or share:
            raise ConfigError("--manifest remakes one run on this machine; leave out --scheduler and --share")
        if model or not (start or first) <= first <= (end or first):
            raise ConfigError(f"{manifest}: decides the run and the weights; leave out --start, --end and --model")
        with Gaps(out / "gaps.csv") as gaps, progress_bar("replaying") as progress:
            summary = replayer.remake(recorded, gaps, progress)
        typer.echo(f"{replayer.identical} of {len(recorded.records)} products have the recorded bytes")
    if summary.was_interrupted:
        exit_as_interrupted()

    methods = ", ".join(f"{count} {method}" for method, count in sorted(summary.methods.items())) or "none"
    typer.echo(f"{summary.methods.total()} products in {out} ({methods}); {summary.already_there} were already there")
    list_gaps(gaps.summary(), gaps.path)
    if summary.failures:
        raise PqpfError(f"{len(summary.failures)} leads could not be made; the first: {summary.failures[0]}")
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
