"""Fitting a `TailMap`, so that each threshold's mean chance on a sample is about its frequency."""

from dataclasses import replace

import numpy as np

from pqpf_core.method.mixture import Mixture
from pqpf_core.method.steps import event_edge
from pqpf_core.method.tail_map import TailMap
from trainer.regression.samples import Sample
from trainer.regression.storms import count_storms
from trainer.regression.tallies import RAIN_MM

_UNCORRECTED_STORMS = 0.2
"""What the mixture says counts as so many storms against the sample's. It is known to be poor, so that is few."""

_FEWEST_STORMS_TO_LOWER = 3
"""A quiet fortnight says little of the storm that ends it."""

_LARGEST_STRETCH = 4
"""Between two thresholds, true amounts rise at most so many times as fast as the mixture's, or as slowly."""

_AMOUNTS_TRIED = 48


def fit_tail(mixture: Mixture, sample: Sample) -> TailMap | None:
    """From the distribution at each of the sample's points. None if there is no heavier rain than `RAIN_MM`.

    Up to that amount nothing changes, so neither does what counts as dry.
    """
    edges = [event_edge(threshold, mixture.step_mm, mixture.floor_mm) for threshold in sample.thresholds_mm]
    unchanged_mm = max(RAIN_MM, event_edge(RAIN_MM, mixture.step_mm, mixture.floor_mm))
    weight = sample.trusted_weight / sample.trusted_weight.sum(dtype=np.float64)
    tried = np.geomspace(unchanged_mm, _LARGEST_STRETCH * max(*edges, unchanged_mm), _AMOUNTS_TRIED)
    chances = replace(mixture, step_mm=0, floor_mm=0, tail=None).quick_exceedance(tried.tolist()).numpy() @ weight
    rarities = np.maximum.accumulate(-np.log(chances.clip(1e-30)))

    true, own = [unchanged_mm], [unchanged_mm]
    for edge, frequency, storms in zip(edges, weight @ sample.events, count_storms(sample), strict=True):
        if edge <= true[-1] or storms == 0:
            continue
        # Without evidence, the correction of the threshold below would go on.
        expected = np.exp(-np.interp(edge * own[-1] / true[-1], tried, rarities))
        if frequency < expected and storms < _FEWEST_STORMS_TO_LOWER:
            continue
        wanted = np.average([frequency, expected], weights=[storms, _UNCORRECTED_STORMS])
        rise, true_rise = np.interp(-np.log(wanted), rarities, tried) - own[-1], edge - true[-1]
        own.append(own[-1] + float(np.clip(rise, true_rise / _LARGEST_STRETCH, true_rise * _LARGEST_STRETCH)))
        true.append(edge)
    if len(true) == 1:
        return None
    return TailMap(*(tuple(round(amount, 6) for amount in side) for side in (true, own)))
