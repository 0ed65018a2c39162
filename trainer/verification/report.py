"""`pqpf verify`'s output: one HTML page that needs no other file, with its figures and tables beside it."""

import base64
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from pqpf_core.errors import StorageError, without_folders
from pqpf_core.forecast import Method
from pqpf_core.method.reference import reference_sigma
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.times import describe_run, format_time
from trainer.verification import charts
from trainer.verification.binned_sums import ratio, unless_nan
from trainer.verification.enough_rain import RULE
from trainer.verification.headline import Headline
from trainer.verification.maps import Panel, draw_maps
from trainer.verification.period import Hour
from trainer.verification.reported import ReportedStratum
from trainer.verification.scorecard import Scorecard
from trainer.verification.statistics import best_sigma, searched_sigmas
from trainer.verification.table_names import TABLE_NAMES
from trainer.verification.tables import pairs, rivals, tables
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
    for name, figure in figures(tally, examples):
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=90)
        write_atomically(folder / f"{name}.png", png.getvalue())
        images[name] = base64.b64encode(png.getvalue()).decode()

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"number": _number, "time": format_time, "without_folders": without_folders}
    page = environment.from_string(resources.files(__package__).joinpath("report.html").read_text()).render(
        tally=tally,
        card=card,
        context=context,
        headline=_headline(card, context.period_hours),
        rule=RULE,
        images=images,
        tables=list(written),
        rivals=rivals(card),
        pairs=pairs(card),
        shown_leads=_shown_leads(card),
        strata={
            (threshold, terrain): ReportedStratum(card, card.leads, threshold, terrain)
            for threshold in card.thresholds_mm
            for terrain in TERRAINS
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


def copy_report(report: Path, copy: Path) -> None:
    """With its tables. The old ones go first, so that a report is never found beside another's."""
    if copy.resolve() == report.resolve():
        return
    try:
        for name in TABLE_NAMES:
            copy.with_name(name).unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"{copy.parent}: cannot be written: {error.strerror}") from None
    write_atomically(copy, report.read_bytes())
    for name in TABLE_NAMES:
        if report.with_name(name).exists():
            write_atomically(copy.with_name(name), report.with_name(name).read_bytes())


def _headline(card: Scorecard, period_hours: int) -> Headline:
    """Of the best method against the reference, or of the first named against the second, at the lowest threshold."""
    rival = card.main_methods[1] if card.is_comparison else Method.REFERENCE
    stratum = ReportedStratum(card, card.leads, min(card.thresholds_mm))
    scores, gain = stratum.scores(card.top_method), stratum.gain(card.top_method, rival)
    is_the_reference = card.top_method == Method.REFERENCE
    return Headline(
        subject="the forecasts" if is_the_reference else _forecasts_of(card),
        rival="the reference" if rival == Method.REFERENCE else f"those of {rival}",
        threshold_mm=stratum.threshold_mm,
        period_hours=period_hours,
        events=stratum.events,
        skill=unless_nan(gain.gain),
        bias=unless_nan(ratio(scores.mean_probability, scores.observed_frequency)),
        is_the_reference=is_the_reference,
        may_be_chance=not (gain.low > 0 or gain.high < 0),
    )


def _forecasts_of(card: Scorecard) -> str:
    return f"the forecasts of {card.top_method}" if card.is_comparison else f"the {card.top_method}'s forecasts"


def figures(tally: ScoreTally, examples: Iterable[Hour]) -> Iterator[tuple[str, Figure]]:
    """By name."""
    for name, figure in _figures(tally.card, examples):
        if tally.simulated:
            figure.text(0.995, 0.99, "SIMULATED", ha="right", va="top", color="#c0262d", weight="bold")
        yield name, figure


def _figures(card: Scorecard, examples: Iterable[Hour]) -> Iterator[tuple[str, Figure]]:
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
    """All of a few leads; of many, those nearest to the ones that the paper draws, and the last."""
    if len(card.leads) <= 5:
        return card.leads
    return sorted({min(card.leads, key=lambda lead: abs(lead - wanted)) for wanted in (6, 12, 24, 48, card.leads[-1])})


def _case_map(hour: Hour) -> Figure:
    """Between the model and the reference stand all that are compared, or the best method, or else what fell."""
    reference, best = hour.forecasts[Method.REFERENCE], next(iter(hour.forecasts.values()))
    middle = [Panel.of_probability(each, name=label) for label, each in hour.forecasts.items() if label != each.method]
    if not middle:
        middle = [Panel.of_amounts("Observed", hour.observed) if best is reference else Panel.of_probability(best)]
    panels = [Panel.of_amounts("Model precipitation", hour.precipitation), *middle, Panel.of_probability(reference)]
    threshold = reference.thresholds_mm[0]
    title = f"{describe_run(reference.init_time, reference.valid_time)}; red outlines an observed {threshold:g} mm"
    return draw_maps(panels, title, hour.terrain.height_m, hour.observed.reaches(threshold))


def _number(value: float, form: str) -> str:
    return "\N{EN DASH}" if math.isnan(value) else format(value, form).replace("-", "\N{MINUS SIGN}")
