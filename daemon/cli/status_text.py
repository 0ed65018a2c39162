"""The status as `pqpf status` prints it."""

from collections import defaultdict
from itertools import groupby

from rich.filesize import decimal

from daemon.cli.screen import Line, Screen
from daemon.status import LeadStatus, RunStatus, Status, last_lead_to_show
from pqpf_core.products.places.notation import describe_chance
from pqpf_core.times import format_time
from pqpf_core.windows import describe_leads
from trainer.running_scores.last_round import ROLLING_DAYS, Standing
from trainer.verification.enough_rain import NoSkill

_RUN_COLUMN_WIDTH = 19
_LEADS_IN_A_GROUP = 6
_MARKS = {
    "network": "N",
    "regression": "c",
    "reference": "r",
    "queued": "q",
    "waiting": "w",
    "rejected": "x",
    "failed": "F",
    "absent": ".",
}

# When not everything fits the screen, lines with lower ranks stay. An older run's lines rank behind a newer one's.
_ESSENTIAL, _PROBLEM, _SUMMARY, _RUN, _DETAIL = 0, 1, 2, 3, 6
_WATCH_RANKS = {"raised": _PROBLEM, "unknown": _SUMMARY, "quiet": _DETAIL}


def describe(status: Status, screen: Screen | None = None) -> str:
    """The service's state, and then a row of marks for each run. With a `screen`, only what fits it."""
    lines = [Line(f"service  {_service_state(status)}", _ESSENTIAL)]
    lines += [
        Line(f"problem  {problem.text} (since {format_time(problem.since)})", _PROBLEM)
        for problem in status.problem_details
    ]
    lines += _watch_lines(status)
    lines += [Line(text, _DETAIL if text.startswith((" ", "step")) else _SUMMARY) for text in _model_lines(status)]
    lines += [Line("", _SUMMARY), *(_table(status) if status.runs else [Line("No run has arrived yet.", _SUMMARY)])]
    if screen is not None:
        lines = screen.fit(lines, "{count} more lines; `pqpf status --all` shows them")
    return "\n".join(line.text for line in lines)


def _service_state(status: Status) -> str:
    if status.standby_for:
        return f"standby for {status.standby_for}"
    state = "running" if status.running else "not running"
    return f"{state}; `pqpf run --once` last ran at {format_time(status.ran_once_at)}" if status.ran_once_at else state


def _watch_lines(status: Status) -> list[Line]:
    """The raised ones first, and the quiet ones last."""
    lines = []
    for watch in sorted(status.watches, key=lambda each: list(_WATCH_RANKS).index(each.state)):
        checked = f", checked at {format_time(watch.checked_at)}" if watch.checked_at else ""
        state = f"RAISED since {format_time(watch.raised_at)}" if watch.raised_at else watch.state
        state += f" but {' and '.join(watch.caveats)}" if watch.caveats else ""
        now = "" if watch.percent is None else f", now {describe_chance(watch.percent)}"
        lines.append(Line(f"watch    {watch.name}: {state}{now}{checked}", _WATCH_RANKS[watch.state]))
        if watch.state != "quiet" or watch.caveats:
            lines.append(Line(f"    {watch.text}", _DETAIL if watch.state == "quiet" else _SUMMARY))
    return lines


def _table(status: Status) -> list[Line]:
    columns = range(1, last_lead_to_show(status.runs) + 1)
    headings = "".join(f"+{lead:<{_LEADS_IN_A_GROUP}}" for lead in columns[::_LEADS_IN_A_GROUP])
    lines = [Line(" " * _RUN_COLUMN_WIDTH + headings.rstrip(), _SUMMARY)]
    for newer_runs, run in enumerate(status.runs):
        lines += _run_lines(run, newer_runs, columns)
    explained = {lead.reason for run in status.runs for lead in run.leads}
    lines += [Line(f"bad input: {problem}", _DETAIL) for problem in status.bad_inputs if problem not in explained]
    legend = "  ".join(f"{mark} {meaning}" for meaning, mark in _MARKS.items())
    return [*lines, Line("", _SUMMARY), Line(legend, _SUMMARY)]


