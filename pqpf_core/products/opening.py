"""`open_product`: one product as xarray, or a whole run or the current forecast, which are read as they are used."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import xarray as xr
from xarray.core import indexing

from pqpf_core.errors import ConfigError, InputError, PqpfError
from pqpf_core.formats.blob import Blob, File
from pqpf_core.grids.grid import Grid
from pqpf_core.products.cf_attributes import VARIABLES, lead_attributes, period_attribute
from pqpf_core.products.datasets import as_datetime64, level_coordinates, position_coordinates, to_dataset, variable_of
from pqpf_core.products.manifest import LATEST_KEY, MANIFEST_PATTERN, PRODUCT_PATTERNS, Latest
from pqpf_core.products.places.lists import Place
from pqpf_core.products.places.locating import in_border_error, is_in_border, nearest_point
from pqpf_core.products.product import read_product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.lazy_runs import LazyLead, RunArray
from pqpf_core.products.reading.run import (
    Lead,
    LeftOut,
    PublishedRun,
    describe_left_out,
    describe_product,
    find_run,
    times_in_name,
    why_unreadable,
)
from pqpf_core.products.reading.timeline import CURRENT, Cautions, Timelines, cautions_for_run
from pqpf_core.storage import open_store
from pqpf_core.storage.s3 import SCHEME
from pqpf_core.storage.store import Store
from pqpf_core.times import utc_now


def open_product(
    file: File, *, total: int | None = None, run: str | None = None, at: tuple[float, float] | None = None
) -> xr.Dataset:
    """`probability` in percent, and any `amount` and `mean_amount` in mm, with positions and times as coordinates.

    A product gives (threshold, y, x). A run's folder, manifest or Zarr store, or `latest.json`, gives (lead, threshold,
    y, x), and decodes only what is used. With `run="current"`, the folder of all products gives (valid_time, threshold,
    y, x): each coming hour from its newest run. Each may be an `s3://` URL.

    With `total`, the totals of so many hours are given. With `at`, a latitude and a longitude, only the nearest point.
    A lead that is damaged, gone, withdrawn or on another grid than most is left out, with a warning.
    """
    if total is not None and total not in PRODUCT_PATTERNS:
        raise ConfigError(f"a total is of 3, 6, 12 or 24 hours, not {total}")
    if run not in (None, CURRENT):
        raise ConfigError(f'run can only be "{CURRENT}", not {run!r}; to open one run, give its folder')
    if run:
        if isinstance(file, Blob):
            raise ConfigError("the current forecast needs the folder of all products")
        return _open_current(open_store(os.fspath(file)), total or 1, at)
    if isinstance(file, Blob):
        return _open_file(file, total, at)
    text = os.fspath(file).rstrip("/")
    folder, _, name = text.rpartition("/")
    if name == LATEST_KEY:
        store = open_store(folder or ".")
        latest = Latest.parse(Blob(store.name(name), store.read(name)))
        return _open_run(store, find_run(store, latest.init_time, total or 1), at)
    if name.endswith(MANIFEST_PATTERN.text.rpartition("Z")[2]):
        store, prefix = open_store(folder or "."), name.removesuffix("manifest.json")
    elif name.endswith(".zarr"):
        store, prefix = open_store(folder or "."), name.removesuffix("zarr")
    elif Path(text).is_dir() or (text.startswith(SCHEME) and not name.endswith(".grib2")):
        store, prefix = open_store(text), "pqpf."
    else:
        return _open_file(Blob(text, open_store(folder).read(name)) if text.startswith(SCHEME) else file, total, at)
    return _open_run(store, find_run(store, _only_run(store, prefix, total or 1), total or 1, in_run_folder=True), at)


def _open_file(file: File, total: int | None, at: tuple[float, float] | None) -> xr.Dataset:
    forecast = read_product(file)
    if total not in (None, forecast.period_hours):
        name = file.name if isinstance(file, Blob) else os.fspath(file)
        raise InputError(name, f"is a product of {forecast.period_hours} h, not of {total} h")
    return _at_place(to_dataset(forecast), forecast.grid, at)


def _open_run(store: Store, run: PublishedRun, at: tuple[float, float] | None) -> xr.Dataset:
    leads, reasons = _leads_on_one_grid(run.leads, {})
    left_out = [LeftOut(lead.key.lead_hours, reason) for lead, reason in reasons] + run.withdrawn
    dataset = _dataset(store, leads, left_out, cautions_for_run(run, utc_now(), newest=_newest_run(store, run)))
    return _at_place(dataset.assign_coords(init_time=as_datetime64(leads[0].key.init_time)), leads[0].grid, at)


def _newest_run(store: Store, run: PublishedRun) -> datetime | None:
    """Among all products, of which the store may hold only this run's folder. None if they cannot be listed."""
    all_products = store.name("").rstrip("/").removesuffix(f"{run.leads[0].key.init_time:%Y%m%d/%H}")
    with suppress(PqpfError):
        return next(iter(ProductStore(open_store(all_products or ".")).recent_runs(1)), None)
    return None


