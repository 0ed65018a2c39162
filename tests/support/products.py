"""Runs that are published without a service, and reading places from them."""

from hashlib import sha256

from daemon.producing.files import product_files, zarr_grid
from pqpf_core.config.schema import Products
from pqpf_core.products.manifest import FileRecord, InputRecord, LeadRecord, Manifest, manifest_key
from pqpf_core.products.places.points import PlaceReader
from pqpf_core.products.reading.timeline import Timelines


def places_of(product_store, run, period_hours=1):
    return PlaceReader(Timelines(product_store).of(run, period_hours))


def write_run(store, forecasts, last_lead, formats=("grib2",)):
    settings, records, unknown = Products(formats=formats), [], InputRecord(url="", files=(), values_sha256="")
    for forecast in forecasts:
        files = product_files(forecast, settings)
        for key, data in files.items():
            store.write(key, data)
        records.append(
            LeadRecord(
                lead_hours=forecast.lead_hours,
                period_hours=forecast.period_hours,
                method=forecast.method,
                precipitation=unknown,
                terrain=unknown,
                thresholds_mm=forecast.thresholds_mm,
                mean=forecast.mean_mm is not None,
                unproven_mm=forecast.unproven_mm,
                simulated=forecast.simulated,
                centre=255,
                packing="complex",
                zarr_grid=zarr_grid(files, settings),
                products=[
                    FileRecord(key=key, sha256=sha256(data).hexdigest(), size=len(data)) for key, data in files.items()
                ],
            )
        )
    store.write(manifest_key(forecasts[0].init_time), Manifest.of(forecasts[0].init_time, records, last_lead).encode())
