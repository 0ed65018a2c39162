"""The scores as CSV files, a row for each lead, threshold and class of terrain."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import combinations, product
from typing import Any

from trainer.verification.binned_sums import BINS
from trainer.verification.reported import ReportedStratum
from trainer.verification.scorecard import PIT_BINS, Scorecard
from trainer.verification.statistics import BEST_SIGMA, Stratum, searched_sigmas
from trainer.verification.terrain_classes import TERRAINS

Row = dict[str, Any]


def tables(card: Scorecard) -> dict[str, bytes]:
    """By file name. A table with no rows, as when only the reference is scored, is left out."""
    return {f"{name}.csv": data for name in _TABLES if (data := _as_csv(rows(card, name)))}


def rows(card: Scorecard, table: str) -> Iterator[Row]:
    return _TABLES[table](card)


def rivals(card: Scorecard) -> list[str]:
    """What the top method is compared with. The reference alone is compared with nothing."""
    fallbacks = card.main_methods[1:]
    return [*fallbacks, BEST_SIGMA] if fallbacks and searched_sigmas(card) else fallbacks


def pairs(card: Scorecard) -> list[tuple[str, str]]:
    """Each method with what it is compared against. Of those that were named, each meets every later one."""
    of_the_top = [(card.top_method, rival) for rival in rivals(card)]
    return [*of_the_top, *combinations(card.main_methods[1:], 2)] if card.is_comparison else of_the_top


def pooled_differences(card: Scorecard) -> Iterator[Row]:
    """Like the table of differences, but of all leads together."""
    for threshold, terrain in product(card.thresholds_mm, TERRAINS):
        stratum = ReportedStratum(card, card.leads, threshold, terrain)
        for method, rival in pairs(card):
            where = {"method": method, "against": rival, "threshold": threshold, "terrain": terrain}
            yield where | asdict(stratum.gain(method, rival)) | _rain(stratum)


def _strata(card: Scorecard) -> Iterator[tuple[Row, ReportedStratum]]:
    for lead in card.leads:
        for threshold in card.thresholds_mm:
            for terrain in TERRAINS:
                yield (
                    {"lead": lead, "threshold": threshold, "terrain": terrain},
                    ReportedStratum(card, [lead], threshold, terrain),
                )


def _rain(stratum: ReportedStratum) -> Row:
    return {"events": stratum.events, "no_skill": stratum.no_skill}


def _scores(card: Scorecard) -> Iterator[Row]:
    for method in card.main_methods:
        for where, stratum in _strata(card):
            yield {"method": method, **where, **asdict(stratum.scores(method)), **_rain(stratum)}


def _bins(card: Scorecard) -> Iterator[Row]:
    for method in card.main_methods:
        for where, stratum in _strata(card):
            bins = stratum.bins(method)
            probability, frequency, n = bins.reliability_curve()
            success, detection, _ = bins.performance_curve()
            for index in range(BINS):
                yield {
                    "method": method,
                    **where,
                    "bin": index / (BINS - 1),
                    "mean_probability": probability[index],
                    "observed_frequency": frequency[index],
                    "n": n[index],
                    "success_ratio": success[index],
                    "detection": detection[index],
                }


def _differences(card: Scorecard) -> Iterator[Row]:
    for where, stratum in _strata(card):
        for method, rival in pairs(card):
            gain = stratum.gain(method, rival)
            yield {"against": rival, **where, **asdict(gain), "method": method, **_rain(stratum)}


def _sigmas(card: Scorecard) -> Iterator[Row]:
    for where, stratum in _strata(card):
        for sigma in searched_sigmas(card):
            yield {"sigma": sigma.split()[-1], **where, "brier": stratum.brier(sigma)}


def _pit(card: Scorecard) -> Iterator[Row]:
    for method, lead in sorted(card.pit):
        for terrain in TERRAINS:
            for index, n in enumerate(Stratum(card, [lead], card.thresholds_mm[0], terrain).pit_histogram(method)):
                yield {"method": method, "lead": lead, "terrain": terrain, "from": index / PIT_BINS, "n": n}


_TABLES = {"scores": _scores, "reliability": _bins, "differences": _differences, "sigma": _sigmas, "pit": _pit}


def _as_csv(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    """An undefined score is an empty cell."""
    if not isinstance(value, float):
        return value
    if math.isnan(value):
        return ""
    return int(value) if value.is_integer() else f"{value:.8g}"
