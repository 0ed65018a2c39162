"""Which model and which calibration a past run may use without having seen its own future."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, time
from pathlib import Path

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, InputError, UnreadableInputError
from pqpf_core.forecast import Method
from pqpf_core.inference.choice import Choice, choose
from pqpf_core.models.calibration import CalibrationFile
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import CARD_NAME, Card
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from pqpf_core.times import format_time
from pqpf_core.windows import TOTAL_LENGTHS, ForecastKey

log = structlog.get_logger()


@dataclass(frozen=True)
class ModelHistory:
    models: Sequence[Model]
    """In the order in which they came to serve."""
    seen_until: Mapping[str, datetime | None]
    """By name, the last time that a model was fitted, stopped or chosen on; None if that is not known."""
    allow_future: bool = False
    calibrations: Sequence[CalibrationFile] = ()
    """For each period, in the order in which their data ends."""
    served_models: Mapping[datetime, Model | None] = field(default_factory=dict)
    """What the service is known to have given a run. None for a run that was published without a network."""
    served_calibrations: Mapping[tuple[datetime, int], CalibrationFile] = field(default_factory=dict)
    """Likewise, by run and period."""

    @classmethod
    def of(cls, config: Config, *, choice: str | None = None, allow_future: bool = False) -> "ModelHistory":
        """`choice` is a version's name or a path; otherwise the pinned weights, or every version that served."""
        registry = Registry(config.state)
        names = registry.names()
        if choice is not None:
            models = [open_version(config.state, choice)]
        elif config.model.weights:
            models = [open_model(config.model.weights)]
        else:
            models = [registry.open(name) for name in registry.promotions() if name in names]
            for name in set(registry.promotions()) - set(names):
                log.warning("a version that once served has been deleted", version=name)
        seen = {model.name: last_time_seen(model, card_of(model)) for model in models}
        return cls(models, seen, allow_future=allow_future, calibrations=list(readable_calibrations(config.state)))

    def choice(
        self, key: ForecastKey, *, has_humidity: bool = True, benched: Collection[Method] = ()
    ) -> Choice[Model, CalibrationFile]:
        """What the service would make this product with."""
        return choose(
            model=self.for_run(key.init_time),
            calibration=self.calibration_for_run(key.init_time, key.period_hours),
            has_humidity=has_humidity,
            is_total=key.window.is_total,
            benched=benched,
        )

    def for_run(self, init_time: datetime) -> Model | None:
        """The one that served, or else the latest whose data is known to end before the run."""
        if init_time in self.served_models:
            return self.served_models[init_time]
        return next((m for m in reversed(self.models) if self.allow_future or self._precedes(m, init_time)), None)

    def calibration_for_run(self, init_time: datetime, period_hours: int = 1) -> CalibrationFile | None:
        """The one that served, or else the newest whose data ends before the run."""
        if served := self.served_calibrations.get((init_time, period_hours)):
            return served
        newest_first = reversed(self.calibrations_of(period_hours))
        return next((f for f in newest_first if self.allow_future or f.calibration.data_end < init_time), None)

    def calibrations_of(self, period_hours: int) -> list[CalibrationFile]:
        return [file for file in self.calibrations if file.calibration.period_hours == period_hours]

    def caveats(self, first_run: datetime, period_hours: int = 1) -> list[str]:
        """What a reader must know about the weights and the calibrations used from this run on."""
        model = self.for_run(first_run) or next(iter(self.models), None)
        file = self.calibration_for_run(first_run, period_hours) or next(iter(self.calibrations_of(period_hours)), None)
        ends = {}
        if model is not None:
            ends[f"the training data of {model.name}"] = self.seen_until[model.name]
        if file is not None:
            ends[f"the data of calibration {file.name}"] = file.calibration.data_end
        return hindsight_caveats(ends, first_run, allow_future=self.allow_future)

    def _precedes(self, model: Model, init_time: datetime) -> bool:
        end = self.seen_until[model.name]
        return end is not None and end < init_time


def hindsight_caveats(ends: Mapping[str, datetime | None], first_run: datetime, *, allow_future: bool) -> list[str]:
    """`ends` are those of some data, by the words for it."""
    if allow_future:
        consequence = "it may have seen these hours and look too good"
    else:
        consequence = "runs until then go without it; --any-weights overrides"
    return [
        f"{data} {f'ends at {format_time(end)}' if end else 'has no known end'}, so {consequence}"
        for data, end in ends.items()
        if end is None or end >= first_run
    ]


def open_version(state: Path, name_or_path: str) -> Model:
    """Of the registry, or weights anywhere."""
    if name_or_path.endswith(".json"):
        raise ConfigError(f"{name_or_path}: is not a network; give a version's name, its folder or a file of weights")
    registry = Registry(state)
    is_path = name_or_path not in registry.names() and (Path(name_or_path).exists() or "/" in name_or_path)
    return open_model(Path(name_or_path).absolute()) if is_path else registry.open(name_or_path)


def card_of(model: Model) -> Card | None:
    """That which lies beside its weights."""
    with suppress(UnreadableInputError):
        return Card.read_if_sound(next(iter(model.files)).with_name(CARD_NAME))
    return None


def readable_calibrations(state: Path) -> Iterator[CalibrationFile]:
    store = CalibrationStore(state)
    for name in (name for period in (1, *TOTAL_LENGTHS) for name in store.names(period)):
        try:
            yield store.open(name)
        except InputError as error:
            log.warning("going on without a calibration that cannot be read", error=str(error))


def last_time_seen(model: Model, card: Card | None) -> datetime | None:
    """The gate's days count too: a version serves because it did well on them."""
    if model.data_end is None or card is None or card.days is None:
        return model.data_end
    return max(model.data_end, datetime.combine(max(card.days.test), time(23), UTC))
