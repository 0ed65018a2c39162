"""Where files live, and how their names say what they hold."""

from pathlib import Path

from pqpf_core.errors import ConfigError
from pqpf_core.storage.local import LocalStore
from pqpf_core.storage.store import Store


def open_store(url: str) -> Store:
    if "://" in url:
        raise ConfigError(f"{url}: only folders are supported")
    return LocalStore(Path(url))