def _model_lines(status: Status) -> list[str]:
    stand_in = "the regression" if status.calibration else "the smoothed reference"
    lines = [f"model    {status.model_error or status.model or f'none, so products are {stand_in}'}"]
    if status.model_data_end:
        lines[-1] += f", with data up to {status.model_data_end:%Y-%m-%d}"
    if (last := status.training) is not None:
        reason = f": {last.reason}" if last.reason else ""
        lines.append(f"training {last.version or last.month} {last.outcome} at {format_time(last.at)}{reason}")
    if status.calibration or status.calibration_error or status.calibrating:
        lines.append(f"calibration {status.calibration or 'none yet'}")
    if status.calibration_error:
        lines.append(f"    cannot be read: {status.calibration_error}")
    if (fit := status.calibrating) is not None:
        lines.append(f"    last fit {fit.outcome} at {format_time(fit.at)}{f': {fit.reason}' if fit.reason else ''}")
        lines += [f"    {total.summary()}" for total in fit.totals]
    lines += _unproven_lines(status)
    if status.scoring is not None:
        lines += _scoring_lines(status.scoring)
    for step in status.steps:
        lines.append(f"step     {step.method} {step.direction} at {format_time(step.at)}: {step.reason}")
    if status.free_bytes is not None:
        lines.append(f"disk     {decimal(status.free_bytes)} free")
    return lines


def _unproven_lines(status: Status) -> list[str]:
    """One line for them all, or none."""
    titles = {status.model: "the network", status.calibration: "the regression"}
    titles |= {name: f"{period} h totals" for period, name in status.total_calibrations.items()}
    parts = [f"{titles[name]} from {min(thresholds):g} mm" for name, thresholds in status.unproven_mm.items()]
    return [f"unproven {', '.join(parts)}"] if parts else []


def _scoring_lines(standing: Standing) -> list[str]:
    lines = [f"scored   {f'up to {format_time(standing.newest_hour)}' if standing.newest_hour else 'nothing yet'}"]
    published = [score for score in standing.scores if score.method == "published"]
    skills = [f"{score.skill:+.1%} at {score.threshold:g} mm" for score in published if score.skill is not None]
    if skills:
        lines.append(f"    skill against the reference in {ROLLING_DAYS} days: {', '.join(skills)}")
    for reason in NoSkill:
        if amounts := [f"{score.threshold:g}" for score in published if score.no_skill is reason]:
            lines.append(f"    no skill is given at {', '.join(amounts)} mm: {reason} in {ROLLING_DAYS} days")
    if standing.error:
        lines.append(f"    the last round failed at {format_time(standing.at)}: {standing.error}")
    return [*lines, *(f"    gap: {gap}" for gap in standing.gaps)]


def _run_lines(run: RunStatus, newer_runs: int, columns: range) -> list[Line]:
    """A row of marks for the hours and one for each length of total, each with its reasons beneath it."""
    row, *reasons = _row_and_reasons(format_time(run.init_time), run.leads, columns, "complete" if run.complete else "")
    lines = [Line(row, _RUN + newer_runs), *(Line(reason, _RUN + 1 + 2 * newer_runs) for reason in reasons)]
    for period, totals in groupby(run.totals, lambda total: total.period_hours):
        texts = _row_and_reasons(f"  {period} h totals", list(totals), columns)
        lines += [Line(text, _RUN + 2 + 4 * newer_runs) for text in texts]
    return lines


def _row_and_reasons(title: str, leads: list[LeadStatus], columns: range, remark: str = "") -> list[str]:
    marks = {lead.lead_hours: _MARKS[lead.method or lead.state] for lead in leads}
    row = ""
    for lead_hours in columns:
        row += marks.get(lead_hours, " ") + (" " if lead_hours % _LEADS_IN_A_GROUP == 0 else "")
    reasons = defaultdict(list)
    for lead in leads:
        # The row of hours already shows what a total waits for.
        if lead.reason and not (lead.window.is_total and lead.reason.startswith("needs ")):
            reasons[lead.method if lead.state == "published" else lead.state, lead.reason].append(lead.lead_hours)
    return [
        f"{title:<{_RUN_COLUMN_WIDTH}}{row}{remark}".rstrip(),
        *(f"    {describe_leads(leads)} h {state}: {reason}" for (state, reason), leads in reasons.items()),
    ]
