"""From cases to a folder of weights: the paper's network for each lead, or one pooled network for all."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Training
from pqpf_core.forecast import THRESHOLDS_MM
from pqpf_core.grids.regions import bounds_of
from pqpf_core.method.conditions import TrainedConditions
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Epoch
from pqpf_core.models.model import Model
from pqpf_core.models.weights import Weights, load_weights
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.windows import ForecastKey
from trainer.cluster import HERE, Cluster, Files, no_files
from trainer.data.case import Case
from trainer.data.epochs import Epochs, epochs_by_network
from trainer.data.patches import Patches
from trainer.fitting.fine_tuning import carried_over, with_history_of
from trainer.fitting.fit import cold_start, fit
from trainer.regression import network_tail
from trainer.regression.base import at_random, sample_cases
from trainer.regression.fit import fit_regression
from trainer.regression.held_out import cross_validated
from trainer.regression.predictor_trials import select_predictors
from trainer.regression.samples import Sample

_CURVE = TypeAdapter(tuple[Epoch, ...])


@dataclass(frozen=True)
class TrainingData:
    """Cases to fit and cases to stop on, which must share no valid day."""

    terrain: Terrain
    training: Sequence[ForecastKey]
    validation: Sequence[ForecastKey]
    load: Callable[[ForecastKey], Iterable[Case]]
    """The cases of a key: one, or several where models are pooled."""
    step_mm: float | None = None
    simulated: bool = False
    files: Files[ForecastKey] = no_files
    """What `load` reads, for a worker that has to be sent it."""
    base: Calibration | None = None
    """The regression whose logits the networks correct."""
    thresholds_mm: tuple[float, ...] = THRESHOLDS_MM
    """At which the chances are made reliable."""
    predictors: Sequence[DeclaredPredictor] = ()
    """That the regression may keep."""

    @property
    def keys(self) -> list[ForecastKey]:
        return [*self.training, *self.validation]

    def sample(self) -> Sample:
        """Of the validation days too, so that a network is kept only if it beats the best regression to be had."""
        return sample_cases(self.keys, self.load, self.terrain.grid, self.thresholds_mm, self.predictors)


def fit_base(
    data: TrainingData, settings: Training, sample: Sample, predictor_lacks: Mapping[str, str] | None = None
) -> Calibration:
    step_mm = data.step_mm if settings.likelihood == "interval" else 0.0
    fit = partial(fit_regression, spacing_km=data.terrain.grid.spacing_km, step_mm=step_mm, simulated=data.simulated)
    if not data.predictors:
        return fit(sample)
    plain = cross_validated(sample, fit)
    return select_predictors(sample, data.predictors, fit, plain, predictor_lacks).fitted(sample, fit)


def train_networks(
    data: TrainingData,
    settings: Training,
    folder: Path,
    on_progress: Callable[[float], None] = lambda _: None,
    cluster: Cluster = HERE,
    *,
    teacher: Model | None = None,
    origin: Model | None = None,
) -> dict[Path, tuple[Epoch, ...]]:
    """Write the weights into the folder, going on from whatever is there. Returns each file's curve.

    With a `teacher`, each network learns from the teacher's for its lead instead of from the observations.
    With an `origin`, each starts from the origin's for its lead.
    """
    if settings.base == "regression" and data.base is None:
        data = replace(data, base=fit_base(data, settings, data.sample()))
    shape = data.terrain.grid.shape
    epochs = epochs_by_network(data.training, data.validation, settings, shape, has_teacher=teacher is not None)
    leads = list(epochs)
    paths = [folder / ("pooled.safetensors" if lead is None else f"lead{lead:03}.safetensors") for lead in leads]
    # A function that draws a progress bar cannot be sent to another machine.
    on_step = None if cluster.is_remote else on_progress

    def sources(number: int) -> tuple[Path | None, Path | None]:
        """The weights to start from, and the teacher's."""
        # The leads ascend, so the one before is the nearest that has been trained.
        start = paths[number - 1 if settings.warm_start == "previous" else 0] if number else None
        if origin:
            start = origin.file_for(leads[number] or 0)
        taught_by = teacher.file_for(leads[number] or 0) if teacher else None
        return start, taught_by

    def needs(number: int) -> list[Path]:
        own = epochs[leads[number]]
        cases = (path for key in (*own.training, *own.validation) for path in data.files(key))
        return [*filter(None, sources(number)), paths[number].with_suffix(".checkpoint"), *cases]

    def makes(number: int) -> list[Path]:
        return [paths[number].with_suffix(".curve"), paths[number]]

    def train(number: int) -> int:
        def progress(share: float) -> None:
            if on_step:
                on_step((number + share) / len(leads))

        start, taught_by = (load_weights(path) if path else None for path in sources(number))
        with structlog.contextvars.bound_contextvars(network=paths[number].stem):
            own = epochs[leads[number]]
            _train(data, own, leads[number], start, taught_by, paths[number], progress, fine_tunes=origin is not None)
        return number

    numbers = range(len(leads))
    for independent in [[n] for n in numbers] if settings.warm_start == "previous" else [numbers[:1], numbers[1:]]:
        for number in cluster.map(train, [n for n in independent if not paths[n].exists()], needs=needs, makes=makes):
            on_progress((number + 1) / len(leads))
    return {path: _CURVE.validate_json(path.with_suffix(".curve").read_bytes()) for path in paths}


