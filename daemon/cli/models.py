"""`pqpf train` and `pqpf models`: making weights, and choosing which serve."""

import json
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import structlog
import typer
from typer import Argument, Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile, Scheduler, Share, lead_option, parse_month
from daemon.progress import progress_bar
from pqpf_core.errors import ConfigError, PqpfError
from pqpf_core.times import DAY, month_of

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config
    from pqpf_core.models.registry import Registry

log = structlog.get_logger()
app = typer.Typer(help="Weights and their versions.", no_args_is_help=True, rich_markup_mode=None)


def train(
    config: ConfigFile = DEFAULT_CONFIG,
    month: Annotated[
        datetime | None, Option(parser=parse_month, metavar="YYYY-MM", help="Default: this month.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what download, disk and time it would take.")] = False,
    if_due: Annotated[bool, Option("--if-due", help="Do nothing if the month is trained; for timers.")] = False,
    scheduler: Scheduler = None,
    share: Share = None,
) -> None:
    """Train a version for a month, and promote it if it passes the gate. Repeat the command to resume."""
    from pqpf_core.config.loading import load_config
    from trainer.workspace import was_trained

    settings, month = load_config(config), month or month_of(datetime.now(UTC))
    if if_due and was_trained(settings.state, month):
        typer.echo(f"{month:%Y-%m} is trained already.")
        return
    if dry_run:
        _show_plan(settings, month)
        return
    from trainer.cluster import open_cluster
    from trainer.monthly import train_month

    with open_cluster(scheduler, settings, share) as cluster:
        attempt = train_month(settings, month, progress_bar, cluster)
    typer.echo(f"Version {attempt.version} was {attempt.outcome}: {attempt.reason}")
    if settings.model.weights:
        log.warning("model.weights is pinned, so no version of the registry serves")


def _show_plan(settings: "Config", month: datetime) -> None:
    from rich.filesize import decimal

    from trainer.data.cache import CaseCache
    from trainer.data.windows import windows
    from trainer.planning.plan import Plan
    from trainer.planning.stock import readings_of

    plan = Plan.of(CaseCache(settings), month, progress_bar, outage_wait=timedelta())
    for window in windows(month):
        hours = [stock for stock in plan.stock if stock.hour.window == window]
        wanted, found = sum(len(stock.hour.cases) for stock in hours), sum(len(stock.cases) for stock in hours)
        cached = sum(len(stock.stored_cases) for stock in hours)
        days = f"{window.start:%Y-%m-%d} to {window.end - DAY:%Y-%m-%d}"
        typer.echo(f"{days}: {found:,} of {wanted:,} hours are there, {cached:,} in the cache")
    download = 0
    for name, reading in readings_of(plan.cache, plan.stock).items():
        size, store = reading.bytes_to_read(), reading.source.store
        download += size * store.is_remote
        files = f"{len(reading.files):,} files of {decimal(reading.stored_bytes)}"
        typer.echo(f"{name}: about {decimal(size)} to read, from {files} in {store.name('')}")
    typer.echo(f"Training for {month:%Y-%m} would download about {decimal(download)}.")
    if not plan.tried:
        return
    disk_bytes = plan.disk_bytes()
    typer.echo(f"It would need about {decimal(disk_bytes)} of disk. The state's has {settings.disk.describe()}.")
    typer.echo(f"It would take {plan.describe_time()}.")
    for warning in plan.warnings():
        log.warning(warning)
    if disk_bytes > settings.disk.spare_bytes():
        log.warning("there is too little room, so training would refuse to start")


