"""What a declared predictor means: in which feed it lies, at which hour of which run, and how it is read.

Nothing else tells one kind from another.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from pqpf_core.config.feeds import DeclaredPredictor, Precipitation
from pqpf_core.errors import HourNotInFileError, InputError
from pqpf_core.field import Field
from pqpf_core.formats.selectors import SURFACE, Selector, Selectors, Sum, Variable
from pqpf_core.formats.stored import StoredMap, decode_one
from pqpf_core.hours.catalogue import Run
from pqpf_core.hours.forecasts import Forecasts, ReadField
from pqpf_core.hours.staleness import versions_of
from pqpf_core.inputs.fetching import Wanted
from pqpf_core.inputs.names import misnamed
from pqpf_core.site import Site, chosen
from pqpf_core.storage.source import Arrival
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, describe_run, floor_hour, hours_between
from pqpf_core.windows import ForecastKey


@lru_cache
def feed_of(declared: DeclaredPredictor, own: Precipitation) -> Precipitation:
    """The site's own, or else another model's, whose runs may be of any length."""
    if declared.url is None:
        return own
    return Precipitation(
        url=declared.url,
        pattern=declared.pattern,
        field=declared.precipitation_field,
        run_every=declared.run_every or own.run_every,
        run_lengths=(MAX_LEAD_HOURS,),
    )


def source_hour(declared: DeclaredPredictor, own: Precipitation, hour: ForecastKey) -> ForecastKey | None:
    """Which hour of its feed stands beside the forecast's. None if no run has it, as before a run's first hour.

    The settings alone decide, and never the files, so a fit and a forecast always mean the same.
    """
    feed, valid_time, run = feed_of(declared, own), hour.valid_time + declared.lead_offset * HOUR, hour.init_time
    if declared.url is not None:
        run = floor_hour(run - declared.delay)
        run -= run.hour % feed.run_every * HOUR

    def reaches_the_hour(run: datetime) -> bool:
        lead = (valid_time - run) // HOUR
        return lead <= feed.last_lead(run) or (run == hour.init_time and lead <= hour.lead_hours)

    runs_to_go = declared.runs_back
    while runs_to_go and valid_time - run < max(feed.run_lengths) * HOUR:
        run -= feed.run_every * HOUR
        runs_to_go -= reaches_the_hour(run)
    if runs_to_go or valid_time <= run or not reaches_the_hour(run):
        return None
    return ForecastKey(run, (valid_time - run) // HOUR)


@lru_cache
def reach_back(predictors: tuple[DeclaredPredictor, ...], own: Precipitation) -> timedelta:
    """How much older than a forecast's run the runs of its predictors can be."""
    midnight = datetime(2000, 1, 1, tzinfo=UTC)
    runs = hours_between(midnight, midnight + DAY - HOUR, every=own.run_every)
    hours = [ForecastKey(run, lead) for run in runs for lead in own.published_leads(run)]
    sources = ((hour, source_hour(declared, own, hour)) for declared in predictors for hour in hours)
    return max((hour.init_time - source.init_time for hour, source in sources if source), default=timedelta())


def wanted_of_file(declared: DeclaredPredictor, site: Site, file: Arrival) -> Wanted:
    """The `site` is that of the predictor's feed."""
    if declared.is_precipitation:
        return site.wanted_precipitation(file)
    return Wanted(_selectors(declared), file.times.valid, may_be_growing=file.is_whole_run)


def read_predictor(
    declared: DeclaredPredictor, feed: Forecasts, source: ForecastKey, file: Arrival, run: Run, fresh: Collection[str]
) -> ReadField:
    """On its own grid, from the run's file for the hour."""
    if declared.is_precipitation:
        return feed.uncut_from_files(source, file, run.files.values(), fresh=fresh)
    site = feed.catalogue.site
    found, record = site.find_field(file, wanted_of_file(declared, site, file), fresh=fresh)
    maps = [each for each in found.maps if (each.init_time, each.valid_time) == (source.init_time, source.valid_time)]
    if not maps and file.is_whole_run:
        raise HourNotInFileError(found.name, f"does not have the field at +{source.lead_hours} h")
    if not maps:
        said, held = (describe_run(each.init_time, each.valid_time) for each in (source, found.maps[0]))
        raise misnamed(found.name, said, held)
    # A longer period would mean something else at every lead.
    for lengths in ((None, timedelta()), (HOUR,)):
        if suitable := [each for each in maps if each.period.length in lengths]:
            return ReadField(_only_one(suitable), (record,), versions_of([file]))
    raise InputError(found.name, f"has the field as {maps[0].period}; a predictor's must be of an instant or an hour")


def _only_one(maps: Sequence[StoredMap]) -> Field:
    try:
        return decode_one(maps)
    except InputError as error:
        if len(maps) == 1:
            raise
        raise InputError(error.name, f"{error.cause}, or choose one by its level_type and level") from None


def _selectors(declared: DeclaredPredictor) -> Selectors:
    """A field at several levels is taken at the surface, and a variable in whatever unit it has."""
    selectors: list[Selector | Variable | Sum] = []
    for each in chosen(declared.field, ()):
        if isinstance(each, Selector) and each.level_type is None:
            selectors.append(replace(each, level_type=SURFACE))
        selectors.append(_in_any_unit(each))
    return selectors


def _in_any_unit(selector: Selector | Variable | Sum) -> Selector | Variable | Sum:
    if isinstance(selector, Sum):
        return Sum(tuple(replace(part, scale=part.scale or 1.0) for part in selector.parts))
    return replace(selector, scale=selector.scale or 1.0)
