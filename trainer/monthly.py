"""One month's retraining, from the archive to a new version and the gate's verdict on it."""

import hashlib
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import InputError, PqpfError
from pqpf_core.method.features import Terrain
from pqpf_core.models.card import CARD_NAME, Card, Days, Verdict
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from pqpf_core.models.weights import load_weights
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import month_of
from trainer import gate
from trainer.attempts import LOCK_NAME, Attempt, record_attempt
from trainer.data.cache import CaseCache, Inventory
from trainer.data.case import CaseKey
from trainer.data.gaps import Gaps
from trainer.data.windows import split_days
from trainer.fitting.survey import TooLittleDataError
from trainer.recipes import TrainingData, train_networks

log = structlog.get_logger()

Progress = Callable[[str], AbstractContextManager[Callable[[float], None]]]

_NOT_OF_THE_WEIGHTS = {"schedule", "keep_inputs", "min_days", "memory_gb"}
"""Settings that may change between a kill and the resumption."""


def train_month(config: Config, month: datetime, progress: Progress = lambda _: nullcontext(lambda _: None)) -> Attempt:
    """Train for the month that starts at this time. After a kill, the same call goes on from where it was."""
    with exclusive(config.state / LOCK_NAME, "training"):
        record_attempt(config.state, month, "started")
        try:
            name, verdict = _Retraining(config, month, progress).run()
        except Exception as error:
            record_attempt(config.state, month, "failed", str(error) if isinstance(error, PqpfError) else repr(error))
            raise
        return record_attempt(config.state, month, "promoted" if verdict.passed else "refused", verdict.reason, name)


@dataclass
class _Retraining:
    config: Config
    month: datetime
    progress: Progress

    def __post_init__(self) -> None:
        self._cache, self._registry = CaseCache(self.config), Registry(self.config.state)
        self._folder = self.config.state / "training"

    def run(self) -> tuple[str, Verdict]:
        with Gaps(self._folder / "gaps.csv") as gaps, self.progress("reading the archive") as progress:
            inventory = self._cache.build(self.month, gaps, progress)
        for window in inventory.windows:
            (log.info if window.cases else log.warning)(
                "window" if window.cases else "empty window", **window.model_dump(mode="json")
            )
        days, data = self._divide(inventory, gaps)
        work = self._work_folder(data)
        with self.progress("training") as progress:
            curves = train_networks(data, self.config.training, work, progress)

        verdict, serving = self._examine(open_model(work), inventory, days, data.terrain)
        feeds = {name: getattr(self.config, name) for name in ("precipitation", "humidity", "observations")}
        card = Card(
            created=datetime.now(UTC),
            origin="trained",
            simulated=data.simulated,
            month=f"{self.month:%Y-%m}",
            settings=self.config.training.model_dump(mode="json"),
            sources={"terrain": self.config.terrain, **{name: feed.url for name, feed in feeds.items() if feed}},
            windows=inventory.windows,
            gaps=tuple(gaps.summary()),
            days=days,
            curves={path.name: curve for path, curve in curves.items()},
            gate=verdict,
        )
        write_atomically(work / CARD_NAME, card.model_dump_json(indent=1).encode())
        name = self._registry.add(self._registry.free_name(f"{self.month:%Y-%m}"), work).name
        if verdict.passed and not self._registry.promote(name, only_after=serving):
            verdict = Verdict(passed=False, reason="another version was promoted while this one was being tested")
        shutil.rmtree(work)
        self._cache.prune(min(self.month, month_of(datetime.now(UTC))))
        return name, verdict

    def _divide(self, inventory: Inventory, gaps: Gaps) -> tuple[Days, TrainingData]:
        settings, grid = self.config.training, inventory.grid
        found = {key.valid_time.date() for key in inventory.keys}
        if grid is None or len(found) < settings.min_days:
            spans = ", ".join(f"{window.first_day} to {window.last_day}" for window in inventory.windows)
            raise TooLittleDataError(
                f"too little data for {self.month:%Y-%m}: {len(found)} days have forecasts, humidity and observations, "
                f"and training.min_days is {settings.min_days}. The windows are {spans}. "
                f"Gaps: {'; '.join(gaps.summary())} (see {gaps.path})"
            )
        days = split_days(found)
        training, validation = (_on_days(inventory.keys, part) for part in (days.training, days.validation))
        leads = {key.lead_hours for key in training} & {key.lead_hours for key in validation}
        if not leads:
            raise TooLittleDataError(f"too little data: no lead has both training and validation days; see {gaps.path}")
        if missing := sorted(set(settings.leads) - leads):
            log.warning("too little data at some leads; the nearest trained ones will serve them", leads=missing)
        assert self.config.observations is not None
        return days, TrainingData(
            self._cache.archive.site.terrain_on(grid)[0],
            [key for key in training if key.lead_hours in leads],
            [key for key in validation if key.lead_hours in leads],
            load=lambda key: [self._cache.case(key, grid)],
            step_mm=self.config.observations.step_mm,
            simulated=inventory.simulated,
        )

    def _work_folder(self, data: TrainingData) -> Path:
        """Named for the data and the settings, so that only the very same training is ever resumed."""
        settings = self.config.training.model_dump_json(exclude=_NOT_OF_THE_WEIGHTS)
        digest = hashlib.sha256(repr((settings, data.training, data.validation, data.step_mm)).encode())
        digest.update(data.terrain.height_m.tobytes())
        work = self._folder / f"work-{digest.hexdigest()[:12]}"
        for other in set(self._folder.glob("work-*")) - {work}:
            log.warning("dropping an unfinished training with other data or settings", folder=str(other))
            shutil.rmtree(other)
        return work

    def _examine(
        self, candidate: Model, inventory: Inventory, days: Days, terrain: Terrain
    ) -> tuple[Verdict, list[str]]:
        """The verdict, and the promotions that it presumes."""
        promotions, serving = self._registry.promotions(), self._serving()
        unseen = gate.unseen_days(days.test, serving, self._registry.card(serving.name) if serving else None)
        models = {gate.CANDIDATE: candidate, **({gate.SERVING: serving} if serving else {}), gate.REFERENCE: None}
        with self.progress("testing") as progress:
            keys = _on_days(inventory.keys, unseen)
            scores = gate.score_models(self.config, self._cache, terrain, keys, models, progress)
        return gate.judge(scores, unseen, serving.name if serving else None), promotions

    def _serving(self) -> Model | None:
        try:
            serving = self._registry.serving()
            for path in serving.files if serving else ():
                load_weights(path)
        except InputError as error:
            log.warning("the serving model is damaged, so only the reference is to be beaten", error=str(error))
            return None
        return serving


def _on_days(keys: Sequence[CaseKey], days: Sequence[date]) -> list[CaseKey]:
    wanted = set(days)
    return [key for key in keys if key.valid_time.date() in wanted]
