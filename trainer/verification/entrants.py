"""What is scored beside the reference: the site's own methods, or models and calibrations that are compared by name."""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError
from pqpf_core.forecast import Forecast, Method
from pqpf_core.hours.predictors import Offer
from pqpf_core.models.calibration import Calibration, CalibrationFile, open_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.model import Model
from pqpf_core.times import hours_between
from pqpf_core.windows import ForecastKey
from trainer.file_transfer import version_of
from trainer.hindsight import ModelHistory, card_of, last_time_seen, open_version
from trainer.verification.statistics import BEST_SIGMA

_TAKEN_NAMES = {*Method, BEST_SIGMA}


@dataclass(frozen=True)
class Entrant:
    label: str
    """Its name in the tables."""
    model: Model | None = None
    file: CalibrationFile | None = None
    """It has one of the two."""

    @classmethod
    def of(cls, label: str, given: Model | CalibrationFile | Calibration) -> Self:
        if _is_taken(label):
            raise ConfigError(f"{label!r} is the name of a method; compare it under another name")
        if isinstance(given, Calibration):
            given = CalibrationFile(label, Path(label), hashlib.sha256(given.encode()).hexdigest(), given)
        return cls(label, model=given) if isinstance(given, Model) else cls(label, file=given)

    @property
    def method(self) -> Method:
        return Method.NETWORK if self.model else Method.REGRESSION

    @property
    def calibration(self) -> Calibration | None:
        return self.file.calibration if self.file else None

    @property
    def period_hours(self) -> int:
        return self.calibration.period_hours if self.calibration else 1

    def regression(self, lead_hours: int) -> Calibration | None:
        """The one that may use predictors."""
        return self.model.base_for(lead_hours) if self.model else self.calibration

    def seen_until(self) -> datetime | None:
        """The last time that it was fitted, stopped or chosen on. None if that is not known."""
        if self.model:
            return last_time_seen(self.model, card_of(self.model))
        return self.calibration.data_end if self.calibration else None

    def version(self, lead_hours: int) -> object:
        """Changes with its content."""
        if self.model:
            return self.model.name, version_of(self.model.file_for(lead_hours))
        return self.file and self.file.sha256

    def lacking_predictors(self, forecast: Forecast, config: Config, offer: Offer) -> Iterator[str]:
        """In words, each that its forecast went without and could have had."""
        names = {each.definition: each.name for each in config.predictors}
        regression = self.regression(forecast.lead_hours)
        for kept in regression.kept_predictors if regression else ():
            went_without = f"{self.label} went without its predictor {kept.name!r}"
            could_have_had = kept.definition in offer.maps or names.get(kept.definition) in offer.lacks
            if kept.definition not in names:
                yield f"{went_without}, which this configuration does not declare"
            elif could_have_had and kept.name not in forecast.predictors:
                yield f"{went_without}, which was absent or bad"


class Entrants:
    """Those that were `named`, or without any, the network and the regression that the history gives each run."""

    def __init__(self, history: ModelHistory, named: Sequence[Entrant], period_hours: int) -> None:
        self._history, self.named, self._period_hours = history, named, period_hours
        self.named_models = [each.model for each in named if each.model]
        self._seen_until = {each.label: each.seen_until() for each in named}

    def for_run(self, init_time: datetime, methods: Collection[Method] = tuple(Method)) -> list[Entrant]:
        """Of the site's own, only those of these `methods`."""
        if self.named:
            return list(self.named)
        network = Entrant(Method.NETWORK.value, self._network(init_time))
        regression = Entrant(Method.REGRESSION.value, file=self._calibration(init_time))
        return [each for each in (network, regression) if each.label in methods and (each.model or each.file)]

    def methods(self, first: datetime, last: datetime) -> set[Method]:
        """The site's own that any run has. The regression is left out if it would cost hours that the network has."""
        methods = {Method.REFERENCE}
        with_network = [run for run in hours_between(first, last) if self._network(run)]
        if with_network:
            methods.add(Method.NETWORK)
        if self._calibration(with_network[0] if with_network else last):
            methods.add(Method.REGRESSION)
        return methods

    def describe(self, first: datetime, last: datetime) -> list[object]:
        """Changes if others would be scored in this period, or on other runs."""
        return [*self._seen_until, self._history.allow_future] if self.named else [*sorted(self.methods(first, last))]

    def why_not_scored(self, init_time: datetime, methods: set[Method]) -> str | None:
        """A run counts only if all can be scored on it."""
        for label, end in self._seen_until.items():
            if not self._history.allow_future and (end is None or end >= init_time):
                return f"the data of {label} is not known to end before the run"
        lacking = set() if self.named else methods - {each.method for each in self.for_run(init_time)}
        if Method.NETWORK in lacking:
            return "no weights whose training data ends before the run"
        return "no calibration whose data ends before the run" if Method.REGRESSION in lacking else None

    def _network(self, init_time: datetime) -> Model | None:
        return self._history.choice(ForecastKey(init_time, self._period_hours, self._period_hours)).model

    def _calibration(self, init_time: datetime) -> CalibrationFile | None:
        return self._history.calibration_for_run(init_time, self._period_hours)


def is_calibration(config: Config, name_or_path: str) -> bool:
    return name_or_path.endswith(".json") or CalibrationStore(config.state).path(name_or_path).is_file()


def open_entrant(config: Config, name_or_path: str) -> Model | CalibrationFile:
    """A version or a calibration of the site's, or a file or a folder anywhere."""
    if not is_calibration(config, name_or_path):
        return open_version(config.state, name_or_path)
    if name_or_path.endswith(".json"):
        return open_calibration(Path(name_or_path).absolute())
    return CalibrationStore(config.state).open(name_or_path)


def named_entrants(config: Config, names_or_paths: Sequence[str]) -> list[Entrant]:
    """Each is labelled with its file's name, or with all of its path where that would not tell it apart."""
    if twice := [text for text, count in Counter(names_or_paths).items() if count > 1]:
        raise ConfigError(f"{twice[0]}: is given twice")
    short = [Path(text).name.removesuffix(".json").removesuffix(".safetensors") for text in names_or_paths]
    labels = (
        name if name and short.count(name) == 1 and not _is_taken(name) else text
        for name, text in zip(short, names_or_paths, strict=True)
    )
    return [Entrant.of(label, open_entrant(config, text)) for label, text in zip(labels, names_or_paths, strict=True)]


def _is_taken(label: str) -> bool:
    return label in _TAKEN_NAMES or label.startswith("sigma ")
