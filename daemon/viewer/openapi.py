"""The OpenAPI description of `/api/v1`."""

from typing import Any

from daemon.viewer.settings import AREA_ROUTE, FORECAST_ROUTE
from pqpf_core.forecast import Method
from pqpf_core.products.places.tables import FORMAT_VERSION
from pqpf_core.windows import TOTAL_LENGTHS

Schema = dict[str, Any]


def _object(required: Schema, optional: Schema | None = None, **rest: Any) -> Schema:
    properties = required | (optional or {})
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": False,
    } | rest


def _time(description: str) -> Schema:
    return {"type": "string", "pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d(Z|[+-]\d\d:\d\d)$", "description": description}


def _list_of(items: Schema, description: str) -> Schema:
    return {"type": "array", "items": items, "description": description}


def _values(*, are_changes: bool) -> Schema:
    """Their names follow the site's thresholds and percentiles."""
    number = {"type": ["number", "null"]}
    percent = {"minimum": -100 if are_changes else 0, "maximum": 100}
    return {
        r"^percent_[\d.e-]+(mm|in)$": number | percent | {"description": "The chance of so much or more"},
        r"^(p\d+|mean)_(mm|in)$": number | {"description": "A percentile of the amount, or its mean"},
    }


def _error(description: str) -> Schema:
    return {"description": description, "content": {"application/json": {"schema": _object({"error": _TEXT})}}}


_TEXT: Schema = {"type": "string"}
_UNPROVEN = _list_of({"type": "number"}, "The thresholds for which the fit has not been shown to be right")

_CHANGE = _object(
    {"since": _time("The run before")},
    type=["object", "null"],
    patternProperties=_values(are_changes=True),
    description="Only with run=current: each value less that of the run before. Null if no earlier run has the hour.",
)

_HOUR = _object(
    {
        "lead_hours": {"type": "integer"},
        "valid_time": _time("The end of the hour or the total, in the time zone that was asked for"),
        "method": {"enum": [method.value for method in Method]},
    },
    {
        "init_time": _time("Only with run=current: its run"),
        "change": _CHANGE,
        "unproven_mm": _UNPROVEN,
        "unproven_in": _UNPROVEN,
    },
    patternProperties=_values(are_changes=False),
)

_FORECAST = _object(
    {
        "format_version": {"const": FORMAT_VERSION},
        "init_time": _time("The run. With run=current, the newest that any hour comes from."),
        "latitude": {"type": "number", "description": "Of the nearest grid point"},
        "longitude": {"type": "number"},
        "simulated": {"type": "boolean"},
        "partial": {"type": "boolean", "description": "Whether hours are missing"},
        "old": {"type": "boolean", "description": "Whether the run has been superseded, or no new one has come"},
        "cautions": _list_of(_TEXT, "Why it is partial or old, in sentences"),
        "hours": _list_of(_HOUR, "In order of time"),
    },
    {
        "period_hours": {"enum": list(TOTAL_LENGTHS), "description": "Only for totals"},
        "left_out": _list_of(_object({"lead_hours": {"type": "integer"}, "reason": _TEXT}), "Published, but not given"),
    },
)

FORECAST_PARAMETERS: dict[str, Schema] = {
    "latitude": {"required": True, "schema": {"type": "number", "minimum": -90, "maximum": 90}},
    "longitude": {"required": True, "schema": {"type": "number", "minimum": -180, "maximum": 360}},
    "run": {"schema": _TEXT, "description": "`current` or YYYY-MM-DDTHH in UTC. The site chooses the default."},
    "total": {"schema": {"enum": [1, *TOTAL_LENGTHS], "default": 1}, "description": "The length of each period"},
    "timezone": {"schema": _TEXT, "description": "An IANA name such as America/Denver. By default, UTC."},
    "units": {"schema": {"enum": ["mm", "in"], "default": "mm"}},
    "format": {"schema": {"enum": ["json", "csv"], "default": "json"}},
}

_FLAG = {"schema": {"enum": ["true", "false"]}, "description": "As in the JSON, for readers of CSV"}

