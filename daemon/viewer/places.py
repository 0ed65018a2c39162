"""The answers about one place, and about which products a forecast has: for the map, and for other programs."""

from dataclasses import replace
from functools import partial
from typing import Any

from cachetools.func import ttl_cache

from daemon.runtime.web import Answer, Request
from daemon.timelines import timelines_for
from daemon.viewer import query
from daemon.viewer.openapi import FORECAST_PARAMETERS
from daemon.viewer.unpacked import UnpackedMaps
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, MissingInputError, NoFolderError
from pqpf_core.products.manifest import product_key
from pqpf_core.products.places.locating import nearest_point
from pqpf_core.products.places.notation import Notation
from pqpf_core.products.places.points import NOT_COVERED, PlaceReader, plain_values
from pqpf_core.products.places.tables import left_out_entry, to_csv, to_document
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.grid_points import GridPoints, read_points
from pqpf_core.products.reading.run import Lead, LeftOut
from pqpf_core.products.reading.timeline import RunChoice, Timeline
from pqpf_core.times import floor_hour, format_time, utc_now
from pqpf_core.windows import ForecastKey

_CHOICE_SECONDS = 5
"""For so long a default run stands, and in a bucket a timeline. Finding either takes longer than an answer."""


class PlaceAnswers:
    def __init__(self, product_store: ProductStore, config: Config | None, unpacked: UnpackedMaps) -> None:
        self._store, self._unpacked, timelines = product_store.store, unpacked, timelines_for(product_store, config)
        self._default = ttl_cache(ttl=_CHOICE_SECONDS)(timelines.default)
        remember = ttl_cache(ttl=_CHOICE_SECONDS if self._store.is_remote else 0)
        self._timeline_in = remember(lambda _hour, run, period: timelines.of(run, period))

    def forecast(self, request: Request) -> Answer:
        """What `pqpf point` prints."""
        query.refuse_unknown(request, FORECAST_PARAMETERS)
        if (form := request.query.get("format", "json")) not in ("json", "csv"):
            raise ConfigError("format must be json or csv")
        position, period = query.position(request), query.period(request, "total")
        notation = Notation.of(request.query.get("timezone"), request.query.get("units", "mm"))
        point = PlaceReader(self.timeline_asked(request, period)).at_place(*position, self._unpacked)
        if form == "csv":
            answer = Answer(f"{to_csv(point, notation)}\n".encode(), "text/csv; charset=utf-8")
        else:
            answer = Answer.of_json(to_document(point, notation))
        flags = {"Forecast-Partial": point.cautions.partial, "Forecast-Old": point.cautions.old}
        return replace(answer, own_headers={name: "true" if why else "false" for name, why in flags.items()})

    def timeline(self, request: Request) -> dict[str, Any]:
        timeline = self.timeline_asked(request, query.period(request))
        products = [
            {
                "run": f"{lead.key.init_time:%Y-%m-%dT%H}",
                "lead": lead.key.lead_hours,
                "valid_time": format_time(lead.key.valid_time),
                "method": lead.record and lead.record.method,
            }
            for lead in timeline.leads
        ]
        return {"now": format_time(utc_now()), "products": products} | timeline.cautions.to_document()

    def locate(self, request: Request) -> dict[str, int]:
        timeline = self._timeline(query.run(request), query.period(request))
        row, column = nearest_point(self._lead(timeline, query.lead(request)).grid(), *query.position(request))
        return {"row": row, "column": column}

    def click(self, request: Request) -> dict[str, Any]:
        """One layer at every lead, and every layer at one lead."""
        timeline, layer = self._timeline(query.run(request), query.period(request)), query.layer(request)
        grid = (shown_lead := self._lead(timeline, query.lead(request))).grid()
        row = int(query.number(request, "row", 0, grid.ny - 1))
        column = int(query.number(request, "column", 0, grid.nx - 1))
        point = GridPoints.of(grid, [(row, column)])

        found, left_out = PlaceReader(timeline).read(point, timeline.leads, partial(self._unpacked, only=layer))
        series = []
        for lead in found.values():
            if not lead.points:
                left_out.append(LeftOut(lead.lead_hours, NOT_COVERED))
            elif layer in lead.layers:
                (value,) = plain_values(lead.values[lead.layers.index(layer)])
                series.append({"lead": lead.lead_hours, "method": lead.method, "value": value})

        shown = read_points(shown_lead, point, self._unpacked)
        if not shown.points:
            raise MissingInputError("the viewer", "has this lead on another grid by now")
        values = list(zip((each.title for each in shown.layers), plain_values(shown.values[:, 0]), strict=True))
        ((latitude, longitude),) = point.positions()
        answer = {"latitude": latitude, "longitude": longitude, "series": series, "values": values}
        return answer | left_out_entry(left_out)

    def timeline_asked(self, request: Request, period_hours: int = 1) -> Timeline:
        return self._timeline(self._run_or_default(request), period_hours)

    def _run_or_default(self, request: Request) -> RunChoice:
        if "run" in request.query:
            return query.run_or_current(request)
        try:
            return self._default()
        except (ConfigError, NoFolderError):
            raise MissingInputError("the service", "has no products yet") from None

    def _timeline(self, run: RunChoice, period_hours: int) -> Timeline:
        """None outlasts the hour, so a past hour is never given as a coming one."""
        return self._timeline_in(floor_hour(utc_now()), run, period_hours)

    def _lead(self, timeline: Timeline, lead_hours: int) -> Lead:
        """It may have been published since the timeline was made."""
        key = ForecastKey(timeline.init_time, lead_hours, timeline.period_hours)
        return next((lead for lead in timeline.leads if lead.key == key), Lead(self._store, key, product_key(*key)))
