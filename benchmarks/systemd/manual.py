"""The commands and drop-ins of docs/install.md, read from that page so that what is tried is what it says."""

import re

from benchmarks.systemd.image import CHECKOUT

_PAGE = CHECKOUT / "docs" / "install.md"


def command(containing: str) -> str:
    """The first shell command with these words, without its comment."""
    blocks = "".join(re.findall(r"```sh\n(.*?)```", _PAGE.read_text(), re.DOTALL))
    lines = [" ".join(line.partition(" #")[0].split()) for line in blocks.replace("\\\n", " ").splitlines()]
    return _first(lines, containing)


def drop_in(containing: str) -> str:
    return _first(re.findall(r"```ini\n(.*?)```", _PAGE.read_text(), re.DOTALL), containing)


def _first(passages: list[str], containing: str) -> str:
    for passage in passages:
        if containing in passage:
            return passage
    raise LookupError(f"{_PAGE} has no example with {containing!r}")
