"""`pqpf check`: trying everything that the service will need, before it is left alone."""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from typing import Literal

import numpy as np

from daemon.service.catalogue import configured_model
from daemon.service.ledger import Ledger
from daemon.service.loop import utc_now
from pqpf_core.config.schema import Config, Feed
from pqpf_core.errors import PqpfError, PreviousLeadNeededError
from pqpf_core.field import Field
from pqpf_core.forecast import forecast_reference
from pqpf_core.formats.blob import Blob
from pqpf_core.grids.grid import Grid
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.conditions import Condition
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.weights import load_weights
from pqpf_core.predictor import Predictor
from pqpf_core.products.encoding import encode_product
from pqpf_core.products.reading import read_product
from pqpf_core.site import Site
from pqpf_core.storage.aws import Connection
from pqpf_core.storage.patterns import Pattern
from pqpf_core.storage.source import Arrival, Source
from pqpf_core.times import HOUR
from trainer.simulator.weather import Weather, simulated_grid

_SAMPLE_NAMES = 2000
_OBSERVATIONS_USE = "only calibration, training and verification need them"


@dataclass(frozen=True)
class Finding:
    grade: Literal["ok", "warning", "FAILED"]
    subject: str
    text: str


class _CaveatError(Exception):
    """The service can run, but not at its best."""


def run_checks(config: Config) -> Iterator[Finding]:
    yield Finding("ok", "configuration", "every key is known and valid")
    checks = _Checks(config)
    tries: dict[str, Callable[[], str]] = {
        "precipitation": checks.precipitation,
        "humidity": checks.humidity,
        "observations": checks.observations,
        "terrain": checks.terrain,
        "calibration": checks.calibration,
        "weights": checks.weights,
        "state": checks.state,
        "products": checks.products,
        "GRIB": checks.round_trip,
    }
    if config.service.queue:
        tries["queue"] = checks.queues
    for subject, attempt in tries.items():
        try:
            yield Finding("ok", subject, attempt())
        except _CaveatError as caveat:
            yield Finding("warning", subject, str(caveat))
        except PqpfError as error:
            yield Finding("FAILED", subject, str(error))


