"""What a product is made from, and whether making it again would add anything."""

from dataclasses import dataclass, fields
from datetime import datetime

from daemon.state.records import AnyJob
from pqpf_core.forecast import Method
from pqpf_core.products.manifest import (
    CalibrationRecord,
    FileRecord,
    InputRecord,
    LeadRecord,
    PredictorRecord,
    WeightsRecord,
)


@dataclass(frozen=True)
class Sources:
    """Each is recorded in the manifest under the same name.

    A new input is a new field here. A change in it then remakes the product, unless it is exempted below.
    """

    precipitation: InputRecord
    terrain: InputRecord
    humidity: InputRecord | None = None
    gfs_cycle: datetime | None = None
    weights: WeightsRecord | None = None
    engine: str | None = None
    calibration: CalibrationRecord | None = None
    parts: tuple[FileRecord, ...] = ()
    predictors: tuple[PredictorRecord, ...] = ()

    def changed_since(self, published: LeadRecord) -> set[str]:
        """A predictor that has gone since is no change: the product could only get worse."""
        names = (field.name for field in fields(self) if field.name != "predictors")
        changed = {name for name in names if _content(getattr(self, name)) != _content(getattr(published, name))}
        now, before = ({(each.definition, each.values_sha256) for each in of.predictors} for of in (self, published))
        return changed if now <= before else {*changed, "predictors"}


_HUMIDITY = {"humidity", "gfs_cycle"}


def adds_nothing(sources: Sources, job: AnyJob, published: LeadRecord) -> bool:
    """Whether the product would be the published one again, or a poorer one of the same hour."""
    # Engines agree to within rounding.
    changed = sources.changed_since(published) - {"engine"}
    if job.method is not published.method:
        differ_by_method = {"weights", "calibration", "terrain", "predictors", *_HUMIDITY}
        return published.method.outranks(job.method) and changed <= differ_by_method
    if job.method is not Method.NETWORK:
        # These methods do not use the terrain, and a published product does not follow the daily calibration.
        return published.reason == job.choice.explanation and changed <= {"terrain", "calibration"}
    if sources.gfs_cycle and published.gfs_cycle and sources.gfs_cycle < published.gfs_cycle:
        # The better humidity has been cleared away since, so the product could only get worse.
        return changed <= {"terrain", *_HUMIDITY}
    return not changed


def _content(source: object) -> object:
    """What was only moved, renamed or recompressed is still the same."""
    if isinstance(source, WeightsRecord | CalibrationRecord):
        return source.sha256
    return source.values_sha256 if isinstance(source, InputRecord) else source
