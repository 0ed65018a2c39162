"""The points drawn from one observed window and its forecasts, stored so that tomorrow's fit reads only what is new."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pqpf_core.arrays import Mask
from pqpf_core.config.values import portable_url
from pqpf_core.errors import InputError, NoRoomError
from pqpf_core.grids.described import describe_grid, described_grid
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.forecasts import Precipitation
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.source import Hours
from pqpf_core.hours.staleness import Stamp, Versions, has_other_files, versions_of
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.storage.arrays_on_disk import SAMPLE_FORMAT_VERSION, load_arrays, save_arrays
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey, period_suffix
from trainer.hindsight import readable_calibrations
from trainer.regression.samples import Sample, sample_hour, tested_thresholds
from trainer.regression.tallies import Tally
from trainer.screen.findings import Findings, blank_points
from trainer.screen.sketch import Outline, Sketch

_THRESHOLDS_BEFORE_VERSION_3_MM = (0.25, 1.0, 5.0, 10.0)


@dataclass(frozen=True, eq=False)
class Draw:
    valid_time: datetime
    period_hours: int
    sample: Sample
    grid_spacing_km: float
    simulated: bool
    offered: Versions
    """The files of all the forecasts that there were to choose from."""
    observed: Stamp
    forecasts: dict[int, Stamp]
    """By lead."""
    grid: Grid | None = None
    sketches: Sequence[Sketch] = ()
    """Of its forecasts. An earlier release stored none."""
    predictor_files: Mapping[str, Versions] = field(default_factory=dict)
    """By definition, those that the sample's predictors were read from."""

    def key(self, lead_hours: int) -> ForecastKey:
        return ForecastKey(self.valid_time - lead_hours * HOUR, lead_hours, self.period_hours)

    def for_the_screen(self) -> Sequence[Sketch]:
        return self.sketches or [self._sketch_from_sample(lead) for lead in self.forecasts]

    def screened(self, findings: Findings) -> "Draw | None":
        """With only the points that the screen keeps; None if there are none."""
        leads = [lead for lead in self.forecasts if findings.keeps(self.key(lead))]
        sample = self.sample[np.isin(self.sample.lead_hours, leads)]
        if blanks := [findings.blank[key] for key in map(self.key, leads) if key in findings.blank]:
            sample = sample.without(self._on_model_grid(np.any(blanks, axis=0)))
        return replace(self, sample=sample) if len(sample) else None

    def _on_model_grid(self, blank: Mask) -> Mask:
        """From the screen's blocks. Points whose places are not known all lie in one."""
        if self.grid is None:
            return blank_points(blank, (1, 1))
        model_grid, own_points = self.grid.place_in_model_grid()
        is_blank = np.zeros(model_grid.shape, bool)
        is_blank[own_points] = blank_points(blank, self.grid.shape)
        return is_blank

    def _sketch_from_sample(self, lead_hours: int) -> Sketch:
        """The whole map as one block, which still shows a dry feed or a repeat."""
        sample = self.sample[self.sample.lead_hours == lead_hours]
        forecast, observed, root_mm = (
            np.full((1, 1), sample.weight @ each / max(sample.weight.sum(), 1))
            for each in (sample.reference[:, 0], sample.events[:, 0], np.sqrt(sample.observed_mm))
        )
        return Sketch(
            key=self.key(lead_hours),
            domain_km2=sample.weight.sum() * self.grid_spacing_km**2,
            forecast=Outline(wet_share=forecast, root_mm=forecast),
            observed=Outline(wet_share=observed, root_mm=root_mm, checksum=self.observed.sha256 or ""),
        )


