import json
import os
import sqlite3
from contextlib import closing

import pytest

from daemon.service.once import OneOffService
from pqpf_core.hours.expiry import expire
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.times import DAY, HOUR, month_of
from tests.support.sites import PAST


def work_and_sweep(config, now):
    with OneOffService(config, clock=lambda: now) as service:
        service.process_available(service.live_runs(), report_old_runs=True)
        service.apply_retention()


@pytest.mark.parametrize("url", ["products", "s3://out/pqpf"])
@pytest.mark.long
def test_old_products_and_rows_go_and_what_pqpf_did_not_write_stays(site, cloud, url, capsys):
    cloud.bucket("out")
    config = site.configure(products={"url": url}, retention={"products": "2d", "ledger": "2d"})
    store, runs = config.store(config.products.url), (PAST - HOUR, PAST, PAST + HOUR)
    for run in runs:
        site.feeds.write_run(run, [1, 2])
    work_and_sweep(config, PAST + HOUR)
    theirs = [product_key(PAST, 2), product_key(PAST, 3), "20250601/00/notes.txt", "other.grib2"]
    for key in theirs:
        store.write(key, b"theirs")
    manifest = json.loads(store.read(manifest_key(PAST)))
    manifest["leads"][1]["products"] += json.loads(store.read(manifest_key(runs[2])))["leads"][0]["products"]
    store.write(manifest_key(PAST), json.dumps(manifest).encode())

    newest = PAST + 2 * DAY + HOUR
    site.show_time(newest)
    for _ in range(2):
        work_and_sweep(config, PAST + 2 * DAY + HOUR / 2)
    kept = {manifest_key(runs[2]), product_key(runs[2], 1), product_key(runs[2], 2)}
    kept |= {f"{key}.idx" for key in kept if key.endswith("grib2")}
    assert {entry.key for entry in store.list([""])} == {*theirs, *kept}
    assert not (site.root / "products/20250531").exists()
    with closing(sqlite3.connect(config.state / "ledger.sqlite")) as ledger:
        for rows, left in (("leads", [runs[2]]), ("deliveries WHERE feed = 'precipitation'", [runs[2], newest])):
            found = ledger.execute(f"SELECT DISTINCT init FROM {rows} ORDER BY init").fetchall()
            assert found == [(run.timestamp(),) for run in left]
    assert "passed over" not in "".join(capsys.readouterr())


def test_nothing_within_the_lookback_goes_and_products_stay_by_default(site):
    site.feeds.write_run(PAST, [1])
    site.show_time(PAST + 20 * HOUR)
    work_and_sweep(site.configure(retention={"products": "1s", "ledger": "1s"}), PAST + 20 * HOUR)
    del site.settings["retention"]
    site.show_time(PAST + 999 * DAY)
    work_and_sweep(site.configure(), PAST + 999 * DAY)
    assert site.products() == [site.product(1, PAST)]


def test_cached_day_goes_once_no_training_needs_it_and_it_has_lain_unused(site):
    cache = site.config.state / "cache/observations"
    names = [f"{day}/06.0123456789ab.npz" for day in ("20250101", "20250102", "20250520")] + ["20250101/mine.npz"]
    for name in names:
        (cache / name).parent.mkdir(parents=True, exist_ok=True)
        (cache / name).touch()
    for day in ("20250101", "20250520"):
        os.utime(cache / day, (0, 0))
    work_and_sweep(site.config, PAST)
    assert [(cache / name).exists() for name in names] == [False, True, True, True]


@pytest.mark.long
@pytest.mark.parametrize("loses_ledger", [False, True])
def test_clock_that_is_years_ahead_deletes_nothing_current(site, loses_ledger):
    config = site.configure(retention={"products": "2d", "ledger": "2d", "scores": "2d"})
    for run in (PAST - 23 * HOUR, PAST):
        site.feeds.write_run(run, [1])
    work_and_sweep(config, PAST)
    paths = config.paths
    stored = [
        paths.kept_inputs / "20230602/2023060200.f003.npz",
        paths.kept_inputs / "20250601/2025060100.f003.npz",
        paths.cached_cases / "20250420/2025042000.f003.npz",
        paths.cached_samples / "features/20250520/06.npz",
        paths.scored_days / "2025-05-31.npz",
    ]
    for path in stored:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        os.utime(path.parent, (0, 0))
    if loses_ledger:
        paths.ledger.unlink()

    work_and_sweep(config, later := PAST + 999 * DAY)
    assert (len(site.products()), [path for path in stored if not path.exists()]) == (2, [])
    if not loses_ledger:
        assert site.status()[1].state == "published"
    expire(config, later, training_month=month_of(later))
    assert [path.exists() for path in stored[:2]] == [True, True]
