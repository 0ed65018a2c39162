"""The real service, as a process on a real folder."""

import gzip
import hashlib
import json
import shutil
import signal
import sqlite3

import numpy as np
import psutil
import pytest

from pqpf_core import open_product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.storage.patterns import Times
from pqpf_core.times import DAY, HOUR
from tests.support import eventually, grib, pqpf
from tests.support.logged_calls import WITH_LOGGED_CALLS
from trainer.simulator.feeds import GRAF


def stamp(path):
    return path.stat().st_ino, path.stat().st_mtime_ns


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.long
def test_sigkill_mid_run_loses_nothing_and_redoes_nothing(site, weights_file):
    site.configure(model={"weights": weights_file})
    # The last lead comes after the kill, so that the run cannot end before it.
    site.feeds.write_run(site.run, range(1, 48))
    first = site.start()
    worker = first.worker()
    eventually(lambda: len(site.products()) >= 10)
    first.process.kill()
    first.process.wait()
    finished = {path: stamp(path) for path in site.products()}
    site.feeds.write_run(site.run, [48])
    assert all(open_product(path).sizes["threshold"] == 6 for path in finished)
    eventually(lambda: has_ended(worker))

    second = site.start()
    eventually(lambda: site.manifest()["complete"])
    second.stop()
    assert site.products() == [site.product(lead) for lead in range(1, 49)]
    assert {path: stamp(path) for path in finished} == finished
    assert not {e["lead"] for e in first.events("published")} & {e["lead"] for e in second.events("published")}
    assert len(list(site.product(1).parent.iterdir())) == 2 * 48 + 1
    for record in site.manifest()["leads"]:
        assert record["method"] == "network"
        assert (
            record["products"][0]["sha256"]
            == hashlib.sha256(site.product(record["lead_hours"]).read_bytes()).hexdigest()
        )


@pytest.mark.long
def test_late_humidity_is_waited_for_then_done_without_then_used(site, weights_file, tmp_path):
    site.configure(model={"weights": weights_file}, humidity={"wait": "1h"})
    service = site.start()
    precipitation = site.feeds.write_precipitation(site.run, 5)
    eventually(lambda: "needs humidity" in site.reason(5))
    service.stop()
    assert site.products() == []

    site.configure(humidity={"wait": "3s"})
    service = site.start()
    assert eventually(lambda: site.record(5))["reason"] == "no humidity"
    assert open_product(site.product(5)).method == site.status()[5].method == "reference"
    assert service.events("published")[0]["level"] == "warning"

    humidity = site.feeds.write_humidity(site.run - 6 * HOUR, 11)
    eventually(lambda: site.record(5)["method"] == "network")
    record = site.record(5)
    assert record["gfs_cycle"] == f"{site.run - 6 * HOUR:%Y-%m-%dT%H:%M:%SZ}"
    assert record["engine"].startswith(("openvino", "torch-cuda"))
    for found, path in ((record["precipitation"]["files"][0], precipitation), (record["weights"], weights_file)):
        assert found["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert site.manifest()["missing_leads"] == [lead for lead in range(1, 49) if lead != 5]

    inputs = "--precipitation", precipitation, "--humidity", humidity, "--terrain", site.config.terrain
    pqpf("forecast", *inputs, "--weights", weights_file, "--out", tmp_path / "by-hand.grib2")
    assert (tmp_path / "by-hand.grib2").read_bytes() == site.product(5).read_bytes()


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"events": False}, {"poll": "1h"}], ids=["polling alone", "events alone"])
def test_growing_file_is_waited_for_without_complaint(site, settings):
    site.configure(service=settings)
    service = site.start()
    hour, other = grib.total(grib.rain((64, 80)), 3, 4, init=site.run), grib.terrain(grib.rain((64, 80)))
    final = site.root / "feeds/graf" / GRAF.format(Times(site.run, site.run + 4 * HOUR))
    final.parent.mkdir(parents=True)
    for part, cause in ((b"", "is empty"), (other, "has no precipitation"), (other + hour[:500], "cut short")):
        final.write_bytes(part)
        eventually(lambda cause=cause: cause in site.reason(4))
    assert not site.product(4).exists()
    final.write_bytes(other + hour)
    eventually(site.product(4).exists)
    service.stop()
    assert [event for event in service.events() if event["level"] == "error"] == []