class Draws:
    """By valid time, under a name for the feeds, the region and the features that made them."""

    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        urls = hours.config.precipitation.url, hours.observations.settings.url
        self._folder = self._folder_for(map(portable_url, urls))
        if not self._folder.exists():
            self._take_over_earlier_folder(urls)

    def _folder_for(self, urls: Iterable[str]) -> Path:
        """`urls` stand for the precipitation and the observations."""
        config, radar = self._hours.config, self._hours.observations.settings
        feeds = [(url, feed.pattern, feed.field) for url, feed in zip(urls, (config.precipitation, radar), strict=True)]
        quality, region = (radar.quality_pattern, radar.quality_field), filter(None, [config.domain.bounds])
        variety = repr((feeds, quality, feature_names(SIGMAS_KM), *region, *radar.corrections))
        return config.paths.cached_samples / hashlib.sha256(variety.encode()).hexdigest()[:12]

    def _take_over_earlier_folder(self, urls: Sequence[str]) -> None:
        """Before 0.3.0 it was named for the feeds' whole paths. If they have moved, a calibration says from where."""
        sources = (file.calibration.sources for file in readable_calibrations(self._hours.config.state))
        recorded = {(each.get("precipitation", ""), each.get("observations", "")) for each in sources}
        for earlier_urls in (urls, *sorted(recorded)):
            are_same_feeds = self._folder_for(map(portable_url, earlier_urls)) == self._folder
            if are_same_feeds and (folder := self._folder_for(earlier_urls)).exists():
                folder.rename(self._folder)
                return

    def draw(self, forecasts: Sequence[Precipitation], points: int, offered: Iterable[ForecastKey] = ()) -> Draw:
        """From forecasts of one window. Those on another grid than the first are left out."""
        first = forecasts[0].field
        forecasts = [each for each in forecasts if each.field.grid.matches(first.grid)]
        window = first.valid_time, first.grid, first.period_hours
        observation = self._hours.observations.get(*window, storing=Storing.NOWHERE)
        observed, is_verifiable = observation.for_training(), observation.is_verifiable()
        count, thresholds = points // len(forecasts), self._thresholds(first.period_hours)
        samples = (sample_hour(each.field, observed, count, is_verifiable, thresholds) for each in forecasts)
        outline = Outline.of_observation(observation)
        drawn = Draw(
            valid_time=first.valid_time,
            period_hours=first.period_hours,
            sample=Sample.joined(samples),
            grid_spacing_km=first.grid.spacing_km,
            simulated=observed.simulated or any(each.field.simulated for each in forecasts),
            offered=self._versions(offered),
            observed=observation.stamp(),
            forecasts={each.field.lead_hours: each.stamp() for each in forecasts},
            grid=first.grid,
            sketches=[Sketch.of(each.field, outline) for each in forecasts],
        )
        self.save(drawn)
        return drawn

    def stored(self, valid_time: datetime, period_hours: int = 1) -> Draw | None:
        """Unless one of its hours has changed. It outlives their files."""
        if (drawn := self._load(valid_time, period_hours)) is None:
            return None
        try:
            observed = self._hours.observations.renewed(valid_time, drawn.grid, period_hours, drawn.observed)
            renewed = {n: self._hours.forecasts.renewed(drawn.key(n), each) for n, each in drawn.forecasts.items()}
        except InputError:
            return None
        forecasts = {lead: stamp for lead, stamp in renewed.items() if stamp}
        if observed is None or forecasts.keys() != renewed.keys():
            return None
        if (observed, forecasts) != (drawn.observed, drawn.forecasts):
            self.save(drawn := replace(drawn, observed=observed, forecasts=forecasts))
        return drawn

    def has_more_to_offer(self, drawn: Draw, offered: Sequence[ForecastKey]) -> bool:
        return len(offered) > len(drawn.forecasts) and has_other_files(drawn.offered, self._versions(offered))

    def is_up_to_date(self, drawn: Draw) -> bool:
        """Whether it has all that drawing it today would give."""
        is_for_our_thresholds = set(self._thresholds(drawn.period_hours)) <= set(drawn.sample.thresholds_mm)
        return bool(drawn.sketches and drawn.sample.tallies) and is_for_our_thresholds

    def _thresholds(self, period_hours: int) -> tuple[float, ...]:
        return tested_thresholds(self._hours.config.products.thresholds_for(period_hours))

    def _versions(self, hours: Iterable[ForecastKey]) -> Versions:
        return versions_of(file for hour in hours for file in self._hours.catalogue.precipitation_files(hour, 1))

    def _load(self, valid_time: datetime, period_hours: int) -> Draw | None:
        if (found := load_arrays(self._path(valid_time, period_hours))) is None:
            return None
        about: dict[str, Any] = found[0]
        arrays: dict[str, Any] = found[1]
        grid = described_grid(about["grid"]) if about.get("grid") else None
        tallies = []
        if (shares := arrays.pop("tally", None)) is not None and grid:
            model_grid = grid.place_in_model_grid()[0]
            tallies.append(Tally(int(arrays["valid_hour"][0]), model_grid, tuple(about["first_block"]), shares))
        arrays.setdefault("place", np.zeros(len(arrays["weight"]), np.int32))
        arrays.setdefault("heaviest_near_mm", np.full(len(arrays["weight"]), np.nan, np.float32))
        predictor_files = about.get("predictors", {})
        predictors = {definition: arrays.pop(f"predictor {n}") for n, definition in enumerate(predictor_files)}
        thresholds = tuple(about.get("thresholds_mm", _THRESHOLDS_BEFORE_VERSION_3_MM))
        sample = Sample(thresholds, tuple(tallies), **arrays, predictors=predictors)
        if "observed" in about:
            observed = Stamp(**about["observed"])
            forecasts = {int(lead): Stamp(**stamp) for lead, stamp in about["forecasts"].items()}
        else:
            # It has one list of all its files, and no checksums.
            observed = Stamp(about["stamp"])
            forecasts = dict.fromkeys(np.unique(sample.lead_hours).tolist(), Stamp(about["stamp"], leads_back=1))
        return Draw(
            valid_time=valid_time,
            period_hours=period_hours,
            sample=sample,
            grid_spacing_km=about["grid_spacing_km"],
            simulated=about["simulated"],
            offered=about["stamp"],
            observed=observed,
            forecasts=forecasts,
            grid=grid,
            sketches=[Sketch.model_validate(each) for each in about.get("sketches", ())],
            predictor_files=predictor_files,
        )

    def save(self, drawn: Draw) -> None:
        tally = next(iter(drawn.sample.tallies), None)
        about = {
            "format_version": SAMPLE_FORMAT_VERSION,
            "grid_spacing_km": drawn.grid_spacing_km,
            "simulated": drawn.simulated,
            "stamp": drawn.offered,
            "observed": asdict(drawn.observed),
            "forecasts": {lead: asdict(stamp) for lead, stamp in drawn.forecasts.items()},
            "grid": drawn.grid and describe_grid(drawn.grid),
            "sketches": [each.model_dump(mode="json") for each in drawn.sketches],
            "thresholds_mm": drawn.sample.thresholds_mm,
            "first_block": tally and tally.first_block,
            "predictors": {definition: drawn.predictor_files[definition] for definition in drawn.sample.predictors},
        }
        arrays = drawn.sample.arrays | ({"tally": tally.shares} if tally else {})
        arrays |= {f"predictor {n}": values for n, values in enumerate(drawn.sample.predictors.values())}
        # Without room, tomorrow's fit reads the hour again.
        with suppress(NoRoomError), self._hours.config.disk.sparing_reserve():
            save_arrays(self._path(drawn.valid_time, drawn.period_hours), about, arrays)

    def _path(self, valid_time: datetime, period_hours: int) -> Path:
        return self._folder / f"{valid_time:%Y%m%d}" / f"{valid_time:%H}{period_suffix(period_hours)}.npz"
