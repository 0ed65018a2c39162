"""The regression that some sampled hours give, with its verdict from days that were held out in turn."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

from pqpf_core.arrays import Floats
from pqpf_core.config.schema import Config
from pqpf_core.method.neighbourhoods import SIGMAS_KM
from pqpf_core.models.calibration import Calibration, CalibrationFile
from pqpf_core.models.card import Verdict
from trainer.regression.correlations import fit_correlations
from trainer.regression.draws import Draw
from trainer.regression.fit import chances, fit_regression, with_reference
from trainer.regression.held_out import best_reference_share, cross_validated, sample_scores
from trainer.regression.places import can_learn_places
from trainer.regression.predictor_trials import select_predictors
from trainer.regression.proof import prove
from trainer.regression.sampled_hours import LONG_RUNS_EVERY
from trainer.regression.samples import Sample, tested_thresholds
from trainer.screen.findings import with_listing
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

_HEAVIEST_THAT_DECIDES_MM = 10
"""A loss in heavier rain makes a fit unproven there. To refuse it would leave every amount uncalibrated."""


class Candidate:
    """Making one runs the tests. The final fit takes as long again, and is made only when it is asked for."""

    def __init__(
        self, config: Config, hours: Sequence[Draw], step_mm: float | None, predictor_lacks: Mapping[str, str]
    ) -> None:
        self._config, self._period_hours = config, hours[0].period_hours
        thresholds = tested_thresholds(config.products.thresholds_for(self._period_hours))
        self._sample = sample = Sample.joined(hour.sample.at_thresholds(thresholds) for hour in hours)
        self._fit = partial(
            fit_regression,
            spacing_km=hours[0].grid_spacing_km,
            step_mm=step_mm,
            simulated=config.products.simulated or any(hour.simulated for hour in hours),
            period_hours=self._period_hours,
            # Decided once, so that the fits that are tested are like the one that would serve.
            with_places=can_learn_places(sample),
        )
        plain = cross_validated(sample, self._fit)
        declared = config.predictors if self._period_hours == 1 else ()
        self._predictors = select_predictors(sample, declared, self._fit, plain, predictor_lacks)
        self._reference_share = best_reference_share(sample, plain, self._period_hours)
        self._held_out = with_reference(self._predictors.held_out, sample, self._reference_share)

    def verdict(self, serving: CalibrationFile | None) -> Verdict:
        """Against the reference, and against the `serving` calibration if this one would displace it."""
        return _judge(self._sample, self._held_out, serving if _would_be_displaced(serving, self._sample) else None)

    def calibration(self, verdict: Verdict) -> Calibration:
        config, sample, held_out = self._config, self._sample, self._held_out
        assert config.observations is not None
        proof = prove(sample, held_out, scores := sample_scores(sample, {CANDIDATE: held_out}))
        reason = with_listing(verdict.reason, [*proof.caveats, *map(str, self._predictors.trials)])
        facts = {
            "created": datetime.now(UTC),
            "sources": {"precipitation": config.precipitation.url, "observations": config.observations.url},
            "verdict": verdict.model_copy(update={"reason": reason, "scores": tuple(scores)}),
            "longest_lead_hours": _longest_lead(config, sample),
            "reference_share": self._reference_share,
            "region": config.domain.bounds,
            "proven_up_to_mm": proof.up_to_mm,
            "correlations": fit_correlations(sample, held_out) if self._period_hours == 1 else None,
        }
        return self._predictors.fitted(sample, self._fit).model_copy(update=facts)


def _longest_lead(config: Config, sample: Sample) -> int:
    """An hour is sampled at one lead in six, so a sample that comes so near to a run's end stands for all of it."""
    sampled = int(sample.lead_hours.max())
    return max([sampled, *(end for end in config.precipitation.run_lengths if end < sampled + LONG_RUNS_EVERY)])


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


def _would_be_displaced(serving: CalibrationFile | None, sample: Sample) -> bool:
    """Not if its data is newer than the sample's, or if it cannot be scored on it."""
    if serving is None or serving.calibration.sigmas_km != SIGMAS_KM:
        return False
    return serving.calibration.data_end <= sample.period[1]
