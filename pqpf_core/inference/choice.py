"""Which method makes a product, and why no better one does. Live and past runs, hours and totals all choose here."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Generic, Self, TypeVar

from pqpf_core.forecast import Method

# The planner knows weights and calibrations by name, and other callers have them in hand.
ModelT = TypeVar("ModelT")
CalibrationT = TypeVar("CalibrationT")


class Reason(StrEnum):
    """Why a fallback stands in for the best method. Manifests store these words."""

    NO_WEIGHTS = "no weights"
    NO_HUMIDITY = "no humidity"
    NO_CALIBRATION = "no calibration"
    NETWORK_FAILED = "the network failed"
    REGRESSION_FAILED = "the regression failed"
    STEPPED_DOWN = "stepped down"

    @classmethod
    def of(cls, explanation: str | None) -> Self | None:
        """From a `Choice.explanation`, as a manifest has it."""
        words = (explanation or "").partition(":")[0]
        return next((reason for reason in cls if reason == words), None)


@dataclass(frozen=True, kw_only=True)
class Choice(Generic[ModelT, CalibrationT]):
    method: Method
    model: ModelT | None = None
    calibration: CalibrationT | None = None
    """Like `model`, what the run may use, whether or not this method does. None if its method is benched."""
    reason: Reason | None = None
    detail: str | None = None

    @property
    def explanation(self) -> str | None:
        if self.reason is None:
            return None
        return self.reason.value if self.detail is None else f"{self.reason}: {self.detail}"

    def after_failure(self, error: str) -> Self | None:
        """The next method down, if there is one."""
        if self.method is Method.NETWORK:
            return replace(self, method=_without_network(self.calibration), reason=Reason.NETWORK_FAILED, detail=error)
        if self.method is Method.REGRESSION:
            return replace(self, method=Method.REFERENCE, reason=Reason.REGRESSION_FAILED, detail=error)
        return None


def choose(
    *,
    model: ModelT | None,
    calibration: CalibrationT | None,
    has_humidity: bool,
    is_total: bool = False,
    humidity_error: str | None = None,
    benched: Collection[Method] = (),
) -> Choice[ModelT, CalibrationT]:
    """The best method that has what it needs and is not benched. With a `humidity_error`, humidity is out of reach."""
    if is_total:
        # The network makes no totals, so whether it is benched is nothing to them.
        model, benched = None, [method for method in benched if method is not Method.NETWORK]
    if Method.NETWORK in benched:
        model = None
    if Method.REGRESSION in benched:
        calibration = None
    fallback = Choice(method=_without_network(calibration), model=model, calibration=calibration)

    if is_total:
        if calibration is not None:
            return fallback
        fallback = replace(fallback, reason=Reason.NO_CALIBRATION)
    elif model is None:
        fallback = replace(fallback, reason=Reason.NO_WEIGHTS)
    elif not has_humidity:
        fallback = replace(fallback, reason=Reason.NO_HUMIDITY)
    elif humidity_error:
        fallback = replace(fallback, reason=Reason.NO_HUMIDITY, detail=humidity_error)
    else:
        return replace(fallback, method=Method.NETWORK)
    if not benched:
        return fallback

    causes = [f"the {method} is benched" for method in Method if method in benched]
    if not is_total and Method.NETWORK not in benched:
        causes.append(str(fallback.explanation))
    return replace(fallback, reason=Reason.STEPPED_DOWN, detail="; ".join(causes))


def is_routine(method: Method, reason: Reason | None) -> bool:
    """Whether a product is all that its site is set up to make, and so no cause for a warning."""
    return method is not Method.REFERENCE and reason in (None, Reason.NO_WEIGHTS)


def _without_network(calibration: object | None) -> Method:
    return Method.REFERENCE if calibration is None else Method.REGRESSION
