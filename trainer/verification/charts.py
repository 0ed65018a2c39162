"""Charts of a scorecard. Most are a grid, with a row for each class of terrain and a column for each threshold."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pqpf_core.forecast import Method
from trainer.verification.binned_sums import BINS, ratio
from trainer.verification.enough_rain import NoSkill
from trainer.verification.reported import ReportedStratum
from trainer.verification.scorecard import PIT_BINS, Scorecard
from trainer.verification.statistics import BEST_SIGMA, Stratum, searched_sigmas
from trainer.verification.tables import rivals
from trainer.verification.terrain_classes import TERRAINS

MIN_POINTS = 50
"""A bin that was used less often is noise, and is left off the curves."""

_COLOURS = {"network": "#0072b2", "regression": "#009e73", "reference": "#d55e00", BEST_SIGMA: "#555555"}
_COLOURS_OF_THE_NAMED = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_ROWS = {"all": "All terrain", "rough": "Roughest 10%", "smooth": "The rest"}
_LEAD = "Lead, h"

Draw = Callable[[Axes, float, str], None]


def skill_chart(card: Scorecard) -> Figure:
    def draw(axes: Axes, threshold: float, terrain: str) -> None:
        strata = [ReportedStratum(card, [lead], threshold, terrain) for lead in card.leads]
        for method in card.main_methods:
            skill = [stratum.scores(method).bss for stratum in strata]
            axes.plot(card.leads, skill, "o-", color=_colour(card, method), markersize=3, label=method)
        _mark_dry_leads(axes, strata)
        _by_lead(axes)

    return _grid(card, draw, _LEAD, "Brier skill score")


def gain_chart(card: Scorecard) -> Figure:
    def draw(axes: Axes, threshold: float, terrain: str) -> None:
        strata = [ReportedStratum(card, [lead], threshold, terrain) for lead in card.leads]
        for shift, rival in _side_by_side(rivals(card), 0.6):
            gains = [stratum.gain(card.top_method, rival) for stratum in strata]
            middle, low, high = 100 * np.array([(gain.gain, gain.low, gain.high) for gain in gains]).T
            leads = np.add(card.leads, shift)
            label = f"{card.top_method} against {rival}" if card.is_comparison else f"against {rival}"
            axes.plot(leads, middle, "o-", color=_colour(card, rival), markersize=3, label=label)
            axes.vlines(leads, low, high, color=_colour(card, rival), alpha=0.5)
        _mark_dry_leads(axes, strata)
        _by_lead(axes)

    return _grid(card, draw, _LEAD, "Brier score lower by, %")


def reliability_chart(card: Scorecard, leads: Sequence[int]) -> Figure:
    def draw(axes: Axes, threshold: float, terrain: str) -> None:
        use = axes.inset_axes((0.64, 0.03, 0.34, 0.25), zorder=0)
        use.set(xlim=(-6, 106), ylim=(-6, 0), xticks=[], yticks=[-4, -2, 0])
        use.set_yticklabels(["1e-4", "0.01", "1"], fontsize=6)
        use.tick_params(length=1, pad=1)
        for shift, method in _side_by_side(card.main_methods, 3):
            probability, frequency, n = Stratum(card, leads, threshold, terrain).bins(method).reliability_curve()
            shown, colour = n >= MIN_POINTS, _colour(card, method)
            axes.plot(100 * probability[shown], 100 * frequency[shown], "o-", color=colour, markersize=3, label=method)
            share = np.log10(np.fmax(ratio(n, n.sum()), 1e-6))
            use.vlines(np.linspace(0, 100, BINS) + shift, -6, share, color=colour, linewidth=1.6)
        axes.plot([0, 100], [0, 100], color="0.6", linewidth=0.8, linestyle="--")
        axes.set(xlim=(0, 100), ylim=(0, 100))

    return _grid(card, draw, "Forecast probability, %", "Observed, %", share=True)


def performance_chart(card: Scorecard, leads: Sequence[int]) -> Figure:
    side = np.linspace(0.005, 1, 60)
    success, detection = np.meshgrid(side, side)

    def draw(axes: Axes, threshold: float, terrain: str) -> None:
        axes.contourf(side, side, 1 / (1 / success + 1 / detection - 1), np.linspace(0, 1, 11), cmap="Greys", alpha=0.3)
        for bias in (0.25, 0.5, 1, 2, 4):
            axes.plot([0, 1], [0, bias], color="0.6", linewidth=0.5, linestyle="--")
        for method in card.main_methods:
            for lead, line in zip(leads, _LINES, strict=False):
                x, y, yeses = Stratum(card, [lead], threshold, terrain).bins(method).performance_curve()
                style = {"color": _colour(card, method), "linestyle": line, "linewidth": 1.2}
                axes.plot(x[yeses >= MIN_POINTS], y[yeses >= MIN_POINTS], **style, label=f"{method} +{lead} h")  # type: ignore[arg-type]
        axes.set(xlim=(0, 1), ylim=(0, 1))

    return _grid(card, draw, "Success ratio", "Detection", share=True)


def sigma_chart(card: Scorecard, leads: Sequence[int]) -> Figure:
    sigmas = searched_sigmas(card)

    def draw(axes: Axes, threshold: float, terrain: str) -> None:
        strata = [ReportedStratum(card, [lead], threshold, terrain) for lead in leads]
        for lead, stratum, line in zip(leads, strata, _LINES, strict=False):
            reference = np.nan if stratum.no_skill else stratum.brier(Method.REFERENCE)
            relative = ratio(np.array([stratum.brier(sigma) for sigma in sigmas]), reference)
            points = [float(sigma.split()[-1]) for sigma in sigmas]
            axes.plot(points, relative, color=_COLOURS["reference"], linestyle=line, label=f"+{lead} h")
        axes.axhline(1, color="0.6", linewidth=0.8)
        _say_if_all_dry(axes, strata)

    return _grid(card, draw, "Sigma, grid points", "Brier / reference's")


def distribution_chart(card: Scorecard) -> Figure:
    figure = Figure(figsize=(14, 5.6 if card.pit else 3), layout="constrained")
    grid = figure.subplots(2 if card.pit else 1, len(TERRAINS), squeeze=False, sharey="row")
    threshold = card.thresholds_mm[0]
    for column, terrain in zip(grid.T, TERRAINS, strict=True):
        for method in card.main_methods:
            crps = [Stratum(card, [lead], threshold, terrain).scores(method).crps_mm for lead in card.leads]
            column[0].plot(card.leads, crps, "o-", color=_colour(card, method), markersize=3, label=method)
        column[0].set(title=_ROWS[terrain], xlabel=_LEAD, ylabel="CRPS, mm")
        _by_lead(column[0])
        if card.pit:
            counts = Stratum(card, card.leads, threshold, terrain).pit_histogram(card.top_method)
            density = np.nan_to_num(ratio(counts, counts.mean()))
            column[1].stairs(density, np.linspace(0, 1, PIT_BINS + 1), fill=True, color=_colour(card, card.top_method))
            column[1].axhline(1, color="black", linewidth=0.8)
            column[1].set(
                xlabel=f"PIT of {card.title(card.top_method)}, all leads", ylabel="Relative frequency", xlim=(0, 1)
            )
    grid[0, 0].legend(frameon=False)
    return figure


def _colour(card: Scorecard, method: str) -> str:
    if method in _COLOURS:
        return _COLOURS[method]
    return _COLOURS_OF_THE_NAMED[card.main_methods.index(method) % len(_COLOURS_OF_THE_NAMED)]


def _side_by_side(methods: Sequence[str], spacing: float) -> list[tuple[float, str]]:
    """Each method with an offset from the middle, so that their marks do not hide each other."""
    return [(spacing * (number - (len(methods) - 1) / 2), method) for number, method in enumerate(methods)]


def _mark_dry_leads(axes: Axes, strata: Sequence[ReportedStratum]) -> None:
    """With a cross at the foot of the chart. Each stratum is of one lead."""
    if dry := [stratum.leads[0] for stratum in strata if stratum.no_skill]:
        axes.plot(dry, [0.04] * len(dry), "x", color="0.5", markersize=4, transform=axes.get_xaxis_transform())
    _say_if_all_dry(axes, strata)


def _say_if_all_dry(axes: Axes, strata: Sequence[ReportedStratum]) -> None:
    if all(stratum.no_skill for stratum in strata):
        axes.text(0.5, 0.7, NoSkill.TOO_LITTLE_RAIN.value, color="0.4", ha="center", transform=axes.transAxes)
        axes.set_yticks([])


def _by_lead(axes: Axes) -> None:
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 1.2, 3, 6, 10], integer=True, min_n_ticks=1))


def _grid(card: Scorecard, draw: Draw, x_label: str, y_label: str, *, share: bool = False) -> Figure:
    columns = len(card.thresholds_mm)
    width = 1.2 + 2.4 * max(columns, 2)
    figure = Figure(figsize=(width, 8))
    margins = {"left": 1 / width, "right": 1 - 0.2 / width, "bottom": 0.08, "top": 0.88, "hspace": 0.12}
    grid = figure.subplots(3, columns, squeeze=False, sharex=True, sharey=share, gridspec_kw=margins | {"wspace": 0.26})
    for row, terrain in zip(grid, TERRAINS, strict=True):
        for axes, threshold in zip(row, card.thresholds_mm, strict=True):
            draw(axes, threshold, terrain)
            axes.tick_params(labelsize=8)
            axes.ticklabel_format(useOffset=False)
        row[0].set_ylabel(f"{_ROWS[terrain]}\n{y_label}")
    for top, bottom, threshold in zip(grid[0], grid[-1], card.thresholds_mm, strict=True):
        top.set_title(f"{threshold:g} mm")
        bottom.set_xlabel(x_label)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="upper center", ncols=min(6, 2 * columns), frameon=False)
    return figure
