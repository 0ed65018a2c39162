"""What the viewer's page can ask. A request names a run and a lead, never a file."""

import hashlib
from dataclasses import replace
from datetime import datetime
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import Any

from cachetools.func import ttl_cache

from daemon.runtime.web import Answer, Request
from daemon.viewer import query
from daemon.viewer.areas import AreaAnswers
from daemon.viewer.geography import Geography
from daemon.viewer.images import map_image, observed_image
from daemon.viewer.openapi import DESCRIPTION
from daemon.viewer.overview import overview
from daemon.viewer.paths import observed_paths, svg_path
from daemon.viewer.places import PlaceAnswers
from daemon.viewer.report import REPORT_ROUTES, report_answer
from daemon.viewer.scores import scores_page
from daemon.viewer.settings import AREA_ROUTE, FORECAST_ROUTE, OPENAPI_ROUTE, ViewerSettings
from daemon.viewer.unpacked import UnpackedMaps
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, InputError, MissingHoursError, MissingInputError, PqpfError, StorageError
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.observed import Observation
from pqpf_core.hours.source import Hours
from pqpf_core.pictures.outlines import outlines
from pqpf_core.pictures.scales import MISSING_COLOUR, PROBABILITIES, Scale, scale_of
from pqpf_core.products.layers import Layer
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.products.product import Product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.storage import open_store
from pqpf_core.storage.local import LocalStore
from pqpf_core.times import MAX_LEAD_HOURS, hours_up_to, utc_now

_STATIC = resources.files(__package__) / "static"
_PAGES = {"/": "index.html", "/scores": "scores.html"} | {f"/{file.name}": file.name for file in _STATIC.iterdir()}
_KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATUSES = {
    ConfigError: HTTPStatus.BAD_REQUEST,
    MissingInputError: HTTPStatus.NOT_FOUND,
    MissingHoursError: HTTPStatus.NOT_FOUND,
}
_MOST_DAYS = 3660
_LINKS_SECONDS = 10


