"""Series of forecasts and observations as the screen sees them, and the faults of a feed."""

import numpy as np

from pqpf_core import Field
from pqpf_core.hours.observed import Observation
from pqpf_core.times import HOUR
from trainer.screen.sketch import Outline, Sketch
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather


def sketches_of(grid, times, forecasts, observations):
    return [
        Sketch.of(
            Field(forecast, grid, time - 6 * HOUR, time),
            Outline.of_observation(Observation(Field(observed, grid, time, time), None, {})),
        )
        for time, forecast, observed in zip(times, forecasts, observations, strict=True)
    ]


def eastern_half_blank(amounts):
    return amounts * (np.arange(amounts.shape[-1]) < amounts.shape[-1] // 2)


def faulty_feeds(site, *, observed=None, forecast=None):
    """Writers for the site's own feeds. Each function is given the true amounts."""

    class Faulty(Weather):
        def observed(self, valid_time):
            return (observed or np.asarray)(super().observed(valid_time))

        def forecast(self, init_time, lead_hours):
            return (forecast or np.asarray)(super().forecast(init_time, lead_hours))

    return Feeds(Faulty(site.weather.grid), site.feeds.root)
