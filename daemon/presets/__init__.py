"""Commented configurations to start from."""

from importlib import resources
from pathlib import Path

from pqpf_core.config.loading import load_config
from pqpf_core.errors import ConfigError
from pqpf_core.storage.atomic import write_atomically


def write_preset(name: str, folder: Path) -> Path:
    """Write `pqpf.toml`, and make the input folders that it names."""
    path = folder / "pqpf.toml"
    if path.exists():
        raise ConfigError(f"{path}: exists already; move it away or choose another folder")
    write_atomically(path, resources.files(__name__).joinpath(f"{name}.toml").read_bytes())
    config = load_config(path)
    for feed in (config.precipitation, config.humidity, config.observations):
        if feed is not None and "://" not in feed.url:
            Path(feed.url).mkdir(parents=True, exist_ok=True)
    return path
