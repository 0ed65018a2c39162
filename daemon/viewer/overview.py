"""The state of recent runs by lead: from the manifests, and from the service's ledger where there is one."""

from datetime import UTC, datetime
from typing import Any

from daemon.status import LeadStatus, RunStatus, lead_status, read_status
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.products.manifest import Manifest
from pqpf_core.products.product_store import ProductStore

_RUNS = 24


def overview(product_store: ProductStore, config: Config | None) -> dict[str, Any]:
    """Whatever cannot be read becomes a problem that is shown, and the rest is shown all the same."""
    runs: dict[datetime, RunStatus] = {}
    problems, default = [], None
    try:
        for init in product_store.recent_runs(_RUNS):
            try:
                runs[init] = _from_manifest(product_store.manifest(init))
            except PqpfError as error:
                problems.append(str(error))
        default = product_store.default_run() if runs else None
    except PqpfError as error:
        problems.append(str(error))
    try:
        if config is not None:
            status = read_status(config, datetime.now(UTC), _RUNS)
            runs |= {run.init_time: _merged(run, runs.get(run.init_time)) for run in status.runs}
            problems += status.problems
    except PqpfError as error:
        problems.append(str(error))
    shown = [runs[init] for init in sorted(runs, reverse=True)[:_RUNS]]
    return {
        "runs": [run.model_dump(mode="json") | {"run": f"{run.init_time:%Y-%m-%dT%H}"} for run in shown],
        "default": default and f"{default:%Y-%m-%dT%H}",
        "problems": list(dict.fromkeys(problems)),
    }


def _from_manifest(manifest: Manifest) -> RunStatus:
    leads = [LeadStatus(lead_hours=lead, state="absent") for lead in manifest.missing_leads]
    leads += [lead_status(record.lead_hours, "published", record.reason, record) for record in manifest.leads]
    leads.sort(key=lambda lead: lead.lead_hours)
    return RunStatus(init_time=manifest.init_time, complete=manifest.complete, leads=leads)


def _merged(ledger: RunStatus, stored: RunStatus | None) -> RunStatus:
    """The folder says what can be shown, and the ledger why the rest is not there."""
    known = {lead.lead_hours: lead for lead in stored.leads if lead.method} if stored else {}
    absent = {"method": None, "model": None, "calibration": None}
    leads = [
        known.pop(lead.lead_hours, lead.model_copy(update=absent | ({"state": "absent"} if lead.method else {})))
        for lead in ledger.leads
    ]
    return RunStatus(
        init_time=ledger.init_time, complete=bool(stored and stored.complete), leads=[*leads, *known.values()]
    )
