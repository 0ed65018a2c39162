"""Reading a configuration file, and saying plainly what is wrong with it."""

import codecs
import difflib
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError

_MAX_BYTES = 2**20


def load_config(path: str | os.PathLike[str], **changes: Any) -> Config:
    """Read and check a `pqpf.toml`. Relative paths in it start at its folder.

    `changes` count as if they stood in the file. A dictionary changes some keys of its section, and all else replaces.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; `pqpf init` writes a configuration") from None
    if len(data) > _MAX_BYTES:
        raise ConfigError(f"{path}: is too large to be a configuration")
    try:
        settings = tomllib.loads(_decode(path, data).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: is not valid TOML: {error}") from None
    for name, value in changes.items():
        is_section = isinstance(value, dict) and isinstance(settings.get(name), dict)
        settings[name] = settings[name] | value if is_section else value
    try:
        return Config.model_validate(settings, context={"folder": path.absolute().parent})
    except ValidationError as error:
        # A list that lost a faulty item is also reported as too short, which would only confuse.
        problems = [p for p in error.errors() if p["type"] != "too_short" or not p["input"]]
        raise ConfigError("\n".join(f"{path}: {_explain(problem)}" for problem in problems)) from None


def _decode(path: Path, data: bytes) -> str:
    try:
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise ConfigError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r}; did you mean {_nearest_key(key)!r}?"
    if problem["type"] == "missing":
        return f"{key!r} is required"
    if problem["type"] == "value_error":
        return ": ".join(filter(None, (key, str(problem["ctx"]["error"]))))
    may_be_secret = key.startswith("notifications") or "://" in repr(problem["input"])
    subject = key if may_be_secret else f"{key} = {problem['input']!r}"
    return f"{subject}: {problem['msg'].replace('Input', 'it').replace('Tuple', 'it')}"


def _nearest_key(key: str) -> str:
    """The most alike name, in the same section if that is close; a right name may be in the wrong section."""
    section, _, name = key.rpartition(".")

    def likeness(known: str) -> float:
        known_section, _, known_name = known.rpartition(".")
        similar = difflib.SequenceMatcher(None, name.lower(), known_name).ratio()
        return similar + 0.25 * (known_section == section)

    return max(known_keys(), key=likeness)


def known_keys(model: type[BaseModel] = Config, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel) and kind is not model:
                yield from known_keys(kind, f"{prefix}{name}.")
