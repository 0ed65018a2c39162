"""What the last round of scoring found, in one small file for the status, the metrics and the next step."""

from pathlib import Path

from pydantic import AwareDatetime, BaseModel

from pqpf_core.forecast import Method
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.documents import Document, Format
from pqpf_core.times import format_time
from trainer.attempts import CalibrationAttempt
from trainer.running_scores.steps import Evidence, Steps
from trainer.verification.enough_rain import NoSkill

ROLLING_DAYS = 7


class RollingScore(BaseModel):
    """Of the hourly products of the last `ROLLING_DAYS`, at all leads."""

    method: str
    threshold: float
    skill: float | None
    bias: float | None
    no_skill: NoSkill | None = None


class Standing(Document):
    FORMAT = Format("scores")

    at: AwareDatetime
    error: str | None = None
    """Why the last round failed. The rest is then that of the round before."""
    newest_hour: AwareDatetime | None = None
    scores: list[RollingScore] = []
    gaps: list[str] = []
    problems: list[str] = []
    """A feed's fault that has not ended, and products that have no skill."""
    losing: list[Evidence] = []
    recovered: list[Evidence] = []
    steps_seen: int = 0
    """`losing` and `recovered` hold only until a further step is recorded."""

    def still_losing(self, steps: Steps) -> list[Evidence]:
        return self.losing if self.steps_seen == len(steps.all) else []

    def save(self, state: Path) -> None:
        self.write(StateFolder(state).standing)


def read_standing(state: Path) -> Standing | None:
    """None if there is none, or a damaged one, which the next round replaces."""
    return Standing.read_if_sound(StateFolder(state).standing)


def skill_problems(standing: Standing | None, steps: Steps, fit: CalibrationAttempt | None = None) -> list[str]:
    """For the status and `/health`. Without running scores, only the last `fit` has screened the feeds."""
    benched = [
        f"the {method} is benched from run {format_time(step.first_run)} on: {step.reason}"
        for method, step in steps.benched().items()
    ]
    if standing is None:
        return [*benched, *(fit.problems if fit else ())]
    problems = [*benched, *standing.problems, *(f"skill is lost: {loss}" for loss in standing.still_losing(steps))]
    if standing.scores and all(score.method != Method.REFERENCE for score in standing.scores):
        problems.append("lost skill would go unseen: no product could be compared with the reference; see the gaps")
    return problems
