"""The one rule on when enough rain fell for a skill or a bias to be shown. Its bound is that of the gate."""

from collections.abc import Iterable
from enum import StrEnum

from trainer.verdicts import MIN_EVENTS

RULE = f"it takes {MIN_EVENTS} observed points that reached the threshold, at one lead"


class NoSkill(StrEnum):
    """Why no skill is given."""

    TOO_LITTLE_RAIN = "too little rain"
    NO_REFERENCE = "too little was scored beside the reference"
    PERFECT_REFERENCE = "the reference made no error"


def distinct_events(events_by_lead: Iterable[int]) -> int:
    """Those of the fullest lead. Adding the leads up would count one shower once for each run that forecast it."""
    return max(events_by_lead, default=0)


def is_enough_rain(events: int) -> bool:
    """Without rain a rival's error is almost 0, and a share of that can be any number at all."""
    return events >= MIN_EVENTS
