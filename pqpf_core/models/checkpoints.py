"""Converting the paper's research checkpoints, without running anything that they contain."""

import os
import pickle
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import structlog
import torch
from torch import Tensor

from pqpf_core.errors import InputError, MissingInputError
from pqpf_core.method.features import Bounds
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.models.description import Description
from pqpf_core.models.weights import Weights

log = structlog.get_logger()

_NAME = re.compile(r"_(?P<trained>\d{10})_(?P<lead>\d+)h")

_OTHER_KINDS = re.compile(r"_noterrain_|_season_")
"""The research folder also holds a network without terrain, and a successor with ten channels."""

_PARTS = {
    "inc": "encoder.0",
    **{f"down{n}.1": f"encoder.{n}" for n in range(1, 5)},
    **{f"up{n}": f"decoder.{n - 1}.up" for n in range(1, 5)},
    **{f"att{n}": f"decoder.{n - 1}.gate" for n in range(1, 5)},
    **{f"upconv{n}": f"decoder.{n - 1}.block" for n in range(1, 5)},
    "outc": "head",
}
_LAYERS = {
    f"{theirs}.{index + offset}": f"{ours}.{half}"
    for theirs, index, ours in (
        ("conv_block", 0, "first"),
        ("conv_block", 3, "second"),
        ("shortcut", 0, "shortcut"),
        ("W_g", 0, "query"),
        ("W_x", 0, "key"),
        ("psi", 0, "score"),
    )
    for offset, half in enumerate(("conv", "norm"))
}


def import_checkpoint(path: str | os.PathLike[str], *, lead_hours: int | None = None) -> Weights:
    """Read a `.pth` checkpoint. Its lead and the end of its training data come from its name."""
    path = Path(path)
    checkpoint = _load(path)
    named = _NAME.search(path.name)
    try:
        tensors = {_rename(key): _plain(value) for key, value in checkpoint["model_state_dict"].items()}
        statistics, climatology = checkpoint["normalization_stats"], checkpoint["climatology"]
        power = float(checkpoint["power_transform"])
        description = Description(
            width=tensors["head.weight"].shape[1],
            bounds=Bounds(tuple(map(float, statistics["min"])), tuple(map(float, statistics["max"]))),
            power=power,
            limits=ParameterLimits.for_power(
                power, shape_min=float(climatology["shape_min"]), scale_min=float(climatology["scale_min"])
            ),
            lead_hours=lead_hours or (int(named["lead"]) if named else None),
            origin="imported",
            data_end=datetime.strptime(named["trained"], "%Y%m%d%H").replace(tzinfo=UTC) if named else None,
        )
    except KeyError as error:
        raise InputError(str(path), f"is not one of the paper's checkpoints: it has no {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(str(path), f"is not one of the paper's checkpoints: {error}") from None
    return Weights(tensors, description, str(path))


def import_folder(checkpoints: Path, folder: Path) -> int:
    """Convert the newest checkpoint of each lead into the folder, and return how many there were."""
    newest: dict[int, Path] = {}
    paths = set(checkpoints.glob("*.pth"))
    if other_kinds := {path for path in paths if _OTHER_KINDS.search(path.name)}:
        log.warning("passing over checkpoints of other networks", count=len(other_kinds), first=min(other_kinds).name)
    named = [(_NAME.search(path.name), path) for path in sorted(paths - other_kinds)]
    for found, path in sorted(named, key=lambda pair: (pair[0]["trained"] if pair[0] else "", "best" in pair[1].name)):
        if found is None:
            raise InputError(str(path), "does not give its date and lead as in ..._2025120100_12h_best.pth")
        newest[int(found["lead"])] = path
    if not newest:
        raise InputError(str(checkpoints), "holds no .pth checkpoint of the paper's network")
    for lead, path in newest.items():
        import_checkpoint(path).save(folder / f"lead{lead:03}.safetensors")
    return len(newest)


def _load(path: Path) -> Mapping[str, Any]:
    if not path.is_file():
        raise MissingInputError(str(path), "no such file")
    try:
        with torch.serialization.safe_globals(_numpy_types()):
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        culprit = re.search(r"GLOBAL (\S+)", str(error))
        cause = f"refers to {culprit[1]}" if culprit else "is damaged, or not a checkpoint"
        raise InputError(str(path), f"{cause}; only tensors and numbers are ever loaded") from None
    except Exception as error:  # torch lets through whatever its zip and pickle readers raise
        raise InputError(str(path), f"is cut short or not a checkpoint ({type(error).__name__})") from None
    if not isinstance(checkpoint, Mapping):
        raise InputError(str(path), f"holds a {type(checkpoint).__name__}, not a checkpoint")
    return checkpoint


def _numpy_types() -> list[Any]:
    """What numpy numbers and arrays pickle as, under the module names of numpy 1 and 2."""
    builders: list[Any] = [np.float64(0).__reduce__()[0], np.zeros(0).__reduce__()[0]]
    renamed = [(f, f"numpy.{core}.multiarray.{f.__name__}") for f in builders for core in ("core", "_core")]
    return [*renamed, np.ndarray, np.dtype, *{type(np.dtype(code)) for code in "?bhilqBHILQefdU"}]


def _rename(key: str) -> str:
    # DataParallel and torch.compile each put a prefix on every key.
    key = re.sub(r"^(module\.|_orig_mod\.)+", "", key)
    for names, start in ((_PARTS, "^"), (_LAYERS, r"(?<=\.)")):
        for theirs, ours in names.items():
            key = re.sub(rf"{start}{re.escape(theirs)}(?=\.)", ours, key)
    return key


def _plain(tensor: Tensor) -> Tensor:
    return (tensor.float() if tensor.is_floating_point() else tensor).detach().contiguous().clone()
