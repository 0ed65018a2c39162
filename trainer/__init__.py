"""From an archive to calibrations, weights and scores.

The names in `__all__` are the public interface, and change nothing that serves. They are imported on first use, so that
the service does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trainer.experiments import TrainedVersion, Verification, calibrate, train, verify

__all__ = ["TrainedVersion", "Verification", "calibrate", "train", "verify"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"{__name__}.experiments"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
