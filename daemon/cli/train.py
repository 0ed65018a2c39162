"""`pqpf train`: one month's training, or its dry run."""

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, Scheduler, Share, parse_month
from daemon.runtime.progress import progress_bar
from pqpf_core.times import DAY, month_of

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config

log = structlog.get_logger()


def train(
    config: ConfigFile = DEFAULT_CONFIG,
    month: Annotated[
        datetime | None, Option(parser=parse_month, metavar="YYYY-MM", help="Default: this month.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what download, disk and time it would take.")] = False,
    if_due: Annotated[bool, Option("--if-due", help="Do nothing if the month is trained; for timers.")] = False,
    no_promote: Annotated[
        bool, Option("--no-promote", help="A trial: add the version and judge it, but let nothing serve it.")
    ] = False,
    start_from: Annotated[
        str | None, Option("--from", metavar="NAME|PATH", help="Fine-tune this version, or these weights.")
    ] = None,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Train a network for a month, and promote it if it is better.

    The gate decides. Repeat the command to resume.
    """
    from pqpf_core.config.loading import load_config
    from trainer.workspace import was_trained

    settings, month = load_config(config), month or month_of(datetime.now(UTC))
    if if_due and was_trained(settings.state, month):
        typer.echo(f"{month:%Y-%m} is trained already.")
        return
    from trainer.cluster import open_cluster
    from trainer.hindsight import open_version
    from trainer.monthly import for_fine_tuning, train_month, train_trial

    origin = open_version(settings.state, start_from) if start_from else None
    if dry_run:
        _show_plan(for_fine_tuning(settings, origin), month)
        return
    with open_cluster(scheduler, settings, share) as cluster:
        if no_promote:
            name, verdict = train_trial(settings, month, progress_bar, cluster, origin)
            typer.echo(f"The trial {name} {'passed' if verdict.passed else 'failed'} the gate: {verdict.reason}")
            advice = f" To serve it: pqpf models promote {name} -c {config}" if verdict.passed else ""
            typer.echo(f"Live products are as they were.{advice}")
            return
        attempt = train_month(settings, month, progress_bar, cluster, origin)
    typer.echo(f"Version {attempt.version} was {attempt.outcome}: {attempt.reason}")
    if settings.model.weights:
        log.warning("model.weights is pinned, so no version of the registry serves")


def _show_plan(settings: "Config", month: datetime) -> None:
    from rich.filesize import decimal

    from pqpf_core.hours.source import Hours
    from pqpf_core.training_windows import training_windows
    from trainer.planning.download import readings_of
    from trainer.planning.plan import TrainingPlan

    plan = TrainingPlan.of(Hours(settings), month, progress_bar, outage_wait=timedelta())
    for window in training_windows(month):
        hours = [hour for hour in plan.wanted if hour.window == window]
        wanted, found = sum(len(hour.wanted) for hour in hours), sum(len(hour.found) for hour in hours)
        cached = sum(len(hour.stored) for hour in hours)
        days = f"{window.start:%Y-%m-%d} to {window.end - DAY:%Y-%m-%d}"
        typer.echo(f"{days}: {found:,} of {wanted:,} hours are there, {cached:,} in the cache")
    download = 0
    for name, reading in readings_of(plan.hours, plan.wanted).items():
        size, store = reading.bytes_to_read(), reading.store
        download += size * store.is_remote
        files = f"{len(reading.files):,} files of {decimal(reading.stored_bytes)}"
        typer.echo(f"{name}: about {decimal(size)} to read, from {files} in {store.name('')}")
    typer.echo(f"Training for {month:%Y-%m} would download about {decimal(download)}.")
    if not plan.tried:
        return
    disk_bytes = plan.disk_bytes()
    typer.echo(f"It would need about {decimal(disk_bytes)} of disk. The state's disk has {settings.disk.describe()}.")
    typer.echo(f"It would take {plan.describe_time()}.")
    for warning in plan.warnings():
        log.warning(warning)
    if disk_bytes > settings.disk.spare_bytes():
        log.warning("there is too little room, so training would refuse to start")
