"""A grid as JSON, for caches, calibrations and manifests."""

from dataclasses import asdict
from typing import Annotated, Any, get_args

from pydantic import PlainSerializer, PlainValidator

from pqpf_core.grids import projections
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import LatLonBounds, RegionGrid


def describe_grid(grid: Grid) -> dict[str, Any]:
    described = asdict(grid) | {"kind": type(grid.projection).__name__}
    if isinstance(grid, RegionGrid):
        described |= {"model_grid": describe_grid(grid.model_grid), "bounds": grid.bounds.model_dump()}
    return described


def described_grid(described: dict[str, Any]) -> Grid:
    parts = dict(described)
    kind = {kind.__name__: kind for kind in get_args(projections.Projection)}[parts.pop("kind")]
    parts["projection"] = kind(**parts["projection"] | {"earth": projections.Earth(**parts["projection"]["earth"])})
    if "bounds" not in parts:
        return Grid(**parts)
    parts |= {"model_grid": described_grid(parts["model_grid"]), "bounds": LatLonBounds(**parts["bounds"])}
    parts |= {name: tuple(parts[name]) for name in ("published_rows", "published_columns")}
    return RegionGrid(**parts)


def _as_grid(value: Any) -> Any:
    try:
        return value if isinstance(value, Grid) else described_grid(value)
    except (KeyError, TypeError):
        raise ValueError("a grid is not described as pqpf describes it") from None


DescribedGrid = Annotated[Grid, PlainValidator(_as_grid), PlainSerializer(describe_grid)]
DescribedRegion = Annotated[RegionGrid, PlainValidator(_as_grid), PlainSerializer(describe_grid)]
