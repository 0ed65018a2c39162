"""Running scores that are made up."""

import numpy as np

from pqpf_core import Method
from trainer.running_scores.day import Lineup, ScoredDay, Sums
from trainer.verification.scorecard import BINS, COUNT, ERROR


def scored_day(time, errors, *, wet_points=2000):
    """`errors` are those of the reference, the regression and perhaps the network v1."""
    methods = (Method.REFERENCE, Method.REGRESSION, Method.NETWORK)[: len(errors)]
    bins = np.zeros((len(methods), 1, BINS, ERROR + 1))
    bins[:, 0, 0, COUNT], bins[:, 0, 0, ERROR] = 50_000, errors
    lineup = Lineup(6, 1, (1.0,), methods[-1], methods, "v1", True)
    return ScoredDay(time.date(), closed_sums=[Sums(lineup, bins, wet_points)])
