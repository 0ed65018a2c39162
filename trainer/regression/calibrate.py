"""One calibration, from the recent hours to a file that serves if it has beaten the reference."""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import structlog

from pqpf_core.arrays import Floats
from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, PqpfError
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.source import Hours
from pqpf_core.method.neighbourhoods import SIGMAS_KM
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import Verdict
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR, floor_hour
from trainer.attempts import CalibrationAttempt, PeriodOutcome, Progress, record_calibration
from trainer.data.alignment import FEW_HOURS, MANY_HOURS, alignment_warning
from trainer.data.gaps import summarise
from trainer.data.side_by_side import THREADS
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.correlations import fit_correlations
from trainer.regression.draws import Draw
from trainer.regression.fit import chances, fit_regression, with_reference
from trainer.regression.held_out import best_reference_share, cross_validated, sample_scores
from trainer.regression.places import can_learn_places
from trainer.regression.proof import prove
from trainer.regression.sampled_hours import LONG_RUNS_EVERY, SampledDay, sample_hours
from trainer.regression.sampled_totals import sample_totals
from trainer.regression.samples import Sample, tested_thresholds
from trainer.screen.findings import Findings, with_listing
from trainer.screen.screening import UnrelatedError, refuse_unrelated, screen
from trainer.screen.sketch import Sketch
from trainer.verdicts import (
    CANDIDATE,
    MIN_EVENTS,
    PART_TOLERANCE,
    SERVING,
    brier_excess,
    judge,
    observed_events,
    serving_is_worse,
)

log = structlog.get_logger()

_FEWEST_DAYS = 2
"""One to fit on and one to test on."""

_NEWEST_DAYS = 3

_HEAVIEST_THAT_DECIDES_MM = 10
"""A loss in heavier rain makes a fit unproven there. To refuse it would leave every amount uncalibrated."""


def calibrate(
    config: Config,
    now: datetime,
    *,
    end: datetime | None = None,
    days: int | None = None,
    by_hand: bool = False,
    progress: Progress = lambda _: nullcontext(lambda _: None),
) -> CalibrationAttempt:
    """Fit on the valid days before the midnight `end`, or else on those up to `now`, today included.

    Whether the radar is upside down or an hour off takes downloads to tell. So unless this is run `by_hand`, that is
    asked only of a site without a calibration, and of a fit that is refused or looks unrelated.
    """
    with exclusive(config.paths.calibration_lock, "calibration"):
        record_calibration(config.state, "started")
        try:
            last_day = end - DAY if end else floor_hour(now) - now.hour * HOUR
            midnights = [last_day - number * DAY for number in range(days or config.calibration.days)]
            is_first = _serving(config, 1) is None
            source = Hours(config, THREADS)
            sampled = _sample_hours(source, midnights, now, progress)
            findings = screen(config, sketches := _sketches(sampled))
            if end is None or end >= now:
                record_calibration(config.state, "started", problems=findings.problems)
            _refuse_unrelated(sketches, findings)
            hours = _calibrate_period(config, sampled, findings, midnights, 1, source.observations.settings.step_mm)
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


def _sample_hours(source: Hours, midnights: Sequence[datetime], now: datetime, progress: Progress) -> list[SampledDay]:
    config, radar = source.config, source.observations.settings
    if radar.caveat:
        log.warning(radar.caveat)
    expire(config, now)
    with progress("sampling recent hours") as on_progress:
        return sample_hours(source, midnights, now, on_progress)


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
            outcomes.append(_calibrate_period(config, days[length], findings, midnights, length, step_mm))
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
) -> PeriodOutcome:
    for line in findings.listing():
        log.warning(line, period_hours=period_hours)
    outcome = _fit_and_judge(config, _usable_hours(days, findings, midnights), period_hours, step_mm)
    return outcome.model_copy(update={"reason": with_listing(outcome.reason, findings.listing())})


