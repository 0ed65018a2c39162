"""The scores of areas, as a table for people and as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from pqpf_core.storage.atomic import write_atomically
from trainer.verification.boxes import RELIABILITY_EDGES, BoxQuestion, BoxScores, BoxSums

SCORES_NAME, RELIABILITY_NAME = "areas.csv", "area_reliability.csv"

FEWEST_EVENTS = 20
"""Boxes with the event. On fewer, no ratio is given."""


def describe_scores(scores: BoxScores) -> str:
    lines = [f"{'hours':>5}  {'amount':<9}{'mm':>5}{'boxes':>9}{'events':>8}{'bias':>7}{'Brier / smoothed':>18}"]
    for question, sums in sorted(scores.sums.items()):
        bias, ratio = (f"{sums.bias:.2f}", f"{sums.brier_ratio:.3f}") if _has_enough_rain(sums) else ("-", "-")
        asked = f"{question.window_hours:>5}  {_kind(question):<9}{question.at_least_mm:>5g}"
        lines.append(f"{asked}{sums.boxes.sum():>9.0f}{sums.events.sum():>8.0f}{bias:>7}{ratio:>18}")
    if not all(map(_has_enough_rain, scores.sums.values())):
        lines.append(f"No ratio is given on under {FEWEST_EVENTS} events.")
    return "\n".join(lines)


def write_scores(scores: BoxScores, folder: Path, *, simulated: bool) -> None:
    for name, rows_of in ((SCORES_NAME, _score_rows), (RELIABILITY_NAME, _reliability_rows)):
        rows: list[dict[str, object]] = []
        for question, sums in sorted(scores.sums.items()):
            asked = {
                "window_hours": question.window_hours,
                "amount": _kind(question),
                "threshold_mm": question.at_least_mm,
            }
            rows += [{"side_km": scores.side_km, **asked, **row, "simulated": int(simulated)} for row in rows_of(sums)]
        write_atomically(folder / name, _as_csv(rows[0], rows))


def _score_rows(sums: BoxSums) -> Iterator[dict[str, object]]:
    boxes = sums.boxes.sum()
    yield {
        "boxes": int(boxes),
        "events": int(sums.events.sum()),
        "mean_probability": sums.chances.sum() / boxes,
        "observed_frequency": sums.events.sum() / boxes,
        "bias": sums.bias if _has_enough_rain(sums) else None,
        "brier": sums.squared_errors / boxes,
        "brier_smoothed": sums.smoothed_squared_errors / boxes,
    }


def _reliability_rows(sums: BoxSums) -> Iterator[dict[str, object]]:
    classes = zip(pairwise((0, *RELIABILITY_EDGES, 1)), sums.boxes, sums.chances, sums.events, strict=True)
    for (lowest, highest), boxes, chances, events in classes:
        if boxes:
            means = {"mean_probability": chances / boxes, "observed_frequency": events / boxes}
            yield {"lowest_probability": lowest, "highest_probability": highest, "boxes": int(boxes), **means}


def _has_enough_rain(sums: BoxSums) -> bool:
    return sums.events.sum() >= FEWEST_EVENTS and sums.brier_ratio is not None


def _kind(question: BoxQuestion) -> str:
    return "anywhere" if question.anywhere else "mean"


def _as_csv(headings: Iterable[str], rows: Iterable[dict[str, object]]) -> bytes:
    writer = csv.DictWriter(text := io.StringIO(), list(headings))
    writer.writeheader()
    writer.writerows({key: f"{v:.6g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows)
    return text.getvalue().encode()
