"""What is to happen to each total of a run. A total is made from the products inside it, once they are out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from daemon.planner.decisions import STAGED, Decision, Policy, State, when_due, when_up_to_date
from daemon.planner.predictors import Files
from daemon.state.records import AvailableModels, LeadHistory, Snapshot, TotalJob
from pqpf_core.windows import TOTAL_LENGTHS, ForecastKey, Window, windows_of_run


@dataclass(frozen=True)
class TotalsPlanner:
    init_time: datetime
    files: Files
    snapshot: Snapshot
    models: AvailableModels
    policy: Policy
    now: datetime

    def decisions(self, for_hours: Mapping[ForecastKey, Decision]) -> dict[ForecastKey, Decision]:
        """For the totals that the policy asks for, and for any other that is or was out, lest it go stale."""
        decided = {product.window: decision for product, decision in for_hours.items()}
        totals: list[Window] = []
        for window in windows_of_run(self.init_time, self.policy.published_leads(self.init_time)[-1], TOTAL_LENGTHS):
            history = self._history(window)
            if window.period_hours in self.policy.totals or history.stored_serial or history.withdrawn:
                parts = [*map(Window, window.leads), *(total for total in totals if total.lies_inside(window))]
                decided[window] = self._decide(window, parts, decided)
                totals.append(window)
        return {ForecastKey(self.init_time, *window): decided[window] for window in totals}

    def _decide(self, window: Window, parts: Sequence[Window], decided: Mapping[Window, Decision]) -> Decision:
        history = self._history(window)
        if history.is_staged:
            return STAGED
        if history.withdrawn and history.stored_serial:
            return Decision(State.WAITING, "withdrawn, and waiting to be deleted")
        for part in parts:
            is_missing = not part.is_total and not self._history(part).stored_serial
            if is_missing or _is_worth_waiting_for(decided.get(part), is_total_out=bool(history.stored_serial)):
                return Decision(State.WAITING, f"needs {part}")
        job = self._job(window, max(self._history(part).stored_serial for part in parts))
        has_every_part = history.made_from is not None and job.basis.serial <= history.made_from.serial
        if has_every_part and not history.is_outdated_by(job.basis.calibration):
            return when_up_to_date(job, history, self.policy, self.now)
        return when_due(job, history, self.policy, self.now)

    def _job(self, window: Window, serial: int) -> TotalJob:
        product = ForecastKey(self.init_time, *window)
        choice = self.models.choice(product, self.snapshot)
        return TotalJob(product=product, choice=choice, serial=serial, inputs=tuple(self.files.values()))

    def _history(self, window: Window) -> LeadHistory:
        return self.snapshot.leads.get(ForecastKey(self.init_time, *window), LeadHistory())


def _is_worth_waiting_for(part: Decision | None, *, is_total_out: bool) -> bool:
    """A total that is out does not wait for a file that may never come, since it could be stale all that while."""
    if part is None or (is_total_out and part.awaits_delivery):
        return False
    return part.state in (State.READY, State.WAITING)
