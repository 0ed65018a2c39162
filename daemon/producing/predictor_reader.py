"""Reading a job's predictors in the worker. Nothing that goes wrong with one fails the job, or holds it up for long."""

from collections.abc import Collection, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from datetime import timedelta

from daemon.state.records import Job, PredictorInput, PredictorTroubles
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import (
    GapError,
    IncompleteInputError,
    MissingInputError,
    PqpfError,
    PreviousLeadNeededError,
    StorageError,
)
from pqpf_core.forecast import Forecast
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.catalogue import Run
from pqpf_core.hours.predictors import Predictors, ReadPredictor
from pqpf_core.inputs.fetching import InventoryAwaitedError
from pqpf_core.method.predictor_maps import PredictorMaps
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.predictor_fits import NO_FIT, KeptPredictor
from pqpf_core.products.manifest import PredictorRecord
from pqpf_core.storage.aws import RefusalError
from pqpf_core.times import MAX_LEAD_HOURS

_THREADS_FOR_EACH = 2


@dataclass
class JobPredictors:
    regression: Calibration | None = None
    """The job's calibration, or the base of its network."""
    read: dict[DeclaredPredictor, ReadPredictor] = field(default_factory=dict)
    lacks: dict[str, str] = field(default_factory=dict)
    """Why, by definition."""
    troubles: PredictorTroubles = field(default_factory=PredictorTroubles)

    @property
    def maps(self) -> dict[str, PredictorMaps]:
        return {declared.definition: read.maps for declared, read in self.read.items()}

    def records(self) -> tuple[PredictorRecord, ...]:
        """Of those that the regression could use."""
        kept = {each.definition for each in self._kept()}
        return tuple(
            PredictorRecord(name=declared.name, definition=declared.definition, **dict(read.record))
            for declared, read in self.read.items()
            if declared.definition in kept
        )

    def account_for(
        self, forecast: Forecast, declared: Iterable[DeclaredPredictor]
    ) -> tuple[tuple[PredictorRecord, ...], dict[str, str]]:
        """For the manifest: those that went into the forecast, and why the others did not, by the site's names."""
        names, offered = {each.definition: each.name for each in declared}, self.maps
        used, left_out = set(), {}
        for kept in self._kept():
            name = names.get(kept.definition, kept.name)
            if kept.name in forecast.predictors:
                used.add(kept.definition)
            elif kept.definition in offered:
                left_out[name] = forecast.predictors_left_out[kept.name]
                if left_out[name] != NO_FIT:
                    self.troubles.bad[name] = left_out[name]
            else:
                left_out[name] = self.lacks.get(kept.definition, "it is not declared")
        return tuple(record for record in self.records() if record.definition in used), left_out

    def _kept(self) -> tuple[KeptPredictor, ...]:
        return self.regression.kept_predictors if self.regression else ()


class PredictorReader:
    def __init__(self, predictors: Predictors) -> None:
        self._predictors = predictors
        # Each has threads of its own, so that a feed that hangs takes no other with it.
        self._threads = {each.name: ThreadPoolExecutor(_THREADS_FOR_EACH) for each in predictors.declared}

    def read(
        self,
        job: Job,
        regression: Calibration | None,
        grid: Grid,
        *,
        all_declared: bool,
        fresh: Collection[str],
        patience: timedelta | None,
    ) -> JobPredictors:
        """Those that the regression keeps, or else `all_declared`."""
        declared, found = self._predictors.declared, JobPredictors(regression)
        wanted = declared if all_declared else self._predictors.used_by(regression)
        found.lacks = {each.definition: why for each in declared if (why := job.lacking_predictors.get(each.name))}
        reading = {
            each.declared: self._threads[each.declared.name].submit(self._read, each, grid, fresh)
            for each in job.predictors
            if each.declared in wanted
        }
        _, too_slow = wait(reading.values(), patience.total_seconds() if patience else None)
        for each, future in reading.items():
            error = future.exception() if future not in too_slow else _giving_up(future, patience)
            if error is None:
                found.read[each] = future.result()
            else:
                found.lacks[each.definition] = _note(error, each.name, found.troubles)
        return found

    def _read(self, given: PredictorInput, grid: Grid, fresh: Collection[str]) -> ReadPredictor:
        run = Run(given.source.init_time, {file.times.valid: file for file in given.files}, MAX_LEAD_HOURS)
        return self._predictors.from_files(given.declared, given.source, run, grid, fresh)


def _giving_up(future: Future[ReadPredictor], patience: timedelta | None) -> StorageError:
    future.cancel()
    return StorageError(f"it could not be read within {(patience or timedelta()).total_seconds():g} s")


def _note(error: BaseException, name: str, troubles: PredictorTroubles) -> str:
    """Enter it among the troubles, unless a file that is still to come will mend it. Returns its words."""
    words = str(error) if isinstance(error, PqpfError) else repr(error)
    is_forbidden = isinstance(error, RefusalError) and error.code == "AccessDenied"
    if isinstance(error, InventoryAwaitedError):
        troubles.awaited.add(name)
    elif isinstance(error, StorageError | MissingInputError) and not is_forbidden:
        troubles.out_of_reach[name] = words
    elif not isinstance(error, GapError | IncompleteInputError | PreviousLeadNeededError):
        troubles.bad[name] = words
    return words
