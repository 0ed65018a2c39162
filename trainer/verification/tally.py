"""The scores of some hours and what made them, to add with `+=`, `save` and `load`."""

import heapq
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.storage.documents import refuse_newer
from pqpf_core.times import HOUR
from trainer.verification.binned_sums import BinnedSums
from trainer.verification.scorecard import SUMS, Scorecard

FORMAT_VERSION = 1
"""Of the tally, and of the notes that are saved with it."""

_EXAMPLES = 3


@dataclass
class ScoreTally:
    card: Scorecard
    models: set[str] = field(default_factory=set)
    calibrations: set[str] = field(default_factory=set)
    simulated: bool = False
    wettest: list[tuple[float, datetime, int]] = field(default_factory=list)
    """(mean observed amount, run, lead) of the hours to draw, each of another day."""
    lacking_predictors: Counter[str] = field(default_factory=Counter)
    """In how many hours, by the words for what was lacking."""

    def __iadd__(self, other: "ScoreTally") -> Self:
        """Refuses other thresholds or methods. An hour that is in both counts twice."""
        self.card += other.card
        self.models |= other.models
        self.calibrations |= other.calibrations
        self.simulated |= other.simulated
        self.lacking_predictors += other.lacking_predictors
        # Sorted so that each day keeps its wettest hour, at the shortest lead.
        by_day = {
            (run + lead * HOUR).date(): (mean, run, lead) for mean, run, lead in sorted(self.wettest + other.wettest)
        }
        self.wettest = heapq.nlargest(_EXAMPLES, by_day.values())
        return self

    def save(self, path: Path, notes: Mapping[str, Any] | None = None) -> None:
        """Atomically and exactly. The `notes` are the caller's own JSON, such as which hours these are."""
        _refuse_newer_file(path)
        sums = self.card.arrays()
        about = {
            "scores_format_version": FORMAT_VERSION,
            "thresholds_mm": self.card.thresholds_mm,
            "methods": self.card.methods,
            "cases": self.card.cases,
            "keys": {name: list(sums[name]) for name in SUMS if name != "daily"},
            "days": [(lead, day.isoformat()) for lead, day in self.card.daily],
            "models": sorted(self.models),
            "calibrations": sorted(self.calibrations),
            "simulated": self.simulated,
            "wettest": [(mean, run.isoformat(), lead) for mean, run, lead in self.wettest],
            "lacking_predictors": self.lacking_predictors,
            "notes": notes or {},
        }
        save_arrays(path, about, {name: np.array(list(sums[name].values())) for name in SUMS})

    @classmethod
    def load(cls, path: Path) -> tuple[Self, dict[str, Any]]:
        """The tally and its notes. Raises `InputError`, which for a later release's file is a `NewerFormatError`."""
        _refuse_newer_file(path)
        about, arrays = load_arrays(path) or ({}, {})
        try:
            keys = {name: list(map(tuple, pairs)) for name, pairs in about["keys"].items()}
            keys["daily"] = [(lead, date.fromisoformat(day)) for lead, day in about["days"]]
            sums: dict[str, Any] = {name: dict(zip(keys[name], arrays[name], strict=True)) for name in SUMS}
            sums["binned"] = {key: BinnedSums(values) for key, values in sums["binned"].items()}
            card = Scorecard(
                tuple(about["thresholds_mm"]), methods=tuple(about["methods"]), cases=about["cases"], **sums
            )
            wettest = [(mean, datetime.fromisoformat(run), lead) for mean, run, lead in about["wettest"]]
            models, calibrations = set(about["models"]), set(about["calibrations"])
            tally = cls(card, models=models, calibrations=calibrations, simulated=about["simulated"], wettest=wettest)
            tally.lacking_predictors.update(about.get("lacking_predictors", {}))
            return tally, about["notes"]
        except (KeyError, TypeError, ValueError):
            raise InputError(str(path), "is not a whole file of scores") from None


def _refuse_newer_file(path: Path) -> None:
    if found := load_arrays(path, only_about=True):
        refuse_newer(str(path), "scores", found[0].get("scores_format_version", 0), FORMAT_VERSION)
