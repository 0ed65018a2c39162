"""Adding the declared predictors to hours that are drawn already, so that a new one costs no observation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pqpf_core.config.feeds import DeclaredPredictor
from pqpf_core.errors import GapError, StorageError
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.source import Hours
from pqpf_core.hours.staleness import has_other_files
from trainer.data.side_by_side import side_by_side
from trainer.regression.draws import Draw, Draws
from trainer.regression.sampled_hours import SampledDay


class PredictorSampler:
    def __init__(self, hours: Hours) -> None:
        self._predictors, self._draws = hours.predictors, Draws(hours)
        self._out_of_reach: set[str] = set()
        self.lacks: dict[str, str] = {}
        """By name, why some hour went without it."""

    def add_to(self, days: Sequence[SampledDay], on_progress: Callable[[float], None]) -> None:
        for done, _ in enumerate(side_by_side(self._add_to_day, days), 1):
            on_progress(done / len(days))

    def _add_to_day(self, day: SampledDay) -> None:
        day.draws = [self._with_predictors(drawn) for drawn in day.draws]

    def _with_predictors(self, stored: Draw) -> Draw:
        drawn = stored
        for declared in self._predictors.declared:
            for lead_hours in stored.forecasts:
                if stored.grid is None or declared.name in self._out_of_reach:
                    continue
                try:
                    drawn = self._with_predictor(drawn, declared, lead_hours, stored.grid)
                except StorageError as error:
                    # One timeout is enough, and the fit must not fail for it.
                    self._out_of_reach.add(declared.name)
                    self.lacks[declared.name] = str(error)
        if drawn is not stored:
            self._draws.save(drawn)
        return drawn

    def _with_predictor(self, drawn: Draw, declared: DeclaredPredictor, lead_hours: int, grid: Grid) -> Draw:
        sample, hour, definition = drawn.sample, drawn.key(lead_hours), declared.definition
        recorded, listed = drawn.predictor_files.get(definition, {}), self._predictors.versions(declared, hour)
        is_there = sample.has_predictors([definition])[sample.lead_hours == lead_hours].any()
        if is_there and not has_other_files(recorded, listed):
            return drawn
        offer = self._predictors.offer([declared], hour, grid)
        self.lacks |= offer.lacks
        if not offer.maps:
            return drawn
        try:
            sample = sample.with_predictor(declared, lead_hours, offer.maps[definition], grid)
        except GapError as fault:
            self.lacks[declared.name] = str(fault)
            return drawn
        return replace(
            drawn, sample=sample, predictor_files={**drawn.predictor_files, definition: {**recorded, **listed}}
        )
