"""The names of a run's products, and the manifest that says how each was made."""

from datetime import datetime

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from pqpf_core.forecast import Method
from pqpf_core.grids.described import DescribedGrid, DescribedRegion
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.method.correlations import Correlations
from pqpf_core.products.layers import Layer
from pqpf_core.storage.documents import Document, Format
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.times import HOUR
from pqpf_core.windows import TOTAL_LENGTHS, Window, period_suffix

PRODUCT_PATTERNS = {
    hours: Pattern("{init:%Y%m%d}/{init:%H}/pqpf.{init:%Y%m%dT%H}Z.f{lead:03}" + period_suffix(hours) + ".grib2")
    for hours in (1, *TOTAL_LENGTHS)
}
"""By period."""

MANIFEST_PATTERN = Pattern("{init:%Y%m%d}/{init:%H}/pqpf.{init:%Y%m%dT%H}Z.manifest.json")
LATEST_KEY = "latest.json"

NO_SUCH_HOUR = "no run has the hour that it needs"
"""Why a predictor is left out where that is as it should be, such as at a run's first hour."""


def product_key(init_time: datetime, lead_hours: int, period_hours: int = 1) -> str:
    return PRODUCT_PATTERNS[period_hours].format(Times(init_time, init_time + lead_hours * HOUR))


def run_stem(init_time: datetime) -> str:
    """How the key of every file of a run starts."""
    return manifest_key(init_time).removesuffix("manifest.json")


def manifest_key(init_time: datetime) -> str:
    return MANIFEST_PATTERN.format(Times(init_time))


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class FileRecord(_Record):
    key: str
    """Relative to the `url` of its section."""
    sha256: str
    size: int
    ranges: tuple[tuple[int, int], ...] = ()
    """If only these bytes were read, each from a start up to a stop; the checksum and the size are then theirs."""


class InputRecord(_Record):
    url: str
    files: tuple[FileRecord, ...]
    values_sha256: str
    """Of the field that was taken from the files, so the same for a recompressed or repacked copy."""


class PredictorRecord(InputRecord):
    name: str
    definition: str


class WeightsRecord(_Record):
    model: str
    file: str
    sha256: str
    lead_hours: int | None


class CalibrationRecord(_Record):
    name: str
    file: str
    sha256: str


class LeadRecord(_Record):
    """Of an hour's product or a total's. What only totals have is left out of an hour's JSON."""

    lead_hours: int
    period_hours: int = Field(1, exclude_if=lambda hours: hours == 1)
    method: Method
    reason: str | None = None
    """Why a fallback method stands in for the best one."""
    weights: WeightsRecord | None = None
    calibration: CalibrationRecord | None = None
    engine: str | None = None
    precipitation: InputRecord
    terrain: InputRecord
    humidity: InputRecord | None = None
    gfs_cycle: datetime | None = None
    predictors: tuple[PredictorRecord, ...] = Field((), exclude_if=lambda predictors: not predictors)
    """The further predictors that went into it."""
    predictors_left_out: dict[str, str] = Field({}, exclude_if=lambda left_out: not left_out)
    """Why, by the name of each other that its fit would have used."""
    thresholds_mm: tuple[float, ...]
    unproven_mm: tuple[float, ...] = Field((), exclude_if=lambda unproven: not unproven)
    """Those of the thresholds for which the method's fit has not been shown to be right."""
    fitted_up_to_hours: int | None = Field(None, exclude_if=lambda hours: hours is None)
    """The longest lead that the method was fitted on, if this lead is longer."""
    correlations: Correlations | None = Field(None, exclude_if=lambda correlations: correlations is None)
    """For an hour's scenarios: those of the run's calibration, whichever method made the product."""
    centre: int
    packing: str
    percentiles: tuple[int, ...] = ()
    mean: bool = False
    omitted: tuple[str, ...] = ()
    """What was asked for but the reference cannot give: `percentiles`, `mean`, the NetCDF's `parameters`."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    parts: tuple[FileRecord, ...] = Field((), exclude_if=lambda parts: not parts)
    """The products inside a total, whose chances it does not fall below."""
    region: DescribedRegion | None = Field(None, exclude_if=lambda grid: grid is None)
    """With `domain.bounds`: the points on which it was made, margin included."""
    zarr_grid: DescribedGrid | None = Field(None, exclude_if=lambda grid: grid is None)
    """If its `products` include shards of the run's Zarr store: their grid."""
    products: tuple[FileRecord, ...]

    @property
    def lacking_predictors(self) -> dict[str, str]:
        """Those of `predictors_left_out` that the hour could have had."""
        return {name: why for name, why in self.predictors_left_out.items() if why != NO_SUCH_HOUR}

    @property
    def shortfall(self) -> str | None:
        """Why it is less than the site can make, if it is."""
        lacking = [f"without the predictor {name!r}" for name in self.lacking_predictors]
        return "; ".join(filter(None, [self.reason, *lacking])) or None

    @property
    def layers(self) -> list[Layer]:
        chances = [Layer("probability", threshold) for threshold in self.thresholds_mm]
        amounts = [Layer("percentile", percentile) for percentile in self.percentiles]
        return chances + amounts + ([Layer("mean")] if self.mean else [])

    @property
    def bounds(self) -> LatLonBounds | None:
        return self.region.bounds if self.region else None

    @property
    def window(self) -> Window:
        return Window(self.lead_hours, self.period_hours)


class ZarrRecord(_Record):
    key: str
    files: tuple[FileRecord, ...]
    """The store's metadata and coordinates. Each shard is among the `products` of its lead."""


class _Document(Document, _Record):
    FORMAT = Format("manifest", if_damaged="is not a pqpf manifest: {problem}")


class Latest(_Document):
    """The pointer to the latest complete run."""

    init_time: AwareDatetime
    manifest: str
    """Its key."""


class WithdrawnTotal(_Record):
    lead_hours: int
    period_hours: int
    reason: str


class Manifest(_Document):
    init_time: datetime
    complete: bool
    """Whether it has all its hours. Its totals may still follow."""
    missing_leads: tuple[int, ...]
    simulated: bool
    leads: tuple[LeadRecord, ...]
    totals: tuple[LeadRecord, ...] = Field((), exclude_if=lambda totals: not totals)
    """The shorter first."""
    withdrawn: tuple[WithdrawnTotal, ...] = Field((), exclude_if=lambda withdrawn: not withdrawn)
    """Totals that were published, went stale and could not be made again. Their files are deleted."""
    zarr: ZarrRecord | None = Field(None, exclude_if=lambda zarr: zarr is None)

    @classmethod
    def of(
        cls,
        init_time: datetime,
        records: list[LeadRecord],
        last_lead: int,
        *,
        withdrawn: tuple[WithdrawnTotal, ...] = (),
    ) -> "Manifest":
        records = sorted(records, key=lambda record: (record.period_hours, record.lead_hours))
        hours = [record for record in records if not record.window.is_total]
        missing = sorted({*range(1, last_lead + 1)} - {record.lead_hours for record in hours})
        return cls(
            init_time=init_time,
            complete=not missing,
            missing_leads=tuple(missing),
            simulated=any(record.simulated for record in records),
            leads=tuple(hours),
            totals=tuple(records[len(hours) :]),
            withdrawn=withdrawn,
        )

    @property
    def records(self) -> tuple[LeadRecord, ...]:
        return *self.leads, *self.totals
