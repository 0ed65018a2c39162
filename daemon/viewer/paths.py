"""Lines on a grid as SVG paths, in the pixels of its picture: one for each grid point, from the north-west corner."""

from collections.abc import Iterable

import numpy as np
from contourpy import contour_generator

from pqpf_core.arrays import Floats, Mask
from pqpf_core.field import Field
from pqpf_core.grids.grid import Grid


def in_picture(points: Floats, grid: Grid) -> Floats:
    """(x, y) points from (column, row) points."""
    return np.column_stack([points[:, 0] + 0.5, grid.ny - 0.5 - points[:, 1]])


def svg_path(lines: Iterable[Floats], grid: Grid, *, decimals: int = 1) -> str:
    """Of lines of (column, row) points."""
    parts = []
    for line in lines:
        points = in_picture(line, grid).round(decimals)
        has_moved = np.append(True, np.diff(points, axis=0).any(axis=1))
        parts.append("M" + " ".join(f"{x:g},{y:g}" for x, y in points[has_moved].tolist()))
    return "".join(parts)


def observed_paths(observed: Field, threshold_mm: float) -> dict[str, str]:
    """Around where the threshold was reached, and where no observation is trusted. Lines hide none of the colours."""
    areas = {"reached": observed.reaches(threshold_mm), "unobserved": np.isnan(observed.values)}
    return {name: svg_path(_rings(area), observed.grid) for name, area in areas.items()}


def _rings(area: Mask) -> list[Floats]:
    # The padding closes the rings of an area that touches the edge.
    padded = np.pad(area, 1).astype(np.float64)
    return [np.asarray(ring) - 1 for ring in contour_generator(z=padded, line_type="Separate").lines(0.5)]
