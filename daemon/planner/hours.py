"""What is to happen to each hour of a run."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from daemon.planner.decisions import STAGED, Decision, Policy, State, when_due, when_up_to_date
from daemon.planner.predictors import Files, HourPredictors, Runs, files_before, predictors_of
from daemon.runtime.waits import Wait
from daemon.state.records import AvailableModels, Delivery, Job, LeadHistory, Snapshot
from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.forecast import Method
from pqpf_core.inputs.cycles import humidity_candidates
from pqpf_core.inputs.precipitation import RESTART_ADVICE
from pqpf_core.times import HOUR, format_time
from pqpf_core.windows import ForecastKey


@dataclass(frozen=True)
class HoursPlanner:
    init_time: datetime
    files: Files
    humidity_cycles: Runs
    feeds: Mapping[str, Runs]
    """By name, for the predictors."""
    snapshot: Snapshot
    models: AvailableModels
    policy: Policy
    now: datetime

    def decisions(self) -> dict[ForecastKey, Decision]:
        """For the hours whose precipitation has arrived, or may have, in a file of the whole run."""
        possible = (ForecastKey(self.init_time, lead) for lead in self.policy.published_leads(self.init_time))
        arrived = (product for product in possible if product.valid_time in self.files or None in self.files)
        return {product: decision for product in arrived if (decision := self._decide(product))}

    def _decide(self, product: ForecastKey) -> Decision | None:
        """None for a lead that turns out not to have arrived."""
        history = self.snapshot.leads.get(product, LeadHistory())
        precipitation = self.files.get(product.valid_time) or self.files[None]
        if history.is_staged:
            return STAGED
        # A fault in one part of a whole run's file must not hold up the leads in its other parts.
        if history.not_in_file == precipitation.serial:
            return _decision_on_hour_not_in_file(precipitation, history)
        if not precipitation.is_whole_run and (bad_file := _decision_on_bad_file(precipitation)):
            return bad_file

        needs_previous = history.needs_previous == precipitation.serial
        # The first hour may hold rain from before the run, which only +0 h shows.
        earlier = files_before(product, self.files) if needs_previous or product.lead_hours == 1 else ()
        predictors = self._predictors(product)
        job = self._job(product, precipitation, earlier, predictors, history)
        if self._is_up_to_date(job, history):
            decision = when_up_to_date(job, history, self.policy, self.now)
            return replace(decision, until=min(filter(None, [decision.until, *predictors.settle_at]), default=None))
        previous = self.files.get(product.valid_time - HOUR)
        if needs_previous and (previous is None or previous.problem):
            reason = f"needs +{product.lead_hours - 1} h, to take the hour from a longer total"
            if product.lead_hours == 1:
                reason += f": {RESTART_ADVICE}"
            return Decision(State.WAITING, reason, awaits_delivery=True)
        waiting = self._wait_for_inputs(job, history) or self._wait_for_predictors(job, predictors, history)
        return waiting or when_due(job, history, self.policy, self.now)

    def _predictors(self, product: ForecastKey) -> HourPredictors:
        """Looking for them at every plan would take time from a site's first fit, so only if something uses any."""
        if not any(self.models.kept_predictors.values()) and not self._keeps_inputs(product):
            return HourPredictors()
        return predictors_of(product, self.feeds, self.snapshot.predictor_errors, self.policy, self.now)

    def _job(
        self,
        product: ForecastKey,
        precipitation: Delivery,
        earlier: tuple[Delivery, ...],
        predictors: HourPredictors,
        history: LeadHistory,
    ) -> Job:
        humidity = self._humidity(product, history)
        choice = self.models.choice(product, self.snapshot, has_humidity=bool(humidity))
        is_humidity_wanted = choice.model or self._keeps_inputs(product)
        if self.snapshot.humidity_error or not is_humidity_wanted:
            humidity = ()
        # It is offered all, since a fallback may use others. Only a change in those that it needs outdates it.
        needed = self.models.predictors_of(choice)
        if self._keeps_inputs(product):
            needed = [each.declared.definition for each in self.policy.predictors]
        job = Job(
            product=product,
            choice=choice,
            precipitation=precipitation,
            earlier=earlier,
            humidity=humidity,
            predictors=tuple(predictors.found),
            lacking_predictors=predictors.lacks,
            skipped_predictors=frozenset(_names(predictors.out_of_reach, needed)),
        )
        return replace(job, serial=max(predictors.newest_serial(needed), *(file.serial for file in job.inputs)))

    def _keeps_inputs(self, product: ForecastKey) -> bool:
        return self.policy.keeps_inputs is not None and self.policy.keeps_inputs(self.init_time, product.lead_hours)

    def _humidity(self, product: ForecastKey, history: LeadHistory) -> tuple[tuple[Delivery, ...], ...]:
        """The sets of files to try, best first. Empty if all of them have been tried in vain."""
        delay = self.policy.humidity_delay
        candidates = humidity_candidates(self.humidity_cycles, self.init_time, product.valid_time, delay)
        has_untried = any(file.serial > history.humidity_tried for files in candidates for file in files)
        return tuple(candidates) if has_untried else ()

    def _is_up_to_date(self, job: Job, history: LeadHistory) -> bool:
        """A new delivery or a new model outdates a product; an input that is cleared away does not."""
        if (made_from := history.made_from) is None:
            return False
        # A fallback that went out during an outage of the humidity gives way, unless the network has failed since.
        can_do_better = job.method is Method.NETWORK and history.made_by not in (None, Method.NETWORK)
        if can_do_better and made_from.model == job.basis.model and not history.failure_with(job.basis):
            return False
        if history.is_outdated_by(job.basis.calibration):
            return False
        model_of_run = job.basis.model
        if Method.NETWORK not in self.models.steps.benched(self.init_time):
            model_of_run = self.snapshot.run_models.get(self.init_time) or self.models.current
        return job.basis.serial <= made_from.serial and made_from.model == model_of_run

    def _wait_for_inputs(self, job: Job, history: LeadHistory) -> Decision | None:
        newest = max(job.inputs, key=lambda delivery: delivery.serial)
        if not (settling := Wait(newest.seen_at, self.policy.settle)).is_over(self.now):
            return Decision(State.WAITING, "an input has only just changed", until=settling.ends_at)
        wait = Wait(job.precipitation.seen_at, self.policy.humidity_wait)
        awaits_humidity = job.basis.model and not job.humidity and history.made_from is None
        if awaits_humidity and not wait.is_over(self.now):
            reason = f"needs humidity; the {job.method} goes out at {format_time(wait.ends_at)}"
            return Decision(State.WAITING, reason, until=wait.ends_at)
        return None

    def _wait_for_predictors(self, job: Job, predictors: HourPredictors, history: LeadHistory) -> Decision | None:
        """Only a first product waits."""
        late = _names(predictors.late, self.models.predictors_of(job.choice))
        wait = Wait(job.precipitation.seen_at, self.policy.predictor_wait)
        if not late or history.made_from or wait.is_over(self.now):
            return None
        reason = f"waits for the predictor {late[0]!r}, for {self.policy.predictor_wait.total_seconds():g} s at most"
        return Decision(State.WAITING, reason, until=min([wait.ends_at, *predictors.settle_at]))


def _names(predictors: Iterable[DeclaredPredictor], definitions: Collection[str]) -> list[str]:
    return [each.name for each in predictors if each.definition in definitions]


def _decision_on_hour_not_in_file(file: Delivery, history: LeadHistory) -> Decision | None:
    """None if the file is sound, and merely ends before the hour."""
    if history.made_from:
        return Decision(State.DONE)
    if history.failure and history.failure.basis.serial >= file.serial:
        return Decision(State.WAITING, history.failure.error)
    return _decision_on_bad_file(file)


def _decision_on_bad_file(file: Delivery) -> Decision | None:
    if file.rejected:
        return Decision(State.REJECTED, file.problem)
    return Decision(State.WAITING, f"the file may still be growing: {file.problem}") if file.problem else None
