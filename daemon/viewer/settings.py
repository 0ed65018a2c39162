"""What one viewer shows."""

from dataclasses import dataclass
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.errors import without_folders

FORECAST_ROUTE = "/api/v1/forecast"
OPENAPI_ROUTE = "/api/v1/openapi.json"


@dataclass(frozen=True)
class ViewerSettings:
    """The products at `url`. With a site's `config`, its service's state and its latest report are shown too."""

    url: str
    config: Config | None = None
    report: Path | None = None
    niceness: int = 0

    def without_folders(self, message: str) -> str:
        """A client has no business with the server's paths."""
        known = [self.url]
        if config := self.config:
            feeds = config.precipitation, config.humidity, config.observations
            known += [str(config.state), config.terrain, *(feed.url for feed in feeds if feed)]
        return without_folders(message, known)
