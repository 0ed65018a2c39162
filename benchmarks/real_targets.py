"""What the regression must reach on each set of real rain. The benchmark and the long tests both ask here."""

import numpy as np

from benchmarks.real_cases import brier_ratios, frequency_ratios
from trainer.verification.scorecard import Scorecard

# The Brier scores of version 0.2.0's regression, which has no tail map and no maps of places, on the same folds.
# They are shares of the reference's, at each of `THRESHOLDS_MM`.
PLAIN_IN_2005 = np.array([0.9358, 0.9565, 0.9241, 0.9135, 0.9807])
PLAIN_IN_2018 = np.array([0.8968, 0.8790, 0.9565, 0.9803, 0.9918])
PLAIN_AT_60_KM = np.array([0.8097, 0.8959, 0.9720])
PLAIN_AT_60_KM_IN_THE_WEST = np.array([0.7903, 0.8333, 0.9855])

_MARGIN = 0.003


def targets_of_2005(card: Scorecard) -> dict[str, bool]:
    bias = frequency_ratios(card, "regression")
    return {
        "2005: no Brier score lost": (brier_ratios(card, "regression") <= PLAIN_IN_2005 + _MARGIN).all(),
        "2005: the mean chance is 0.9 to 1.1 of the frequency, up to 5 mm": (abs(bias[:3] - 1) <= 0.1).all(),
        "2005: it is 0.8 to 1.25 at 10 and 25 mm": ((bias[3:] >= 0.8) & (bias[3:] <= 1.25)).all(),
    }


def targets_of_2018(card: Scorecard) -> dict[str, bool]:
    bias = frequency_ratios(card, "regression")
    return {
        "2018: no Brier score lost": (brier_ratios(card, "regression") <= PLAIN_IN_2018 + _MARGIN).all(),
        "2018: the mean chance is 0.55 to 1.25 of the frequency": ((bias >= 0.55) & (bias <= 1.25)).all(),
    }


def targets_at_60_km(card: Scorecard, method: str = "regression") -> dict[str, bool]:
    everywhere = brier_ratios(card, method)[:3] / PLAIN_AT_60_KM
    in_the_west = brier_ratios(card, method, in_the_west=True)[:3] / PLAIN_AT_60_KM_IN_THE_WEST
    return {
        f"60 km, {method}: at most 0.98, 0.985 and 0.99 of the plain regression": (
            everywhere <= (0.98, 0.985, 0.99)
        ).all(),
        f"60 km, {method}: in the west, at most 0.95, 0.96 and 0.96": (in_the_west <= (0.95, 0.96, 0.96)).all(),
    }
