"""One calibration, from the recent hours to a file that serves if it has beaten the reference."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, PqpfError
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.source import Hours
from pqpf_core.models.calibration import Calibration, CalibrationFile
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR, floor_hour
from trainer.attempts import CalibrationAttempt, PeriodOutcome, Progress, no_progress, record_calibration
from trainer.data.alignment import FEW_HOURS, MANY_HOURS, alignment_warning
from trainer.data.gaps import summarise
from trainer.data.side_by_side import THREADS
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.candidate import Candidate
from trainer.regression.draws import Draw
from trainer.regression.sampled_hours import SampledDay, sample_hours
from trainer.regression.sampled_predictors import PredictorSampler
from trainer.regression.sampled_totals import sample_totals
from trainer.screen.findings import Findings, with_listing
from trainer.screen.screening import UnrelatedError, refuse_unrelated, screen
from trainer.screen.sketch import Sketch

log = structlog.get_logger()

_FEWEST_DAYS = 2
"""One to fit on and one to test on."""

_NEWEST_DAYS = 3


def calibrate(
    config: Config,
    now: datetime,
    *,
    end: datetime | None = None,
    days: int | None = None,
    by_hand: bool = False,
    with_predictors: bool = True,
    progress: Progress = no_progress,
) -> CalibrationAttempt:
    """Fit on the valid days before the midnight `end`, or else on those up to `now`, today included.

    Whether the radar is upside down or an hour off takes downloads to tell. So unless this is run `by_hand`, that is
    asked only of a site without a calibration, and of a fit that is refused or looks unrelated.
    """
    with exclusive(config.paths.calibration_lock, "calibration"):
        record_calibration(config.state, "started")
        try:
            midnights, is_first = _midnights(config, now, end, days), _serving(config, 1) is None
            expire(config, now)
            source = Hours(config if with_predictors else config.model_copy(update={"predictors": ()}), THREADS)
            sampled, lacks = _sample_hours(source, midnights, now, progress)
            findings = screen(config, sketches := _sketches(sampled))
            if end is None or end >= now:
                record_calibration(config.state, "started", problems=findings.problems)
            _refuse_unrelated(sketches, findings)
            step_mm = source.observations.settings.step_mm
            hours = _calibrate_period(source.config, sampled, findings, midnights, 1, step_mm, lacks)
            totals = _calibrate_totals(source, sketches, midnights, now, progress) if config.products.totals else []
        except (UnrelatedError, TooLittleDataError) as error:
            reason = str(error) + _alignment_advice_on_failure(config, midnights, now, error, by_hand=by_hand)
            record_calibration(config.state, "failed", reason)
            raise type(error)(reason) from None
        except Exception as error:
            record_calibration(config.state, "failed", str(error) if isinstance(error, PqpfError) else repr(error))
            raise
        reason = hours.reason
        if by_hand or is_first or hours.outcome == "refused":
            reason += _alignment_advice(config, midnights, now, MANY_HOURS)
        return record_calibration(config.state, hours.outcome, reason, hours.name, totals)


def try_calibration(
    config: Config,
    now: datetime,
    *,
    end: datetime | None = None,
    days: int | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """For hours, whatever its verdict. Nothing serves it or records it, and only the caches are added to."""
    midnights, source = _midnights(config, now, end, days), Hours(config, THREADS)
    sampled, lacks = _sample_hours(source, midnights, now, progress)
    findings = screen(config, sketches := _sketches(sampled))
    _refuse_unrelated(sketches, findings)
    hours = _usable_hours(sampled, findings, midnights)
    candidate = Candidate(config, hours, source.observations.settings.step_mm, lacks)
    verdict = candidate.verdict(serving=None)
    return candidate.calibration(
        verdict.model_copy(update={"reason": with_listing(verdict.reason, findings.listing())})
    )


def _midnights(config: Config, now: datetime, end: datetime | None, days: int | None) -> list[datetime]:
    """The newest first."""
    last_day = end - DAY if end else floor_hour(now) - now.hour * HOUR
    return [last_day - number * DAY for number in range(days or config.calibration.days)]


def _alignment_advice(config: Config, midnights: Sequence[datetime], now: datetime, most_hours: int) -> str:
    """What to add to the reason, and logged too; empty if the radar seems to be read as it should be."""
    last_run = min(midnights[0] + DAY - HOUR, now)
    if (warning := alignment_warning(config, midnights[-1], last_run, most_hours=most_hours)) is None:
        return ""
    log.warning(warning)
    return f". Beware: {warning}"


def _alignment_advice_on_failure(
    config: Config, midnights: Sequence[datetime], now: datetime, error: PqpfError, *, by_hand: bool
) -> str:
    is_unrelated = isinstance(error, UnrelatedError)
    advice = _alignment_advice(config, midnights, now, MANY_HOURS) if by_hand or is_unrelated else ""
    if is_unrelated and not advice and len(midnights) > _NEWEST_DAYS:
        # A feed that has just changed is outvoted by its sound days.
        return _alignment_advice(config, midnights[:_NEWEST_DAYS], now, FEW_HOURS)
    return advice


def _sample_hours(
    source: Hours, midnights: Sequence[datetime], now: datetime, progress: Progress
) -> tuple[list[SampledDay], dict[str, str]]:
    """With the reasons, by name, why predictors could not be read."""
    if caveat := source.observations.settings.caveat:
        log.warning(caveat)
    with progress("sampling recent hours") as on_progress:
        days = sample_hours(source, midnights, now, on_progress)
    sampler = PredictorSampler(source)
    if source.config.predictors:
        with progress("sampling their predictors") as on_progress:
            sampler.add_to(days, on_progress)
    return days, sampler.lacks


def _sketches(days: Sequence[SampledDay]) -> list[Sketch]:
    return [sketch for day in days for drawn in day.draws for sketch in drawn.for_the_screen()]


def _refuse_unrelated(sketches: Sequence[Sketch], findings: Findings) -> None:
    """Also if only the newest days are, since a setting may be the cure, and the days before have had their fit."""
    refuse_unrelated(sketches, findings)
    newest_days = sorted({each.key.valid_time.date() for each in sketches})[-_NEWEST_DAYS:]
    refuse_unrelated([each for each in sketches if each.key.valid_time.date() in newest_days], findings)


def _calibrate_totals(
    source: Hours, hours: Sequence[Sketch], midnights: Sequence[datetime], now: datetime, progress: Progress
) -> list[PeriodOutcome]:
    """After the hours, whose new calibration serves meanwhile, and stands whatever goes wrong here."""
    config = source.config
    try:
        with progress("sampling recent totals") as on_progress:
            days = sample_totals(source, midnights, now, on_progress)
    except PqpfError as error:
        return [PeriodOutcome(period_hours=n, outcome="failed", reason=str(error)) for n in config.products.totals]
    # Totals spread over more values, among which the radar's step is harder to find.
    of_hours = _serving(config, 1)
    step_mm = of_hours.calibration.step_mm if of_hours else source.observations.settings.step_mm
    outcomes = []
    for length in config.products.totals:
        try:
            found = screen(config, [*hours, *_sketches(days[length])])
            findings = replace(found, faults={key: fault for key, fault in found.faults.items() if key.window.is_total})
            outcomes.append(_calibrate_period(config, days[length], findings, midnights, length, step_mm, {}))
        except PqpfError as error:
            outcomes.append(PeriodOutcome(period_hours=length, outcome="failed", reason=str(error)))
    return outcomes


def _calibrate_period(
    config: Config,
    days: Sequence[SampledDay],
    findings: Findings,
    midnights: Sequence[datetime],
    period_hours: int,
    step_mm: float | None,
    predictor_lacks: Mapping[str, str],
) -> PeriodOutcome:
    for line in (listing := findings.listing()):
        log.warning(line, period_hours=period_hours)
    candidate = Candidate(config, _usable_hours(days, findings, midnights), step_mm, predictor_lacks)
    if not (verdict := candidate.verdict(_serving(config, period_hours))).passed:
        return PeriodOutcome(period_hours=period_hours, outcome="refused", reason=with_listing(verdict.reason, listing))
    file = CalibrationStore(config.state).add(candidate.calibration(verdict))
    reason = with_listing((file.calibration.verdict or verdict).reason, listing)
    return PeriodOutcome(period_hours=period_hours, outcome="accepted", name=file.name, reason=reason)


def _usable_hours(days: Sequence[SampledDay], findings: Findings, midnights: Sequence[datetime]) -> list[Draw]:
    """Newest day first. Hours from before a change of the model's resolution are left out."""
    hours = [hour for day in days for drawn in day.draws if (hour := drawn.screened(findings))]
    gaps = Counter(gap for day in days for gap in day.gaps)
    usable = [hour for hour in hours if abs(hour.grid_spacing_km / hours[0].grid_spacing_km - 1) < 0.05]
    gaps.update(["on an earlier grid"] * (len(hours) - len(usable)))
    found = len({day for hour in usable for day in hour.sample.dates})
    if found < _FEWEST_DAYS:
        raise TooLittleDataError(
            f"too little data to calibrate: {found} of the days from {midnights[-1]:%Y-%m-%d} to "
            f"{midnights[0]:%Y-%m-%d} have forecasts and observations, and {_FEWEST_DAYS} are needed. "
            f"Gaps: {'; '.join([*findings.listing(), *summarise(gaps)]) or 'none'}"
        )
    log.info("sampled", days=found, hours=len(usable), gaps="; ".join(summarise(gaps)) or None)
    return usable


def _serving(config: Config, period_hours: int) -> CalibrationFile | None:
    try:
        return CalibrationStore(config.state).newest(period_hours)
    except InputError:
        return None
