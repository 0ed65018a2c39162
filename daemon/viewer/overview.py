"""The state of recent runs by lead: from the manifests, and from the service's ledger where there is one."""

from datetime import datetime
from typing import Any

from daemon.problems import Problem
from daemon.state.watches import WatchStatus
from daemon.status import LeadStatus, RunStatus, last_lead_to_show, lead_status, read_status
from daemon.timelines import timelines_for
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError, without_folders
from pqpf_core.products.manifest import Manifest
from pqpf_core.products.product_store import ProductStore
from pqpf_core.times import format_time, utc_now

_RUNS = 24


def overview(product_store: ProductStore, config: Config | None) -> dict[str, Any]:
    """Whatever cannot be read becomes a problem that is shown, and the rest is shown all the same."""
    runs: dict[datetime, RunStatus] = {}
    problems: list[str] = []
    details: list[Problem] = []
    watches: list[WatchStatus] = []
    now, default = utc_now(), None
    try:
        manifests, errors = product_store.recent_manifests(_RUNS)
        runs = {manifest.init_time: _from_manifest(manifest) for manifest in manifests}
        problems += map(str, errors)
        default = timelines_for(product_store, config).default() if runs else None
    except PqpfError as error:
        problems.append(str(error))
    try:
        if config is not None:
            status = read_status(config, now, _RUNS)
            runs |= {run.init_time: _merged(run, runs.get(run.init_time)) for run in status.runs}
            problems, details, watches = [*status.problems, *problems], status.problem_details, status.watches
    except PqpfError as error:
        problems.append(str(error))
    shown = [runs[init] for init in sorted(runs, reverse=True)[:_RUNS]]
    answer = {
        "now": format_time(now),
        "runs": [run.model_dump(mode="json") | {"run": f"{run.init_time:%Y-%m-%dT%H}"} for run in shown],
        "last_lead": last_lead_to_show(shown),
        "default": f"{default:%Y-%m-%dT%H}" if isinstance(default, datetime) else default,
        "problems": list(dict.fromkeys(problems)),
        "problem_details": [problem.model_dump(mode="json") for problem in details],
        "watches": [watch.model_dump(mode="json") for watch in watches],
    }
    return {key: _without_folders(value) for key, value in answer.items()}


def _without_folders(value: Any) -> Any:
    """In every text, since problems and reasons name files."""
    if isinstance(value, dict):
        return {key: _without_folders(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_folders(each) for each in value]
    return without_folders(value) if isinstance(value, str) else value


def _from_manifest(manifest: Manifest) -> RunStatus:
    products = [LeadStatus(lead_hours=lead, state="absent") for lead in manifest.missing_leads]
    products += [lead_status(record.window, "published", record.reason, record) for record in manifest.records]
    return RunStatus.of(manifest.init_time, manifest.complete, products)


def _merged(ledger: RunStatus, stored: RunStatus | None) -> RunStatus:
    """The folder says what can be shown, and the ledger why the rest is not there."""
    absent = {"method": None, "model": None, "calibration": None}
    products = [
        each.model_copy(update=absent | ({"state": "absent"} if each.method else {}))
        for each in (*ledger.leads, *ledger.totals)
    ]
    products += [each for each in (*stored.leads, *stored.totals) if each.method] if stored else []
    by_window = {(each.lead_hours, each.period_hours): each for each in products}
    return RunStatus.of(ledger.init_time, bool(stored and stored.complete), by_window.values())
