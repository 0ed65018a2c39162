"""Whether a candidate may serve, from its Brier scores and its rivals'. Networks and calibrations are judged alike."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date

from pqpf_core.models.card import Score, Verdict

CANDIDATE, SERVING = "candidate", "serving"
REGRESSION, REFERENCE, BASE_RATE = "regression", "reference", "base rate"
_FALLBACKS = {REGRESSION: "the regression", REFERENCE: "the reference"}

MIN_EVENTS = 500
"""With fewer, a comparison says nothing."""

PART_TOLERANCE = 0.05
"""One lead or threshold alone is noisy on a fortnight, so it may be this much worse; the whole may not."""

_LEAST_SKILL = 0.02
"""Over always forecasting the test days' own frequency. Knowing only where it tends to rain can earn a little."""

_LEAST_GAIN_ON_THE_REGRESSION = 1e-4
"""More than rounding, since a network that has learnt nothing on top of the regression equals it."""

MISMATCH_ADVICE = (
    "Check that each observation is named for the end of its hour in UTC, and that its grid is not flipped or shifted"
)


def judge(
    scores: Sequence[Score], days: Sequence[date], serving: str | None, dropped_leads: Collection[int] = ()
) -> Verdict:
    """The rivals are those that the scores have.

    `dropped_leads` are those that the serving model was trained on and the candidate was not.
    """

    def verdict(passed: bool, reason: str) -> Verdict:
        return Verdict(passed=passed, reason=reason, against=serving, days=tuple(days), scores=tuple(scores))

    if not days:
        return verdict(False, f"there is no day to test on that {serving} has not seen")
    if observed_events(scores) < MIN_EVENTS:
        return verdict(False, f"the {len(days)} test days have too little rain to compare models on")
    rivals = {SERVING: serving} if serving else {}
    rivals |= {method: name for method, name in _FALLBACKS.items() if method in scores[0].brier}
    if untested := sorted({*dropped_leads} - {score.lead_hours for score in scores}):
        fault: str | None = f"it could not be tested at +{untested[0]} h, which only {serving} was trained on"
    else:
        fault = _fault_as_a_whole(scores, rivals) or _fault_in_a_part(scores, rivals)
    if fault:
        return verdict(False, fault + (serving_is_worse(scores, serving) if serving else ""))
    gains = (
        f"{abs(brier_excess(scores, CANDIDATE, rival)):.1%} better than that of {name}"
        for rival, name in rivals.items()
    )
    reason = f"on {len(days)} unseen days its Brier score is {' and '.join(gains)}"
    if flaw := _loss_in_a_part(scores, CANDIDATE, _FALLBACKS):
        reason += f". Beware: {flaw}, though it is better there than {serving}"
    return verdict(True, reason)


def serving_is_worse(scores: Sequence[Score], serving: str) -> str:
    """What to add to a refusal that leaves a worse model serving; empty if it is not worse."""
    if observed_events(scores) < MIN_EVENTS:
        return ""
    rivals = {CANDIDATE: "the candidate", **_FALLBACKS}
    excesses = {
        name: brier_excess(scores, SERVING, rival) for rival, name in rivals.items() if rival in scores[0].brier
    }
    losses = [f"{excess:.1%} worse than {name}" for name, excess in excesses.items() if excess > 0]
    loss = f"it is {' and '.join(losses)}" if losses else _loss_in_a_part(scores, SERVING, rivals)
    return f". Beware: {serving} goes on serving, although {loss}" if loss else ""


def observed_events(scores: Sequence[Score]) -> int:
    """At the lowest threshold, each counted once however many leads forecast it."""
    lowest = min((score.threshold_mm for score in scores), default=None)
    by_lead: Counter[int | None] = Counter()
    new_events = 0
    for score in scores:
        if score.threshold_mm == lowest:
            by_lead[score.lead_hours] += score.events
            new_events += score.new_events
    # Scores that do not say which events are new have at least those of their fullest lead.
    return max([new_events, *by_lead.values()])


def _fault_as_a_whole(scores: Sequence[Score], rivals: dict[str, str]) -> str | None:
    """Each comparison is written so that a score that is not a number fails."""
    for rival, name in rivals.items():
        excess = brier_excess(scores, CANDIDATE, rival)
        if rival == REGRESSION and abs(excess) < _LEAST_GAIN_ON_THE_REGRESSION:
            return f"it is no better than {name}"
        if not excess <= 0:
            return f"its Brier score is {excess:.1%} worse than that of {name}"
    if BASE_RATE in scores[0].brier and not (skill := -brier_excess(scores, CANDIDATE, BASE_RATE)) >= _LEAST_SKILL:
        return (
            f"its skill over the base rate is {skill:.1%}, and {_LEAST_SKILL:.0%} is needed; "
            f"the forecasts and the observations may be unrelated. {MISMATCH_ADVICE}"
        )
    return None


def _parts(scores: Sequence[Score]) -> dict[str, list[Score]]:
    """Each lead and each threshold that has enough events to be judged alone."""
    leads = sorted({score.lead_hours for score in scores if score.lead_hours})
    thresholds = sorted({score.threshold_mm for score in scores})
    parts = {f"at +{lead} h": [s for s in scores if s.lead_hours == lead] for lead in leads}
    parts |= {f"at {threshold:g} mm": [s for s in scores if s.threshold_mm == threshold] for threshold in thresholds}
    return {where: part for where, part in parts.items() if observed_events(part) >= MIN_EVENTS}


def _loss_in_a_part(scores: Sequence[Score], method: str, rivals: dict[str, str]) -> str | None:
    """The method's worst loss to a rival at one lead or threshold, if that is beyond the tolerance."""
    losses = [
        (brier_excess(part, method, rival), where, name)
        for where, part in _parts(scores).items()
        for rival, name in rivals.items()
        if rival in scores[0].brier
    ]
    excess, where, name = max(losses, default=(0, "", ""))
    return f"{where} it is {excess:.1%} worse than {name}" if excess > PART_TOLERANCE else None


def _fault_in_a_part(scores: Sequence[Score], rivals: dict[str, str]) -> str | None:
    for where, part in _parts(scores).items():
        # Refusing a part in which the serving model is worse still would help nobody.
        if SERVING in rivals and brier_excess(part, CANDIDATE, SERVING) <= 0:
            continue
        for rival, name in rivals.items():
            if not (excess := brier_excess(part, CANDIDATE, rival)) <= PART_TOLERANCE:
                return f"{where} its Brier score is {excess:.1%} worse than that of {name}"
    return None


def brier_excess(scores: Sequence[Score], method: str, rival: str) -> float:
    """By what share a method's summed squared error is above the rival's."""
    ours, theirs = (sum(score.brier[each] * score.points for score in scores) for each in (method, rival))
    return (ours - theirs) / max(theirs, 1e-12)