@app.command("list")
def list_(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Show every version, and which one serves."""
    _show(_registry(config), as_json)


@app.command()
def promote(
    version: Annotated[str | None, Argument(help="Default: the newest.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
) -> None:
    """Let a version serve from the next run on, whatever the gate said."""
    from pqpf_core.models.weights import load_weights

    registry = _registry(config)
    if not (name := version or next((row["version"] for row in reversed(_rows(registry))), None)):
        raise ConfigError("there is no version yet; `pqpf train` or `pqpf models import` makes one")
    for path in registry.open(name).files:
        load_weights(path)
    if (card := registry.card(name)) and card.gate and not card.gate.passed:
        log.warning("promoting a version that the gate refused", version=name, reason=card.gate.reason)
    registry.promote(name)
    _show(registry, as_json)


@app.command()
def rollback(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Undo the last promotion. Undoing the first leaves the regression, or else the smoothed reference."""
    registry = _registry(config)
    registry.roll_back()
    _show(registry, as_json)


@app.command("import")
def import_(
    checkpoint: Annotated[Path, Argument(help="One of the paper's .pth checkpoints, or a folder of them.")],
    out: Annotated[Path | None, Option(metavar="PATH", help="Write weights here, not as a version.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    name: Annotated[str | None, Option(help="The version's name; default `imported`.")] = None,
    lead: Annotated[int | None, lead_option(help="A checkpoint's lead, if its name does not say.")] = None,
    int8: Annotated[bool, Option("--int8", help="Calibrate for int8 on the site's recent forecasts.")] = False,
) -> None:
    """Convert research checkpoints to weights, or to a version in the registry."""
    from pqpf_core.models.card import CARD_NAME, Card
    from pqpf_core.models.checkpoints import import_checkpoint, import_folder
    from pqpf_core.storage.atomic import write_atomically

    if out and out.resolve() == checkpoint.resolve():
        raise ConfigError(f"{out}: is the checkpoint itself; give --out another name")
    if lead is not None and checkpoint.is_dir():
        raise ConfigError(f"{checkpoint}: --lead is for one checkpoint; in a folder, each name gives its lead")
    registry = None if out else _registry(config)
    with tempfile.TemporaryDirectory() as scratch:
        if checkpoint.is_dir():
            import_folder(checkpoint, Path(scratch))
        else:
            import_checkpoint(checkpoint, lead_hours=lead).save(Path(scratch) / "weights.safetensors")
        files = sorted(Path(scratch).glob("*.safetensors"))
        if int8:
            _calibrate(config, files)
        if out:
            for file in files:
                write_atomically(out / file.name if checkpoint.is_dir() else out, file.read_bytes())
            typer.echo(f"{out}: {len(files)} leads" if checkpoint.is_dir() else out)
        elif registry:
            sources = {"checkpoints": str(checkpoint.absolute())}
            card = Card(created=datetime.now(UTC), origin="imported", sources=sources)
            (Path(scratch) / CARD_NAME).write_text(card.model_dump_json(indent=1))
            added = registry.add(name or registry.free_name("imported"), Path(scratch)).name
            typer.echo(f"Added version {added}. To serve it: pqpf models promote {added} -c {config}")


def _calibrate(config: Path, files: list[Path]) -> None:
    from pqpf_core.config.loading import load_config
    from trainer.compression.imported import calibrate_in_place

    with progress_bar("calibrating") as progress:
        agreement = calibrate_in_place(load_config(config), files, datetime.now(UTC), progress)
    log.info("calibrated for int8", points_within_a_hundredth=f"{agreement.share:.3%}")


def _registry(config: Path) -> "Registry":
    from pqpf_core.config.loading import load_config
    from pqpf_core.models.registry import Registry

    settings = load_config(config)
    if settings.model.weights:
        log.warning("model.weights is pinned, so no version of the registry serves")
    return Registry(settings.state)


def _rows(registry: "Registry") -> list[dict[str, Any]]:
    """Oldest first."""
    rows, serving = [], registry.promotions()[-1:]
    for name in registry.names():
        row: dict[str, Any] = {"version": name, "serving": name in serving, "folder": str(registry.folder(name))}
        row["gate"] = None
        try:
            if (card := registry.card(name)) is not None:
                row |= card.model_dump(mode="json", include={"created", "origin", "month", "simulated"})
                row["gate"] = card.gate and card.gate.model_dump(include={"passed", "reason", "against"})
            model = registry.open(name)
            row |= {"leads": model.leads, "data_end": model.data_end and model.data_end.isoformat()}
        except PqpfError as error:
            row["error"] = str(error)
        rows.append(row)
    return sorted(rows, key=lambda row: str(row.get("created", "")))


def _show(registry: "Registry", as_json: bool) -> None:
    rows = _rows(registry)
    if as_json:
        return typer.echo(json.dumps(rows, indent=1))
    for row in rows:
        gate = (
            f"{'passed' if row['gate']['passed'] else 'refused'}: {row['gate']['reason']}"
            if row["gate"]
            else "not gated"
        )
        about = f"{row.get('created', '')[:10]}  {'SIMULATED  ' * row.get('simulated', False)}{row.get('error', gate)}"
        typer.echo(f"{'serving' if row['serving'] else '':<9}{row['version']:<12}{about}")
    if not any(row["serving"] for row in rows):
        typer.echo(
            "No version serves, so products are the regression, or without a calibration the smoothed reference."
        )
    return None