def _train(
    data: TrainingData,
    epochs: Epochs,
    lead: int | None,
    start: Weights | None,
    teacher: Weights | None,
    path: Path,
    on_progress: Callable[[float], None],
    *,
    fine_tunes: bool,
) -> None:
    origin = start if fine_tunes else None
    settings = epochs.settings
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = data.terrain, settings.patch_size, path.parent, data.base
    with Patches(*scratch) as training, Patches(*scratch) as validation:
        drawn = None

        def cases(keys: Sequence[ForecastKey]) -> Iterator[Case]:
            return (case for key in keys for case in data.load(key))

        def patches_of(stage: int) -> Patches:
            nonlocal drawn
            epoch, part = divmod(stage, epochs.parts) if epochs.draws_afresh else (0, 0)
            if (epoch, part) != drawn:
                training.draw(cases(epochs.cases_of_part(epoch, part)), settings.seed, epoch)
                drawn = epoch, part
            return training

        conditions = None
        if lead is None:
            leads = {key.lead_hours for key in epochs.training}
            months = {key.init_time.month for key in epochs.training}
            conditions = TrainedConditions(tuple(sorted(leads)), tuple(sorted(months)))
        validation.draw(cases(epochs.validation_cases()), settings.seed)
        if start is None or origin:
            start = cold_start(patches_of(0), settings, data.step_mm, conditions)
        if origin:
            start = carried_over(origin, start)
        if teacher:
            taught = teacher.description
            start = start.describing(step_mm=taught.step_mm, floor_mm=taught.floor_mm, limits=taught.limits)
        checkpoint = path.with_suffix(".checkpoint")
        result = fit(
            start,
            patches_of,
            validation,
            settings,
            parts=epochs.parts,
            checkpoint=checkpoint,
            on_progress=on_progress,
            teacher=teacher,
        )

    if teacher:
        weights = result.weights.describing(tail=taught.tail, proven_up_to_mm=taught.proven_up_to_mm)
    else:
        keys = at_random([*epochs.training, *epochs.validation], network_tail.cases_wanted(data.terrain.grid))
        weights = network_tail.with_tail(result.weights, cases(keys), data.terrain, data.thresholds_mm)

    # A warm start inherits what the leads before it have seen, so every file states the whole period.
    seen = [key.valid_time for key in data.keys]
    write_atomically(path.with_suffix(".curve"), _CURVE.dump_json(result.epochs))
    weights = weights.describing(
        lead_hours=lead,
        simulated=data.simulated,
        data_start=min(seen),
        data_end=max(seen),
        grid_spacing_km=round(data.terrain.grid.spacing_km, 3),
        region=bounds_of(data.terrain.grid),
    )
    inherited = origin or teacher
    (with_history_of(inherited.description, weights) if inherited else weights).save(path)
    checkpoint.unlink(missing_ok=True)