def _open_current(store: Store, period_hours: int, at: tuple[float, float] | None) -> xr.Dataset:
    timeline = Timelines(ProductStore(store)).of(CURRENT, period_hours)
    timeline.refuse_if_empty()
    leads, reasons = _leads_on_one_grid(timeline.leads, timeline.runs_before)
    left_out = [timeline.left_out(lead, reason) for lead, reason in reasons] + timeline.withdrawn
    for sentence in timeline.cautions.old:
        warnings.warn(f"{store.name('')}: {sentence}", stacklevel=3)
    dataset = _dataset(store, leads, left_out, timeline.cautions)
    runs = "lead", [as_datetime64(lead.key.init_time) for lead in leads]
    return _at_place(dataset.assign_coords(init_time=runs).swap_dims(lead="valid_time"), leads[0].grid, at)


def _dataset(store: Store, leads: Sequence[LazyLead], left_out: Sequence[LeftOut], cautions: Cautions) -> xr.Dataset:
    """Along `lead`, and without `init_time`."""
    for line in (*describe_left_out(left_out), *cautions.untested):
        warnings.warn(f"{store.name('')}: {line}", stacklevel=4)
    period_hours = leads[0].key.period_hours
    layers = {
        kind: sorted({layer for lead in leads for layer in lead.layers if layer.kind == kind}) for kind in VARIABLES
    }
    arrays = {kind: indexing.LazilyIndexedArray(RunArray(leads, own)) for kind, own in layers.items() if own}
    thresholds, percentiles = ([layer.level for layer in layers[kind]] for kind in ("probability", "percentile"))
    times = {
        "lead": ("lead", [lead.key.lead_hours for lead in leads], lead_attributes(period_hours)),
        "valid_time": ("lead", [as_datetime64(lead.key.valid_time) for lead in leads]),
        "method": ("lead", [lead.method.value for lead in leads]),
    }
    flags = {
        "simulated": any(lead.simulated for lead in leads),
        "partial": cautions.partial or left_out,
        "old": cautions.old,
    }
    return xr.Dataset(
        dict(variable_of(kind, ("lead",), array, period_hours) for kind, array in arrays.items()),
        coords=level_coordinates(thresholds, percentiles) | times | position_coordinates(leads[0].grid),
        attrs={name: 1 if is_so else 0 for name, is_so in flags.items()} | period_attribute(period_hours),
    )


def _at_place(dataset: xr.Dataset, grid: Grid, at: tuple[float, float] | None) -> xr.Dataset:
    if at is None:
        return dataset
    row, column = nearest_point(grid, *at)
    place = dataset.isel(y=row, x=column)
    if is_in_border(grid, (row, column)) and place.probability.isnull().all():
        raise in_border_error(Place(*at))
    return place


def _only_run(folder: Store, prefix: str, period_hours: int) -> datetime:
    """The run of the files whose names start with the prefix."""
    names = {}
    for entry in folder.list([prefix]):
        for pattern in (PRODUCT_PATTERNS[period_hours], MANIFEST_PATTERN):
            if "/" not in entry.key and (times := times_in_name(pattern, entry.key)) and times.init:
                names[times.init] = folder.name(entry.key)
    if not names:
        advice = 'give one run\'s folder, as in products/20251204/12, or add run="current"'
        raise InputError(folder.name(""), f"holds no {describe_product(period_hours)}; {advice}")
    first, *others = sorted(names)
    if others:
        raise InputError(names[others[0]], f"is not of the same run as {names[first]}")
    return first


def _leads_on_one_grid(
    leads: Sequence[Lead], stand_ins: Mapping[datetime, Lead]
) -> tuple[list[LazyLead], list[tuple[Lead, str]]]:
    """Those on the grid that most have, and why the others are left out. The stand-ins are by valid time."""
    sound, left_out, errors = [], [], []
    for lead in leads:
        try:
            opened = LazyLead.of(lead)
        except InputError as error:
            errors.append(error)
            left_out.append((lead, why_unreadable(error)))
            if stand_in := stand_ins.get(lead.key.valid_time):
                with suppress(InputError):
                    sound.append(LazyLead.of(stand_in))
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
            left_out.append((each.lead, f"on another grid ({each.grid}) than the dataset ({grid})"))
    return kept, left_out
