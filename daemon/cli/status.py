"""`pqpf status`: what the service has done lately, and why anything waits."""

from typing import Annotated

import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile


def status(
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    runs: Annotated[int, Option(min=1, help="How many recent runs to show.")] = 12,
) -> None:
    """Show recent runs by lead, and why anything waits."""
    from daemon.cli.status_text import describe
    from daemon.status import read_status
    from pqpf_core.config.loading import load_config
    from pqpf_core.times import utc_now

    found = read_status(load_config(config), utc_now(), runs)
    typer.echo(found.model_dump_json(indent=1) if as_json else describe(found))
