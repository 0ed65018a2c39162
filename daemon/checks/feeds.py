"""For `pqpf check`: taking a recent file of every feed through the code that will use it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
from rich.filesize import decimal

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Config
from pqpf_core.errors import GapError, HourNotInFileError, InputError, PqpfError, PreviousLeadNeededError, StorageError
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.catalogue import Run
from pqpf_core.hours.expiry import stored_bytes
from pqpf_core.hours.observation_files import encode_observation
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.series import SeriesSource
from pqpf_core.hours.source import Hours
from pqpf_core.inference.methods import forecast_reference
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE
from pqpf_core.inputs.humidity import humidity_on
from pqpf_core.method.predictor_maps import precipitation_maps
from pqpf_core.models.predictor_fits import LARGEST_GAP, fault_as_rain, uncovered_share
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.site import by_run
from pqpf_core.storage.arrays_on_disk import encode_arrays
from pqpf_core.storage.source import LONGEST_NARROW_LISTING, Arrival, Source
from pqpf_core.times import ALL_LEADS, DAY, HOUR, MAX_LEAD_HOURS, describe_run, format_time, month_of
from pqpf_core.windows import ForecastKey
from trainer.data.alignment import FEW_HOURS, alignment_warning
from trainer.planning.workload import disk_for_full_windows

_SAMPLE_NAMES = 2000
_ALIGNMENT_PERIOD = 7 * DAY
_OBSERVATIONS_USE = "only calibration, training and verification need them"


class CaveatError(Exception):
    """The service can run, but not at its best."""


class FeedChecks:
    """Each method returns what it found, or raises a `CaveatError` or a `PqpfError`. Call `precipitation` first."""

    def __init__(self, config: Config, now: datetime) -> None:
        self._config, self._now, self._hours = config, now, Hours(config)
        self._site = self._hours.site
        self.grid: Grid | None = None
        self._stored_bytes: dict[str, int] = {}
        self._newest_run: datetime | None = None
        self._recent_hours: list[ForecastKey] = []
        self._newest_observed: datetime | None = None

    def precipitation(self) -> str:
        lookback = self._config.service.lookback
        runs = by_run(self._files(self._site.precipitation, min(lookback, DAY)))
        leads_of = {init: _leads(files.values()) for init, files in runs.items()}
        # A first lead is an hour in any feed, and a run's newest file may still be arriving.
        init = max(runs, key=lambda init: (len(leads_of[init]) >= 3, init))
        run, leads = Run(init, runs[init], MAX_LEAD_HOURS), leads_of[init]
        if whole_run := runs[init].get(None):
            maps = self._site.find_precipitation(whole_run)[0].maps
            leads = sorted({(each.valid_time - init) // HOUR for each in maps} & set(ALL_LEADS)) or [1]
        last_leads = {run: max(leads, default=0) for run, leads in (leads_of | {init: leads}).items()}
        lead = leads[min(1, len(leads) - 1)]
        key = (file := run.file(lead) or runs[init][None]).key
        try:
            hour = self._hours.forecasts.from_files(ForecastKey(init, lead), file, run.files.values()).field
        except (HourNotInFileError, PreviousLeadNeededError) as error:
            raise InputError(key, f"{error.cause}; pqpf needs every hour") from None
        self.grid, self._newest_run = hour.grid, max(runs)
        self._recent_hours = [
            ForecastKey(run, lead) for run in sorted(runs, reverse=True) for lead in leads_of[run] or leads
        ]
        self._stored_bytes["inputs"] = len(encode_arrays({}, {"precipitation": hour.values}, are_maps=True))
        encode_product(forecast_reference(hour, thresholds_mm=[1]), packing=self._config.products.packing)
        found = f"read {key}: {hour.grid}; the newest run found is {self._age(max(runs))}"
        if max(runs) < self._now - lookback:
            raise CaveatError(f"{found}, beyond service.lookback, so nothing would be published")
        if len(leads) > 1 and (step := min(np.diff(leads))) > 1:
            raise CaveatError(f"{found}; its files are {step} hours apart, so the hours between get no product")
        # Those who want no more than they publish need no warning.
        unpublished = (self._config.precipitation.unpublished_warning(*each) for each in last_leads.items())
        return "; ".join([found, *islice(filter(None, unpublished), 1)])

    def humidity(self) -> str:
        if self._site.humidity is None:
            raise CaveatError("not configured, so the network cannot be used")
        files = self._files(self._site.humidity, MAX_CYCLE_AGE)
        # A cycle's first file has had the longest to arrive.
        arrival = min(files, key=lambda file: (self._now - file.hour, file.times.lead_hours or 0))
        read = self._site.read_humidity([[arrival]], arrival.times.valid or arrival.hour + 6 * HOUR)
        if read is None:
            raise CaveatError(f"{arrival.key} does not reach +6 h")
        found = f"read {arrival.key}: {read[0].grid}; its cycle is {self._age(arrival.hour)}"
        if self.grid and (missing := np.isnan(humidity_on(read[0], self.grid).values).mean()):
            found += f"; it misses {missing:.1%} of the forecast's points, and the network leaves them unpublished"
        if arrival.hour < self._now - MAX_CYCLE_AGE:
            raise CaveatError(f"{found}, too old for the network to use now")
        return found

    def predictor(self, declared: DeclaredPredictor) -> str:
        """Of the newest hour that has its file."""
        if self.grid is None:
            raise CaveatError("there is no forecast yet to read it for")
        predictors = self._hours.predictors
        try:
            hour = next((hour for hour in self._recent_hours if predictors.has_file(declared, hour)), None)
            if hour is None:
                raise GapError("no recent forecast hour has its file")
            read = predictors.from_files(declared, *predictors.locate(declared, hour), self.grid)
            own = precipitation_maps(
                self._hours.forecasts.get(hour).field.model_values, self.grid.place_in_model_grid()[0]
            )
        except PqpfError as error:
            raise CaveatError(f"{error}; products go without it") from None
        found = f"read {read.record.files[0].key} for {describe_run(hour.init_time, hour.valid_time)}"
        if (gap := uncovered_share(read.maps, self.grid)) > LARGEST_GAP:
            raise CaveatError(f"{found}; it has no values for {gap:.0%} of the forecast, so products go without it")
        if declared.is_precipitation and (fault := fault_as_rain(read.maps, own, self.grid)):
            raise CaveatError(f"{found}, which products would go without: {fault}")
        return found

    def observations(self) -> str:
        if (settings := self._config.observations) is None:
            return f"not configured; {_OBSERVATIONS_USE}"
        observations = self._hours.observations
        try:
            files = self._files(self._hours.catalogue.radar, DAY)
        except (StorageError, CaveatError) as error:
            raise CaveatError(f"{error}; {_OBSERVATIONS_USE}") from None
        hours = sorted(file.hour + settings.shift_hours * HOUR for file in files)
        self._newest_observed = hours[-1]
        # The newest hour's quality index may not have landed yet.
        whole = next((hour for hour in reversed(hours[-3:]) if all(observations.files(hour))), None)
        if whole is None:
            raise PqpfError(f"no file fits observations.quality_pattern for {format_time(hours[-1])}")
        if self.grid is None:
            raise CaveatError(f"the newest found is {self._age(whole)}; there is no forecast grid yet to read it onto")
        observation = observations.get(whole, self.grid, storing=Storing.NOWHERE)
        observed, self._stored_bytes["observation"] = observation.for_training(), len(encode_observation(observation))
        found = f"read {observed.source}, {self._age(whole)}"
        if np.isnan(observed.values).all():
            raise CaveatError(f"{found}; it has no trusted value on the forecast grid")
        if whole < self._now - DAY:
            raise CaveatError(f"{found}; without newer ones the models will go stale")
        if settings.caveat:
            raise CaveatError(f"{found}; {settings.caveat}")
        return found

    def alignment_warning(self) -> str | None:
        """Call it after `observations`. It has something to say only if both feeds were found."""
        if self._newest_run is None or self._newest_observed is None:
            return None
        last_run = min(self._newest_run, self._newest_observed)
        return alignment_warning(self._config, last_run - _ALIGNMENT_PERIOD, last_run, most_hours=FEW_HOURS)

    def terrain(self) -> str:
        if self.grid is None:
            height = self._site.read_elevation().height_m
            return f"heights up to {height.max():.0f} m; there is no forecast grid yet to compare with"
        height = self._site.terrain_on(self.grid)[0].height_m
        return f"covers the forecast grid, with heights up to {height.max():.0f} m"

    def disk(self) -> str:
        """Call it last, since it goes by the sizes of what the others have read."""
        disk = self._config.disk
        if shortage := disk.shortage():
            raise PqpfError(shortage)
        if self.grid is None or "observation" not in self._stored_bytes:
            return disk.describe()
        sizes = self._stored_bytes["inputs"], self._stored_bytes["observation"]
        needed = disk_for_full_windows(self._config.training, month_of(self._now), self.grid, *sizes)
        more = max(needed - stored_bytes(self._config), 0)
        found = f"{disk.describe()}; on hours like these, a training with full windows needs {decimal(more)} more"
        if more > disk.spare_bytes():
            raise CaveatError(f"{found}, and would be refused")
        return found

    def _files(self, source: Source | SeriesSource, recent: timedelta) -> list[Arrival]:
        """The most recent ones. Beyond a month they are a sample, which from a bucket is of its oldest files."""
        found = None
        for span in (recent, 4 * DAY, LONGEST_NARROW_LISTING):
            found = found or source.between(self._now - span, self._now)
        found = found or list(source.everything(_SAMPLE_NAMES))
        leads = (None, *ALL_LEADS)
        if usable := [file for file in found if file.times.lead_hours in leads]:
            return usable
        for entry in islice(source.store.list([""]), 1):
            raise CaveatError(f"no file in {source.store.name('')} fits the pattern; one of them is {entry.key}")
        raise CaveatError(f"{source.store.name('')} is empty so far")

    def _age(self, time: datetime) -> str:
        age = self._now - time
        return f"{age // HOUR} h old" if age < 3 * DAY else f"{age.days} days old"


def _leads(files: Iterable[Arrival]) -> list[int]:
    return sorted(file.times.lead_hours for file in files if file.times.lead_hours is not None)
