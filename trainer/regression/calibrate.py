"""One calibration, from the recent hours to a file that serves if it has beaten the reference."""

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from functools import partial

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, PqpfError
from pqpf_core.method.neighbourhoods import SIGMAS_KM
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import Verdict
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR, floor_hour
from trainer.attempts import CALIBRATION_LOCK_NAME, CalibrationAttempt, Progress, record_calibration
from trainer.data.gaps import summarise
from trainer.fitting.survey import TooLittleDataError
from trainer.regression.fit import chances, fit_regression
from trainer.regression.held_out import cross_validated, refuse_unrelated, sample_scores
from trainer.regression.recent import RecentHours, SampledDay, SampledHour
from trainer.regression.samples import Sample
from trainer.verdicts import CANDIDATE, SERVING, judge, serving_is_worse

log = structlog.get_logger()

_FEWEST_DAYS = 2
"""One to fit on and one to test on."""


def calibrate(
    config: Config,
    now: datetime,
    *,
    end: datetime | None = None,
    days: int | None = None,
    progress: Progress = lambda _: nullcontext(lambda _: None),
) -> CalibrationAttempt:
    """Fit on the valid days before the midnight `end`, or else on those up to `now`, today included."""
    with exclusive(config.state / CALIBRATION_LOCK_NAME, "calibration"):
        record_calibration(config.state, "started")
        try:
            last_day = end - DAY if end else floor_hour(now) - now.hour * HOUR
            midnights = [last_day - number * DAY for number in range(days or config.calibration.days)]
            name, verdict = _calibrate(config, midnights, now, progress)
        except Exception as error:
            record_calibration(config.state, "failed", str(error) if isinstance(error, PqpfError) else repr(error))
            raise
        return record_calibration(config.state, "accepted" if verdict.passed else "refused", verdict.reason, name)


def _calibrate(
    config: Config, midnights: Sequence[datetime], now: datetime, progress: Progress
) -> tuple[str | None, Verdict]:
    recent, store = RecentHours(config), CalibrationStore(config.state)
    assert config.observations is not None
    if config.observations.caveat:
        log.warning(config.observations.caveat)
    recent.forget_before(min(midnights[-1], now - max(config.calibration.days * DAY, config.retention.cache)))
    with progress("sampling recent hours") as on_progress:
        hours = _usable_hours(recent.read(midnights, now, on_progress), midnights)
    sample = Sample.joined(hour.sample for hour in hours)
    refuse_unrelated(sample)
    simulated = config.products.simulated or any(hour.simulated for hour in hours)
    fit = partial(
        fit_regression, spacing_km=hours[0].grid_spacing_km, step_mm=config.observations.step_mm, simulated=simulated
    )
    verdict = judge(sample_scores(sample, {CANDIDATE: cross_validated(sample, fit)}), sample.dates, None)
    if not verdict.passed:
        return None, verdict.model_copy(update={"reason": verdict.reason + _warning_of_serving(store, sample)})
    sources = {"precipitation": config.precipitation.url, "observations": config.observations.url}
    facts = {"created": datetime.now(UTC), "sources": sources, "verdict": verdict}
    return store.add(fit(sample).model_copy(update=facts)).name, verdict


def _usable_hours(days: Sequence[SampledDay], midnights: Sequence[datetime]) -> list[SampledHour]:
    """Newest day first. Hours from before a change of the model's resolution are left out."""
    hours = [hour for day in days for hour in day.hours]
    gaps = Counter(gap for day in days for gap in day.gaps)
    usable = [hour for hour in hours if abs(hour.grid_spacing_km / hours[0].grid_spacing_km - 1) < 0.05]
    gaps.update(["on an earlier grid"] * (len(hours) - len(usable)))
    found = len({day for hour in usable for day in hour.sample.dates})
    if found < _FEWEST_DAYS:
        raise TooLittleDataError(
            f"too little data to calibrate: {found} of the days from {midnights[-1]:%Y-%m-%d} to "
            f"{midnights[0]:%Y-%m-%d} have forecasts and observations, and {_FEWEST_DAYS} are needed. "
            f"Gaps: {'; '.join(summarise(gaps)) or 'none'}"
        )
    log.info("sampled", days=found, hours=len(usable), gaps="; ".join(summarise(gaps)) or None)
    return usable


def _warning_of_serving(store: CalibrationStore, sample: Sample) -> str:
    """After a refusal the last calibration goes on serving, which must not be silent if it has gone bad."""
    try:
        serving = store.newest()
    except InputError:
        return ""
    if serving is None or serving.calibration.sigmas_km != SIGMAS_KM:
        return ""
    return serving_is_worse(sample_scores(sample, {SERVING: chances(serving.calibration, sample)}), serving.name)
