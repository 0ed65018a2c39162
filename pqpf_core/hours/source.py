"""What the service, calibration, training, verification and scoring all ask for their hours."""

from functools import cached_property
from typing import Any

from pqpf_core.config.schema import Config
from pqpf_core.hours.cases import Cases
from pqpf_core.hours.catalogue import Catalogue
from pqpf_core.hours.forecasts import Forecasts
from pqpf_core.hours.observations import Observations
from pqpf_core.hours.predictors import Predictors
from pqpf_core.site import Site


class Hours:
    """It lists each run once, so make a new one to see files that have come since. Threads may share it."""

    def __init__(self, config: Config, threads: int = 1) -> None:
        """It keeps in memory what so many `threads` need to sum a run each."""
        self.config, self._threads = config, threads
        self.site = Site(config)
        self.catalogue = Catalogue(self.site)
        self.forecasts = Forecasts(self.catalogue, threads)
        self.cases = Cases(self.forecasts)
        self.predictors = Predictors(self.forecasts)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine looks for itself."""
        return Hours, (self.config, self._threads)

    @cached_property
    def observations(self) -> Observations:
        """Refuses a site that has none."""
        return Observations(self.catalogue, self._threads)
