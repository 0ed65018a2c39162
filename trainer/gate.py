"""The gate: scoring a candidate network and its rivals on days that none of them has seen."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np

from pqpf_core.arrays import Floats, Mask, spread
from pqpf_core.engines import EngineName
from pqpf_core.errors import GapError
from pqpf_core.forecast import Method
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.source import Hours
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.method.features import Terrain
from pqpf_core.models.calibration import Calibration
from pqpf_core.models.card import Card, Score, Verdict
from pqpf_core.models.model import Model
from pqpf_core.windows import ForecastKey
from trainer.compression import fidelity
from trainer.compression.fidelity import FULL, Agreement
from trainer.data.days import MOST_TEST_DAYS
from trainer.data.inventory import load_fields
from trainer.data.side_by_side import outlasting_outage
from trainer.verdicts import BASE_RATE, CANDIDATE, REFERENCE, REGRESSION, judge
from trainer.verification.scorecard import Scorecard
from trainer.verification.scoring import Scorer
from trainer.verification.statistics import Stratum
from trainer.verification.terrain_classes import is_rough

COMPRESSED = "compressed"

_MOST_POINTS_A_LEAD = 30_000_000
"""Fifteen CONUS maps, or one for each test day. More hours of the same days would add time and little evidence."""


def sample_keys(keys: Sequence[ForecastKey], grid: Grid) -> list[ForecastKey]:
    """Those to test on: at each lead a bounded number, evenly through the days."""
    count = max(_MOST_POINTS_A_LEAD // (grid.ny * grid.nx), MOST_TEST_DAYS)
    by_lead = defaultdict(list)
    for key in sorted(keys):
        by_lead[key.lead_hours].append(key)
    return [key for of_lead in by_lead.values() for key in spread(of_lead, count)]


def unseen_days(days: Collection[date], serving: Model | None, card: Card | None) -> list[date]:
    """Those that the serving model was neither fitted nor stopped on."""
    if serving is None:
        return sorted(days)
    if card and card.days:
        return sorted({*days} - {*card.days.training, *card.days.validation})
    # Weights that do not say what they saw cannot have seen anything after they came here.
    end = serving.data_end or (card.created if card else None)
    return sorted(day for day in days if end and day > end.date())


def score_models(
    hours: Hours,
    terrain: Terrain,
    keys: Sequence[ForecastKey],
    models: dict[str, Model],
    regression: Calibration | None,
    on_progress: Callable[[float], None],
    blank: Mapping[ForecastKey, Mask] | None = None,
) -> tuple[list[Score], Agreement]:
    """Whole-grid inference by the service's own code, with every method on the same points, none of them `blank`.

    The agreement is that of the compressed model, if there is one, with the candidate.
    """
    config = hours.config
    thresholds = config.products.thresholds
    # int8 is tested as int8 even where this site's engine would run it in float, since that may change.
    engines: dict[str, EngineName] = {COMPRESSED: "openvino"} if config.training.compress == "int8" else {}
    best_methods = {n: BestMethod(engines.get(n, config.model.engine), thresholds, keep_mixture=False) for n in models}
    fallbacks, agreement = BestMethod(thresholds_mm=thresholds, keep_mixture=False), Agreement()
    counted_hours: set[datetime] = set()
    new_events: dict[int, Floats] = defaultdict(lambda: np.zeros(len(thresholds)))
    card, scorer = Scorecard(thresholds), Scorer(is_rough(terrain.height_m), sigmas=(), with_distributions=False)
    for done, key in enumerate(sorted(keys, key=lambda key: key.lead_hours), 1):
        precipitation, humidity, observation = load_fields(hours, terrain.grid, key, blank.get(key) if blank else None)
        bases = (model.base_for(key.lead_hours) for model in models.values())
        predictors = outlasting_outage(
            partial(hours.predictors.for_regressions, precipitation, regression, *bases), config.training.outage_wait
        )
        inputs: dict[str, Any] = {"terrain": terrain, "humidity": humidity, "predictors": predictors}
        forecasts = {
            name: best_methods[name](Method.NETWORK, precipitation, model=model, **inputs)
            for name, model in models.items()
        }
        if regression is not None:
            forecasts[REGRESSION] = fallbacks(Method.REGRESSION, precipitation, calibration=regression, **inputs)
        forecasts[REFERENCE] = fallbacks(Method.REFERENCE, precipitation)
        if COMPRESSED in forecasts:
            agreement.add(forecasts[COMPRESSED], forecasts[CANDIDATE])
        try:
            hour = scorer(forecasts, precipitation, observation.for_verification())
        except GapError:
            continue
        card += hour
        if key.valid_time not in counted_hours:
            counted_hours.add(key.valid_time)
            new_events[key.lead_hours] += hour.binned[REFERENCE, key.lead_hours].events.sum(axis=0)
        on_progress(done / len(keys))
    return list(_scores(card, new_events)), agreement


def _scores(card: Scorecard, new_events: dict[int, Floats]) -> Iterator[Score]:
    for lead in card.leads:
        for threshold, new in zip(card.thresholds_mm, new_events[lead], strict=True):
            stratum = Stratum(card, [lead], threshold)
            bins = stratum.bins(REFERENCE)
            points, events = int(bins.points), int(bins.events)
            brier = {method: stratum.brier(method) for method in card.methods}
            brier[BASE_RATE] = stratum.scores(REFERENCE).uncertainty
            yield Score(
                lead_hours=lead, threshold_mm=threshold, points=points, events=events, new_events=new, brier=brier
            )


def judge_compressed(
    form: str, scores: Sequence[Score], agreement: Agreement, full: Verdict, dropped_leads: Collection[int] = ()
) -> Verdict:
    """It is a candidate like any other, and must also stay close to the full model, whose verdict is given."""
    names = {COMPRESSED: CANDIDATE, CANDIDATE: FULL}
    own = [s.model_copy(update={"brier": {names.get(m, m): b for m, b in s.brier.items()}}) for s in scores]
    verdict = judge(own, full.days, full.against, dropped_leads)
    if verdict.passed and (fault := fidelity.fault(form, own, CANDIDATE, agreement)):
        return verdict.model_copy(update={"passed": False, "reason": fault})
    return verdict
