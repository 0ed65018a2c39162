"""What `replay` and `verify` both say at their end."""

from pathlib import Path
from typing import NoReturn

import typer

_INTERRUPTED = 130


def exit_as_interrupted() -> NoReturn:
    typer.echo("pqpf: interrupted; the same command resumes", err=True)
    raise typer.Exit(_INTERRUPTED)


def list_gaps(summary: list[str], path: Path) -> None:
    if summary:
        typer.echo("\n  ".join([f"Gaps, each listed in {path}:", *summary]))
