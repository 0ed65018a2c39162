"""Comparing two sets of products, value by value."""

from collections.abc import Iterator
from datetime import datetime
from itertools import product

import numpy as np

from pqpf_core.errors import InputError
from pqpf_core.forecast import Forecast
from pqpf_core.products.manifest import PRODUCT_PATTERNS
from pqpf_core.products.product import read_product
from pqpf_core.storage.source import Source
from pqpf_core.storage.store import Store
from pqpf_core.times import weeks

_AMOUNT_SLACK = 50
"""At the default tolerance, amounts may differ by 0.05 mm and 5%."""


def compare_products(
    replayed_store: Store, existing_store: Store, first: datetime, last: datetime, tolerance: float
) -> Iterator[tuple[str, str | None]]:
    """Each product of these runs that either side has, with how the two differ, if they do."""
    for (start, end), pattern in product(weeks(first, last), PRODUCT_PATTERNS.values()):
        replayed, existing = (Source(store, [pattern]) for store in (replayed_store, existing_store))
        ours, theirs = ({file.times: file for file in side.between(start, end)} for side in (replayed, existing))
        for times in sorted({*ours, *theirs}, key=pattern.format):
            key = pattern.format(times)
            if times not in ours or times not in theirs:
                yield key, "was not replayed" if times in theirs else f"is not in {existing_store.name('')}"
                continue
            new, old = replayed.read(ours[times]), existing.read(theirs[times])
            try:
                yield key, None if new.data == old.data else difference(read_product(new), read_product(old), tolerance)
            except InputError as error:
                yield key, str(error)


def difference(new: Forecast, old: Forecast, tolerance: float) -> str | None:
    for name in ("init_time", "lead_hours", "period_hours", "method", "thresholds_mm", "percentiles", "simulated"):
        if getattr(new, name) != getattr(old, name):
            return f"{name} is {getattr(new, name)}, but was {getattr(old, name)}"
    if not new.grid.matches(old.grid):
        return f"the grid is {new.grid}, but was {old.grid}"
    if changed := int((np.isnan(new.probabilities) != np.isnan(old.probabilities)).sum()):
        return f"{changed} values are missing on one side only"
    change = np.nan_to_num(np.abs(new.probabilities - old.probabilities))
    # The slack is for float32, so that a change of exactly the tolerance passes.
    if change.max() > tolerance + 1e-6:
        threshold, row, column = np.unravel_index(change.argmax(), change.shape)
        lat, lon = new.grid.position(float(row), float(column))
        return f"differs by {change.max():.4f} at {new.thresholds_mm[threshold]:g} mm, {lat:.2f}, {lon:.2f}"
    for name, ours, theirs in (("percentiles", new.amounts_mm, old.amounts_mm), ("mean", new.mean_mm, old.mean_mm)):
        if ours is None or theirs is None:
            if ours is not theirs:
                return f"only one side has the {name}"
        # Just past the chance of a dry hour, a small change of probability moves a percentile a long way.
        elif not np.allclose(
            ours, theirs, rtol=_AMOUNT_SLACK * tolerance, atol=_AMOUNT_SLACK * tolerance, equal_nan=True
        ):
            return f"differs by {np.nanmax(np.abs(ours - theirs)):.3f} mm in the {name}"
    return None
