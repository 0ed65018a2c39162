"""`pqpf verify`'s output: one HTML page that needs no other file, with its figures and tables beside it."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from pqpf_core.forecast import Method
from pqpf_core.method.reference import reference_sigma
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.times import describe_run, format_time
from trainer.verification import charts
from trainer.verification.maps import Panel, draw_maps
from trainer.verification.period import Hour
from trainer.verification.scorecard import Scorecard
from trainer.verification.statistics import Stratum, best_sigma, searched_sigmas
from trainer.verification.tables import rivals, tables
from trainer.verification.tally import ScoreTally
from trainer.verification.terrain_classes import TERRAINS

REPORT_NAME = "report.html"
_OWN_FILES = ("differences.csv", "sigma.csv", "pit.csv", "gain.png", "sigma.png", "reliability_*.png", "case_?.png")
"""Those that a report may lack, and that must then not be left over from an earlier one."""


@dataclass(frozen=True)
class Context:
    """What the report says besides the scores."""

    first_run: datetime
    last_run: datetime
    gaps: Sequence[str]
    caveats: Sequence[str]
    has_quality_index: bool
    period_hours: int = 1


def write_report(tally: ScoreTally, examples: Iterator[Hour], context: Context, folder: Path) -> Path:
    card = tally.card
    for pattern in _OWN_FILES:
        for stale in folder.glob(pattern):
            stale.unlink()
    written = tables(card)
    for name, data in written.items():
        write_atomically(folder / name, data)
    images = {}
    for name, figure in _figures(card, examples):
        if tally.simulated:
            figure.text(0.995, 0.99, "SIMULATED", ha="right", va="top", color="#c0262d", weight="bold")
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=90)
        write_atomically(folder / f"{name}.png", png.getvalue())
        images[name] = base64.b64encode(png.getvalue()).decode()

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": _number, "time": format_time}
    page = environment.from_string(resources.files(__package__).joinpath("report.html").read_text()).render(
        tally=tally,
        card=card,
        context=context,
        images=images,
        tables=list(written),
        rivals=rivals(card),
        shown_leads=_shown_leads(card),
        strata={
            (t, terrain): Stratum(card, card.leads, t, terrain) for t in card.thresholds_mm for terrain in TERRAINS
        },
        sigmas={
            lead: (reference_sigma(lead), best_sigma(card, lead).split()[-1])
            for lead in card.leads
            if "sigma" in images
        },
        min_points=charts.MIN_POINTS,
    )
    write_atomically(folder / REPORT_NAME, page.encode())
    return folder / REPORT_NAME


def _figures(card: Scorecard, examples: Iterator[Hour]) -> Iterator[tuple[str, Figure]]:
    shown = _shown_leads(card)
    yield "skill", charts.skill_chart(card)
    if rivals(card):
        yield "gain", charts.gain_chart(card)
    yield "reliability", charts.reliability_chart(card, card.leads)
    for lead in shown if len(card.leads) > 1 else ():
        yield f"reliability_{lead:02}", charts.reliability_chart(card, [lead])
    yield "performance", charts.performance_chart(card, shown)
    yield "distribution", charts.distribution_chart(card)
    if searched_sigmas(card):
        yield "sigma", charts.sigma_chart(card, shown)
    for number, hour in enumerate(examples, 1):
        yield f"case_{number}", _case_map(hour)


def _shown_leads(card: Scorecard) -> list[int]:
    """All of a few leads; of many, those nearest to the ones that the paper draws."""
    if len(card.leads) <= 5:
        return card.leads
    return sorted({min(card.leads, key=lambda lead: abs(lead - wanted)) for wanted in (6, 12, 24, 48)})


def _case_map(hour: Hour) -> Figure:
    reference = hour.forecasts[Method.REFERENCE]
    calibrated = hour.forecasts.get(Method.NETWORK) or hour.forecasts.get(Method.REGRESSION)
    middle = Panel.of_probability(calibrated) if calibrated else Panel.of_amounts("Observed", hour.observed)
    panels = [Panel.of_amounts("Model precipitation", hour.precipitation), middle, Panel.of_probability(reference)]
    threshold = reference.thresholds_mm[0]
    title = f"{describe_run(reference.init_time, reference.valid_time)}; red outlines an observed {threshold:g} mm"
    return draw_maps(panels, title, hour.terrain.height_m, hour.observed.reaches(threshold))


def _number(value: float, form: str) -> str:
    return "\N{EN DASH}" if math.isnan(value) else format(value, form).replace("-", "\N{MINUS SIGN}")
