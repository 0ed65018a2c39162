"""The settings that say where the inputs are: the model, humidity, observations and further predictors."""

from datetime import datetime, timedelta
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pqpf_core.config.values import Duration, Fields, ObservationPatterns, Patterns, Section, Url, portable_url
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE
from pqpf_core.storage.patterns import Pattern
from pqpf_core.times import DAY, MAX_LEAD_HOURS, USUAL_LEAD_HOURS, format_time

MAX_SHIFT_HOURS = 3

Lead = Annotated[int, Field(ge=1, le=MAX_LEAD_HOURS)]
Hours = Literal[1, 2, 3, 4, 6, 8, 12, 24]


def _name_a_run(patterns: tuple[str, ...]) -> tuple[str, ...]:
    for text in patterns:
        if "init" not in Pattern(text).fields:
            raise ValueError(f"{text!r} needs {{init}}, or {{valid}} and {{lead}}")
    return patterns


class FeedSettings(Section):
    url: Url
    pattern: Patterns = Field(min_length=1)
    field: Fields = ()


class RunFeedSettings(FeedSettings):
    run_every: Hours = 1

    _names_run = field_validator("pattern")(_name_a_run)


class Precipitation(RunFeedSettings):
    run_lengths: tuple[Lead, ...] = Field((USUAL_LEAD_HOURS, 15), min_length=1)

    def last_lead(self, init_time: datetime) -> int:
        return self.run_lengths[init_time.hour % len(self.run_lengths)]

    def expected_leads(self, init_time: datetime) -> range:
        """Those that make the run complete."""
        return range(1, self.last_lead(init_time) + 1)

    def published_leads(self, init_time: datetime) -> range:
        """Those that get a product if they come."""
        return range(1, max(self.last_lead(init_time), USUAL_LEAD_HOURS) + 1)

    @property
    def longest_lead(self) -> int:
        """That any run can publish."""
        return max(*self.run_lengths, USUAL_LEAD_HOURS)

    def unpublished_warning(self, init_time: datetime, longest_found: int) -> str | None:
        if longest_found <= (last := self.published_leads(init_time)[-1]):
            return None
        advice = f"; to publish more, raise precipitation.run_lengths, to {MAX_LEAD_HOURS} at most"
        found = f"run {format_time(init_time)} has files up to +{longest_found} h, but products end at +{last} h"
        return found + (advice if last < MAX_LEAD_HOURS else "")


class Humidity(RunFeedSettings):
    delay: Annotated[Duration, Field(le=MAX_CYCLE_AGE)] = timedelta()
    wait: Duration = timedelta(minutes=10)


class ObservationSettings(FeedSettings):
    pattern: ObservationPatterns = Field(min_length=1)
    quality_pattern: Patterns = ()
    quality_field: Fields = ()
    step_mm: float | None = Field(None, ge=0)
    upside_down: bool = False
    shift_hours: int = Field(0, ge=-MAX_SHIFT_HOURS, le=MAX_SHIFT_HOURS)
    realtime: bool = True

    @field_validator("pattern", "quality_pattern")
    @classmethod
    def _names_hour(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for text in patterns:
            if "{init" in text or "{lead" in text:
                raise ValueError(f"{text!r} must name an observation by {{valid}} alone")
        if len({Pattern(text, may_be_series=True).is_series for text in patterns}) > 1:
            raise ValueError("must name either files of one hour, or files of many, but not both")
        return patterns

    @property
    def corrections(self) -> list[str]:
        """What sets apart the stored hours of a radar that is not read as its files say. These words are stored."""
        words = {"upside down": self.upside_down, f"shifted {self.shift_hours:+} h": self.shift_hours}
        return [text for text, applies in words.items() if applies]

    @property
    def caveat(self) -> str | None:
        """What to warn of wherever these observations are fitted to or scored against."""
        if self.quality_pattern or not any("MultiSensor" in text or "Pass2" in text for text in self.pattern):
            return None
        return (
            "where it has no radar, MRMS Pass 2 is partly HRRR's own forecast, so without "
            "observations.quality_pattern a fit learns to copy the model and scores too well"
        )


class DeclaredPredictor(Section):
    """A further input of the regression. Its keys combine freely: a feed, a run of it, an hour and a field."""

    name: str = Field(min_length=1, max_length=60)
    lead_offset: int = Field(0, ge=-24, le=24)
    runs_back: int = Field(0, ge=0, le=24)
    field: Fields = ()
    url: Url | None = None
    pattern: Patterns = ()
    run_every: Hours | None = None
    delay: Annotated[Duration, Field(le=DAY)] = timedelta()
    precipitation_field: Fields = ()

    _names_run = field_validator("pattern")(_name_a_run)

    @property
    def is_precipitation(self) -> bool:
        return not self.field

    @property
    def definition(self) -> str:
        """What it is, wherever the site lies. Calibrations store this text.

        Only another model's has its name, since a folder's last name, such as `conus`, may be that of several models.
        """
        return _definition(self)

    def portable(self) -> Self:
        return self.model_copy(update={"url": self.url and portable_url(self.url)})

    @model_validator(mode="after")
    def _is_another_input(self) -> Self:
        if not self.name.strip() or set(self.name) & set(":\n"):
            # The name of a problem ends at its first colon.
            raise ValueError(f"{self.name!r} cannot be a name; it needs a word, and must have no colon or line break")
        if (self.url is None) != (not self.pattern):
            raise ValueError(f"{self.name!r} needs both url and pattern, or neither")
        if self.url is None and (self.run_every or self.delay or self.precipitation_field):
            raise ValueError(f"{self.name!r} has run_every, delay or precipitation_field, which need a url")
        if self.field and self.precipitation_field:
            raise ValueError(f"{self.name!r} has both field and precipitation_field; declare a predictor for each")
        if any(keys.number is None and keys.variable is None and not keys.sum for keys in self.field):
            raise ValueError(f"the field of {self.name!r} needs GRIB numbers, a variable or a sum")
        if not (self.lead_offset or self.runs_back or self.field or self.url):
            raise ValueError(f"{self.name!r} is the forecast itself; give it lead_offset, runs_back, field or url")
        return self


@lru_cache
def _definition(declared: DeclaredPredictor) -> str:
    return declared.portable().model_dump_json(exclude=set() if declared.url else {"name"}, exclude_defaults=True)
