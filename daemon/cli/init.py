"""`pqpf init`: writing a configuration from a preset."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where pqpf.toml goes.")] = Path(),
    preset: Annotated[Literal["graf", "graf-s3", "hrrr", "rrfs"], Option(help="The feeds to start from.")] = "graf",
) -> None:
    """Write a commented pqpf.toml."""
    from daemon.presets import write_preset

    path = write_preset(preset, folder)
    typer.echo(
        f"Wrote {path}. Read it through, then run: pqpf run -c {path}\nTo try its feeds first: pqpf check -c {path}"
    )