@pytest.mark.long
def test_bad_files_are_reported_once_and_tried_again_when_they_change(site):
    site.configure(service={"patience": "0.3s"})
    page, cut, misnamed, _ = (site.feeds.write_precipitation(site.run, lead) for lead in (1, 2, 3, 4))
    page.write_text("<html>502 Bad Gateway</html>")
    misnamed.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:-10])
    first = site.start()
    eventually(lambda: len(first.events("bad input")) == 3 and site.record(4))
    first.stop()
    for lead, path, cause in ((1, page, "502 Bad Gateway"), (2, cut, "cut short"), (3, misnamed, "named for")):
        assert site.status()[lead].state == "rejected"
        assert site.status()[lead].reason.startswith(str(path))
        assert cause in site.status()[lead].reason
    assert site.products() == [site.product(4)]

    second = site.start()
    site.feeds.write_precipitation(site.run, 2)
    eventually(site.product(2).exists)
    second.stop()
    assert len(first.events("bad input") + second.events("bad input")) == 3


@pytest.mark.long
def test_redelivery_is_recomputed_only_if_its_content_differs(site):
    service = site.start()
    path = site.feeds.write_precipitation(site.run, 2)
    before = eventually(lambda: site.record(2)), stamp(site.product(2))
    path.write_bytes(gzip.compress(path.read_bytes()))
    site.feeds.write_precipitation(site.run, 3)
    eventually(lambda: site.record(3) and site.status()[2].state == "published")
    assert (site.record(2), stamp(site.product(2))) == before

    path.write_bytes(grib.total(np.full((64, 80), 30.0), 1, 2, init=site.run))
    eventually(lambda: site.record(2) != before[0])
    assert open_product(site.product(2)).probability.min() == 100
    service.stop()
    assert [event["lead"] for event in service.events("published")] == [2, 3, 2]


@pytest.mark.long
def test_run_total_waits_for_the_lead_before(site):
    paths = {lead: site.feeds.write_precipitation(site.run, lead) for lead in (1, 2)}
    paths[1].unlink()
    paths[2].write_bytes(grib.total(np.full((64, 80), 9.0), 0, 2, init=site.run))
    assert "needs +1 h" in site.pqpf("run", "--once").stderr
    paths[1].write_bytes(grib.total(np.full((64, 80), 6.0), 0, 1, init=site.run))
    site.pqpf("run", "--once")
    assert open_product(site.product(2)).probability.max(("y", "x")).values.tolist() == [100, 100, 100, 0, 0, 0]


def test_sigterm_stops_cleanly_and_a_second_instance_is_refused(site):
    service = site.start()
    worker = service.worker()
    refusal = site.pqpf("run", succeeds=False).stderr
    assert f"another service is already running on it (process {service.process.pid})" in refusal
    assert json.loads(site.pqpf("status", "--json").stdout)["running"]
    site.feeds.write_run(site.run, range(1, 49))
    eventually(site.products)
    service.stop()
    assert has_ended(worker)
    assert len(site.manifest()["leads"]) == len(site.products())
    assert service.events()[-1]["event"] == "stopped"
    assert not service.events("attempt failed")
    assert "not running" in site.pqpf("status").stdout


@pytest.mark.long
@pytest.mark.parametrize(("fault", "cause"), [(signal.SIGKILL, "died of 'Killed'"), (None, "missed its deadline")])
def test_crashed_or_hung_worker_costs_one_attempt(site, fault, cause):
    site.configure(service={"deadline": "10min" if fault else "1s"})
    service = site.start(command=WITH_LOGGED_CALLS)
    worker = service.worker()
    worker.suspend()
    site.feeds.write_precipitation(site.run, 1)
    if fault:
        eventually(lambda: service.events("calling the worker"))
        worker.send_signal(fault)
    eventually(site.product(1).exists)
    assert cause in service.events("attempt failed")[0]["error"]
    assert has_ended(worker)


@pytest.mark.long
def test_two_leads_that_share_a_crash_are_tried_alone_and_lose_no_attempt(site):
    site.configure(service={"attempts": 1})
    service = site.start(command=WITH_LOGGED_CALLS)
    worker = service.worker()
    worker.suspend()
    site.feeds.write_run(site.run, [1, 2])
    eventually(lambda: len(service.events("calling the worker")) == 2)
    worker.kill()
    eventually(lambda: len(site.products()) == 2)
    assert (len(service.events("will be tried alone")), service.events("attempt failed")) == (2, [])


