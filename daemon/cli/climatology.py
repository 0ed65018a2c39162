"""`pqpf climatology`: how often each threshold is reached, by month and hour."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, End, Start, period
from daemon.runtime.progress import progress_bar
from pqpf_core.errors import InputError

if TYPE_CHECKING:
    from pqpf_core.field import Field


log = structlog.get_logger()


def climatology(
    out: Annotated[Path, Option(metavar="FILE", help="The NetCDF file to write.")],
    config: ConfigFile = DEFAULT_CONFIG,
    start: Start = None,
    end: End = None,
    sigma: Annotated[float, Option(min=0, help="Pool counts over this many grid points.")] = 10,
) -> None:
    """Build a climatology by month and hour from observations."""
    from pqpf_core.config.loading import load_config
    from pqpf_core.errors import GapError
    from pqpf_core.hours.observations import Storing
    from pqpf_core.hours.source import Hours
    from pqpf_core.times import hours_between
    from trainer.verification.climatology import build_climatology

    settings, hours = load_config(config), hours_between(*period(start, end))
    source = Hours(settings)
    observations, grid, looked_at, found = source.observations, source.catalogue.grid(), 0, 0

    def observe(time: datetime) -> "Field | None":
        nonlocal looked_at, found
        progress((looked_at := looked_at + 1) / len(hours))
        try:
            observed = observations.get(time, grid, storing=Storing.NOWHERE).for_verification()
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
