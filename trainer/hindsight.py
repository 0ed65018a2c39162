"""Which model a past run may use without having seen its own future."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry
from pqpf_core.times import format_time


@dataclass(frozen=True)
class ModelHistory:
    models: Sequence[Model]
    """In the order in which they came to serve."""
    allow_future: bool = False

    @classmethod
    def of(cls, config: Config, *, choice: str | None = None, allow_future: bool = False) -> "ModelHistory":
        """`choice` is a version's name or a path; otherwise the pinned weights, or every version that served."""
        registry = Registry(config.state)
        if choice is not None:
            is_path = choice not in registry.names() and (Path(choice).exists() or "/" in choice)
            return cls([open_model(Path(choice).absolute()) if is_path else registry.open(choice)], allow_future)
        if config.model.weights:
            return cls([open_model(config.model.weights)], allow_future)
        return cls([registry.open(name) for name in registry.promotions()], allow_future)

    def for_run(self, init_time: datetime) -> Model | None:
        """The latest model whose training data is known to end before the run."""
        usable = (m for m in reversed(self.models) if self.allow_future or (m.data_end and m.data_end < init_time))
        return next(usable, None)

    def caveat(self, first_run: datetime) -> str | None:
        """What a reader must know about the weights used from this run on."""
        if not self.models:
            return None
        model = self.models[-1] if self.allow_future else self.models[0]
        if (model.data_end and model.data_end < first_run) or (not self.allow_future and self.for_run(first_run)):
            return None
        ends = f"ends at {format_time(model.data_end)}" if model.data_end else "has no known end"
        if self.allow_future:
            return f"the training data of {model.name} {ends}, so it may have seen these hours and look too good"
        return f"the training data of {model.name} {ends}, so runs until then go without it; --any-weights overrides"
