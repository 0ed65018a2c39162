"""What a training takes over from the model that it starts from."""

from dataclasses import replace

from pqpf_core.config.schema import Training
from pqpf_core.errors import ConfigError
from pqpf_core.models.description import Description
from pqpf_core.models.model import Model
from pqpf_core.models.weights import Weights


def settings_for(origin: Model, settings: Training) -> Training:
    """The shape of the network is the origin's, whatever the site's settings say."""
    shapes = {(each.width, each.power, bool(each.conditions), bool(each.base)) for each in origin.files.values()}
    if len(shapes) > 1:
        raise ConfigError(
            f"{origin.name}: its leads differ in width, power, recipe or base, so it cannot be fine-tuned"
        )
    ((width, power, is_pooled, has_base),) = shapes
    recipe, base = "pooled" if is_pooled else "paper", "regression" if has_base else "none"
    return settings.model_copy(update={"width": width, "power": power, "recipe": recipe, "base": base})


def carried_over(origin: Weights, cold: Weights) -> Weights:
    """The origin's tensors and the scaling that they need, with what a `cold` start has found out about this site."""
    theirs = origin.description
    return replace(cold, tensors=origin.tensors).describing(bounds=theirs.bounds, limits=theirs.limits)


def with_history_of(origin: Description, weights: Weights) -> Weights:
    """Weights have seen whatever those have that they started from, or learnt from."""
    own = weights.description
    return weights.describing(
        simulated=own.simulated or origin.simulated,
        data_start=min(filter(None, (own.data_start, origin.data_start))),
        data_end=max(filter(None, (own.data_end, origin.data_end))),
    )
