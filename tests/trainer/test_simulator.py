import numpy as np

from pqpf_core.hours.source import Hours
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.times import DAY, HOUR
from pqpf_core.windows import ForecastKey
from tests.support import grib
from tests.support.sites import PAST
from trainer.simulator.weather import Weather, simulated_grid

WEATHER = Weather(simulated_grid(128, 160))
DAYS = [PAST + day * DAY for day in range(40)]


def test_model_is_too_heavy_on_the_plain_and_worse_at_long_leads():
    observed = np.stack([WEATHER.observed(day) for day in DAYS])
    short, long = (np.stack([WEATHER.forecast(day - lead * HOUR, lead) for day in DAYS]) for lead in (3, 48))
    modelled, fallen = short[..., -50:], observed[..., -50:]
    assert modelled[modelled > 0.25].mean() > 1.15 * fallen[fallen > 0.25].mean()
    early, late = (np.corrcoef(forecast.ravel() > 0.25, observed.ravel() > 0.25)[0, 1] for forecast in (short, long))
    assert early > late + 0.05 > 0.2


def test_slopes_and_humid_air_bring_rain_that_the_model_misses():
    missed = np.stack([1.0 * (WEATHER.observed(day) > 0) - (WEATHER.forecast(day - HOUR, 1) > 0) for day in DAYS])
    humidity = np.stack([WEATHER.humidity(day, *WEATHER.grid.latlon()) for day in DAYS])
    slope = WEATHER.terrain.relief[1]
    assert missed[:, slope > 0.005].mean() > missed[:, slope < -0.005].mean() > missed[:, np.abs(slope) < 0.001].mean()
    assert missed[humidity > 65].mean() > missed[humidity < 45].mean() + 0.1


def test_files_give_back_the_weather_and_are_marked_as_research(site):
    site.feeds.write_archive(PAST, PAST, [6])
    hours, weather = Hours(site.config), site.weather
    rain = hours.forecasts.get(ForecastKey(PAST, 6)).field
    observed = hours.observations.get(rain.valid_time, rain.grid).for_training().values
    seen = ~np.isnan(observed)
    np.testing.assert_allclose(rain.values, weather.forecast(PAST, 6), atol=0.0051)
    np.testing.assert_allclose(
        humidity_on(hours.forecasts.humidity(rain), rain.grid).values,
        weather.humidity(rain.valid_time, *weather.grid.latlon()),
        atol=0.2,
    )
    np.testing.assert_allclose(observed[seen], weather.observed(rain.valid_time)[seen], atol=1e-5)
    assert 0.9 < seen.mean() < 1
    message = site.feeds.write_precipitation(PAST, 6).read_bytes()
    assert grib.read_keys(message, "productionStatusOfProcessedData") == [{"productionStatusOfProcessedData": 2}]
