"""Changing a forecast's chances, and keeping its percentiles and its mean in agreement with them."""

from dataclasses import replace

import numpy as np

from pqpf_core.arrays import Floats
from pqpf_core.forecast import Forecast

_FINEST_MM = 0.001
"""Products store amounts in these steps."""


def with_probabilities(forecast: Forecast, probabilities: Floats) -> Forecast:
    """The 90th percentile reaches 5 mm just where 5 mm has a chance of over 10%. The mean is then 0.5 mm at least."""
    amounts, mean = forecast.amounts_mm, forecast.mean_mm
    if amounts is not None:
        amounts = amounts.copy()
        for percentile, amount in zip(forecast.percentiles, amounts, strict=True):
            for threshold, probability in zip(forecast.thresholds_mm, probabilities, strict=True):
                is_reached = probability > 1 - percentile / 100
                np.maximum(amount, threshold, out=amount, where=is_reached)
                np.minimum(amount, threshold - _FINEST_MM, out=amount, where=~is_reached)
    if mean is not None:
        widths = np.diff(forecast.thresholds_mm, prepend=0).astype(np.float32)
        mean = np.maximum(mean, sum(width * chance for width, chance in zip(widths, probabilities, strict=True)))
    return replace(forecast, probabilities=probabilities, amounts_mm=amounts, mean_mm=mean)
