"""The sentence that opens the scores and the report: is the rival beaten, and are the chances too high?"""

from dataclasses import dataclass

from trainer.verification.enough_rain import is_enough_rain

_LEAST_GAIN = 0.01
_TOLERATED_BIAS = 0.1


@dataclass(frozen=True, kw_only=True)
class Headline:
    subject: str
    """In the plural, as in "the products"."""
    rival: str = "the reference"
    threshold_mm: float
    period_hours: int
    events: int
    skill: float | None
    """Against the rival."""
    bias: float | None
    is_the_reference: bool
    may_be_chance: bool

    def __str__(self) -> str:
        event = f"For {self.threshold_mm:g} mm in {self.period_hours} h"
        if self.bias is None or not is_enough_rain(self.events):
            return f"{event}, too little rain fell to say whether {self.subject} beat {self.rival} or are too wet."
        return f"{event}, {self.subject} {self._comparison()}, and {_wetness(self.bias)}."

    def _comparison(self) -> str:
        if self.is_the_reference:
            return "are the reference itself"
        if self.skill is None:
            return f"could not be compared with {self.rival}"
        if abs(self.skill) < _LEAST_GAIN:
            return f"are about as good as {self.rival}"
        doubt = ", which may be chance" if self.may_be_chance else ""
        if self.skill > 0:
            return f"beat {self.rival} by {self.skill:.1%}{doubt}"
        return f"are {-self.skill:.1%} worse than {self.rival}{doubt}"


def _wetness(bias: float) -> str:
    if abs(bias - 1) <= _TOLERATED_BIAS:
        return "are neither too wet nor too dry"
    fault, direction = ("wet", "more") if bias > 1 else ("dry", "less")
    return f"are too {fault}: they expect it {abs(bias - 1):.0%} {direction} often than it fell"
