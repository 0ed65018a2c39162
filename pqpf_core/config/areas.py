"""The settings for areas, and for the watches on them."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from pqpf_core.config.values import LocalPath, Section
from pqpf_core.errors import ConfigError
from pqpf_core.products.places.notation import Amount, Notation, plain_name
from pqpf_core.times import MAX_LEAD_HOURS


def _amount(value: Any) -> str:
    try:
        return str(Amount.parse(str(value)))
    except ConfigError as error:
        raise ValueError(str(error)) from None


def _without_unit(hours: Any) -> Any:
    """Other settings take "6h", so that is accepted too."""
    return hours.strip().removesuffix("h") if isinstance(hours, str) else hours


Hours = Annotated[int, BeforeValidator(_without_unit), Field(ge=1, le=MAX_LEAD_HOURS)]


class Areas(Section):
    file: LocalPath | None = None
    name_from: str | None = None
    timezone: str | None = None

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, timezone: str | None) -> str | None:
        try:
            Notation.of(timezone, "mm")
        except ConfigError as error:
            raise ValueError(str(error).removeprefix("timezone ")) from None
        return timezone


class Watch(Section):
    area: Annotated[str, Field(min_length=1), AfterValidator(plain_name)]
    at_least: Annotated[str, BeforeValidator(_amount)]
    within: Hours | None = None
    anywhere: bool = False
    chance: float = Field(ge=1, le=100)
    """In percent. The lower limit also catches a share that was meant as one."""
    ahead: Hours | None = None

    @property
    def name(self) -> str:
        """It says all that the watch asks, and its state is stored under it."""
        within = f" within {self.within} h" if self.within else ""
        where = "anywhere" if self.anywhere else "as the mean"
        ahead = f", {self.ahead} h ahead" if self.ahead else ""
        return f"{self.area}: {self.at_least}{within} {where}{ahead} (level {self.chance:g}%)"

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.within and self.ahead and self.within > self.ahead:
            raise ValueError(f"the watch on {self.area} looks {self.ahead} hours ahead, so `within` cannot be more")
        return self
