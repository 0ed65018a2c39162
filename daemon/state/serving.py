"""The models and calibrations that the service can use at this moment."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

import structlog

from daemon.runtime.faults import LastingFault
from daemon.state.records import AvailableModels, Snapshot
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.forecast import Method
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from trainer.hindsight import last_time_seen
from trainer.running_scores.last_round import Standing, read_standing
from trainer.running_scores.steps import Steps, read_steps

log = structlog.get_logger()


def configured_model(config: Config) -> Model | None:
    """The pinned weights, else the registry's serving version, if there is one."""
    return open_model(config.model.weights) if config.model.weights else Registry(config.state).serving()


class ServingModels:
    """Follows promotions, replaced weights and new calibrations without a restart."""

    def __init__(self, config: Config, *, strict: bool = True) -> None:
        """When `strict`, faulty weights are an error now."""
        self._config, self._periods = config, (1, *config.products.totals)
        self._calibrations = CalibrationStore(config.state)
        self.calibration_fault = LastingFault("read the newest calibration")
        self.calibrations = self._current_calibrations()
        """By period."""
        self._registry = Registry(config.state)
        self.steps = Steps()
        self.standing: Standing | None = None
        self.scores_fault = LastingFault("read what scoring has found")
        self._refresh_steps()
        self.fault = LastingFault("read the model")
        self.current: Model | None = None
        self._dated: tuple[str, datetime] | None = None
        try:
            self.current = self._find_model()
        except PqpfError as error:
            if strict:
                raise
            self.fault.error = str(error)

    @property
    def error(self) -> str | None:
        return self.fault.error

    @property
    def calibration(self) -> CalibrationFile | None:
        """That of the hours."""
        return self.calibrations.get(1)

    def refresh(self) -> bool:
        """Look again, and say whether new runs get another model, calibration or method."""
        return any([self._refresh_model(), self._refresh_calibration(), self._refresh_steps()])

    def _refresh_steps(self) -> bool:
        """A faulty record changes nothing."""
        before = self.steps
        try:
            self.steps = self._find_steps()
            self.standing = read_standing(self._config.state) if self._config.scores_itself else None
        except PqpfError as error:
            self.scores_fault.record(error)
        else:
            self.scores_fault.clear()
        return self.steps != before

    def _refresh_calibration(self) -> bool:
        before, self.calibrations = self.calibrations, self._current_calibrations()
        for period in self._periods:
            if (found := self.calibrations.get(period)) != before.get(period):
                log.info("calibration changed", calibration=found and found.name)
        return self.calibrations != before

    def _current_calibrations(self) -> dict[int, CalibrationFile]:
        errors: list[PqpfError] = []
        found = {period: file for period in self._periods if (file := self._find_calibration(period, errors))}
        if errors:
            self.calibration_fault.record(errors[0])
        else:
            self.calibration_fault.clear()
        return found

    def _find_model(self) -> Model | None:
        return configured_model(self._config)

    def _find_steps(self) -> Steps:
        return read_steps(self._config.state)

    def _find_calibration(self, period_hours: int, errors: list[PqpfError]) -> CalibrationFile | None:
        """The newest that can be read. The faults of newer ones are added to `errors`."""
        for name in reversed(self._calibrations.names(period_hours)):
            try:
                return self._calibrations.open(name)
            except PqpfError as error:
                errors.append(error)
        return None

    def _refresh_model(self) -> bool:
        """A faulty model changes nothing."""
        try:
            found = self._find_model()
        except (PqpfError, OSError) as error:
            self.fault.record(error)
            return False
        self.fault.clear()
        has_changed, self.current = found != self.current, found
        if has_changed:
            log.info("model changed", model=found and found.name)
        return has_changed

    def models(self, snapshot: Snapshot) -> AvailableModels:
        """For the planner, given the models and calibrations that its runs have begun with."""
        current = self.current.name if self.current else None
        versions = set() if self._config.model.weights else {*self._registry.names()} & {*snapshot.run_models.values()}
        available = {name for name in (current, *versions) if name}
        calibrations = self._readable({*snapshot.run_calibrations.values()})
        return AvailableModels(
            current=current,
            available=available,
            current_calibrations={period: file.name for period, file in self.calibrations.items()},
            available_calibrations={file.name for file in calibrations},
            steps=self.steps,
            kept_predictors=self._kept_predictors(available, [*calibrations, *self.calibrations.values()]),
        )

    def _readable(self, calibrations: Iterable[str]) -> list[CalibrationFile]:
        files = []
        for name in calibrations:
            with suppress(PqpfError):
                files.append(self.open_calibration(name))
        return files

    def _kept_predictors(
        self, models: Iterable[str], calibrations: Iterable[CalibrationFile]
    ) -> dict[tuple[Method, str], set[str]]:
        kept = {(Method.REGRESSION, file.name): file.calibration.kept_predictors for file in calibrations}
        for name in models if self._config.predictors else ():
            # The job that needs a faulty version reports it.
            with suppress(PqpfError):
                kept[Method.NETWORK, name] = self.open(name).kept_predictors
        return {key: {each.definition for each in predictors} for key, predictors in kept.items()}

    def data_end(self) -> datetime | None:
        """The newest weather that the current model was fitted or tested on; if it does not say, when it was made."""
        if self.current is None:
            return None
        if self._dated is None or self._dated[0] != self.current.name:
            card = None if self._config.model.weights else self._registry.card(self.current.name)
            written = max((path.stat().st_mtime for path in self.current.files if path.exists()), default=0)
            made = card.created if card else datetime.fromtimestamp(written, UTC)
            self._dated = self.current.name, last_time_seen(self.current, card) or made
        return self._dated[1]

    def open(self, name: str) -> Model:
        return self.current if self.current and self.current.name == name else self._registry.open(name)

    def open_calibration(self, name: str) -> CalibrationFile:
        for file in self.calibrations.values():
            if file.name == name:
                return file
        return self._calibrations.open(name)
