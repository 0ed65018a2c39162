"""`open_product`: one product as xarray, or a whole run that is read as it is used."""

import os
import warnings
from datetime import datetime
from pathlib import Path

import xarray as xr
from xarray.core import indexing

from pqpf_core.errors import ConfigError, InputError
from pqpf_core.formats.blob import Blob, File
from pqpf_core.products.cf_attributes import VARIABLES, lead_attributes, period_attribute
from pqpf_core.products.datasets import as_datetime64, level_coordinates, position_coordinates, to_dataset, variable_of
from pqpf_core.products.manifest import MANIFEST_PATTERN, PRODUCT_PATTERNS
from pqpf_core.products.product import read_product
from pqpf_core.products.reading.lazy_runs import LazyLead, RunArray
from pqpf_core.products.reading.run import (
    LeftOut,
    PublishedRun,
    describe_left_out,
    describe_product,
    find_run,
    times_in_name,
)
from pqpf_core.storage import open_store
from pqpf_core.storage.s3 import SCHEME
from pqpf_core.storage.store import Store
from pqpf_core.times import HOUR


def open_product(file: File, *, total: int | None = None) -> xr.Dataset:
    """`probability` in percent, and any `amount` and `mean_amount` in mm, with positions and times as coordinates.

    A product gives (threshold, y, x). A run's folder, manifest or Zarr store gives (lead, threshold, y, x), and
    decodes only what is used. Each may be an `s3://` URL. With `total`, a run gives its totals of so many hours.
    A lead that is damaged, gone, withdrawn or on another grid than most is left out, with a warning.
    """
    if total is not None and total not in PRODUCT_PATTERNS:
        raise ConfigError(f"a total is of 3, 6, 12 or 24 hours, not {total}")
    if isinstance(file, Blob):
        return _open_file(file, total)
    text = os.fspath(file).rstrip("/")
    folder, _, name = text.rpartition("/")
    if name.endswith(MANIFEST_PATTERN.text.rpartition("Z")[2]):
        return _open_run(open_store(folder or "."), name.removesuffix("manifest.json"), total or 1)
    if name.endswith(".zarr"):
        return _open_run(open_store(folder or "."), name.removesuffix("zarr"), total or 1)
    if Path(text).is_dir() or (text.startswith(SCHEME) and not name.endswith(".grib2")):
        return _open_run(open_store(text), "pqpf.", total or 1)
    return _open_file(Blob(text, open_store(folder).read(name)) if text.startswith(SCHEME) else file, total)


def _open_file(file: File, total: int | None) -> xr.Dataset:
    forecast = read_product(file)
    if total not in (None, forecast.period_hours):
        name = file.name if isinstance(file, Blob) else os.fspath(file)
        raise InputError(name, f"is a product of {forecast.period_hours} h, not of {total} h")
    return to_dataset(forecast)


def _open_run(folder: Store, prefix: str, period_hours: int) -> xr.Dataset:
    run = find_run(folder, _only_run(folder, prefix, period_hours), period_hours, in_run_folder=True)
    leads, left_out = _leads_on_one_grid(run)
    first = leads[0]
    for line in describe_left_out(left_out):
        warnings.warn(f"{folder.name('')}: {line}", stacklevel=3)
    layers = {
        kind: sorted({layer for lead in leads for layer in lead.layers if layer.kind == kind}) for kind in VARIABLES
    }
    arrays = {kind: indexing.LazilyIndexedArray(RunArray(leads, own)) for kind, own in layers.items() if own}
    hours = [lead.key.lead_hours for lead in leads]
    thresholds, percentiles = ([layer.level for layer in layers[kind]] for kind in ("probability", "percentile"))
    times = {
        "init_time": as_datetime64(first.key.init_time),
        "lead": ("lead", hours, lead_attributes(period_hours)),
        "valid_time": ("lead", [as_datetime64(first.key.init_time + lead * HOUR) for lead in hours]),
        "method": ("lead", [lead.method.value for lead in leads]),
    }
    return xr.Dataset(
        dict(variable_of(kind, ("lead",), array, period_hours) for kind, array in arrays.items()),
        coords=level_coordinates(thresholds, percentiles) | times | position_coordinates(first.grid),
        attrs={"simulated": int(any(lead.simulated for lead in leads))} | period_attribute(period_hours),
    )


def _only_run(folder: Store, prefix: str, period_hours: int) -> datetime:
    """The run of the files whose names start with the prefix."""
    names = {}
    for entry in folder.list([prefix]):
        for pattern in (PRODUCT_PATTERNS[period_hours], MANIFEST_PATTERN):
            if "/" not in entry.key and (times := times_in_name(pattern, entry.key)) and times.init:
                names[times.init] = folder.name(entry.key)
    if not names:
        advice = "give one run's folder, as in products/20251204/12"
        raise InputError(folder.name(""), f"holds no {describe_product(period_hours)}; {advice}")
    first, *others = sorted(names)
    if others:
        raise InputError(names[others[0]], f"is not of the same run as {names[first]}")
    return first


def _leads_on_one_grid(run: PublishedRun) -> tuple[list[LazyLead], list[LeftOut]]:
    """Those on the grid that most have, and why the others are left out."""
    sound, left_out, errors = [], list(run.withdrawn), []
    for lead in run.leads:
        try:
            opened = LazyLead.of(lead)
        except InputError as error:
            errors.append(error)
            left_out.append(LeftOut.unreadable(lead.key.lead_hours, error))
            continue
        if opened.key != lead.key:
            raise InputError(lead.store.name(lead.grib_key), "is not of the same run, lead and period as its name")
        sound.append(opened)
    if not sound:
        raise errors[0]
    grids = dict.fromkeys(each.grid for each in sound)
    grid = max(grids, key=lambda grid: sum(grid.matches(each.grid) for each in sound))
    kept = []
    for each in sound:
        if grid.matches(each.grid):
            kept.append(each)
        else:
            left_out.append(LeftOut(each.key.lead_hours, f"on another grid ({each.grid}) than the dataset ({grid})"))
    return kept, left_out
