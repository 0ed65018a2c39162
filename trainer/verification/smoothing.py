"""Brier sums of the smoothed reference for any sigma, without making its maps.

Verification needs about a hundred smoothings of each hour, but only two sums of each. With p the smoothed events and o
the outcome, the sum is that of p^2 - 2 p o + o. Within a tile of the grid, p is very nearly a polynomial, so all the
work is done on each tile's few coefficients. Every matrix product is small, and so stays on the calling thread.

Nothing simpler comes near. A real HRRR hour at six thresholds and twelve sigmas takes 0.2 s of an AMD EPYC core here,
and 0.6 s the first time. Making the maps takes 1.3 s with one shared `rfft2` of each threshold, 1.8 s with
`smoothed_exceedance` or `fftconvolve`, 2.3 s with `oaconvolve` and 18 s with `ndimage`. The blocks of
`quickly_smoothed` take 1.8 s, and miss the sums by up to 0.3%, where these stay within a millionth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from pqpf_core.arrays import Floats, Integers, Mask
from pqpf_core.field import Field
from pqpf_core.method.reference import smoothed_exceedance

_TILE_POINTS = 64
_TRUNCATE_SIGMAS = 4
"""As in `smoothed_exceedance`, with which a test compares the sums."""

_FEWEST_TERMS, _TERMS_PER_SIGMA = 5, 1.7
"""Of a polynomial, by the sigmas that fit into a tile. More terms gain nothing against float32's rounding."""


def reference_brier(
    precipitation: Field, points: Mask, is_rough: Mask, sigmas: Sequence[float]
) -> "SmoothedBrier | _BrierFromMaps":
    """Beside a gap in the forecast the smoothed events are no polynomial, so then the maps are made after all."""
    if np.isnan(precipitation.values).any():
        return _BrierFromMaps(precipitation, points, is_rough[points], sigmas)
    return SmoothedBrier(points, is_rough, sigmas)


@dataclass(frozen=True, eq=False)
class _BrierFromMaps:
    precipitation: Field
    points: Mask
    is_rough: Mask
    sigmas: Sequence[float]

    def sums(self, forecast_events: Mask, outcomes: Floats | Mask) -> Floats:
        """As `SmoothedBrier.sums`."""
        ones_and_gaps = np.where(np.isnan(self.precipitation.values), np.nan, forecast_events)
        events, sums = replace(self.precipitation, values=ones_and_gaps), []
        for sigma in self.sigmas:
            chance = smoothed_exceedance(events, [1], sigma)[0][self.points].astype(np.float64)
            sums.append(np.bincount(self.is_rough, chance**2 - 2 * chance * outcomes + outcomes, 2))
        return np.maximum(np.transpose(sums), 0)


class SmoothedBrier:
    """For one hour's scored `points`, and some sigmas in grid points."""

    def __init__(self, points: Mask, is_rough: Mask, sigmas: Sequence[float]) -> None:
        self._axes = _Axis(points.shape[0]), _Axis(points.shape[1])
        self._place_of = _places_in_tiles(*self._axes)
        tiled_shape = (*(axis.tiles for axis in self._axes), *(axis.tile_points for axis in self._axes))
        # The rough points have a second set of tiles.
        self._is_rough = is_rough[points]
        self._places = self._place_of[points.ravel()] + math.prod(tiled_shape) * self._is_rough
        is_scored = np.zeros((2, *tiled_shape), np.float32)
        is_scored.put(self._places, 1)
        has_points = is_scored.any(axis=(3, 4))
        is_scored, self._smoothings = is_scored[has_points], []
        for sigma in sigmas:
            along_y, along_x = (_smoothing(axis, sigma) for axis in self._axes)
            weights = np.zeros((*has_points.shape, len(along_y.at_nodes), len(along_x.at_nodes)), np.float32)
            weights[has_points] = along_y.node_weights.T @ is_scored @ along_x.node_weights
            self._smoothings.append((along_y, along_x, weights))
        self._terms = [_smoothing(axis, min(sigmas)).terms for axis in self._axes]

    def sums(self, forecast_events: Mask, outcomes: Floats | Mask) -> Floats:
        """(terrain, sigma). The events are a map. The outcomes are at the points, and may lie between 0 and 1."""
        happened = np.flatnonzero(outcomes > 0)
        places, outcomes = self._places[happened], outcomes[happened]
        (forecast,) = self._coefficients(self._place_of[forecast_events.ravel()], 1, layers=1)
        observed = self._coefficients(places, outcomes, layers=2)
        sums = np.zeros((2, len(self._smoothings))) + np.bincount(self._is_rough[happened], outcomes, 2)[:, None]
        for total, (along_y, along_x, weights) in zip(sums.T, self._smoothings, strict=True):
            used = np.s_[..., : along_y.terms, : along_x.terms]
            smoothed_along_y = along_y.apply(forecast[used].transpose(1, 0, 2, 3))
            smoothed = along_x.apply(smoothed_along_y.transpose(1, 0, 3, 2))
            wet = smoothed.any(axis=(2, 3))
            smoothed = smoothed[wet].transpose(0, 2, 1)
            at_nodes = along_y.at_nodes @ smoothed @ along_x.at_nodes.T
            total += _sum_of_products(np.square(at_nodes, out=at_nodes), weights[:, wet])
            total -= 2 * _sum_of_products(smoothed, observed[used][:, wet])
        # Rounding can take the sum of a perfect forecast below zero.
        return np.maximum(sums, 0)

    def _coefficients(self, places: Integers, values: Floats | Mask | float, layers: int) -> Floats:
        """(layer, tile y, tile x, term y, term x) of maps that are zero except at these places."""
        y, x = self._axes
        tiles, within = np.divmod(places, y.tile_points * x.tile_points)
        is_used = np.bincount(tiles, minlength=layers * y.tiles * x.tiles) > 0
        maps = np.zeros((is_used.sum(), y.tile_points, x.tile_points), np.float32)
        maps.put((is_used.cumsum() - 1)[tiles] * y.tile_points * x.tile_points + within, values)
        basis_y, basis_x = (_basis(a, n).astype(np.float32) for a, n in zip(self._axes, self._terms, strict=True))
        coefficients = np.zeros((len(is_used), *self._terms), np.float32)
        coefficients[is_used] = basis_y.T @ maps @ basis_x
        return coefficients.reshape(layers, y.tiles, x.tiles, *self._terms)


