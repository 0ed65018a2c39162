"""Which declared predictors a regression keeps: those that lower its Brier score on days that it has not seen."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import numpy as np

from pqpf_core.arrays import Floats, Mask
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.predictor_fits import PredictorTrial
from trainer.regression.held_out import cross_validated
from trainer.regression.samples import Sample

_FEWEST_DAYS = 3

_POINTS_FOR_A_TRIAL = 30_000
"""With fewer, the noise in a predictor's coefficients hides a small gain."""

_LEAST_GAIN = 0.005
"""A smaller one is not worth a file to wait for, and on ten days noise can earn it."""

_STANDARD_ERRORS = 0.5
"""That the gain must also reach, across the days. So little is enough, since a useless predictor tends to lose."""


@dataclass(frozen=True, eq=False)
class PredictorSelection:
    kept: Sequence[DeclaredPredictor]
    trials: tuple[PredictorTrial, ...]
    held_out: Floats
    """(point, threshold) chances, with the kept predictors wherever a point has them all."""

    def fitted(self, sample: Sample, fit: Callable[..., Calibration]) -> Calibration:
        """With all that were kept, without each one, and with each alone, so that a lacking one costs little more."""
        sizes = sorted({len(self.kept), len(self.kept) - 1, 1} - {0, -1}, reverse=True)
        sets = [each for size in sizes for each in combinations(self.kept, size)]
        return fit(sample, predictor_sets=sets).model_copy(update={"predictor_trials": self.trials})


def select_predictors(
    sample: Sample,
    declared: Sequence[DeclaredPredictor],
    fit: Callable[..., Calibration],
    held_out: Floats,
    lacks: Mapping[str, str] | None = None,
) -> PredictorSelection:
    """From the fit with all, each is taken out in turn, and stays out unless that costs enough.

    To add them one by one would miss those that help only together, as the hours before and after do.
    `held_out` are the plain fit's chances. `lacks` say by name why a predictor could not be read.
    """

    def points_with(predictors: Iterable[DeclaredPredictor]) -> Mask:
        return sample.has_predictors(each.definition for each in predictors)

    def days_with(*predictors: DeclaredPredictor) -> int:
        return len(np.unique(sample.day[points_with(predictors)]))

    @cache
    def chances_with(predictors: tuple[DeclaredPredictor, ...]) -> Floats:
        with_them = partial(fit, predictor_sets=[predictors] if predictors else [], is_trial=True)
        found = cross_validated(sample, with_them, _POINTS_FOR_A_TRIAL)
        return np.where(points_with(predictors)[:, None], found, held_out)

    kept, trials = tuple(declared), {}
    # The rarest goes first, since it limits the days for all. Of two that say the same, the first declared stays.
    for candidate in sorted(declared, key=lambda each: (days_with(each), -declared.index(each))):
        others, points = tuple(each for each in kept if each != candidate), points_with(kept)
        if (days := days_with(*kept)) < _FEWEST_DAYS:
            cause = f" ({lacks[candidate.name]})" if lacks and candidate.name in lacks else ""
            reason = f"it could be tested on {days} days, and {_FEWEST_DAYS} are needed{cause}"
            trial = PredictorTrial(name=candidate.name, kept=False, reason=reason)
        else:
            trial = _trial(candidate.name, sample[points], chances_with(kept)[points], chances_with(others)[points])
        trials[candidate], kept = trial, kept if trial.kept else others
    return PredictorSelection(kept, tuple(trials[each] for each in declared), chances_with(kept) if kept else held_out)


def _trial(name: str, sample: Sample, with_it: Floats, without_it: Floats) -> PredictorTrial:
    day = np.unique(sample.day, return_inverse=True)[1]
    new, old = (
        np.bincount(day, sample.trusted_weight * np.square(chances - sample.events).sum(axis=1))
        for chances in (with_it, without_it)
    )
    total, days = max(old.sum(), 1e-12), len(old)
    gain = float((old - new).sum() / total)
    standard_error = np.std(old - new - gain * old, ddof=1) * np.sqrt(days) / total
    reason = f"on {days} unseen days it {'lowers' if gain >= 0 else 'raises'} the Brier score by {abs(gain):.1%}"
    is_kept = bool(gain >= max(_LEAST_GAIN, _STANDARD_ERRORS * standard_error))
    if gain >= 0 and not is_kept:
        reason += ", which is too little" if gain < _LEAST_GAIN else ", which may be chance"
    return PredictorTrial(name=name, kept=is_kept, gain=round(gain, 5), reason=reason)