def _fit_and_judge(config: Config, hours: Sequence[Draw], period_hours: int, step_mm: float | None) -> PeriodOutcome:
    assert config.observations is not None
    thresholds = tested_thresholds(config.products.thresholds_for(period_hours))
    sample = Sample.joined(hour.sample.at_thresholds(thresholds) for hour in hours)
    simulated = config.products.simulated or any(hour.simulated for hour in hours)
    fit = partial(
        fit_regression,
        spacing_km=hours[0].grid_spacing_km,
        step_mm=step_mm,
        simulated=simulated,
        period_hours=period_hours,
        # Decided once, so that the fits that are tested are like the one that would serve.
        with_places=can_learn_places(sample),
    )
    held_out = cross_validated(sample, fit)
    share = best_reference_share(sample, held_out, period_hours)
    held_out = with_reference(held_out, sample, share)
    verdict = _judge(sample, held_out, _would_be_displaced(_serving(config, period_hours), sample))
    if not verdict.passed:
        return PeriodOutcome(period_hours=period_hours, outcome="refused", reason=verdict.reason)
    proof = prove(sample, held_out, scores := sample_scores(sample, {CANDIDATE: held_out}))
    verdict = verdict.model_copy(
        update={"reason": with_listing(verdict.reason, proof.caveats), "scores": tuple(scores)}
    )
    sources = {"precipitation": config.precipitation.url, "observations": config.observations.url}
    facts = {
        "created": datetime.now(UTC),
        "sources": sources,
        "verdict": verdict,
        "longest_lead_hours": _longest_lead(config, sample),
        "reference_share": share,
        "region": config.domain.bounds,
        "proven_up_to_mm": proof.up_to_mm,
        "correlations": fit_correlations(sample, held_out) if period_hours == 1 else None,
    }
    name = CalibrationStore(config.state).add(fit(sample).model_copy(update=facts)).name
    return PeriodOutcome(period_hours=period_hours, outcome="accepted", name=name, reason=verdict.reason)


def _longest_lead(config: Config, sample: Sample) -> int:
    """An hour is sampled at one lead in six, so a sample that comes so near to a run's end stands for all of it."""
    sampled = int(sample.lead_hours.max())
    return max([sampled, *(end for end in config.precipitation.run_lengths if end < sampled + LONG_RUNS_EVERY)])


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


def _judge(sample: Sample, held_out: Floats, serving: CalibrationFile | None) -> Verdict:
    scores = sample_scores(sample, {CANDIDATE: held_out})
    verdict = judge([score for score in scores if score.threshold_mm <= _HEAVIEST_THAT_DECIDES_MM], sample.dates, None)
    if serving is None:
        return verdict
    methods = {CANDIDATE: held_out, SERVING: chances(serving.calibration, sample)}
    if not verdict.passed:
        warning = serving_is_worse(sample_scores(sample, methods), serving.name)
        return verdict.model_copy(update={"reason": verdict.reason + warning})
    # The serving one is a fair rival only on the hours that it has not seen. Those are few, hence the tolerance.
    is_new = sample.is_after(serving.calibration.data_end) & sample.is_verifiable
    scores = sample_scores(sample[is_new], {name: p[is_new] for name, p in methods.items()}) if is_new.any() else []
    if observed_events(scores) >= MIN_EVENTS and (excess := brier_excess(scores, CANDIDATE, SERVING)) > PART_TOLERANCE:
        reason = f"on the newest hours its Brier score is {excess:.1%} worse than that of {serving.name}"
        return verdict.model_copy(update={"passed": False, "reason": reason})
    return verdict


def _serving(config: Config, period_hours: int) -> CalibrationFile | None:
    try:
        return CalibrationStore(config.state).newest(period_hours)
    except InputError:
        return None


def _would_be_displaced(serving: CalibrationFile | None, sample: Sample) -> CalibrationFile | None:
    """The serving calibration, unless its data is newer than the sample's or it cannot be scored on it."""
    is_comparable = serving is not None and serving.calibration.sigmas_km == SIGMAS_KM
    return serving if serving and is_comparable and serving.calibration.data_end <= sample.period[1] else None