class _Checks:
    def __init__(self, config: Config) -> None:
        self._config, self._site = config, Site(config)
        self._grid: Grid | None = None
        self._weather = Weather(simulated_grid(64, 80))

    def precipitation(self) -> str:
        arrival = self._sample(self._site.precipitation, self._config.precipitation)
        try:
            self._grid = self._site.read_precipitation(arrival, None)[0].grid
        except PreviousLeadNeededError:
            return f"{arrival.key} has a longer total, from which the lead before will be taken"
        return f"read {arrival.key}: {self._grid}"

    def humidity(self) -> str:
        if self._site.humidity is None or self._config.humidity is None:
            raise _CaveatError("not configured, so the network cannot be used")
        arrival = self._sample(self._site.humidity, self._config.humidity)
        cycle = arrival.times.init or utc_now()
        found = self._site.read_humidity([[arrival]], arrival.times.valid or cycle + 6 * HOUR)
        if found is None:
            raise _CaveatError(f"{arrival.key} does not reach +6 h")
        if self._grid:
            humidity_on(found[0], self._grid)
        return f"read {arrival.key}: {found[0].grid}"

    def observations(self) -> str:
        if (feed := self._config.observations) is None:
            return f"not configured; {_OBSERVATIONS_USE}"
        try:
            source = Source(self._config.store(feed.url), tuple(map(Pattern, feed.pattern)))
            found = f"found {self._sample(source, feed).key}"
        except PqpfError as error:
            raise _CaveatError(f"{error}; {_OBSERVATIONS_USE}") from None
        if feed.caveat:
            raise _CaveatError(f"{found}; {feed.caveat}")
        return found

    def terrain(self) -> str:
        if self._grid is None:
            height = self._site.read_elevation().height_m
            return f"heights up to {height.max():.0f} m; there is no forecast grid yet to compare with"
        height = self._site.terrain_on(self._grid)[0].height_m
        return f"covers the forecast grid, with heights up to {height.max():.0f} m"

    def calibration(self) -> str:
        if (newest := CalibrationStore(self._config.state).newest()) is None:
            if self._config.calibration.auto and self._config.observations is None:
                raise _CaveatError("none, and calibration.auto does nothing without an [observations] section")
            return f"none yet; {'the service' if self._config.calibration.auto else '`pqpf calibrate`'} fits one"
        if newest.calibration.simulated:
            raise _CaveatError(f"{newest.name}; fitted on simulated weather")
        return newest.name

    def weights(self) -> str:
        if (model := configured_model(self._config)) is None:
            if self._config.calibrates_itself or CalibrationStore(self._config.state).names():
                return "none yet, so calibrated products are the regression's"
            raise _CaveatError("none yet, so products will be the smoothed reference")
        for path in model.files:
            weights = load_weights(path)
        predictor = Predictor(weights, self._config.model.engine)
        hour = self._simulated_hour()
        predictor(hour.values, np.full(hour.grid.shape, 60.0), self._weather.terrain, Condition(1, 1))
        text = f"{model.name}: {len(model.files)} of width {weights.description.width}, on {predictor.engine.name}"
        if weights.description.simulated:
            raise _CaveatError(f"{text}; trained on simulated weather")
        return text

    def state(self) -> str:
        Ledger(self._config.state, read_only=True).close()
        return self._writable(str(self._config.state))

    def products(self) -> str:
        return self._writable(self._config.products.url)

    def queues(self) -> str:
        waiting, count = 0, "ApproximateNumberOfMessages"
        for url in self._config.service.queue:
            with Connection("sqs", self._config.aws.for_queue(url))(url, "cannot be read") as sqs:
                waiting += int(sqs.get_queue_attributes(QueueUrl=url, AttributeNames=[count])["Attributes"][count])
        return f"reached, with about {waiting} messages waiting"

    def round_trip(self) -> str:
        products = self._config.products
        made = forecast_reference(self._simulated_hour(), thresholds_mm=products.thresholds)
        data = encode_product(made, centre=products.centre, packing=products.packing)
        back = read_product(Blob("a trial product", data))
        is_same = np.allclose(back.probabilities, made.probabilities, atol=1e-4, equal_nan=True)
        if not (is_same and back.grid.matches(made.grid) and back.thresholds_mm == made.thresholds_mm):
            raise PqpfError(f"a trial product with {products.packing} packing does not read back as written")
        return f"{len(made.thresholds_mm)} thresholds with {products.packing} packing read back as written"

    def _simulated_hour(self) -> Field:
        init = datetime(2025, 1, 1, tzinfo=UTC)
        return Field(self._weather.forecast(init, 1), self._weather.grid, init, init + HOUR)

    def _sample(self, source: Source, feed: Feed) -> Arrival:
        """A recent file if there is one, and otherwise any."""
        now = utc_now()
        found = source.between(now - MAX_CYCLE_AGE, now) or list(source.everything(_SAMPLE_NAMES))
        if usable := [arrival for arrival in found if arrival.times.lead_hours != 0]:
            # The newest file may still be arriving; a run's first has had the longest.
            return min(usable, key=lambda a: (now - a.hour, a.times.lead_hours or 0))
        for entry in islice(source.store.list([""]), 1):
            raise _CaveatError(f"no file in {feed.url} fits the pattern; one of them is {entry.key}")
        raise _CaveatError(f"{feed.url} is empty so far")

    def _writable(self, url: str) -> str:
        store, key = self._config.store(url), f".pqpf-check-{secrets.token_hex(4)}"
        store.write(key, b"pqpf check\n")
        store.delete(key)
        return f"{url} can be written"
