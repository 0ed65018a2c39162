"""The network's seven input channels, built the same way for training and for inference."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats
from pqpf_core.grids.grid import Grid

CHANNELS = (
    "precipitation",
    "terrain_deviation",
    "humidity",
    "precipitation_x_deviation",
    "precipitation_x_humidity",
    "slope_x",
    "slope_y",
)
PRECIPITATION_CAP_MM = 75.0
TERRAIN_SIGMA_POINTS = 15


@dataclass(frozen=True, eq=False)
class Terrain:
    """The static inputs on one grid."""

    grid: Grid
    height_m: Floats
    relief: Floats
    """(3, y, x): height above the smoothed terrain in m, and its slopes along x and y in m/m."""

    @classmethod
    def from_height(cls, height_m: Floats, grid: Grid) -> "Terrain":
        height = np.asarray(height_m, np.float64)
        smooth = ndimage.gaussian_filter(height, TERRAIN_SIGMA_POINTS)
        relief = np.empty((3, *grid.shape), np.float32)
        relief[0] = height - smooth
        for layer, axis, run in zip((2, 1), (0, 1), grid.cell_size_m(), strict=True):
            # A latitude-longitude row at the pole has no length.
            relief[layer] = np.gradient(smooth, axis=axis) / np.maximum(run, 1.0)
        return cls(grid, height.astype(np.float32), relief)


def build_features(precipitation_mm: Floats, humidity_percent: Floats, relief: Floats, power: float) -> Floats:
    """(..., 7, y, x) in physical units, from (..., y, x) fields and (..., 3, y, x) relief.

    The precipitation should have been through `filled_from_neighbours`. Missing humidity counts as the mean,
    so that its neighbours can still be forecast; the points themselves are masked afterwards.
    """
    rain = np.fmin(np.fmax(precipitation_mm, 0), PRECIPITATION_CAP_MM) ** np.float32(power)
    humidity = without_gaps(humidity_percent)
    deviation, slope_x, slope_y = np.moveaxis(relief, -3, 0)
    channels = [rain, deviation, humidity, rain * deviation, rain * humidity, slope_x, slope_y]
    return np.stack(channels, axis=-3, dtype=np.float32)


def filled_from_neighbours(precipitation_mm: Floats) -> Floats:
    """A whole map in which each missing amount is the nearest known one. The network would take a gap for dry."""
    missing = np.isnan(precipitation_mm)
    if not missing.any() or missing.all():
        return precipitation_mm
    rows, columns = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return precipitation_mm[rows, columns]


def without_gaps(humidity_percent: Floats, *, is_for_research_weights: bool = False) -> Floats:
    """Missing points get the mean. The paper's own networks were trained with zero there."""
    if not (missing := np.isnan(humidity_percent)).any():
        return humidity_percent
    return np.where(
        missing, 0 if is_for_research_weights or missing.all() else np.nanmean(humidity_percent), humidity_percent
    )


@dataclass(frozen=True)
class Bounds:
    """For each channel, the values that normalisation sends to 0 and to 1."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    ignored: tuple[str, ...] = ()
    """Channels that the network always sees as 0, because training taught it nothing about them."""

    def __post_init__(self) -> None:
        if unknown := set(self.ignored) - set(CHANNELS):
            raise ValueError(f"there is no channel {unknown.pop()}")
        if not len(self.lower) == len(self.upper) == len(CHANNELS):
            raise ValueError(f"normalisation needs {len(CHANNELS)} lower and upper bounds")
        for channel, lower, upper in zip(CHANNELS, self.lower, self.upper, strict=True):
            if not -np.inf < lower < upper < np.inf:
                raise ValueError(f"the bounds of {channel} are {lower} and {upper}")

    @classmethod
    def from_minima(cls, minima: Floats, power: float, ignored: tuple[str, ...] = ()) -> "Bounds":
        """Fixed upper bounds, with the training data's minima as the lower ones."""
        rain = PRECIPITATION_CAP_MM**power
        upper = (rain, 2500.0, 100.0, rain * 2500, rain * 100, 0.02, 0.02)
        # On a uniform slope or in saturated air, a minimum could reach its upper bound.
        lower = [min(float(low), 0.9 * high) for low, high in zip(minima, upper, strict=True)]
        return cls((0.0, *lower[1:]), upper, ignored)

    @classmethod
    def from_moments(cls, means: Floats, deviations: Floats, ignored: tuple[str, ...] = ()) -> "Bounds":
        """Bounds that give each channel a mean of 0 and a standard deviation of 1."""
        spread = np.where(deviations > 1e-7 + 1e-4 * np.abs(means), deviations, 1)
        return cls(tuple(map(float, means)), tuple(map(float, means + spread)), ignored)

    def normalise(self, features: Floats) -> Floats:
        """Scale (..., 7, y, x) features in place. Values beyond the bounds are not clipped."""
        lower, upper = (np.array(bound, np.float32)[:, None, None] for bound in (self.lower, self.upper))
        features -= lower
        features /= upper - lower
        features[..., [CHANNELS.index(channel) for channel in self.ignored], :, :] = 0
        return features
