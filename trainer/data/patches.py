"""Training patches in a scratch file, so that memory does not grow with their number."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from pqpf_core.arrays import Floats, Integers
from pqpf_core.errors import ConfigError, StorageError
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import Terrain, build_features, filled_from_neighbours, without_gaps
from pqpf_core.method.neighbourhoods import LinearMaps
from pqpf_core.method.network import OUTPUTS
from pqpf_core.models.calibration import Calibration
from pqpf_core.storage.room import check_room
from trainer.data.case import Case
from trainer.data.tiles import case_random, choose_tiles

_SLOPE_X, _SLOPE_Y = 1, 2


@dataclass(frozen=True, eq=False)
class Batch:
    """(patch, y, x) fields and (patch, 3, y, x) relief, in physical units."""

    precipitation_mm: Floats
    humidity_percent: Floats
    observed_mm: Floats
    relief: Floats
    conditions: Floats
    """(patch, CONDITIONS)."""
    base_logits: Floats
    """(patch, 6, y, x) from the regression; (patch, 0, y, x) for a network without a base."""

    def features(self, power: float) -> Floats:
        return build_features(self.precipitation_mm, self.humidity_percent, self.relief, power)

    def flip_at_random(self, random: np.random.Generator) -> None:
        """Mirror half the patches in x, and half in y. A mirrored slope runs the other way."""
        for axis, slope in ((-1, _SLOPE_X), (-2, _SLOPE_Y)):
            chosen = random.random(len(self.relief)) < 0.5
            for array in (
                self.precipitation_mm,
                self.humidity_percent,
                self.observed_mm,
                self.relief,
                self.base_logits,
            ):
                array[chosen] = np.flip(array[chosen], axis)
            self.relief[chosen, slope] *= -1

    def flatten_at_random(self, random: np.random.Generator, share: float) -> None:
        """Hide the terrain of a share of the patches, so that the network cannot use it to recall a place."""
        self.relief[random.random(len(self.relief)) < share] = 0

    def parts(self, largest: int) -> Iterator["Batch"]:
        """Nearly equal pieces of at most `largest` patches."""
        count = -(-len(self.relief) // largest)
        return map(Batch, *(np.array_split(array, count) for array in vars(self).values()))


def patch_record(size: int, *, has_base: bool) -> np.dtype:
    """How a patch is stored. Half precision moves a logit by a thousandth of itself, and saves a third of the file."""
    logits = ("base_logits", np.float16, (OUTPUTS if has_base else 0, size, size))
    return np.dtype([("layers", np.float32, (3, size, size)), logits])


class Patches:
    """Use as a context manager. The file has no name, so even a kill leaves nothing behind."""

    def __init__(
        self, terrain: Terrain, size: int, scratch: Path | None = None, base: Calibration | None = None
    ) -> None:
        if min(terrain.grid.shape) < size:
            raise ConfigError(f"the grid ({terrain.grid}) is smaller than training.patch_size = {size}")
        self._relief, self._grid, self._size, self.base = terrain.relief, terrain.grid, size, base
        self._record, self._scratch = patch_record(size, has_base=base is not None), scratch
        self._file = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115 - closed by __exit__
        self._corners: list[tuple[int, int]] = []
        self._conditions: list[Condition] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __len__(self) -> int:
        return len(self._corners)

    def draw(self, cases: Iterable[Case], seed: int, draw: int = 0) -> Self:
        """Replace the patches by tiles of these cases."""
        self._corners.clear()
        self._conditions.clear()
        self._file.seek(0)
        try:
            for case in cases:
                corners = choose_tiles(case, self._size, case_random(case, seed, draw))
                logits = self._base_logits(case)
                self._check_room_for(len(corners))
                filled = filled_from_neighbours(case.precipitation_mm), without_gaps(case.humidity_percent)
                for corner in corners:
                    self._write(case, filled, logits, corner)
                self._corners += corners
                self._conditions += [Condition(case.lead_hours, case.init_time.month)] * len(corners)
            self._file.flush()
        except OSError as error:
            raise StorageError(f"training patches cannot be written: {error.strerror}") from None
        return self

    def _base_logits(self, case: Case) -> LinearMaps | None:
        if self.base is None:
            return None
        choice = case.predictor_choice(self.base, self._grid)
        return self.base.logits(case.model_precipitation_mm, self._grid, case.lead_hours, choice)

    def _check_room_for(self, patches: int) -> None:
        growth = self._file.tell() + patches * self._record.itemsize - os.fstat(self._file.fileno()).st_size
        if self._scratch and growth > 0:
            check_room(self._scratch, growth)

    def _write(
        self, case: Case, filled: tuple[Floats, Floats], logits: LinearMaps | None, corner: tuple[int, int]
    ) -> None:
        tile = self._tile(corner)
        layers = np.stack([case.precipitation_mm[tile], case.humidity_percent[tile], case.observed_mm[tile]])
        # Where an input is missing nothing is published, so nothing is learnt either.
        layers[2, np.isnan(layers).any(axis=0)] = np.nan
        layers[:2] = [each[tile] for each in filled]
        record = np.zeros((), self._record)
        record["layers"] = layers
        if logits is not None:
            record["base_logits"] = logits[tile]
        self._file.write(record.tobytes())

    def read(self, indices: Sequence[int] | Integers) -> Batch:
        stored = np.empty((len(indices), self._record.itemsize), np.uint8)
        for patch, index in zip(stored, indices, strict=True):
            os.preadv(self._file.fileno(), [patch.data], int(index) * patch.nbytes)
        relief = np.stack([self._relief[:, *self._tile(self._corners[index])] for index in indices])
        conditions = np.array([self._conditions[index].encoded() for index in indices], np.float32)
        records = stored.view(self._record)[:, 0]
        layers, base_logits = records["layers"], records["base_logits"].astype(np.float32)
        return Batch(layers[:, 0], layers[:, 1], layers[:, 2], relief, conditions, base_logits)

    def in_order(self, batch_size: int) -> Iterator[Batch]:
        for start in range(0, len(self), batch_size):
            yield self.read(range(start, min(start + batch_size, len(self))))

    def _tile(self, corner: tuple[int, int]) -> tuple[slice, slice]:
        row, column = corner
        return slice(row, row + self._size), slice(column, column + self._size)
