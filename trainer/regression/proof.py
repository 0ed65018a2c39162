"""Up to which amount a fit has been shown to be right. Light rain decides a Brier score, and can hide the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from pqpf_core.arrays import Floats
from pqpf_core.models.card import Score
from trainer.regression.held_out import biases
from trainer.regression.samples import Sample
from trainer.regression.storms import FEWEST_STORMS, count_storms
from trainer.verdicts import CANDIDATE, MIN_EVENTS, PART_TOLERANCE, REFERENCE, brier_excess

_LARGEST_BIAS = 1.5


@dataclass(frozen=True)
class Proof:
    up_to_mm: float
    caveats: list[str]


def prove(sample: Sample, held_out: Floats, scores: Sequence[Score]) -> Proof:
    """It ends at the first threshold that has too few storms, or at which the fit clearly loses to the reference."""
    judged = (score for score in scores if score.events >= MIN_EVENTS)
    excesses = {score.threshold_mm: brier_excess([score], CANDIDATE, REFERENCE) for score in judged}
    proven_mm, caveats = 0.0, []
    by_threshold = zip(sample.thresholds_mm, count_storms(sample), biases(sample, held_out), strict=True)
    for threshold, storms, bias in by_threshold:
        unproven = f"it is unproven from {threshold:g} mm up"
        if storms < FEWEST_STORMS:
            caveats.append(f"{unproven}, which fell in {storms} of the {FEWEST_STORMS} separate storms that are needed")
            break
        if (excess := excesses.get(threshold, 0)) > PART_TOLERANCE:
            caveats.append(f"{unproven}, where its Brier score is {excess:.1%} worse than that of the reference")
            break
        if not 1 / _LARGEST_BIAS <= bias <= _LARGEST_BIAS:
            caveats.append(f"beware: its mean chance of {threshold:g} mm is {bias:.2f} of the frequency")
        proven_mm = threshold
    return Proof(proven_mm, caveats)
