"""Fitting the correlations of scenarios to the days that a calibration's trials held out.

Two things are matched: how the errors at pairs of points go together, and how often an amount falls anywhere in a box.
Pairs alone would make the second too rare, since real rain has more small cells than a Gaussian field with its pairs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from pqpf_core.arrays import Floats
from pqpf_core.grids.grid import Grid
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS, MOST_PATCHINESS, Correlations
from pqpf_core.method.neighbourhoods import PACKING_SLACK_MM
from pqpf_core.method.random_fields import gaussian_fields
from trainer.regression.error_pairs import pair_classes
from trainer.regression.samples import Sample, near_side

_HEAVIEST_MM, _FEWEST_EVENTS, _FITTED_THRESHOLDS = 10, 500, 4
"""The four highest thresholds count, of those up to 10 mm that 500 of the sample's points reached."""

_FEWEST_CLASSES = 5
_WET_PAIRS_OF_FULL_WEIGHT = 1000
"""More pairs from the same storms tell no more."""

_WEIGHT_OF_BOXES = 3.0
_PULLS = 0.3, 0.03, 0.1
"""Towards the defaults, which therefore stand wherever the sample says nothing."""

_LEAST, _MOST = (1e-4, np.log(0.1), 0), (1, np.log(100), MOST_PATCHINESS)
"""Like the pulls: for a weight, for the logarithm of a memory, and for the patchiness."""

_TRIAL_MEMBERS = 1500


def fit_correlations(sample: Sample, chances: Floats) -> Correlations | None:
    """From (point, threshold) chances that were made without the points' days. None if there is too little rain."""
    is_common = sample.events[sample.is_verifiable].sum(axis=0) >= _FEWEST_EVENTS
    thresholds = np.flatnonzero(is_common & (np.array(sample.thresholds_mm) <= _HEAVIEST_MM))[-_FITTED_THRESHOLDS:]
    classes = list(pair_classes(sample, chances, thresholds.tolist()))
    if sample.model_grid is None or sum(each.lag_hours == 0 for each in classes) < _FEWEST_CLASSES:
        return None
    boxes = _Boxes(sample, sample.model_grid, chances, thresholds.tolist())
    distances, lags, levels = np.array([(each.distance_km, each.lag_hours, each.level) for each in classes]).T
    trust = np.sqrt([min(each.wet_pairs / _WET_PAIRS_OF_FULL_WEIGHT, 1) for each in classes])
    default, parts = DEFAULT_CORRELATIONS, len(DEFAULT_CORRELATIONS.scales_km)
    start = np.concatenate([default.shares, np.log(default.memories_hours), [default.patchiness]])
    pulls, least, most = (np.repeat(each, [parts, parts, 1]) for each in (_PULLS, _LEAST, _MOST))

    def of(parameters: Floats) -> Correlations:
        shares, memories = parameters[:parts] / parameters[:parts].sum(), np.exp(parameters[parts:-1])
        return Correlations(default.scales_km, tuple(shares.tolist()), tuple(memories.tolist()), float(parameters[-1]))

    def misfits(parameters: Floats) -> Floats:
        trial = of(parameters)
        of_field = trial.between(distances, lags, levels)
        of_pairs = [each.expected(own) - each.observed for each, own in zip(classes, of_field, strict=True)]
        return np.concatenate(
            [trust * of_pairs, _WEIGHT_OF_BOXES * boxes.log_biases(trial), pulls * (parameters - start)]
        )

    fitted = of(optimize.least_squares(misfits, start, bounds=(least, most), diff_step=1e-3, ftol=1e-4, max_nfev=30).x)
    return replace(
        fitted,
        weights=tuple(round(weight, 3) for weight in fitted.weights),
        memories_hours=tuple(round(memory, 1) for memory in fitted.memories_hours),
        patchiness=round(fitted.patchiness, 2),
    )


class _Boxes:
    """Those around the sample's points. The chance at a point is taken to hold all over its box."""

    _LEVELS = np.linspace(-5, 5, 201)

    def __init__(self, sample: Sample, grid: Grid, chances: Floats, thresholds: Sequence[int]) -> None:
        is_known = sample.is_on_its_grid() & sample.is_verifiable & ~np.isnan(sample.heaviest_near_mm)
        weight, heaviest_mm = sample.weight[is_known].astype(np.float64), sample.heaviest_near_mm[is_known]
        self._wet_if_the_field_reaches: list[Floats] = []
        """For each threshold and each of the `_LEVELS`: the wet boxes, as a share of those that were."""
        for threshold in thresholds:
            chance, events = chances[is_known, threshold], sample.events[is_known, threshold]
            if events.sum() >= _FEWEST_EVENTS:
                wet_boxes = weight @ (heaviest_mm >= sample.thresholds_mm[threshold] - PACKING_SLACK_MM)
                # A bias of the chances themselves is not for the correlations to make good.
                bias = (weight @ chance) / (weight @ events)
                by_level = np.histogram(-special.ndtri(chance).clip(max=5), self._LEVELS, weights=weight)[0]
                self._wet_if_the_field_reaches.append(np.append(0, by_level.cumsum()) / (bias * wet_boxes))
        self._parts = _fields_of_each_part(grid)

    def log_biases(self, correlations: Correlations) -> Floats:
        sizes = np.sqrt(correlations.shares, dtype=np.float32)
        coarse, fine = (
            np.tensordot(sizes * is_of_kind, self._parts, 1)
            for is_of_kind in (~correlations.is_fine, correlations.is_fine)
        )
        # Each member's highest level in the box, which the factors in turn depend on.
        highest = (coarse + fine).max(axis=0)
        for _ in range(2):
            on_coarse, on_fine = correlations.factors(highest)
            highest = (on_coarse * coarse + on_fine * fine).max(axis=0)
        return np.log([np.interp(highest, self._LEVELS, each).mean() + 1e-9 for each in self._wet_if_the_field_reaches])


def _fields_of_each_part(grid: Grid) -> Floats:
    """(part, point, member), on a box in the middle of the grid."""
    rows, columns = np.indices((near_side(grid),) * 2).reshape(2, -1)
    positions_km = grid.in_space_km(rows + grid.ny // 2, columns + grid.nx // 2)
    parts = []
    for seed, scale_km in enumerate(DEFAULT_CORRELATIONS.scales_km):
        alone = Correlations((scale_km,), (1.0,), (1.0,))
        groups = gaussian_fields(alone, positions_km, np.array([0]), _TRIAL_MEMBERS, seed)
        fields = np.concatenate([(coarse + fine)[:, 0] for coarse, fine in groups]).T
        # A field with its sign turned is as likely.
        parts.append(np.hstack([fields, -fields]))
    return np.stack(parts)
