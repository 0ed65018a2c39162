"""`pqpf scores`: how what was published compares with what then fell."""

import json
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile
from pqpf_core.times import format_time, utc_now

if TYPE_CHECKING:
    from trainer.running_scores.day import ScoredDay
    from trainer.running_scores.tables import ScoreRow

_HEADING = f"{'method':<12}{'period':>6}{'at least':>10}{'products':>10}{'Brier':>10}{'skill':>9}{'bias':>7}"


def scores(
    config: ConfigFile = DEFAULT_CONFIG,
    days: Annotated[
        int | None,
        Option(min=0, max=100_000, help="Only today and so many days before it. Default: all that are kept."),
    ] = None,
    as_json: AsJson = False,
    gaps: Annotated[bool, Option("--gaps", help="List the products that could not be scored, and why.")] = False,
) -> None:
    """Show the running scores of what was published."""
    from pqpf_core.config.loading import load_config
    from trainer.running_scores.store import ScoreStore
    from trainer.running_scores.tables import gap_summary, score_rows, sums_of

    settings = load_config(config)
    reading = ScoreStore(settings.state).read(days, utc_now().date(), refusing=True)
    scored = reading.days
    if gaps:
        return _list_gaps(scored, as_json)
    rows = list(score_rows(sums_of(scored), by_lead=as_json))
    if as_json:
        return typer.echo(json.dumps([row.model_dump() for row in rows], indent=1))
    if rows:
        typer.echo("\n".join([*_opening(scored, rows), _HEADING, *map(_line, rows), *_footnote(rows)]))
    elif settings.scores_itself:
        typer.echo("Nothing has been scored in these days. A product is scored once its hour has been observed.")
    else:
        typer.echo("Nothing has been scored. That needs `enabled = true` under [scoring], and [observations].")
    for line in reading.unread_lines():
        typer.echo(line)
    for line in gap_summary(scored):
        typer.echo(f"gap: {line}")
    return None


def _opening(days: list["ScoredDay"], rows: list["ScoreRow"]) -> list[str]:
    """On the first row, which is of what was published, for the shortest period and the lowest threshold."""
    from trainer.running_scores.summary import Summary, newest_hour

    summary, newest = Summary(days, rows[0]), newest_hour(days)
    mark = "SIMULATED. " if any(row.simulated for row in rows) else ""
    up_to = f", scored up to {format_time(newest)}" if newest else ""
    period = f"{days[0].day} to {days[-1].day}, all leads{up_to}. Skill is against the reference."
    return [f"{mark}{summary.headline}", summary.sample, period]


def _footnote(rows: list["ScoreRow"]) -> list[str]:
    from trainer.verification.enough_rain import RULE, NoSkill

    is_any_dry = any(row.no_skill is NoSkill.TOO_LITTLE_RAIN for row in rows)
    return [f"Too little rain gives no skill or bias: {RULE}."] if is_any_dry else []


def _line(row: "ScoreRow") -> str:
    skill = "" if row.skill is None else f"{row.skill:+.1%}"
    bias = "" if row.bias is None else f"{row.bias:.2f}"
    event = f"{row.hours:>4} h{row.threshold:>7g} mm"
    line = f"{row.method:<12}{event}{row.products:>10}{row.brier:>10.5f}"
    if row.no_skill and row.bias is None:
        return f"{line}  {row.no_skill}"
    return f"{line}{skill:>9}{bias:>7}" + (f"  {row.no_skill}" if row.no_skill else "")


def _list_gaps(days: list["ScoredDay"], as_json: bool) -> None:
    gaps = [
        {"valid": format_time(slot.valid_time), "lead": slot.lead_hours, "hours": slot.period_hours, "cause": cause}
        for scored in days
        for slot, cause in scored.causes().items()
    ]
    lines = ["{valid}  +{lead:<2} h  {hours:>2} h  {cause}".format(**gap) for gap in gaps]
    typer.echo(json.dumps(gaps, indent=1) if as_json else "\n".join(lines) or "There is no gap.")
