"""What one viewer shows."""

from dataclasses import dataclass
from pathlib import Path

from pqpf_core.config.schema import Config

FORECAST_ROUTE = "/api/v1/forecast"
AREA_ROUTE = "/api/v1/area"
OPENAPI_ROUTE = "/api/v1/openapi.json"


@dataclass(frozen=True)
class ViewerSettings:
    """The products at `url`. With a site's `config`, its service's state and its latest report are shown too."""

    url: str
    config: Config | None = None
    report: Path | None = None
    niceness: int = 0
