"""The list of checks, and those of them that concern the site and not its feeds."""

import math
import secrets
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import numpy as np
from rich.filesize import decimal

from daemon.checks.areas import check_areas
from daemon.checks.feeds import CaveatError, FeedChecks
from daemon.checks.region import check_region
from daemon.state.ledger import Ledger
from daemon.state.serving import configured_model
from pqpf_core.config.schema import Config
from pqpf_core.engines.hardware import describe_device, unusable_gpu
from pqpf_core.errors import PqpfError
from pqpf_core.field import Field
from pqpf_core.formats.blob import Blob
from pqpf_core.inference.methods import forecast_reference
from pqpf_core.inference.network import Predictor
from pqpf_core.method.conditions import Condition
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.weights import load_weights
from pqpf_core.products.product import read_product
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.storage.aws import Connection, RefusalError
from pqpf_core.storage.room import Disk
from pqpf_core.times import DAY, HOUR, utc_now
from trainer.running_scores.last_round import read_standing, skill_problems
from trainer.running_scores.steps import read_steps
from trainer.simulator.weather import Weather, simulated_grid

_WEBHOOK_SECONDS = 10


@dataclass(frozen=True)
class Finding:
    grade: Literal["ok", "warning", "FAILED"]
    subject: str
    text: str


def run_checks(config: Config) -> Iterator[Finding]:
    yield Finding("ok", "configuration", "every key is known and valid")
    feeds, checks = FeedChecks(config, utc_now()), _Checks(config)
    tries: dict[str, Callable[[], str]] = {
        "precipitation": feeds.precipitation,
        "humidity": feeds.humidity,
        **{f"predictor {each.name!r}": partial(feeds.predictor, each) for each in config.predictors},
        "observations": feeds.observations,
        "terrain": feeds.terrain,
        "region": lambda: check_region(config, feeds.grid),
        "calibration": checks.calibration,
        "weights": checks.weights,
        "state": checks.state,
        "disk": feeds.disk,
        "device": checks.device,
        "products": checks.products,
        "GRIB": checks.round_trip,
    }
    if config.areas.file:
        tries["areas"] = lambda: check_areas(config, feeds.grid)
    if config.scoring.enabled:
        tries["scoring"] = checks.scoring
    if config.service.queue:
        tries["queue"] = checks.queues
    if config.notifications.sns_topic:
        tries["topic"] = checks.topic
    if config.notifications.webhook:
        tries["webhook"] = checks.webhook
    for subject, attempt in tries.items():
        try:
            yield Finding("ok", subject, attempt())
        except CaveatError as caveat:
            yield Finding("warning", subject, str(caveat))
        except PqpfError as error:
            yield Finding("FAILED", subject, str(error))
    if warning := feeds.alignment_warning():
        yield Finding("warning", "alignment", warning)


class _Checks:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._weather = Weather(simulated_grid(64, 80))

    def calibration(self) -> str:
        if (newest := CalibrationStore(self._config.state).newest()) is None:
            if self._config.calibration.auto and self._config.observations is None:
                raise CaveatError("none, and calibration.auto does nothing without an [observations] section")
            return f"none yet; {'the service' if self._config.calibration.auto else '`pqpf calibrate`'} fits one"
        if newest.calibration.simulated:
            raise CaveatError(f"{newest.name}; fitted on simulated weather")
        return newest.name

    def weights(self) -> str:
        if (model := configured_model(self._config)) is None:
            if self._config.calibrates_itself or CalibrationStore(self._config.state).names():
                return "none yet, so calibrated products are the regression's"
            raise CaveatError("none yet, so products will be the smoothed reference")
        for path in model.files:
            weights = load_weights(path)
        predictor = Predictor(weights, self._config.model.engine)
        hour = self._simulated_hour()
        predictor(hour.values, np.full(hour.grid.shape, 60.0), self._weather.terrain, Condition(1, 1))
        text = f"{model.name}: {len(model.files)} of width {weights.description.width}, on {predictor.engine.name}"
        if weights.description.simulated:
            raise CaveatError(f"{text}; trained on simulated weather")
        return text

    def scoring(self) -> str:
        config = self._config
        if not config.scores_itself:
            raise CaveatError("scoring.enabled does nothing without an [observations] section")
        if problems := skill_problems(read_standing(config.state), read_steps(config.state)):
            raise CaveatError("; ".join(problems))
        days = math.ceil(config.precipitation.longest_lead / 24) + 1
        if config.retention.products and max(config.retention.products, config.service.lookback) < days * DAY:
            raise CaveatError(
                f"retention.products is under {days} days, so long leads may be deleted before they are scored"
            )
        return "on, and a method that loses its skill " + ("is benched" if config.steps_down else "is reported")

    def state(self) -> str:
        Ledger(self._config.state, read_only=True).close()
        return self._writable(str(self._config.state))

    def device(self) -> str:
        if cause := unusable_gpu():
            raise CaveatError(cause)
        return describe_device()

    def products(self) -> str:
        url = self._config.products.url
        found = self._writable(url)
        return found if self._config.store(url).is_remote else f"{found}; {decimal(Disk(Path(url)).free_bytes())} free"

    def queues(self) -> str:
        waiting, count = 0, "ApproximateNumberOfMessages"
        for url in self._config.service.queue:
            with Connection("sqs", self._config.aws.for_queue(url))(url, "cannot be read") as sqs:
                waiting += int(sqs.get_queue_attributes(QueueUrl=url, AttributeNames=[count])["Attributes"][count])
        return f"reached, with about {waiting} messages waiting"

    def topic(self) -> str:
        """Publishing would reach the subscribers, so the topic is only looked up."""
        topic = self._config.notifications.sns_topic or ""
        try:
            with Connection("sns", self._config.aws.for_topic(topic))(topic, "cannot be looked up") as sns:
                sns.get_topic_attributes(TopicArn=topic)
        except RefusalError as refusal:
            if refusal.code == "AuthorizationError":
                return "SNS answers, but these credentials may not look the topic up; nothing was sent"
            raise
        return "it exists; nothing was sent"

    def webhook(self) -> str:
        assert self._config.notifications.webhook is not None
        address = urlsplit(self._config.notifications.webhook.get_secret_value())
        port = address.port or (443 if address.scheme == "https" else 80)
        try:
            socket.create_connection((address.hostname, port), _WEBHOOK_SECONDS).close()
        except OSError as error:
            raise PqpfError(f"{address.hostname}:{port} cannot be reached: {error.strerror or error}") from None
        return f"{address.hostname}:{port} takes connections; nothing was sent"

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

    def _writable(self, url: str) -> str:
        store, key = self._config.store(url), f".pqpf-check-{secrets.token_hex(4)}"
        store.write(key, b"pqpf check\n")
        store.delete(key)
        return f"{url} can be written"
