"""One lead at a time and with nothing overlapped, to see where its seconds go."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from scipy import interpolate

from pqpf_core import Forecast, Method, Mixture, Predictor, load_weights, write_product
from pqpf_core.config.schema import Config
from pqpf_core.forecast import THRESHOLDS_MM, published_points
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.features import build_features
from pqpf_core.method.tiling import tiles
from pqpf_core.models.model import open_model
from pqpf_core.windows import ForecastKey

LEAD_HOURS = 3


class Stopwatch(Counter[str]):
    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self[name] += time.perf_counter() - started


def obvious_lead(config: Config, init: datetime, weights: Path, out: Path) -> dict[str, float]:
    """The baseline. Only the terrain is ready beforehand."""
    hours, watch = Hours(config), Stopwatch()
    terrain = hours.site.terrain_on(hours.catalogue.grid())[0]
    with watch.stage("read"):
        rain = hours.forecasts.get(ForecastKey(init, LEAD_HOURS)).field
        coarse = hours.site.read_humidity(
            hours.catalogue.humidity_files(ForecastKey(init, LEAD_HOURS)), rain.valid_time
        )[0]
    with watch.stage("weights"):
        loaded = load_weights(open_model(weights).file_for(LEAD_HOURS))
        about, network = loaded.description, loaded.network()
    with watch.stage("features"):
        (lat, lon), (ny, nx) = rain.grid.latlon(), rain.grid.shape
        humidity = interpolate.interpn((coarse.grid.y, coarse.grid.x % 360), coarse.values, (lat, lon % 360))
        features = about.bounds.normalise(build_features(rain.values, humidity, terrain.relief, about.power))
        features = np.pad(features, ((0, 0), (0, -ny % 16), (0, -nx % 16)), mode="edge")
    with watch.stage("network"), torch.inference_mode():
        logits = network(torch.from_numpy(features)[None])[0, :, :ny, :nx]
    with watch.stage("tails"):
        chances = Mixture.from_logits(logits, about.limits, step_mm=about.step_mm).exceedance(THRESHOLDS_MM).numpy()
        probabilities = np.where(published_points(rain), chances, np.float32("nan"))
    with watch.stage("packing"):
        write_product(Forecast(rain.grid, init, LEAD_HOURS, Method.NETWORK, THRESHOLDS_MM, probabilities), out)
    return dict(watch)


def tuned_leads(config: Config, init: datetime, out: Path, leads: Sequence[int]) -> tuple[dict[str, float], str]:
    """The service's own steps, as the mean of these leads, and the engine. Static things are cached beforehand."""
    hours, watch, model = Hours(config), Stopwatch(), open_model(config.model.weights)
    terrain = hours.site.terrain_on(hours.catalogue.grid())[0]
    humidity_on(hours.forecasts.humidity(hours.forecasts.get(ForecastKey(init, leads[0])).field), terrain.grid)
    Mixture.from_logits(torch.zeros(6, 1)).quick_exceedance([1])
    best_method = BestMethod(state=config.state, keep_mixture=False)
    tile = 7, *(span.size for span in tiles(terrain.grid.shape)[0])
    for lead in model.leads:
        best_method.predictor(model, lead).engine.prepare(tile)

    for lead in leads:
        with watch.stage("read"):
            rain = hours.forecasts.get(ForecastKey(init, lead)).field
            humidity = hours.site.read_humidity(
                hours.catalogue.humidity_files(ForecastKey(init, lead)), rain.valid_time
            )[0]
        with watch.stage("weights"):
            best_method.predictor(model, lead).engine.prepare(tile)
        with watch.stage("features and tails"), _timing_the_network(best_method.predictor(model, lead), watch):
            forecast = best_method(Method.NETWORK, rain, terrain=terrain, humidity=humidity, model=model)
        with watch.stage("packing"):
            write_product(forecast, out, packing=config.products.packing)
    watch["features and tails"] -= watch["network"]
    return {name: total / len(leads) for name, total in watch.items()}, best_method.predictor(model, lead).engine.name


def _timing_the_network(predictor: Predictor, watch: Stopwatch) -> AbstractContextManager[object]:
    kind = type(predictor.engine)
    return mock.patch.object(kind, "__call__", watch.stage("network")(kind.__call__))


def matrix_rate() -> float:
    """The best of a few large float32 products, in operations a second."""
    matrix, seconds = torch.rand(3072, 3072), []
    for _ in range(4):
        started = time.perf_counter()
        matrix @ matrix
        seconds.append(time.perf_counter() - started)
    return 2 * 3072**3 / min(seconds)


def operations(width: int, shape: tuple[int, int]) -> int:
    """Of the network written the plain way."""
    from torch.utils.flop_counter import FlopCounterMode

    from pqpf_core import AttentionResUNet

    with torch.device("meta"), FlopCounterMode(display=False) as counter:
        AttentionResUNet(width).eval()(torch.empty(1, 7, *(side + -side % 16 for side in shape)))
    return counter.get_total_flops()
