"""`pqpf calibrate`: fitting the regression on recent hours."""

from datetime import UTC, datetime
from typing import Annotated

import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, parse_day
from daemon.runtime.progress import progress_bar
from pqpf_core.times import MAX_CALIBRATION_DAYS


def calibrate(
    config: ConfigFile = DEFAULT_CONFIG,
    end: Annotated[
        datetime | None,
        Option(parser=parse_day, metavar="YYYY-MM-DD", help="Use the days before this one. Default: up to now."),
    ] = None,
    days: Annotated[
        int | None, Option(min=2, max=MAX_CALIBRATION_DAYS, help="How many days. Default: calibration.days.")
    ] = None,
) -> None:
    """Fit the regression on recent days.

    It serves if it beats the reference on days held out.
    """
    from pqpf_core.config.loading import load_config
    from pqpf_core.models.calibration_store import CalibrationStore
    from trainer.regression import calibrate as regression

    settings = load_config(config)
    now = datetime.now(UTC)
    attempt = regression.calibrate(settings, now, end=end, days=days, by_hand=True, progress=progress_bar)
    typer.echo(f"The calibration was {attempt.outcome}: {attempt.reason}")
    store = CalibrationStore(settings.state)
    if attempt.name:
        typer.echo(store.path(attempt.name))
    if (names := store.names()) and names[-1] != attempt.name:
        typer.echo(f"Live products still use {names[-1]}.")
    for total in attempt.totals:
        typer.echo(total.summary())
