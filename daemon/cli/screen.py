"""Keeping a command's text to one screen, by leaving out its least important lines."""

import math
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

_STANDARD_ROWS = 24


class Line(NamedTuple):
    text: str
    rank: int
    """The highest are the first to be left out."""


@dataclass(frozen=True)
class Screen:
    rows: int = _STANDARD_ROWS
    columns: int | None = None
    """None if lines do not wrap, as in a pipe."""

    @classmethod
    def of_standard_output(cls) -> Self:
        if not sys.stdout.isatty():
            return cls()
        size = shutil.get_terminal_size()
        # The next prompt takes a row.
        return cls(max(size.lines, _STANDARD_ROWS) - 1, size.columns)

    def fit(self, lines: Sequence[Line], footer: str) -> list[Line]:
        """In their order. If any is left out, the `footer` follows, with their number for its `{count}`."""
        if sum(map(self._height, lines)) <= self.rows:
            return list(lines)
        kept, free_rows = set(), self.rows - 1
        for place, line in sorted(enumerate(lines), key=lambda placed: placed[1].rank):
            if (free_rows := free_rows - self._height(line)) < 0:
                break
            kept.add(place)
        return [*(lines[place] for place in sorted(kept)), Line(footer.format(count=len(lines) - len(kept)), 0)]

    def _height(self, line: Line) -> int:
        return max(math.ceil(len(line.text) / self.columns), 1) if self.columns else 1
