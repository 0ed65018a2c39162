"""What a short fit is shrunk towards: made-up storms, observed as the smoothed reference assumes.

The reference takes the model's rain to be right but misplaced by a Gaussian distance. A regression fitted to these
storms alone therefore imitates it, also for heavy rain and for leads that the real sample lacks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats, Integers
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import Lambert
from pqpf_core.method.neighbourhoods import SIGMAS_KM, Neighbourhoods, feature_names
from pqpf_core.method.reference import reference_sigma

_LEADS = (1, 3, 8, 16, 30, 48)
_STORMS_PER_LEAD = 8
_POINTS_PER_STORM = 300
_SIDE_POINTS = 160

_HEAVY_FEATURE = feature_names(SIGMAS_KM).index("share reaching 10 mm, sigma 25 km")
_WEIGHT_IN_HEAVY_RAIN = 14
"""A point amid a forecast downpour counts so much more, since a real sample has the fewest of those."""


@dataclass(frozen=True, eq=False)
class Prior:
    """Every array has one row for each point."""

    features: Floats
    amount_mm: Floats
    lead_hours: Integers
    weight: Floats


@lru_cache(maxsize=1)
def made_up_storms(spacing_km: float) -> Prior:
    """On a grid of this spacing, because the reference counts its distances in points."""
    random, side = np.random.default_rng(0), _SIDE_POINTS
    projection, spacing_m = Lambert(38.5, 38.5, 38.5, 262.5), 1000 * spacing_km
    grid = Grid.from_corner(projection, shape=(side, side), lat=37.0, lon=260.0, spacing=spacing_m)
    features, amounts, leads = [], [], []
    for lead in _LEADS:
        for extent in np.linspace(0, 1, _STORMS_PER_LEAD):
            rain = _storm(random, extent)
            points = random.integers(side, size=(2, _POINTS_PER_STORM))
            sources = points + random.normal(0, reference_sigma(lead), points.shape).round().astype(int)
            is_inside = ((sources >= 0) & (sources < side)).all(axis=0)
            features.append(Neighbourhoods(rain, grid).at(*points[:, is_inside]).T)
            amounts.append(rain[*sources[:, is_inside]])
            leads.append(np.full(is_inside.sum(), lead))
    all_features = np.concatenate(features)
    weight = (1 + _WEIGHT_IN_HEAVY_RAIN * all_features[:, _HEAVY_FEATURE] ** 3) / len(all_features)
    return Prior(all_features, np.concatenate(amounts), np.concatenate(leads), weight)


def _storm(random: np.random.Generator, extent: float) -> Floats:
    """Showers within larger systems, from drizzle to downpours. An `extent` of 0 wets 1% of the map, and 1 half."""
    forcing = 0.8 * _smooth_noise(random, 14) + 0.6 * _smooth_noise(random, 3)
    intensity = np.exp(random.uniform(0, 2.3))
    return (intensity * np.maximum(forcing - 2.3 * (1 - extent), 0) ** 1.7).astype(np.float32)


def _smooth_noise(random: np.random.Generator, sigma_points: float) -> Floats:
    noise = ndimage.gaussian_filter(random.standard_normal((_SIDE_POINTS, _SIDE_POINTS)), sigma_points, mode="wrap")
    return (noise - noise.mean()) / noise.std()