class Routes:
    def __init__(self, settings: ViewerSettings) -> None:
        self._config = config = settings.config
        store = config.store(settings.url) if config else open_store(settings.url)
        self._product_store = ProductStore(_Confined(store.root) if isinstance(store, LocalStore) else store)
        self._report = settings.report or (config.paths.latest_report if config else None)
        self._geography = Geography(self._product_store)
        self._observations = Hours(config).observations if config and config.observations else None
        self._places = PlaceAnswers(self._product_store, config, unpacked := UnpackedMaps())
        self._areas = AreaAnswers(config, self._places.timeline_asked, unpacked)

    def __call__(self, request: Request) -> Answer:
        try:
            return self._answer(request)
        except PqpfError as error:
            status = _STATUSES.get(type(error), HTTPStatus.INTERNAL_SERVER_ERROR)
            if isinstance(error, StorageError) and request.path in (FORECAST_ROUTE, AREA_ROUTE):
                status = HTTPStatus.SERVICE_UNAVAILABLE
            return Answer.of_error(str(error), status)

    def _answer(self, request: Request) -> Answer:
        if request.path == FORECAST_ROUTE:
            return self._places.forecast(request)
        if request.path == AREA_ROUTE:
            return self._areas.chance(request)
        if request.path == OPENAPI_ROUTE:
            return Answer.of_json(DESCRIPTION)
        if request.path == "/api/timeline":
            return Answer.of_json(self._places.timeline(request))
        if name := _PAGES.get(request.path):
            return Answer((_STATIC / name).read_bytes(), f"{_KINDS[Path(name).suffix]}; charset=utf-8")
        has_report = self._report is not None and self._report.is_file()
        match request.path:
            case route if route in REPORT_ROUTES and self._report and has_report:
                return report_answer(self._report, route)
            case "/api/runs":
                for_the_page = {"legend": _legend(PROBABILITIES), "report": has_report}
                for_the_page["scores"] = self._config is not None and self._config.scores_itself
                for_the_page["areas"] = self._config is not None and self._config.areas.file is not None
                return Answer.of_json(overview(self._product_store, self._config) | for_the_page)
            case "/api/product":
                return Answer.of_json(self._describe(self._product(request)))
            case "/api/outlines":
                return Answer.of_json(_paths(self._product(request)))
            case "/api/point":
                return Answer.of_json(self._places.click(request))
            case "/api/locate":
                return Answer.of_json(self._places.locate(request))
            case "/map.png":
                product, layer = self._product(request), query.layer(request)
                return Answer(map_image(product.values(layer), scale_of(layer, product.key.window)), "image/png")
            case "/observed.png":
                return Answer(observed_image(self._observed(request), query.threshold(request).level), "image/png")
            case "/api/observed":
                return Answer.of_json(observed_paths(self._observed(request), query.threshold(request).level))
            case "/api/landmarks":
                return Answer.of_json(self._geography.landmarks(request))
            case "/api/areas":
                return Answer.of_json(self._areas.outlines(self._geography.grid(request)))
            case "/api/towns":
                return Answer.of_json(self._geography.search(request))
            case "/api/place":
                return Answer.of_json(self._geography.place(request))
            case "/api/scores" if self._config:
                return Answer.of_json(_scores(self._config, request))
        raise MissingInputError("the viewer", "has no such page")

    def _product(self, request: Request) -> Product:
        return self._product_store.product(query.run(request), query.lead(request), query.period(request))

    def _observed(self, request: Request) -> Field:
        """Only from what has been decoded already, so that a page causes no download."""
        product = self._product(request)
        region = record.region if (record := self._record(product)) else None
        grid, hours = region or product.grid, hours_up_to(product.valid_time, product.period_hours)
        observed = Observation.total(self._cached_observation(hour, grid) for hour in hours).for_verification()
        if region:
            observed = replace(observed, values=observed.values[region.published], grid=product.grid)
        return observed

    def _cached_observation(self, hour: datetime, grid: Grid) -> Observation:
        if not (found := self._observations and self._observations.from_store(hour, grid)):
            raise MissingInputError("the viewer", "has no observation of this hour")
        return found

    def _is_observed(self, product: Product, grid: Grid) -> bool:
        cache, hours = self._observations, hours_up_to(product.valid_time, product.period_hours)
        return cache is not None and all(cache.stored.has(hour, grid) for hour in hours)

    def _describe(self, product: Product) -> dict[str, Any]:
        record = self._record(product)
        return {
            "file": Path(product.name).name,
            "version": (record.products[0].sha256 if record else _sha256(product))[:12],
            "method": product.method,
            "simulated": product.simulated,
            "model": record and record.weights and record.weights.model,
            "calibration": record and record.calibration and record.calibration.name,
            "engine": record and record.engine,
            "reason": record and record.reason,
            "notes": record.notes if record else [],
            "thresholds": product.levels("probability"),
            "unproven_mm": record.unproven_mm if record else [],
            "percentiles": product.levels("percentile"),
            "mean": Layer("mean") in product.messages,
            "amount_legend": _legend(scale_of(Layer("mean"), product.key.window)),
            "grid": {"name": str(product.grid), "rows": product.grid.ny, "columns": product.grid.nx},
            "aspect": product.grid.aspect,
            "spacing_km": product.grid.spacing_km,
            "observed": self._is_observed(product, (record and record.region) or product.grid),
        }

    def _record(self, product: Product) -> LeadRecord | None:
        """Only if it is of these very bytes: a product is replaced a moment before its manifest."""
        try:
            records = self._product_store.manifest(product.init_time).records
        except InputError:
            return None
        sha256 = _sha256(product)
        return next((record for record in records if any(file.sha256 == sha256 for file in record.products)), None)


class _Confined(LocalStore):
    def __init__(self, root: Path) -> None:
        super().__init__(root)
        # Following a path's links takes longer than reading a tile from it.
        self._led_inside_lately = ttl_cache(maxsize=1024, ttl=_LINKS_SECONDS)(self._leads_inside)

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        is_inside = self._leads_inside if stop is None else self._led_inside_lately
        if not is_inside(key):
            raise MissingInputError(self.name(key), "is a link out of the product folder, which is not followed")
        return super().read(key, start, stop)

    def _leads_inside(self, key: str) -> bool:
        return (self.root / key).resolve().is_relative_to(self.root.resolve())


def _legend(scale: Scale) -> dict[str, Any]:
    return {"ends": scale.lower_ends, "colours": scale.colours, "missing": MISSING_COLOUR}


def _sha256(product: Product) -> str:
    return hashlib.sha256(b"".join(message.data for message in product.messages.values())).hexdigest()


def _paths(product: Product) -> dict[str, str]:
    return {kind: svg_path(lines, product.grid) for kind, lines in outlines(product.grid).items()}


def _scores(config: Config, request: Request) -> dict[str, Any]:
    request = Request(request.path, {"days": "30", "hours": "1", "threshold": "0", **request.query})
    days, hours = (
        int(query.number(request, "days", 0, _MOST_DAYS)),
        int(query.number(request, "hours", 0, MAX_LEAD_HOURS)),
    )
    return scores_page(config, utc_now().date(), days, hours, query.threshold(request).level)
