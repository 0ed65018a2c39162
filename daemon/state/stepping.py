"""Recording steps down and up the ladder. Each holds from the next run on, so that no run changes its method."""

from collections.abc import Collection
from datetime import datetime
from pathlib import Path

import structlog

from daemon.state.ledger import Ledger
from pqpf_core.forecast import Method
from pqpf_core.times import HOUR, floor_hour
from trainer.running_scores.last_round import Standing
from trainer.running_scores.steps import Step, add_steps, read_steps

log = structlog.get_logger()


def take_steps(state: Path, ledger: Ledger, standing: Standing, model: str | None, now: datetime) -> None:
    """Those that a round of scoring has found evidence for, unless a step or a new `model` has come meanwhile."""
    steps = [
        Step(
            at=now,
            first_run=_next_run(ledger, now),
            method=evidence.method,
            direction="up" if evidence in standing.recovered else "down",
            reason=str(evidence),
            evidence=evidence,
        )
        for evidence in (*standing.losing, *standing.recovered)
        if evidence.model in (None, model)
    ]
    if steps and add_steps(state, steps, only_after=standing.steps_seen):
        _report(steps)


def bring_back(state: Path, ledger: Ledger, methods: Collection[Method], reason: str, now: datetime) -> None:
    """Those of the methods that are benched, without evidence."""
    benched = [method for method in read_steps(state).benched() if method in methods]
    steps = [Step(at=now, first_run=_next_run(ledger, now), method=m, direction="up", reason=reason) for m in benched]
    if steps and add_steps(state, steps):
        _report(steps)


def _next_run(ledger: Ledger, now: datetime) -> datetime:
    return next((newest + HOUR for newest in ledger.recent_runs(1)), floor_hour(now))


def _report(steps: list[Step]) -> None:
    for step in steps:
        report = log.warning if step.direction == "down" else log.info
        report(f"stepped {step.direction}", method=step.method.value, first_run=step.first_run, reason=step.reason)
