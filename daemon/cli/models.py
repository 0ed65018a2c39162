"""`pqpf models`: weights and their versions."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pqpf_core.errors import ConfigError

app = typer.Typer(help="Weights and their versions.", no_args_is_help=True, rich_markup_mode=None)


@app.command("import")
def import_(
    checkpoint: Annotated[Path, Argument(help="One of the paper's .pth checkpoints.")],
    out: Annotated[Path, Option(metavar="FILE", help="The .safetensors file to write.")],
    lead: Annotated[int | None, Option(min=1, max=48, help="Its lead, if its name does not say.")] = None,
) -> None:
    """Convert a research checkpoint to weights."""
    from pqpf_core.models.checkpoints import import_checkpoint

    if out.resolve() == checkpoint.resolve():
        raise ConfigError(f"{out}: is the checkpoint itself; give --out another name")
    weights = import_checkpoint(checkpoint, lead_hours=lead)
    weights.save(out)
    about = weights.description
    typer.echo(f"{out}: width {about.width}, {f'+{about.lead_hours} h' if about.lead_hours else 'lead unknown'}")
