"""What the viewer's page can ask. A request names a run and a lead, never a file."""

import hashlib
from datetime import UTC, datetime
from functools import lru_cache
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from daemon.runtime.web import Answer, Request
from daemon.viewer.images import map_image, observed_image
from daemon.viewer.overview import overview
from daemon.viewer.scores import scores_page
from daemon.viewer.settings import ViewerSettings
from pqpf_core.arrays import Floats
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, InputError, MissingInputError, PqpfError
from pqpf_core.pictures.outlines import outlines
from pqpf_core.pictures.scales import MISSING_COLOUR, PROBABILITIES
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import LeadRecord, product_key
from pqpf_core.products.points import plain_value
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading import Product
from pqpf_core.storage import open_store
from pqpf_core.storage.local import LocalStore
from pqpf_core.times import MAX_LEAD_HOURS, hours_up_to, utc_now
from pqpf_core.windows import TOTAL_LENGTHS, Window
from trainer.data.observations import Observation, Observations

_STATIC = resources.files(__package__) / "static"
_PAGES = {"/": "index.html", "/scores": "scores.html"} | {f"/{file.name}": file.name for file in _STATIC.iterdir()}
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_MOST_DAYS = 3660
_REPORT_POLICY = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NO_VALUE = 65535


class Routes:
    def __init__(self, settings: ViewerSettings) -> None:
        self._config = config = settings.config
        store = config.store(settings.url) if config else open_store(settings.url)
        self._product_store = ProductStore(_Confined(store.root) if isinstance(store, LocalStore) else store)
        self._report = settings.report or (config.paths.latest_report if config else None)
        self._observations = Observations(config) if config and config.observations else None
        # A run's maps of one threshold, so that a second click is quick: 190 MB on CONUS.
        self._hundredths = lru_cache(maxsize=MAX_LEAD_HOURS)(self._decode)

    def __call__(self, request: Request) -> Answer:
        try:
            return self._answer(request)
        except PqpfError as error:
            codes = {ConfigError: HTTPStatus.BAD_REQUEST, MissingInputError: HTTPStatus.NOT_FOUND}
            return Answer.of_json({"error": str(error)}, codes.get(type(error), HTTPStatus.INTERNAL_SERVER_ERROR))

    def _answer(self, request: Request) -> Answer:
        if name := _PAGES.get(request.path):
            return Answer((_STATIC / name).read_bytes(), f"{_KINDS[Path(name).suffix]}; charset=utf-8")
        has_report = self._report is not None and self._report.is_file()
        match request.path:
            case "/report" if self._report and has_report:
                return Answer(self._report.read_bytes(), "text/html; charset=utf-8", policy=_REPORT_POLICY)
            case "/api/runs":
                legend = {"ends": PROBABILITIES.lower_ends, "colours": PROBABILITIES.colours, "missing": MISSING_COLOUR}
                for_the_page = {"legend": legend, "report": has_report, "last_lead": MAX_LEAD_HOURS}
                for_the_page["scores"] = self._config is not None and self._config.scores_itself
                return Answer.of_json(overview(self._product_store, self._config) | for_the_page)
            case "/api/product":
                return Answer.of_json(self._describe(self._product(request)))
            case "/api/outlines":
                return Answer.of_json(_paths(self._product(request)))
            case "/api/point":
                return Answer.of_json(self._point(request))
            case "/map.png":
                return Answer(map_image(self._product(request).values(_threshold(request)), PROBABILITIES), "image/png")
            case "/observed.png":
                return Answer(self._observed_image(request), "image/png")
            case "/api/scores" if self._config:
                return Answer.of_json(_scores(self._config, request))
        raise MissingInputError("the viewer", "has no such page")

    def _product(self, request: Request) -> Product:
        return self._product_store.product(
            _run(request), int(_number(request, "lead", MAX_LEAD_HOURS)), _period(request)
        )

    def _observed_image(self, request: Request) -> bytes:
        """Only from what has been decoded already, so that a page causes no download."""
        product = self._product(request)
        observed = Observation.total(self._cached_observation(hour, product) for hour in _hours(product))
        return observed_image(observed.for_verification(), _threshold(request).level)

    def _cached_observation(self, hour: datetime, product: Product) -> Observation:
        if not (found := self._observations and self._observations.cached(hour, product.grid)):
            raise MissingInputError("the viewer", "has no observation of this hour")
        return found

    def _is_observed(self, product: Product) -> bool:
        cache = self._observations
        return cache is not None and all(cache.path(hour, product.grid).exists() for hour in _hours(product))

    def _describe(self, product: Product) -> dict[str, Any]:
        sha256 = hashlib.sha256(b"".join(message.data for message in product.messages.values())).hexdigest()
        record = self._record(product, sha256)
        return {
            "file": Path(product.name).name,
            "version": sha256[:12],
            "method": product.method,
            "simulated": product.simulated,
            "model": record and record.weights and record.weights.model,
            "calibration": record and record.calibration and record.calibration.name,
            "engine": record and record.engine,
            "reason": record and record.reason,
            "notes": record.notes if record else [],
            "thresholds": product.levels("probability"),
            "grid": {"name": str(product.grid), "rows": product.grid.ny, "columns": product.grid.nx},
            "aspect": product.grid.aspect,
            "observed": self._is_observed(product),
        }

    def _record(self, product: Product, sha256: str) -> LeadRecord | None:
        """Only if it is of these very bytes: a product is replaced a moment before its manifest."""
        try:
            records = self._product_store.manifest(product.init_time).records
        except InputError:
            return None
        return next((record for record in records if any(file.sha256 == sha256 for file in record.products)), None)

    def _point(self, request: Request) -> dict[str, Any]:
        product, chosen = self._product(request), _threshold(request)
        row, column = (
            int(_number(request, name, n - 1)) for name, n in zip(("row", "column"), product.grid.shape, strict=True)
        )
        series = []
        for lead in self._product_store.leads(product.init_time, product.period_hours):
            entry = self._product_store.store.stat(product_key(product.init_time, lead, product.period_hours))
            if found := entry and self._hundredths(
                product.init_time, Window(lead, product.period_hours), chosen, entry.version
            ):
                method, values = found
                value = int(values[row, column]) if values.shape == product.grid.shape else _NO_VALUE
                series.append({"lead": lead, "method": method, "value": None if value == _NO_VALUE else value / 100})
        latitude, longitude = map(float, product.grid.position(row, column))
        now = {layer.title: plain_value(product.values(layer)[row, column], layer) for layer in product.messages}
        return {"latitude": latitude, "longitude": longitude, "series": series, "values": list(now.items())}

    def _decode(self, run: datetime, window: Window, layer: Layer, _version: str) -> tuple[str, Floats] | None:
        """None for a lead that lacks the layer or cannot be read, which leaves a gap."""
        try:
            product = self._product_store.product(run, *window)
            return product.method, np.nan_to_num(np.rint(100 * product.values(layer)), nan=_NO_VALUE).astype(np.uint16)
        except InputError:
            return None


