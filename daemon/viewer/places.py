"""The answers about one place: for a click on the map, and for other programs."""

from datetime import datetime
from functools import lru_cache, partial
from typing import Any

from cachetools.func import ttl_cache

from daemon.runtime.web import Answer, Request
from daemon.viewer import query
from daemon.viewer.unpacked import UnpackedMaps
from pqpf_core.errors import ConfigError, MissingInputError
from pqpf_core.products.manifest import manifest_key
from pqpf_core.products.places.locating import nearest_point
from pqpf_core.products.places.points import NOT_COVERED, RunPoints, plain_values
from pqpf_core.products.places.tables import left_out_entry, to_csv, to_document
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grid_points import GridPoints, read_points
from pqpf_core.products.reading.run import LeftOut

_OPEN_RUNS = 32
_DEFAULT_RUN_SECONDS = 5
"""Choosing it reads several manifests, which takes longer than the rest of an answer."""

_PARAMETERS = "latitude", "longitude", "run", "total", "format"


class PlaceAnswers:
    def __init__(self, product_store: ProductStore) -> None:
        self._product_store, self._unpacked = product_store, UnpackedMaps()
        self._default_run = ttl_cache(ttl=_DEFAULT_RUN_SECONDS)(product_store.default_run)
        self._open_runs = lru_cache(_OPEN_RUNS)(lambda run, period, _version: RunPoints(product_store, run, period))

    def forecast(self, request: Request) -> Answer:
        """What `pqpf point` prints."""
        if unknown := sorted(set(request.query) - set(_PARAMETERS)):
            raise ConfigError(f"there is no parameter {unknown[0]}; there are {', '.join(_PARAMETERS)}")
        if (form := request.query.get("format", "json")) not in ("json", "csv"):
            raise ConfigError("format must be json or csv")
        position, period = query.position(request), query.period(request, "total")
        run = query.run(request) if "run" in request.query else self._newest_full_run()
        point = self._run(run, period).at_place(*position, self._unpacked)
        if form == "csv":
            return Answer(f"{to_csv(point)}\n".encode(), "text/csv; charset=utf-8")
        return Answer.of_json(to_document(point))

    def locate(self, request: Request) -> dict[str, int]:
        grid = self._run(query.run(request), query.period(request)).grid_of(query.lead(request))
        row, column = nearest_point(grid, *query.position(request))
        return {"row": row, "column": column}

    def click(self, request: Request) -> dict[str, Any]:
        """One layer at every lead, and every layer at one lead."""
        run = self._run(query.run(request), query.period(request))
        lead_hours, layer = query.lead(request), query.layer(request)
        grid = run.grid_of(lead_hours)
        row = int(query.number(request, "row", 0, grid.ny - 1))
        column = int(query.number(request, "column", 0, grid.nx - 1))
        point = GridPoints.of(grid, [(row, column)])

        found, left_out = run.sorted_out(run.read(point, run.leads, partial(self._unpacked, only=layer)))
        series = []
        for lead in found:
            if not lead.points:
                left_out.append(LeftOut(lead.lead_hours, NOT_COVERED))
            elif layer in lead.layers:
                (value,) = plain_values(lead.values[lead.layers.index(layer)])
                series.append({"lead": lead.lead_hours, "method": lead.method, "value": value})

        shown = read_points(run.lead(lead_hours), point, self._unpacked)
        if not shown.points:
            raise MissingInputError("the viewer", "has this lead on another grid by now")
        values = list(zip((each.title for each in shown.layers), plain_values(shown.values[:, 0]), strict=True))
        ((latitude, longitude),) = point.positions()
        answer = {"latitude": latitude, "longitude": longitude, "series": series, "values": values}
        return answer | left_out_entry(left_out)

    def _newest_full_run(self) -> datetime:
        try:
            return self._default_run()
        except ConfigError:
            raise MissingInputError("the service", "has no products yet") from None

    def _run(self, run: datetime, period_hours: int) -> RunPoints:
        """Opened again whenever its manifest has changed."""
        if (manifest := self._product_store.store.stat(manifest_key(run))) is None:
            return RunPoints(self._product_store, run, period_hours)
        return self._open_runs(run, period_hours, manifest.version)
