"""One month's retraining, from the archive to a new version and the gate's verdict on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time
from functools import partial
from pathlib import Path

import structlog
from rich.filesize import decimal

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, InputError, NewerFormatError, PqpfError
from pqpf_core.hours.expiry import expire
from pqpf_core.hours.source import Hours
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import Calibration, load_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import CARD_NAME, Card, Days, Epoch, Verdict
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from pqpf_core.models.weights import load_weights
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY
from pqpf_core.training_windows import TrainingWindow
from pqpf_core.windows import ForecastKey
from trainer import gate
from trainer.attempts import Attempt, Progress, no_progress, record_attempt
from trainer.cluster import HERE, Cluster
from trainer.compression.forms import compress
from trainer.data.days import on_days, split_days
from trainer.data.gaps import Gaps
from trainer.data.inventory import Inventory, files_of_case, load_case, prepare_cases, prepare_predictors
from trainer.data.side_by_side import outlasting_outage
from trainer.data.wanted import WantedHour, wanted_hours
from trainer.fitting.fine_tuning import settings_for
from trainer.fitting.survey import TooLittleDataError
from trainer.hindsight import card_of
from trainer.planning.plan import TrainingPlan
from trainer.recipes import TrainingData, fit_base, train_networks
from trainer.regression.base import sampled_keys
from trainer.regression.samples import tested_thresholds
from trainer.screen.findings import with_listing
from trainer.screen.screening import refuse_unrelated
from trainer.verdicts import CANDIDATE, SERVING, judge
from trainer.workspace import Decisions, Workspace

log = structlog.get_logger()


def train_month(
    config: Config,
    month: datetime,
    progress: Progress = no_progress,
    cluster: Cluster = HERE,
    origin: Model | None = None,
) -> Attempt:
    """Train for the month that starts at this time. After a kill, the same call goes on from where it was.

    With an `origin`, that model is fine-tuned.
    """
    with exclusive(config.paths.training_lock, "training"):
        record_attempt(config.state, month, "started")
        try:
            with config.disk.sparing_reserve():
                name, verdict = _Retraining(config, month, progress, cluster, origin).run()
        except Exception as error:
            record_attempt(config.state, month, "failed", str(error) if isinstance(error, PqpfError) else repr(error))
            raise
        return record_attempt(config.state, month, "promoted" if verdict.passed else "refused", verdict.reason, name)


def train_trial(
    config: Config,
    month: datetime,
    progress: Progress = no_progress,
    cluster: Cluster = HERE,
    origin: Model | None = None,
) -> tuple[str, Verdict]:
    """The same, but the version is only added and judged. The month stays due, and the status says nothing of it."""
    with exclusive(config.paths.training_lock, "training"), config.disk.sparing_reserve():
        return _Retraining(config, month, progress, cluster, origin, is_trial=True).run()


def for_fine_tuning(config: Config, origin: Model | None) -> Config:
    return config.model_copy(update={"training": settings_for(origin, config.training)}) if origin else config


@dataclass
class _Retraining:
    config: Config
    month: datetime
    progress: Progress
    cluster: Cluster
    origin: Model | None
    is_trial: bool = False

    def __post_init__(self) -> None:
        self.config = for_fine_tuning(self.config, self.origin)
        if self.origin:
            shape = self.config.training.model_dump(include={"recipe", "base", "width", "power"})
            log.info(f"fine-tuning {self.origin.name}, whose shape is kept", **shape)
        self._hours, self._registry = Hours(self.config), Registry(self.config.state)
        self._gaps = Gaps(self.config.paths.trial_gaps if self.is_trial else self.config.paths.training_gaps)

    def run(self) -> tuple[str, Verdict]:
        if self.config.observations and self.config.observations.caveat:
            log.warning(self.config.observations.caveat)
        if not self.is_trial:
            # First, in case it is a full disk that made the last attempt fail.
            expire(self.config, datetime.now(UTC), training_month=self.month)
        with self._gaps:
            inventory, terrain = self._read_archive()
            origin = self.origin.name if self.origin else ""
            work = Workspace(self.config, self.month, terrain.height_m, is_trial=self.is_trial, origin=origin)
            decisions = work.decisions(split_days({key.valid_time.date() for key in inventory.keys}))
            if decisions.version is None or self._registry.card(decisions.version) is None:
                try:
                    decisions = self._make_versions(work, decisions.days, inventory, terrain)
                except TooLittleDataError:
                    # The cure is other data, which the days that were decided on would keep out.
                    work.discard()
                    raise
        name, verdict = self._choose(decisions)
        is_due = verdict.passed and not self.is_trial and name not in self._registry.promotions()
        if is_due and not self._registry.promote(name, only_after=decisions.promotions):
            verdict = Verdict(passed=False, reason="another version was promoted while this one was being tested")
        work.remove()
        return name, verdict.model_copy(update={"reason": with_listing(verdict.reason, inventory.findings.listing())})

    def _make_versions(self, work: Workspace, days: Days, inventory: Inventory, terrain: Terrain) -> Decisions:
        """Train, compress if asked to, test, and add what comes of it to the registry."""
        settings, data = self.config.training, self._divide(inventory, days, terrain)
        folders = {CANDIDATE: work.folder}
        name = self._registry.free_name(f"{self.month:%Y-%m}{'-trial' if self.is_trial else ''}")
        regression = self._regression(data, work.folder / "regression.json")
        data = replace(data, base=regression if settings.base == "regression" else None)
        self._prepare_predictors(self._hours.predictors.used_by(data.base), data.keys, terrain)
        with self.progress("training") as progress:
            curves = {
                CANDIDATE: train_networks(data, settings, work.folder, progress, self.cluster, origin=self.origin)
            }
        names = {CANDIDATE: name}
        if settings.compress != "none":
            folders[gate.COMPRESSED] = folder = work.folder / settings.compress
            names[gate.COMPRESSED] = self._registry.free_name(f"{name}-{settings.compress}")
            with self.progress("compressing") as progress:
                curves[gate.COMPRESSED] = compress(
                    open_model(work.folder), data, settings, folder, progress, self.cluster
                )
        promotions = self._registry.promotions()
        candidates = {role: open_model(folder) for role, folder in folders.items()}
        verdicts = self._examine(candidates, regression if self._is_calibrated() else None, inventory, days, terrain)
        decisions = work.decide(
            Decisions(days=days, version=name, compressed=names.get(gate.COMPRESSED), promotions=promotions)
        )
        # The full version goes last, since its presence tells a resumed training that both are there.
        for role, folder in reversed(folders.items()):
            card = self._card(inventory, days, curves[role], verdicts[role])
            card.write(folder / CARD_NAME)
            self._registry.add(names[role], folder)
        return decisions

    def _regression(self, data: TrainingData, path: Path) -> Calibration | None:
        """That of the training's own days, if it is needed; kept, so that a resumed training has the same base."""
        if path.exists():
            return load_calibration(path)
        if self.config.training.base == "none" and not self._is_calibrated():
            return None
        lacks = self._prepare_predictors(data.predictors, sampled_keys(data.keys), data.terrain)
        regression = fit_base(data, self.config.training, data.sample(), lacks)
        for trial in regression.predictor_trials:
            log.info(str(trial))
        regression.save(path)
        return regression

    def _prepare_predictors(
        self, wanted: Sequence[DeclaredPredictor], keys: Sequence[ForecastKey], terrain: Terrain
    ) -> dict[str, str]:
        if not wanted:
            return {}
        with self.progress("reading predictors") as progress:
            return prepare_predictors(self._hours, wanted, keys, terrain.grid, progress)

    def _is_calibrated(self) -> bool:
        """Whether the regression is what this site would publish without a network."""
        return self.config.calibrates_itself or bool(CalibrationStore(self.config.state).names())

    def _choose(self, decisions: Decisions) -> tuple[str, Verdict]:
        """The compressed version if it passed, and otherwise the full one."""
        assert decisions.version is not None
        full = self._verdict_on(decisions.version)
        if decisions.compressed is None:
            return decisions.version, full
        if (compressed := self._verdict_on(decisions.compressed)).passed:
            return decisions.compressed, compressed
        reason = f"{full.reason}; {decisions.compressed} was refused: {compressed.reason}"
        return decisions.version, full.model_copy(update={"reason": reason})

    def _verdict_on(self, name: str) -> Verdict:
        card = self._registry.card(name)
        return card.gate if card and card.gate else Verdict(passed=False, reason="it has been deleted")

    def _plan(self) -> Sequence[WantedHour]:
        """Refuse at once what cannot end well, and say what the rest will take."""
        plan = TrainingPlan.of(self._hours, self.month, self.progress, self.config.training.outage_wait, self.cluster)
        self.config.disk.require(disk_bytes := plan.disk_bytes(), f"the training for {self.month:%Y-%m}")
        if plan.tried and not self.cluster.is_remote:
            log.info(f"training will take {plan.describe_time()}", disk=decimal(disk_bytes))
            for warning in plan.warnings():
                log.warning(warning)
        return plan.wanted

    def _read_archive(self) -> tuple[Inventory, Terrain]:
        settings, gaps = self.config.training, self._gaps
        wanted = self._plan()
        with self.progress("reading the archive") as progress:
            inventory = prepare_cases(self._hours, wanted, gaps, progress, self.cluster)
        for window in inventory.windows:
            report = log.info if window.cases else log.warning
            report("window" if window.cases else "empty window", **window.model_dump(mode="json"))
        for line in inventory.findings.listing():
            log.warning(line)
        refuse_unrelated(inventory.sketches, inventory.findings)
        found = len({key.valid_time.date() for key in inventory.keys})
        if inventory.grid is None or found < settings.min_days:
            spans = ", ".join(f"{window.first_day} to {window.last_day}" for window in inventory.windows)
            raise TooLittleDataError(
                f"too little data for {self.month:%Y-%m}: {found} days have forecasts, humidity and observations, "
                f"and training.min_days is {settings.min_days}. The windows are {spans}. "
                f"Gaps: {'; '.join(gaps.summary())} (see {gaps.path})"
            )
        read_terrain = partial(self._hours.site.terrain_on, inventory.grid)
        return inventory, outlasting_outage(read_terrain, settings.outage_wait)[0]

    def _divide(self, inventory: Inventory, days: Days, terrain: Terrain) -> TrainingData:
        training, validation = (on_days(inventory.keys, part) for part in (days.training, days.validation))
        leads = {key.lead_hours for key in training}
        if self.config.training.recipe == "paper":
            leads &= {key.lead_hours for key in validation}
        if not any(key.lead_hours in leads for key in validation):
            raise TooLittleDataError(f"no lead has both training and validation days; see {self._gaps.path}")
        if missing := sorted(set(self.config.training.leads) - leads):
            log.warning("too little data at some leads; the nearest trained ones will serve them", leads=missing)
        hours, blank = self._hours, inventory.findings.blank
        return TrainingData(
            terrain,
            [key for key in training if key.lead_hours in leads],
            [key for key in validation if key.lead_hours in leads],
            load=lambda key: [load_case(hours, terrain.grid, key, blank.get(key))],
            step_mm=self.config.observations.step_mm if self.config.observations else None,
            simulated=inventory.simulated,
            files=partial(files_of_case, hours),
            thresholds_mm=tested_thresholds(self.config.products.thresholds),
            predictors=self.config.predictors,
        )

    def _examine(
        self,
        candidates: dict[str, Model],
        regression: Calibration | None,
        inventory: Inventory,
        days: Days,
        terrain: Terrain,
    ) -> dict[str, Verdict]:
        serving = self._serving()
        card, name = (self._registry.card(serving.name), serving.name) if serving else (None, None)
        if serving and serving.data_end and serving.data_end >= self.month:
            verdict = Verdict(passed=False, reason=f"{name} serves, and was trained on later weather", against=name)
            return dict.fromkeys(candidates, verdict)
        unseen, keys = gate.unseen_days(days.test, serving, card), list(inventory.keys)
        if self.origin and self.origin.data_end:
            unseen = gate.unseen_days(unseen, self.origin, card_of(self.origin))
            if not unseen:
                verdict = Verdict(passed=False, reason=f"it started from {self.origin.name}, and no test day is unseen")
                return dict.fromkeys(candidates, verdict)
        blank = dict(inventory.findings.blank)
        with self.progress("testing") as progress:
            # The candidate would take over every lead, so it must be tested wherever its rival was trained.
            if unseen and serving and (others := set(serving.leads) - set(self.config.training.leads)):
                first, last = (datetime.combine(day, time(), UTC) for day in (unseen[0], unseen[-1]))
                outage_wait = self.config.training.outage_wait
                wanted = wanted_hours(self._hours, [TrainingWindow(first, last + DAY)], others, outage_wait=outage_wait)
                on_unseen_days = [hour for hour in wanted if hour.valid_time.date() in unseen]
                more = prepare_cases(self._hours, on_unseen_days, self._gaps)
                keys += more.keys
                blank |= more.findings.blank
            models = candidates | ({SERVING: serving} if serving else {})
            tested = gate.sample_keys(on_days(keys, unseen), terrain.grid)
            scores, agreement = gate.score_models(self._hours, terrain, tested, models, regression, progress, blank)
        dropped = set(serving.leads if serving else ()) - set(candidates[CANDIDATE].leads)
        verdicts = {CANDIDATE: (full := judge(scores, unseen, name, dropped))}
        if gate.COMPRESSED in candidates:
            verdicts[gate.COMPRESSED] = gate.judge_compressed(
                self.config.training.compress, scores, agreement, full, dropped
            )
        if self.origin and not self.origin.data_end:
            doubt = f". Beware: {self.origin.name} does not say what it was trained on, and may have seen these days"
            return {role: each.model_copy(update={"reason": each.reason + doubt}) for role, each in verdicts.items()}
        return verdicts

    def _serving(self) -> Model | None:
        try:
            serving = self._registry.serving()
            for path in serving.files if serving else ():
                load_weights(path)
        except NewerFormatError:
            raise
        except (InputError, ConfigError) as error:
            log.warning("the serving model is damaged, so only the fallback methods are to be beaten", error=str(error))
            return None
        return serving

    def _card(self, inventory: Inventory, days: Days, curves: dict[Path, tuple[Epoch, ...]], verdict: Verdict) -> Card:
        feeds = {name: getattr(self.config, name) for name in ("precipitation", "humidity", "observations")}
        return Card(
            created=datetime.now(UTC),
            origin="trained",
            simulated=inventory.simulated or bool(self.origin and self.origin.simulated),
            month=f"{self.month:%Y-%m}",
            settings=self.config.training.model_dump(mode="json"),
            sources={"terrain": self.config.terrain, **{name: feed.url for name, feed in feeds.items() if feed}},
            windows=inventory.windows,
            gaps=(*inventory.findings.listing(), *self._gaps.summary()),
            days=days,
            curves={path.name: curve for path, curve in curves.items()},
            gate=verdict,
            is_trial=self.is_trial,
            started_from=self.origin.name if self.origin else None,
        )