@pytest.mark.long
def test_faulty_weights_give_the_marked_reference_until_they_are_mended(site, weights_file, tmp_path):
    weights, good = tmp_path / "weights.safetensors", weights_file.read_bytes()
    weights.write_bytes(good[:-400] + b"\xff" * 400)
    site.configure(model={"weights": weights})
    site.feeds.write_run(site.run, [1])
    assert site.pqpf("run", "--once").stderr.count("attempt failed") == 3
    assert site.record(1)["reason"].startswith(f"the network failed: {weights}: has impossible numbers")
    weights.write_bytes(good)
    site.pqpf("run", "--once")
    assert site.record(1)["method"] == "network"


@pytest.mark.long
def test_lead_that_keeps_failing_is_given_up_with_its_cause(site):
    site.feeds.write_precipitation(site.run, 1)
    (site.root / "feeds/terrain.grib2").write_bytes(grib.terrain(grib.rain()))
    assert "1 of 1 leads failed" in site.pqpf("run", "--once", succeeds=False).stderr
    assert (site.status()[1].state, site.products()) == ("failed", [])
    assert "terrain.grib2: its grid" in site.status()[1].reason


@pytest.mark.long
def test_products_outlast_a_store_that_cannot_be_written(site):
    (site.root / "products").write_text("a file is in the way")
    service = site.start()
    site.feeds.write_run(site.run, [1, 2])
    eventually(lambda: [site.reason(n) for n in (1, 2)] == ["made, and waiting to be stored"] * 2)
    shutil.rmtree(site.root / "feeds/graf")
    (site.root / "products").unlink()
    eventually(lambda: len(site.manifest()["leads"]) == 2)
    service.stop()
    assert list((site.root / "state/outbox").iterdir()) == []


def test_one_unwritable_run_does_not_hold_up_another(site):
    # Side by side, either of two leads could be the first to fail, and each would be logged.
    site.configure(service={"overlap": False})
    site.product(1).parent.parent.mkdir(parents=True)
    site.product(1).parent.write_text("a file is in the way")
    site.feeds.write_run(site.run, range(1, 6))
    site.feeds.write_run(site.run - HOUR, [1])
    logs = site.pqpf("run", "--once", succeeds=False).stderr
    assert (logs.count("cannot store products"), site.products()) == (1, [site.product(1, site.run - HOUR)])


@pytest.mark.long
def test_mended_settings_remake_the_products(site):
    field = {"discipline": 0, "category": 1, "number": 8}
    site.feeds.write_precipitation(site.run, 1).write_bytes(grib.total(np.full((64, 80), 0.003), 0, 1, init=site.run))
    for settings, folder, percent in (
        ({}, "products", 0),
        ({"precipitation": {"field": field | {"scale": 1000}}}, "products", 100),
        ({"products": {"url": "moved"}}, "moved", 100),
    ):
        site.configure(**settings)
        site.pqpf("run", "--once")
        assert open_product(next((site.root / folder).rglob("*.grib2"))).probability.max() == percent


@pytest.mark.long
def test_missing_terrain_is_waited_for(site):
    (site.root / "feeds/terrain.grib2").unlink()
    site.feeds.write_precipitation(site.run, 1)
    service = site.start()
    eventually(lambda: service.events("waiting for storage"))
    eventually(lambda: service.metrics()["pqpf_failures_total attempt"] >= 3)
    site.feeds.write_terrain()
    eventually(site.product(1).exists)
    assert len(service.events("waiting for storage")) == 1


def test_older_run_is_passed_over_and_mentioned_once(site):
    site.feeds.write_run(site.run - 3 * DAY, [1, 2])
    logs = site.pqpf("run", "--once").stderr + site.pqpf("run", "--once").stderr
    assert (logs.count("pqpf replay"), site.products()) == (1, [])


def test_ledger_from_a_newer_release_is_left_alone(site):
    (site.root / "state").mkdir()
    sqlite3.connect(site.root / "state/ledger.sqlite").execute("PRAGMA user_version = 99").connection.close()
    assert "ledger schema 99" in site.pqpf("run", "--once", succeeds=False).stderr


@pytest.mark.long
def test_manifest_status_and_pointer_agree_after_run_lengths_change(site):
    site.feeds.write_run(site.run - HOUR, [1, 2, 3])
    site.feeds.write_run(site.run, [1, 2])
    pointer = site.root / "products/latest.json"
    for length, is_complete, latest in (
        (48, False, None),
        (2, True, site.run),
        (3, False, site.run - HOUR),
        (4, False, None),
    ):
        site.configure(precipitation={"run_lengths": [length]})
        site.pqpf("run", "--once")
        (said, _) = json.loads(site.pqpf("status", "--json").stdout)["runs"]
        assert said["complete"] == site.manifest()["complete"] == is_complete
        assert ProductStore(site.config.store(str(pointer.parent))).latest() == latest
