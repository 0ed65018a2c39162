"""Products around Knoxville whose values can be told from their run and lead, written without a service."""

from datetime import UTC, datetime

import numpy as np

from pqpf_core import Forecast, Grid, Method
from pqpf_core.grids.projections import Lambert
from pqpf_core.storage.local import LocalStore
from pqpf_core.windows import Window, windows_of_run
from tests.support.products import write_run

GRID = Grid.from_corner(Lambert(38.5, 38.5, 38.5, 262.5), shape=(90, 120), lat=34.7, lon=273.0, spacing=4000.0)
KNOXVILLE = 35.96, -83.92
THRESHOLDS_MM = 0.25, 1.0, 25.0

LONG_RUN, SHORT_RUN, NEXT_RUN = (datetime(2025, 11, 1, hour, tzinfo=UTC) for hour in (12, 17, 18))
NOW = datetime(2025, 11, 1, 19, 27, tzinfo=UTC)
"""The clocks of the eastern United States go back at 06Z the next day."""

MISSING_LEAD = 13


def percent(run, window):
    """The chance of 0.25 mm, everywhere. That of 1 mm is 10 less, 25 mm is not reached, and the mean is the lead."""
    return 95 if window.period_hours == 24 else 2 * run.hour + window.lead_hours


def publish(folder, run, windows, last_lead):
    write_run(LocalStore(folder), [_forecast(run, window) for window in windows], last_lead)


def publish_an_afternoon(folder):
    """A run of 48 hours, with totals and without one hour; and a later run of six hours."""
    windows = [window for window in windows_of_run(LONG_RUN, 48, [1, 6, 24]) if window != Window(MISSING_LEAD)]
    publish(folder, LONG_RUN, windows, 48)
    publish(folder, SHORT_RUN, windows_of_run(SHORT_RUN, 6, [1]), 6)


def _forecast(run, window):
    chances = np.array([percent(run, window), percent(run, window) - 10, 0], np.float32) / 100
    return Forecast(
        grid=GRID,
        init_time=run,
        lead_hours=window.lead_hours,
        period_hours=window.period_hours,
        method=Method.REGRESSION,
        thresholds_mm=THRESHOLDS_MM,
        unproven_mm=(25.0,),
        probabilities=chances[:, None, None] * np.ones(GRID.shape, np.float32),
        mean_mm=np.full(GRID.shape, window.lead_hours, np.float32),
        simulated=True,
    )
