"""A toy atmosphere, and a forecast model that gets it wrong in known ways.

Rain falls where a drifting random field is high, more in humid air, and more on crests and slopes,
most on those that face the westerly wind. The model misplaces the field by a distance that grows
with lead, knows nothing of humidity or slopes, and rains too hard.

Nothing here says anything about real forecast skill.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, special

from pqpf_core.arrays import Floats
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.projections import Lambert
from pqpf_core.method.features import Terrain
from pqpf_core.method.steps import event_edge
from pqpf_core.times import HOUR

STEP_MM, FLOOR_MM = 0.1, 0.25
"""As in MRMS Pass 2: amounts come in steps, and rain under the floor is reported as dry."""

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_GAMMA_SHAPE = 1.5
_WIND_POINTS_PER_HOUR = 6.0
_TERRAIN, _SYSTEMS, _WAVES, _SHOWERS, _ERRORS = range(5)


def simulated_grid(ny: int, nx: int) -> Grid:
    """A 4 km Lambert grid that starts in the south-west of the United States."""
    return Grid.from_corner(Lambert(38.5, 38.5, 38.5, 262.5), shape=(ny, nx), lat=35.0, lon=250.0, spacing=4000.0)


def position_error_points(lead_hours: int) -> float:
    """The standard deviation of the model's displacement along each axis."""
    return 1.5 + 0.15 * lead_hours


@dataclass(frozen=True)
class Weather:
    """Every value is a function of the seed and the time alone, so any hour can be had in any order."""

    grid: Grid
    seed: int = 0
    timing_error_hours: float = 0.0
    """Each run of the model is so much early or late, at random."""
    change_per_hour: float = 0.12
    """How quickly systems grow and decay, in radians. By default they last half a day."""

    @cached_property
    def terrain(self) -> Terrain:
        """A ridge from south to north, a third of the way across, on a plain."""
        random = self._random(_TERRAIN)
        across = np.arange(self.grid.nx) - self.grid.nx / 3 + 5 * self._noise(random, 25)
        ridge = np.exp(-0.5 * (across / 14) ** 2)
        return Terrain.from_height(400 + ridge * (1900 + 280 * self._noise(random, 3)), self.grid)

    def humidity(self, valid_time: datetime, lat: Floats, lon: Floats) -> Floats:
        """Column relative humidity in percent: a few waves, about a thousand kilometres long."""
        waves = self._random(_WAVES).normal(size=(8, 4)) * (0.35, 0.3, 0.08, 3)
        east, hours = lon % 360, _hours(valid_time)
        total = sum(np.sin(a * lat + b * east + c * hours + phase) for a, b, c, phase in waves)
        return 55 + 40 * np.tanh(total / 4)

    def forecast(self, init_time: datetime, lead_hours: int) -> Floats:
        """The model's amount in mm for the hour that ends at the lead."""
        random = self._random(_ERRORS, _hours(init_time))
        # One pattern of displacement for the run, so that its leads look like one forecast.
        shift = position_error_points(lead_hours) * np.stack([self._noise(random, 40) for _ in "yx"])
        systems = self._systems(init_time + lead_hours * HOUR, random.choice([-1, 1]) * self.timing_error_hours)
        seen = ndimage.map_coordinates(systems, np.indices(systems.shape) + shift, order=1, mode="grid-wrap")
        seen += 0.15 * self._noise(self._random(_ERRORS, _hours(init_time), lead_hours), 2)
        return 4.2 * np.maximum(seen - 0.7, 0) ** 1.6

    def observed(self, valid_time: datetime) -> Floats:
        """What the radar reports: one draw from the distribution of `true_exceedance`."""
        wet, scale = self._distribution(valid_time)
        rank = special.ndtr(self._noise(self._random(_SHOWERS, _hours(valid_time)), 1.2))
        amount, is_wet = np.zeros(self.grid.shape), rank < wet
        amount[is_wet] = scale[is_wet] * special.gammainccinv(_GAMMA_SHAPE, rank[is_wet] / wet[is_wet])
        return np.where(amount > FLOOR_MM, np.rint(amount / STEP_MM) * STEP_MM, 0)

    def true_exceedance(self, valid_time: datetime, thresholds_mm: Sequence[float]) -> Floats:
        """(threshold, y, x) probabilities for someone who knows the atmosphere: perfectly reliable."""
        wet, scale = self._distribution(valid_time)
        edges = (event_edge(threshold, STEP_MM, FLOOR_MM) for threshold in thresholds_mm)
        return np.stack([wet * special.gammaincc(_GAMMA_SHAPE, edge / scale) for edge in edges])

    def _distribution(self, valid_time: datetime) -> tuple[Floats, Floats]:
        """The chance of rain, and the scale of its Gamma distribution."""
        deviation, slope_x, slope_y = self.terrain.relief
        # Training's flips hide which way a slope faces, so only part of the lift depends on that.
        lift = (1.1 * np.hypot(slope_x, slope_y) + 0.15 * slope_x) / 0.01 + 0.3 * deviation / 600
        moisture = (self.humidity(valid_time, *self.grid.latlon()) - 55) / 55
        forcing = self._systems(valid_time) + lift + moisture
        scale = (0.3 + 1.2 * np.maximum(forcing - 0.7, 0) ** 1.5) * (1 + 0.6 * np.maximum(lift, 0))
        return special.ndtr(2.6 * (forcing - 1.0)), scale

    def _systems(self, valid_time: datetime, hours_early: float = 0.0) -> Floats:
        spectrum, frequency = self._modes
        return fft.irfft2(spectrum * np.exp(-1j * frequency * (_hours(valid_time) + hours_early)), self.grid.shape)

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        """Each wave drifts with the wind and also at a rate of its own, so systems grow and decay."""
        random = self._random(_SYSTEMS)
        spectrum = fft.rfft2(0.92 * self._noise(random, 13) + 0.39 * self._noise(random, 4))
        drift = 2 * np.pi * fft.rfftfreq(self.grid.nx) * _WIND_POINTS_PER_HOUR
        return spectrum, drift + random.normal(0, self.change_per_hour, spectrum.shape)

    def _noise(self, random: np.random.Generator, sigma_points: float) -> Floats:
        """A smooth periodic field whose every point is standard normal."""
        response = np.outer(*(np.exp(-2 * (np.pi * sigma_points * fft.fftfreq(n)) ** 2) for n in self.grid.shape))
        white = fft.rfft2(random.standard_normal(self.grid.shape))
        smooth = fft.irfft2(white * response[:, : white.shape[1]], self.grid.shape)
        return smooth / np.sqrt(np.mean(response**2))

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])


def _hours(time: datetime) -> int:
    return (time - _EPOCH) // HOUR
