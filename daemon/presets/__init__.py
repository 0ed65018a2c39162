"""Commented configurations to start from."""

import re
from importlib import resources
from pathlib import Path

from pqpf_core.config.loading import load_config
from pqpf_core.errors import ConfigError
from pqpf_core.grids.regions import LatLonBounds
from pqpf_core.storage.atomic import write_atomically


def write_preset(name: str, folder: Path, bounds: LatLonBounds | None = None) -> Path:
    """Write `pqpf.toml`, and make the input folders that it names."""
    path = folder / "pqpf.toml"
    if path.exists():
        raise ConfigError(f"{path}: exists already; move it away or choose another folder")
    text = resources.files(__name__).joinpath(f"{name}.toml").read_text()
    if bounds is not None:
        sides = ", ".join(f"{side} = {degrees:.10g}" for side, degrees in bounds)
        text = re.sub(r"^# bounds = .*$", f"bounds = {{ {sides} }}", text, flags=re.MULTILINE)
    write_atomically(path, text.encode())
    config = load_config(path)
    for feed in (config.precipitation, config.humidity, config.observations):
        if feed is not None and "://" not in feed.url:
            Path(feed.url).mkdir(parents=True, exist_ok=True)
    return path
