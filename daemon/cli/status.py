"""`pqpf status`: what the service has done lately, and why anything waits."""

from typing import Annotated

import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile
from daemon.cli.screen import Screen

_RUNS = 12


def status(
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    runs: Annotated[int, Option(min=1, help="How many recent runs to show. Another number implies --all.")] = _RUNS,
    show_all: Annotated[bool, Option("--all", help="Show everything, and not only what fits one screen.")] = False,
    check: Annotated[bool, Option("--check", help="Exit with 1 while there is a problem.")] = False,
) -> None:
    """Show problems, recent runs by lead, and why anything waits."""
    from daemon.cli.status_text import describe
    from daemon.status import read_status
    from pqpf_core.config.loading import load_config
    from pqpf_core.times import utc_now

    found = read_status(load_config(config), utc_now(), runs)
    if as_json:
        typer.echo(found.model_dump_json(indent=1))
    else:
        typer.echo(describe(found, None if show_all or runs != _RUNS else Screen.of_standard_output()))
    if check and found.problems:
        raise typer.Exit(1)
