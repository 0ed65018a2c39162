"""What this installation runs on."""

import os
import platform
from importlib.metadata import version

_LIBRARIES = ("pqpf", "torch", "openvino", "eccodes", "numpy", "scipy")


def usable_cores() -> int:
    """macOS cannot say which cores a process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def library_versions() -> dict[str, str]:
    """Of those that a product's bytes can depend on."""
    return {library: version(library) for library in _LIBRARIES}


def describe_versions() -> str:
    versions = {"python": platform.python_version(), **library_versions()}
    return ", ".join(f"{name} {number}" for name, number in versions.items())
