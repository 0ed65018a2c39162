"""The answers about one place: for a click on the map, and for other programs."""

from datetime import datetime
from functools import lru_cache, partial
from typing import Any

import numpy as np
from cachetools.func import ttl_cache

from daemon.runtime.web import Answer, Request
from daemon.viewer import query
from daemon.viewer.unpacked import UnpackedMaps
from pqpf_core.errors import ConfigError, MissingInputError
from pqpf_core.products.manifest import manifest_key
from pqpf_core.products.places.points import RunPoints, nearest_point, plain_values
from pqpf_core.products.places.tables import to_csv, to_document
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grib_points import GridPoints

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
        run, lead, layer = (
            self._run(query.run(request), query.period(request)),
            query.lead(request),
            query.layer(request),
        )
        grid = run.grid_of(lead)
        row, column = (
            int(query.number(request, name, 0, n - 1)) for name, n in (("row", grid.ny), ("column", grid.nx))
        )
        point = GridPoints(grid, np.array([row]), np.array([column]))
        series = [
            {
                "lead": each.lead_hours,
                "method": each.method,
                "value": plain_values(each.values[each.layers.index(layer)])[0],
            }
            for each in run.read(point, run.leads, partial(self._unpacked, only=layer))
            if layer in each.layers
        ]
        (now,) = run.read(point, [lead], self._unpacked)
        values = list(zip((each.title for each in now.layers), plain_values(now.values[:, 0]), strict=True))
        latitude, longitude = map(float, grid.position(row, column))
        return {"latitude": latitude, "longitude": longitude, "series": series, "values": values}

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
