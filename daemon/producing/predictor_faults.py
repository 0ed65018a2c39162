"""What jobs have found wrong with predictors: reporting it, and making their products again once it has passed."""

from datetime import datetime

from daemon.context import ServiceContext
from daemon.producing.feed_outage import FeedOutage
from daemon.runtime.faults import LastingFault
from daemon.runtime.waits import Wait
from daemon.state.records import Job, Staged, Unchanged
from pqpf_core.errors import PqpfError
from pqpf_core.hours.predictor_kinds import feed_of
from pqpf_core.windows import ForecastKey


class PredictorFaults:
    """It is all in memory, since a start looks again at every product that lacks a predictor."""

    def __init__(self, context: ServiceContext) -> None:
        self._context, config = context, context.config
        self._outages = {
            each.name: FeedOutage(context, f"predictor {each.name!r}", feed_of(each, config.precipitation))
            for each in config.predictors
        }
        self._bad = {each.name: LastingFault(f"use predictor {each.name!r}") for each in config.predictors}
        self._provisional: dict[ForecastKey, tuple[set[str], Wait]] = {}
        """Products that lack predictors which are there to be had: their names, and the pause before the next try."""
        self.has_news = False

    @property
    def errors(self) -> dict[str, str]:
        """Of those that are out of reach, by name."""
        return {name: outage.fault.error for name, outage in self._outages.items() if outage.fault.error}

    @property
    def faults(self) -> list[LastingFault]:
        return [*(outage.fault for outage in self._outages.values()), *self._bad.values()]

    def note(self, job: Job, result: Staged | Unchanged) -> None:
        troubles = result.predictors
        for each in job.predictors:
            if error := troubles.out_of_reach.get(each.declared.name):
                self._outages[each.declared.name].note(each.files[0].key, error)
        for name, fault in self._bad.items():
            if name in troubles.bad:
                fault.record(PqpfError(troubles.bad[name]))
            elif isinstance(result, Staged) and name not in result.record.predictors_left_out:
                fault.clear()
        self._provisional.pop(job.product, None)
        if lacking := {*job.skipped_predictors, *troubles.out_of_reach, *troubles.awaited}:
            pause = Wait(self._context.clock(), self._context.config.service.retry_delay)
            self._provisional[job.product] = lacking, pause

    def advance(self, first_run: datetime) -> None:
        """Products of runs before `first_run` stay as they are."""
        for outage in self._outages.values():
            outage.advance()
        errors, now = self.errors, self._context.clock()
        for product, (lacking, pause) in list(self._provisional.items()):
            if product.init_time < first_run:
                del self._provisional[product]
            elif pause.is_over(now) and not lacking <= errors.keys():
                self._context.ledger.outdate(product)
                del self._provisional[product]
                self.has_news = True

    def end_outages(self) -> None:
        for outage in self._outages.values():
            outage.end()
