"""`pqpf calibrate`: fitting the regression on recent hours."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile, parse_day
from daemon.runtime.progress import progress_bar
from pqpf_core.errors import ConfigError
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
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A trial: write the fit for hours here, and let nothing serve it.")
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
    if out:
        if out.suffix != ".json" or out.resolve().is_relative_to(settings.state.resolve()):
            raise ConfigError(f"{out}: give --out a name that ends in .json, outside the site's state")
        trial = regression.try_calibration(settings, now, end=end, days=days, progress=progress_bar)
        trial.save(out)
        assert trial.verdict is not None
        typer.echo(f"The trial {'passed' if trial.verdict.passed else 'failed'} its test: {trial.verdict.reason}")
        typer.echo(f"{out}\nLive products are as they were.")
        return
    attempt = regression.calibrate(settings, now, end=end, days=days, by_hand=True, progress=progress_bar)
    typer.echo(f"The calibration was {attempt.outcome}: {attempt.reason}")
    store = CalibrationStore(settings.state)
    if attempt.name:
        typer.echo(store.path(attempt.name))
    if (names := store.names()) and names[-1] != attempt.name:
        typer.echo(f"Live products still use {names[-1]}.")
    for total in attempt.totals:
        typer.echo(total.summary())
