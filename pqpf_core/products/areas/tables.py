"""An area's answer as text for people, and as JSON for programs."""

from typing import Any

from pqpf_core.products.areas.questions import AreaAnswer
from pqpf_core.products.places.notation import Notation, describe_chance
from pqpf_core.products.places.tables import printable
from pqpf_core.times import format_time

FORMAT_VERSION = 1


def to_sentences(answer: AreaAnswer, notation: Notation) -> list[str]:
    """Where, how likely, when and from which run."""
    mark, time = "SIMULATED. " if answer.simulated else "", notation.time
    chance = f"{describe_chance(answer.percent)} chance of {answer.question}"
    sentences = [f"{mark}{printable(answer.name)}: {chance}, from {time(answer.start)} to {time(answer.end)}."]
    if (likeliest := answer.likeliest) and answer.percent >= 1:
        when = f"from {time(likeliest.start)} to {time(likeliest.end)}"
        sentences.append(f"It is likeliest {when}, at {describe_chance(likeliest.percent)}.")
    earlier = {1: "", 2: " and 1 earlier run"}.get(len(answer.runs), f" and {len(answer.runs) - 1} earlier runs")
    return [*sentences, f"From run {format_time(answer.runs[0])}{earlier}."]


def to_text(answer: AreaAnswer, notation: Notation) -> str:
    headline, *details = to_sentences(answer, notation)
    decimals = 1 if notation.units == "mm" else 2
    amounts = (f"{level}th {notation.converted(mm):.{decimals}f}" for level, mm in answer.percentiles_mm.items())
    details[-1] += f" {answer.question.members:,} scenarios on {answer.points:,} grid point{'s' * (answer.points > 1)}."
    details.insert(-1, f"Percentiles of that amount: {', '.join(amounts)} {notation.units}.")
    return "\n  ".join([headline, *details, *map(notation.in_local_time, answer.cautions)])


def to_document(answer: AreaAnswer, notation: Notation) -> dict[str, Any]:
    question, units, likeliest = answer.question, notation.units, None
    if answer.likeliest:
        start, end, percent = answer.likeliest
        likeliest = {"from": notation.time(start), "to": notation.time(end), "percent": percent}
    return {
        "format_version": FORMAT_VERSION,
        "name": answer.name,
        "percent": answer.percent,
        "from": notation.time(answer.start),
        "to": notation.time(answer.end),
        f"at_least_{units}": round(notation.converted(question.at_least.mm), 4),
        "anywhere": question.anywhere,
        "within_hours": question.within_hours,
        "likeliest": likeliest,
        **{f"p{level}_{units}": round(notation.converted(mm), 3) for level, mm in answer.percentiles_mm.items()},
        "runs": list(map(format_time, answer.runs)),
        "members": question.members,
        "seed": question.seed,
        "points": answer.points,
        "covered_percent": round(100 * answer.share_covered, 1),
        "fitted_correlations": answer.has_fitted_correlations,
        "simulated": answer.simulated,
        "partial": answer.is_partial,
        "old": answer.is_old,
        "unproven": answer.is_unproven,
        "cautions": list(map(notation.in_local_time, answer.cautions)),
    }


def refusal_document(name: str, reason: str) -> dict[str, Any]:
    """For an area without an answer, among others that have one."""
    return {"format_version": FORMAT_VERSION, "name": name, "percent": None, "error": reason}