_FORECAST_RESPONSES = {
    "200": {
        "description": "The forecast at the nearest grid point",
        "headers": {"Forecast-Partial": _FLAG, "Forecast-Old": _FLAG},
        "content": {"application/json": {"schema": _FORECAST}, "text/csv": {"schema": _TEXT}},
    },
    "400": _error("A faulty or unknown parameter, or a place with no forecast"),
    "404": _error("No such run or total, no coming hour, or no products yet"),
}

_PERCENT = {"type": "number", "minimum": 0, "maximum": 100}

_AREA = _object(
    {
        "format_version": {"const": FORMAT_VERSION},
        "name": _TEXT,
        "percent": _PERCENT | {"description": "The share of the members that reach the amount"},
        "from": _time("The start of the window's first hour"),
        "to": _time("The end of its last"),
        "anywhere": {"type": "boolean"},
        "within_hours": {"type": ["integer", "null"]},
        "likeliest": _object(
            {"from": _time("Their start"), "to": _time("Their end"), "percent": _PERCENT},
            type=["object", "null"],
            description="With `within`: those hours in a row in which the most members reach the amount, if any does",
        ),
        "runs": _list_of(_time("A run"), "Those that the hours come from, the newest first"),
        "members": {"type": "integer"},
        "seed": {"type": "integer"},
        "points": {"type": "integer", "description": "The area's grid points that have a forecast"},
        "covered_percent": _PERCENT | {"description": "The part of the area that the answer is for"},
        "fitted_correlations": {"type": "boolean", "description": "If not, the scenarios use the defaults"},
        "simulated": {"type": "boolean"},
        "partial": {"type": "boolean", "description": "Whether part of the area has no forecast"},
        "old": {"type": "boolean"},
        "unproven": {"type": "boolean", "description": "Whether the amount lies beyond the proven thresholds"},
        "cautions": _list_of(_TEXT, "All that a reader must know, in sentences"),
    },
    patternProperties={
        r"^at_least_(mm|in)$": {"type": "number"},
        r"^p\d+_(mm|in)$": {"type": "number", "description": "A percentile of the amount that was asked about"},
    },
)

AREA_PARAMETERS: dict[str, Schema] = {
    "name": {"required": True, "schema": _TEXT, "description": "Of one of the site's areas"},
    "at_least": {"required": True, "schema": _TEXT, "description": "As in 25mm or 1in. A bare number is in mm."},
    "from": {"schema": _TEXT, "description": "The window has the hours that end after this. By default, all do."},
    "to": {"schema": _TEXT, "description": "And up to this. Both are in `timezone`, unless they have an offset."},
    "anywhere": {"schema": {"type": "boolean", "default": False}, "description": "At any point, not as the mean"},
    "within": {"schema": {"type": "integer", "minimum": 1}, "description": "In any so many hours in a row"},
    "run": FORECAST_PARAMETERS["run"],
    "timezone": FORECAST_PARAMETERS["timezone"],
    "units": {"schema": {"enum": ["mm", "in"]}, "description": "Of the answer. By default, those of the amount."},
}

_AREA_RESPONSES = {
    "200": {"description": "The chance, from scenarios", "content": {"application/json": {"schema": _AREA}}},
    "400": _error("A faulty or unknown parameter, an area with no forecast, or products with too few thresholds"),
    "404": _error("An hour of the window has no product, or the site has no areas"),
}


def _route(name: str, summary: str, parameters: dict[str, Schema], responses: Schema) -> Schema:
    failures = {
        "500": _error("A file is damaged"),
        "503": _error("The products cannot be reached, or too many requests are under way"),
    }
    listed = [{"name": key, "in": "query", **about} for key, about in parameters.items()]
    return {"get": {"operationId": name, "summary": summary, "parameters": listed, "responses": responses | failures}}


DESCRIPTION = {
    "openapi": "3.1.0",
    "info": {"title": "pqpf", "summary": "Calibrated chances of precipitation", "version": str(FORMAT_VERSION)},
    "paths": {
        FORECAST_ROUTE: _route(
            "forecast", "The hours or the totals at one place", FORECAST_PARAMETERS, _FORECAST_RESPONSES
        ),
        AREA_ROUTE: _route("area", "The chance of an amount in an area and a window", AREA_PARAMETERS, _AREA_RESPONSES),
    },
}
