"""One set of weights in an engine: from an hour's fields to its distribution, on a grid of any size."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pqpf_core.arrays import Floats, Rectangle, pieces
from pqpf_core.engines import Engine, EngineName, load_engine
from pqpf_core.engines.compiled import CompiledCache
from pqpf_core.errors import ConfigError, InputError
from pqpf_core.method.conditions import Condition
from pqpf_core.method.features import CHANNELS, Terrain, build_features, filled_from_neighbours, without_gaps
from pqpf_core.method.neighbourhoods import LinearMaps
from pqpf_core.method.tail_map import TailMap
from pqpf_core.method.tiling import Span, tiles
from pqpf_core.models.model import refuse_untrained
from pqpf_core.models.predictor_fits import PredictorChoice

if TYPE_CHECKING:
    from pqpf_core.method.mixture import Mixture
    from pqpf_core.models.weights import Weights

_RESEARCH_LOGIT_LIMIT = 10
"""The paper's own inference clamps the logits, so its checkpoints mean their values only with this."""


class Predictor:
    """With `compiled`, a folder, an engine that compiles keeps its work there for the next time."""

    def __init__(self, weights: "Weights", engine: EngineName = "auto", *, compiled: Path | None = None) -> None:
        refuse_untrained(weights.source, weights.description)
        self.weights, self._engine_name, self._compiled = weights, engine, compiled
        trained = weights.description.conditions
        self._condition = None if trained is None else Condition(trained.leads[0], trained.months[0])
        self.engine: Engine = self._load()

    def __call__(
        self,
        precipitation_mm: Floats,
        humidity_percent: Floats,
        terrain: Terrain,
        condition: Condition | None = None,
        choice: PredictorChoice | None = None,
    ) -> "Mixture":
        """The distribution at every point of the terrain's grid, border included.

        Only one network for all leads needs the `condition`. Without it, a base is taken at the weights' own lead.
        The `choice` is that of the base, among its further predictors.
        """
        from pqpf_core.method.mixture import Mixture

        about = self.weights.description
        whole = Mixture.blank(terrain.grid.shape, about.step_mm, about.floor_mm, self._tail(choice))
        for rectangle, piece in self.pieces(precipitation_mm, humidity_percent, terrain, condition, choice):
            whole.fill(rectangle, piece)
        return whole

    def pieces(
        self,
        precipitation_mm: Floats,
        humidity_percent: Floats,
        terrain: Terrain,
        condition: Condition | None = None,
        choice: PredictorChoice | None = None,
    ) -> Iterator[tuple[Rectangle, "Mixture"]]:
        """The same distribution a few rows at a time, so that it need never be in memory whole.

        Where the terrain is a region's, the precipitation is still on the model's whole grid.
        """
        import torch

        from pqpf_core.method.mixture import Mixture

        self._adapt(condition)
        about, parts = self.weights.description, tiles(terrain.grid.shape)
        humidity = without_gaps(humidity_percent, is_for_research_weights=about.origin == "imported")
        base = self._base_logits(precipitation_mm, terrain, condition, choice)
        rain = filled_from_neighbours(precipitation_mm)[terrain.grid.place_in_model_grid()[1]]
        for rows, columns in parts:
            features = self._features((rain, humidity, terrain.relief), rows, columns)
            logits = self.engine(features, (rows.kept_of_own, columns.kept_of_own))
            if not np.isfinite([logits.min(), logits.max()]).all():
                raise InputError(self.weights.source, "gives numbers that are not finite for this hour")
            for piece in pieces(*logits.shape[1:]):
                rectangle = slice(rows.keep.start + piece.start, rows.keep.start + piece.stop), columns.keep
                own = torch.from_numpy(logits[:, piece] if base is None else logits[:, piece] + base[rectangle])
                if about.origin == "imported":
                    own = own.clamp(-_RESEARCH_LOGIT_LIMIT, _RESEARCH_LOGIT_LIMIT)
                yield (
                    rectangle,
                    Mixture.from_logits(
                        own, about.limits, step_mm=about.step_mm, floor_mm=about.floor_mm, tail=self._tail(choice)
                    ),
                )
        if len(parts) > 1:
            # Packing so large a grid needs the memory.
            self.engine.rest()

    def _tail(self, choice: PredictorChoice | None) -> TailMap | None:
        """A network that adds nothing to its base has the base's, which differs with the predictors."""
        about = self.weights.description
        return choice.fit.tail if choice and choice.fit and about.base and about.tail == about.base.tail else about.tail

    def _base_logits(
        self, precipitation_mm: Floats, terrain: Terrain, condition: Condition | None, choice: PredictorChoice | None
    ) -> LinearMaps | None:
        about = self.weights.description
        if about.base is None:
            return None
        if (lead_hours := condition.lead_hours if condition else about.lead_hours) is None:
            raise ConfigError(f"{self.weights.source}: has a base, so it must be told the lead")
        return about.base.logits(precipitation_mm, terrain.grid, lead_hours, choice)

    def _features(self, fields: tuple[Floats, Floats, Floats], rows: Span, columns: Span) -> Floats:
        """Of one tile, normalised, with the grid's north and east edges repeated to fill it."""
        about, features = self.weights.description, np.empty((len(CHANNELS), rows.size, columns.size), np.float32)
        rain, humidity, relief = (field[..., rows.read, columns.read] for field in fields)
        ny, nx = rain.shape
        for piece in pieces(ny, nx):
            raw = build_features(rain[piece], humidity[piece], relief[:, piece], about.power)
            features[:, piece, :nx] = about.bounds.normalise(raw)
        features[:, :ny, nx:] = features[:, :ny, nx - 1 : nx]
        features[:, ny:] = features[:, ny - 1 : ny]
        return features

    def _adapt(self, condition: Condition | None) -> None:
        if (trained := self.weights.description.conditions) is not None:
            if condition is None:
                raise ConfigError(f"{self.weights.source}: serves all leads, so it must be told the lead and month")
            if (condition := trained.nearest(condition)) != self._condition:
                self._condition = condition
                self.engine = self._load()

    def _load(self) -> Engine:
        cache = CompiledCache(self._compiled, f"{self.weights.sha256} {self._condition}") if self._compiled else None
        network = self.weights.plain_network(self._condition)
        return load_engine(self._engine_name, network, self.weights.description.int8_ranges, cache)