def _sum_of_products(tiles: Floats, layers: Floats) -> Floats:
    """For each layer. Only within a tile is the sum taken in float32."""
    return np.einsum("tyx,ltyx->lt", tiles, layers).sum(axis=1, dtype=np.float64)


@dataclass(frozen=True)
class _Axis:
    """The last tile ends with the grid, and so may overlap the one before, to which the shared points belong."""

    points: int

    @property
    def tile_points(self) -> int:
        return min(_TILE_POINTS, self.points)

    @property
    def tiles(self) -> int:
        return math.ceil(self.points / self.tile_points)

    def start(self, tile: Integers) -> Integers:
        return np.minimum(tile * self.tile_points, self.points - self.tile_points)


@lru_cache(maxsize=1)
def _places_in_tiles(y: _Axis, x: _Axis) -> Integers:
    """For each point of the flattened grid, its index in a flattened (tile y, tile x, y, x)."""
    rows, columns = np.ogrid[: y.points, : x.points]
    tile_y, tile_x = rows // y.tile_points, columns // x.tile_points
    place = tile_y, tile_x, rows - y.start(tile_y), columns - x.start(tile_x)
    return np.ravel_multi_index(place, (y.tiles, x.tiles, y.tile_points, x.tile_points)).ravel()


@dataclass(frozen=True, eq=False)
class _Smoothing:
    """One sigma along one axis."""

    band: Floats
    """(tile, term, neighbouring tile and its term): the reference's normalised kernel, between coefficients."""
    at_nodes: Floats
    """(node, term): a polynomial's values at enough nodes to determine its square."""
    node_weights: Floats
    """(point, node): interpolates that square from the nodes to the tile's points."""

    @property
    def terms(self) -> int:
        return self.band.shape[1]

    def apply(self, coefficients: Floats) -> Floats:
        """Smooths (other tile, tile, term, other term)."""
        others, tiles, terms, other_terms = coefficients.shape
        neighbours = self.band.shape[2] // terms
        padded = np.zeros((others, tiles + neighbours - 1, terms, other_terms), np.float32)
        padded[:, neighbours // 2 :][:, :tiles] = coefficients
        windows = sliding_window_view(padded.reshape(others, -1, other_terms), neighbours * terms, axis=1)
        return self.band @ windows[:, ::terms].swapaxes(2, 3)


@lru_cache(maxsize=64)
def _smoothing(axis: _Axis, sigma: float) -> _Smoothing:
    size, radius = axis.tile_points, int(_TRUNCATE_SIGMAS * sigma + 0.5)
    terms = min(math.ceil(_FEWEST_TERMS + _TERMS_PER_SIGMA * size / sigma), size)
    basis, reach = _basis(axis, terms), min(math.ceil(radius / size), axis.tiles - 1)

    def kernel(distance: Integers) -> Floats:
        return np.where(np.abs(distance) <= radius, np.exp(-0.5 * (distance / sigma) ** 2), 0)

    band = np.zeros((axis.tiles, terms, 2 * reach + 1, terms), np.float32)
    points = axis.start(np.arange(axis.tiles))[:, None] + np.arange(size)
    for tile, own in enumerate(points[..., None]):
        inside = kernel(own - np.arange(axis.points)).sum(axis=1, keepdims=True)
        for other in range(max(tile - reach, 0), min(tile + reach + 1, axis.tiles)):
            band[tile, :, other - tile + reach] = basis.T @ (kernel(own - points[other]) / inside) @ basis

    # Nodes are points of the tile. Those chosen by pivoting make the interpolation stable.
    for_squares = _basis(axis, min(2 * terms - 1, size))
    nodes = linalg.qr(for_squares.T, mode="r", pivoting=True)[1][: for_squares.shape[1]]
    node_weights = for_squares @ np.linalg.inv(for_squares[nodes])
    return _Smoothing(
        band.reshape(axis.tiles, terms, -1), basis[nodes].astype(np.float32), node_weights.astype(np.float32)
    )


@cache
def _basis(axis: _Axis, terms: int) -> Floats:
    """(point, term): the orthonormal polynomials on a tile, as the eigenvectors of Legendre's equation on points."""
    size = axis.tile_points
    coupling = np.arange(1.0, size) * np.arange(size - 1.0, 0, -1)
    return linalg.eigh_tridiagonal(np.r_[coupling, 0] + np.r_[0, coupling], -coupling)[1][:, :terms]