class _Confined(LocalStore):
    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        if not (self.root / key).resolve().is_relative_to(self.root.resolve()):
            raise MissingInputError(self.name(key), "is a link out of the product folder, which is not followed")
        return super().read(key, start, stop)


def _paths(product: Product) -> dict[str, str]:
    """As SVG paths, in the picture's pixels."""
    top = product.grid.ny - 0.5
    return {
        kind: "".join("M" + " ".join(f"{x + 0.5:.1f},{top - y:.1f}" for x, y in line) for line in lines)
        for kind, lines in outlines(product.grid).items()
    }


def _scores(config: Config, request: Request) -> dict[str, Any]:
    request = Request(request.path, {"days": "30", "hours": "1", "threshold": "0", **request.query})
    days, hours = int(_number(request, "days", _MOST_DAYS)), int(_number(request, "hours", MAX_LEAD_HOURS))
    return scores_page(config, utc_now().date(), days, hours, _threshold(request).level)


def _run(request: Request) -> datetime:
    try:
        run = datetime.strptime(request.query.get("run", ""), "%Y-%m-%dT%H").replace(tzinfo=UTC)
    except ValueError:
        run = None
    if run is None or not 1900 < run.year < 9000:
        raise ConfigError("run must be an hour in the form YYYY-MM-DDTHH")
    return run


def _period(request: Request) -> int:
    if (hours := request.query.get("hours", "1")) not in map(str, (1, *TOTAL_LENGTHS)):
        raise ConfigError("hours must be 1, 3, 6, 12 or 24")
    return int(hours)


def _hours(product: Product) -> list[datetime]:
    return hours_up_to(product.valid_time, product.period_hours)


def _threshold(request: Request) -> Layer:
    return Layer("probability", _number(request, "threshold", 1000))


def _number(request: Request, name: str, largest: float) -> float:
    try:
        number = float(request.query.get(name, ""))
    except ValueError:
        number = np.nan
    if not 0 <= number <= largest:
        raise ConfigError(f"{name} must be a number from 0 to {largest}")
    return number
