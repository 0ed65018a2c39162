"""Standard Gaussian fields in space and time, as sums of waves.

A member's value depends only on the seed, the member's number, the place and the hour. So any points can be computed
without the others, and two areas that are asked apart still get the same weather.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from pqpf_core.arrays import Floats, Integers
from pqpf_core.method.correlations import Correlations

MEMBERS_IN_A_GROUP = 50
"""They share their waves, with amplitudes of their own, so that one product of matrices makes them all."""

_WAVES = 256
_POINTS_AT_A_TIME = 2048
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def gaussian_fields(
    correlations: Correlations, positions_km: Floats, hours: Integers, members: int, seed: int
) -> Iterator[Floats]:
    """(2, member, hour, point), a group of members at a time: the sum of the coarse parts, and that of the fine.

    Positions are (3, point), from the centre of the Earth.
    """
    is_fine = np.repeat(correlations.is_fine, _wave_counts(correlations.shares))
    for group, first in enumerate(range(0, members, MEMBERS_IN_A_GROUP)):
        random = np.random.default_rng([seed, group])
        wave_vectors, frequencies, sizes = _draw_waves(correlations, random)
        amplitudes = random.standard_normal((min(MEMBERS_IN_A_GROUP, members - first), 2 * _WAVES), np.float32)
        in_time = (sizes * np.exp(1j * np.outer(hours, frequencies))).astype(np.complex64)
        fields = np.empty((2, len(amplitudes), len(hours), positions_km.shape[1]), np.float32)
        for of_kind, waves in zip(fields, (~is_fine, is_fine), strict=True):
            own_amplitudes, own_in_time = (each.compress(waves, 1) for each in (amplitudes.view(np.complex64), in_time))
            # Each wave has a cosine and a sine, whose amplitudes turn into each other as the hours pass.
            turned = (own_amplitudes[:, None] * own_in_time).view(np.float32)
            for start in range(0, fields.shape[-1], _POINTS_AT_A_TIME):
                points = slice(start, start + _POINTS_AT_A_TIME)
                of_kind[..., points] = np.tensordot(turned, _in_space(wave_vectors[waves], positions_km[:, points]), 1)
        yield fields


def _in_space(wave_vectors: Floats, positions_km: Floats) -> Floats:
    """(2 x wave, point): each wave's cosine, and then its sine."""
    phases = (wave_vectors @ positions_km).astype(np.float32)
    return np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(2 * len(phases), phases.shape[1])


def _draw_waves(correlations: Correlations, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Wave vectors (wave, 3) in radians a km, frequencies in radians an hour, and sizes whose squares add up to 1.

    A Gaussian correlation has a Gaussian spectrum, and an exponential one has Cauchy's. Each part's waves are spread
    evenly over its spectrum, which leaves less to luck than independent draws would.
    """
    shares = correlations.shares
    wave_vectors, frequencies, sizes = [], [], []
    for part, count in enumerate(_wave_counts(shares).tolist()):
        lengths = np.sqrt(2 * special.gammaincinv(1.5, _even_ranks(count, random))) / correlations.scales_km[part]
        wave_vectors.append(lengths[:, None] * _even_directions(count, random))
        frequencies.append(np.tan(np.pi * (_even_ranks(count, random) - 0.5)) / correlations.memories_hours[part])
        sizes.append(np.full(count, np.sqrt(shares[part] / max(count, 1))))
    return np.concatenate(wave_vectors), np.concatenate(frequencies), np.concatenate(sizes)


def _wave_counts(shares: Floats) -> Integers:
    """By the root of its share, since a weak part of very few waves would show as ripples."""
    is_used, roots = shares > 0, np.sqrt(shares)
    counts = is_used + ((_WAVES - is_used.sum()) * roots / roots.sum()).astype(int)
    counts[shares.argmax()] += _WAVES - counts.sum()
    return counts


def _even_ranks(count: int, random: np.random.Generator) -> Floats:
    """One from each of so many equal parts of 0 to 1, in any order."""
    return (random.permutation(count) + random.random(count)) / count


def _even_directions(count: int, random: np.random.Generator) -> Floats:
    """(direction, 3), on a spiral over the sphere."""
    height = 2 * np.sort(_even_ranks(count, random)) - 1
    bearing, radius = _GOLDEN_ANGLE * np.arange(count) + random.uniform(0, 2 * np.pi), np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(bearing), radius * np.sin(bearing), height])
