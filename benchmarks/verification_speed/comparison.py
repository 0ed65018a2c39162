"""How far the tables of two reports differ."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

_DIFFERENCES_OF_SHARES = ("bss", "gain", "low", "high")
"""These are 1 less a ratio of scores, and so may lie near 0. They are compared as that ratio."""

_NO_ERROR = 1e-12
"""Where nothing was forecast or observed, the Brier score is 0, but a smoothing's rounding can leave less than this."""


def largest_differences(old: Path, new: Path) -> dict[str, float]:
    """By table, relative to the old value. Infinite if a table, a label, a count or an empty cell differs."""
    names = sorted({path.name for folder in (old, new) for path in folder.glob("*.csv")})
    return {name: max(_differences(_rows(old / name), _rows(new / name)), default=0.0) for name in names}


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def _differences(old_rows: list[dict[str, str]], new_rows: list[dict[str, str]]) -> Iterator[float]:
    if len(old_rows) != len(new_rows):
        yield math.inf
        return
    for old_row, new_row in zip(old_rows, new_rows, strict=True):
        zeros = [column for column in ("brier", "other_brier") if _is_zero(old_row, new_row, column)]
        # A gain on a score of 0 is undefined.
        skipped = [*zeros, "gain", "low", "high"] if "other_brier" in zeros else zeros
        if "no_skill" not in old_row:
            # That code gave these even on too little rain.
            skipped = [*skipped, *(column for column in _DIFFERENCES_OF_SHARES if new_row.get(column) == "")]
        for column, old in old_row.items():
            if column not in skipped and (new := new_row[column]) != old:
                yield _difference(column, old, new)


def _is_zero(old_row: dict[str, str], new_row: dict[str, str], column: str) -> bool:
    return all(float(row.get(column) or "nan") < _NO_ERROR for row in (old_row, new_row))


def _difference(column: str, old: str, new: str) -> float:
    if column == "n":
        return math.inf
    try:
        size = 1 - float(old) if column in _DIFFERENCES_OF_SHARES else float(old)
        return abs((float(new) - float(old)) / size)
    except (ValueError, ZeroDivisionError):
        return math.inf
