"""Running scores that are made up."""

import csv
import json
import shutil

import numpy as np
import pytest

from pqpf_core import Method
from tests.support.sites import period
from trainer.running_scores.day import Lineup, ScoredDay, Sums
from trainer.verification.binned_sums import BINS, COUNT, ERROR, BinnedSums


def scored_day(time, errors, *, wet_points=2000):
    """`errors` are those of the reference, the regression and perhaps the network v1."""
    methods = (Method.REFERENCE, Method.REGRESSION, Method.NETWORK)[: len(errors)]
    bins = np.zeros((len(methods), 1, BINS, ERROR + 1))
    bins[:, 0, 0, COUNT], bins[:, 0, 0, ERROR] = 50_000, errors
    lineup = Lineup(6, 1, (1.0,), methods[-1], methods, "v1", True)
    return ScoredDay(time.date(), closed_sums=[Sums(lineup, BinnedSums(bins), wet_points)])


def running_scores(site):
    return {
        (row["method"], row["lead"], row["threshold"]): row for row in json.loads(site.pqpf("scores", "--json").stdout)
    }


def assert_scores_equal_those_of_verify(site, top_method):
    out = site.root / "report"
    shutil.rmtree(out, ignore_errors=True)
    site.pqpf("verify", *period(site.runs[0], site.runs[-1]), "--out", out)
    running = running_scores(site)
    verified = [row for row in csv.DictReader((out / "scores.csv").open()) if row["terrain"] == "all"]
    for row in verified:
        names = [row["method"], "published"] if row["method"] == top_method else [row["method"]]
        for name in names:
            found = running.pop((name, int(row["lead"]), float(row["threshold"])))
            assert found["n"] == int(row["n"])
            for score in ("brier", "mean_probability", "observed_frequency"):
                assert found[score] == pytest.approx(float(row[score]), abs=2e-5)
    assert verified
    assert not running
