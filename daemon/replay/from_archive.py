"""Replaying a period: the service itself, with a state of its own, one run after another."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from daemon.planner import Plan, State
from daemon.producing.dispatcher import JobWorker
from daemon.replay.served import PastModels
from daemon.runtime.signals import stopping_on_signal
from daemon.service.loop import Service
from daemon.state.feeds import RunRange, watched_feeds
from pqpf_core.config.connections import Notifications
from pqpf_core.config.schema import Config, Scoring
from pqpf_core.errors import ConfigError
from pqpf_core.inference.choice import Reason
from pqpf_core.machine import library_versions
from pqpf_core.products.manifest import LeadRecord
from pqpf_core.site import Site, by_run
from pqpf_core.times import HOUR, hours_between, weeks
from pqpf_core.windows import ForecastKey, windows_of_run
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.running_scores.steps import Steps

STATE_NAME = ".replay"


@dataclass
class ReplaySummary:
    methods: Counter[str] = field(default_factory=Counter)
    already_there: int = 0
    failures: list[str] = field(default_factory=list)
    was_interrupted: bool = False


def config_for_replay(config: Config, out: Path) -> Config:
    """The same site, but with its products and its state in `out`, and telling nobody."""
    out = out.absolute()
    feeds = filter(None, (*watched_feeds(config).values(), config.observations))
    live = [Path(url).resolve() for url in (config.products.url, str(config.state), *(feed.url for feed in feeds))]
    if any(out.resolve().is_relative_to(folder) for folder in live):
        raise ConfigError(f"{out}: lies in the site's own products, state or inputs; give --out another folder")
    products = config.products.model_copy(update={"url": str(out)})
    training = config.training.model_copy(update={"keep_inputs": False})
    own = {"state": out / STATE_NAME, "products": products, "training": training, "notifications": Notifications()}
    own["scoring"] = Scoring()
    return config.model_copy(update=own)


def archived_runs(config: Config, first: datetime, last: datetime) -> dict[datetime, int]:
    """How many publishable leads the archive has of each run."""
    source, counts = Site(config).precipitation, {}
    for start, end in weeks(first, last):
        for init, files in sorted(by_run(source.between(start, end)).items()):
            leads = config.precipitation.published_leads(init)
            counts[init] = sum(init + lead * HOUR in files or None in files for lead in leads)
    return counts


def replay_runs(
    config: Config,
    history: ModelHistory,
    steps: Steps,
    first: datetime,
    last: datetime,
    gaps: Gaps,
    on_progress: Callable[[float], None],
    worker: JobWorker | None = None,
) -> ReplaySummary:
    """`config` comes from `config_for_replay`. What its ledger has as published is not made again."""
    runs, summary = archived_runs(config, first, last), ReplaySummary()
    if not (total := sum(runs.values())):
        raise ConfigError(f"{config.precipitation.url}: has no run in this period; check the times and the pattern")
    serving = PastModels(config, history, steps, first)
    done = 0

    def progress(plan: Plan) -> None:
        settled = sum(decision.state not in (State.READY, State.WAITING) for decision in plan.decisions.values())
        on_progress((done + settled) / total)

    with Service(config, serving=serving, worker=worker, adopts=False) as service, stopping_on_signal(service.stop):
        _refuse_other_settings(service, config, history)
        for init in hours_between(first, last, every=config.precipitation.run_every):
            if init not in runs:
                gaps.add(init, None, "no file of this run")
                continue
            serving.init_time = init
            for record in service.ledger.published(init):
                calibration = history.calibration_for_run(init, record.period_hours)
                if record.calibration and record.calibration.sha256 != (calibration and calibration.sha256):
                    raise _other_replay(config)
            before = _stored_serials(service, init)
            plan = service.process_available(RunRange(init, init), progress=progress)
            if service.is_stopping:
                summary.was_interrupted = True
                break
            after = service.ledger.published(init)
            summary.methods.update(record.method.value for record in after)
            summary.already_there += len(before & _stored_serials(service, init))
            _list_gaps(config, init, plan, after, gaps)
            summary.failures += plan.failures
            done += runs[init]
    return summary


def _stored_serials(service: Service, init: datetime) -> set[int]:
    """One for each of the run's products that is out. A product that is stored again gets a new one."""
    return {lead.stored_serial for lead in service.ledger.snapshot(RunRange(init, init)).leads.values()} - {0}


def _list_gaps(config: Config, init: datetime, plan: Plan, published: list[LeadRecord], gaps: Gaps) -> None:
    hours = {record.lead_hours: record for record in published if not record.window.is_total}
    for lead in sorted({*config.precipitation.expected_leads(init), *(hour.lead_hours for hour in plan.decisions)}):
        decision = plan.decisions.get(ForecastKey(init, lead))
        if lead not in hours or (decision and decision.state is not State.DONE):
            gaps.add(init, lead, (decision and decision.reason) or "no precipitation")
        elif Reason.of(hours[lead].reason) not in (None, Reason.NO_WEIGHTS, Reason.STEPPED_DOWN):
            gaps.add(init, lead, f"only the {hours[lead].method}: {hours[lead].reason}")
        for name, why in hours[lead].lacking_predictors.items() if lead in hours else ():
            gaps.add(init, lead, f"made without the predictor {name!r}: {why}")
    for window in windows_of_run(init, config.precipitation.last_lead(init), config.products.totals):
        if (decision := plan.totals.get(ForecastKey(init, *window))) and decision.state is not State.DONE:
            cause = "one of its hours is missing" if decision.state is State.WAITING else decision.reason
            gaps.add(init, window.lead_hours, f"no {window.period_hours} h total: {cause}")


def _refuse_other_settings(service: Service, config: Config, history: ModelHistory) -> None:
    """Resuming with other settings would leave a mixture, or pass off old products as new ones."""
    feeds = Site(config).input_settings(), config.portable().fingerprint("model")
    products = config.products.model_dump_json(exclude={"url"})
    versions = list(library_versions().values())
    settings = repr((versions, feeds, products, [m.name for m in history.models], history.allow_future))
    if service.ledger.facts.text("replay") not in (None, settings):
        raise _other_replay(config)
    service.ledger.facts.note("replay", settings)


def _other_replay(config: Config) -> ConfigError:
    other = "other settings, weights, calibrations or version"
    return ConfigError(f"{config.products.url}: holds a replay with {other}; give --out a new folder")
