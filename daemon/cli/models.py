"""`pqpf models`: listing and importing versions, and choosing which serves."""

import json
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import structlog
import typer
from typer import Argument, Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile, lead_option
from daemon.runtime.progress import progress_bar
from pqpf_core.errors import ConfigError, PqpfError

if TYPE_CHECKING:
    from pqpf_core.models.model import Model
    from pqpf_core.models.registry import Registry

log = structlog.get_logger()
app = typer.Typer(
    help="List, promote, roll back and import versions of the network.", no_args_is_help=True, rich_markup_mode=None
)


@app.command("list")
def list_(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Show every version, and which one serves."""
    _show(_registry(config), as_json)


@app.command()
def promote(
    version: Annotated[str | None, Argument(help="Default: the newest that is no trial.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
) -> None:
    """Let a version serve, whatever the gate said.

    It serves from the next run on.
    """
    from pqpf_core.models.weights import load_weights

    registry = _registry(config)
    if not (rows := _rows(registry)) and not version:
        raise ConfigError("there is no version yet; `pqpf train` or `pqpf models import` makes one")
    if not (name := version or next((row["version"] for row in reversed(rows) if not row.get("is_trial")), None)):
        raise ConfigError("there are only trials, and a trial must be promoted by its name")
    for path in registry.open(name).files:
        load_weights(path)
    if (card := registry.card(name)) and card.gate and not card.gate.passed:
        log.warning("promoting a version that the gate refused", version=name, reason=card.gate.reason)
    registry.promote(name)
    _end_the_bench(config, f"an operator promoted {name}")
    _show(registry, as_json)


@app.command()
def rollback(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Undo the last promotion.

    Undoing the first leaves the regression, or else the smoothed reference.
    """
    registry = _registry(config)
    registry.roll_back()
    _end_the_bench(config, "an operator rolled the last promotion back")
    _show(registry, as_json)


@app.command("import")
def import_(
    checkpoint: Annotated[
        Path, Argument(help="Another site's version folder, one of the paper's .pth checkpoints, or a folder of those.")
    ],
    out: Annotated[Path | None, Option(metavar="PATH", help="Write weights here, not as a version.")] = None,
    config: ConfigFile = DEFAULT_CONFIG,
    name: Annotated[str | None, Option(help="The version's name; default `imported`.")] = None,
    lead: Annotated[int | None, lead_option(help="A checkpoint's lead, if its name does not say.")] = None,
    int8: Annotated[bool, Option("--int8", help="Measure int8's value ranges on recent forecasts.")] = False,
) -> None:
    """Add another site's version, or convert research checkpoints."""
    from pqpf_core.models.card import CARD_NAME, Card
    from pqpf_core.models.checkpoints import import_checkpoint, import_folder
    from pqpf_core.models.importing import are_own_weights, import_version
    from pqpf_core.storage.atomic import write_atomically

    if out and out.resolve() == checkpoint.resolve():
        raise ConfigError(f"{out}: is the checkpoint itself; give --out another name")
    if lead is not None and are_own_weights(checkpoint):
        raise ConfigError(f"{checkpoint}: pqpf's own weights say their lead; leave out --lead")
    if lead is not None and checkpoint.is_dir():
        raise ConfigError(f"{checkpoint}: --lead is for one checkpoint; in a folder, each name gives its lead")
    registry = None if out else _registry(config)
    with tempfile.TemporaryDirectory() as scratch:
        card = Card(created=datetime.now(UTC), origin="imported", sources={"checkpoints": str(checkpoint.absolute())})
        if are_own_weights(checkpoint):
            card = import_version(checkpoint, Path(scratch), card.created)
        elif checkpoint.is_dir():
            import_folder(checkpoint, Path(scratch))
        else:
            import_checkpoint(checkpoint, lead_hours=lead).save(Path(scratch) / "weights.safetensors")
        files = sorted(Path(scratch).glob("*.safetensors"))
        if int8:
            _add_int8_ranges(config, files)
        if out:
            for file in files:
                write_atomically(out / file.name if checkpoint.is_dir() else out, file.read_bytes())
            typer.echo(f"{out}: {len(files)} leads" if checkpoint.is_dir() else out)
        elif registry:
            card.write(Path(scratch) / CARD_NAME)
            added = registry.add(name or registry.free_name("imported"), Path(scratch))
            _warn_of_undeclared_predictors(config, added)
            typer.echo(f"Added version {added.name}. To serve it: pqpf models promote {added.name} -c {config}")


def _warn_of_undeclared_predictors(config: Path, model: "Model") -> None:
    from pqpf_core.config.loading import load_config

    declared = {each.definition for each in load_config(config).predictors}
    for kept in model.kept_predictors:
        if kept.definition not in declared:
            log.warning(f"it will go without its predictor {kept.name!r} unless that is declared", keys=kept.definition)


def _add_int8_ranges(config: Path, files: list[Path]) -> None:
    from pqpf_core.config.loading import load_config
    from trainer.compression.imported import add_int8_ranges

    with progress_bar("measuring value ranges") as progress:
        agreement = add_int8_ranges(load_config(config), files, datetime.now(UTC), progress)
    log.info("prepared for int8", points_within_a_hundredth=f"{agreement.share:.3%}")


def _end_the_bench(config: Path, reason: str) -> None:
    from daemon.state.ledger import Ledger
    from daemon.state.stepping import bring_back
    from pqpf_core.config.loading import load_config
    from pqpf_core.forecast import Method

    if (settings := load_config(config)).paths.steps.exists():
        with closing(Ledger(settings.state, read_only=True)) as ledger:
            bring_back(settings.state, ledger, [Method.NETWORK], reason, datetime.now(UTC))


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
                row |= card.model_dump(mode="json", include={"created", "origin", "month", "simulated", "is_trial"})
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
    width = max([10, *(len(row["version"]) for row in rows)]) + 2
    for row in rows:
        gate = (
            f"{'passed' if row['gate']['passed'] else 'refused'}: {row['gate']['reason']}"
            if row["gate"]
            else "not gated here"
        )
        about = f"{row.get('created', '')[:10]}  {'SIMULATED  ' * row.get('simulated', False)}{row.get('error', gate)}"
        role = "serving" if row["serving"] else "trial" if row.get("is_trial") else ""
        typer.echo(f"{role:<9}{row['version']:<{width}}{about}")
    if not any(row["serving"] for row in rows):
        typer.echo(
            "No version serves, so products are the regression, or without a calibration the smoothed reference."
        )
    return None
