"""The ledger and the stored products agree: after a loss, with an empty state, and with a standby."""

import json
import shutil
import signal
from copy import copy

import pytest
import xarray

from pqpf_core import open_product
from pqpf_core.products.manifest import manifest_key
from pqpf_core.times import HOUR
from tests.support import eventually
from trainer.simulator.feeds import Feeds
from trainer.simulator.weather import Weather


@pytest.fixture
def announced(site, webhook):
    site.configure(notifications={"webhook": f"http://pqpf:secret@127.0.0.1:{webhook.port}/"})
    return webhook.received


@pytest.fixture
def primary(site, weights_file, announced):
    """It has a network, and the inputs of a run of three hours."""
    site.configure(
        model={"weights": weights_file, "engine": "eager"},
        precipitation={"run_lengths": [3]},
        products={"totals": [3], "formats": ["grib2", "zarr"]},
    )
    site.feeds.write_run(site.run, [1, 2, 3])
    return site


@pytest.fixture
def second(primary):
    """The same feeds and products, with an empty state and no network."""
    return beside(primary, "second")


def beside(site, name):
    other = copy(site)
    other.path = site.root / f"{name}.toml"
    other.settings = {section: keys for section, keys in site.settings.items() if section != "model"}
    other.configure(state=name)
    return other


def stored(site, describe=lambda path: path.read_bytes()):
    files = (site.root / "products").rglob("*")
    return {path: describe(path) for path in files if path.is_file() and ".writers" not in path.parts}


def versions(site):
    return stored(site, lambda path: path.stat().st_ctime_ns)


def methods(site):
    return [lead["method"] for lead in site.manifest()["leads"]]


@pytest.mark.long
def test_whatever_is_lost_is_made_again_as_it_was_and_not_announced_again(primary, announced):
    primary.pqpf("run", "--once")
    whole, products = stored(primary), primary.root / "products"
    (zarr,) = products.rglob("*.zarr")

    shutil.rmtree(products)
    assert "products are lost" in primary.pqpf("run", "--once").stderr
    assert stored(primary) == whole

    primary.product(1).write_bytes(b"GRIB")
    for path in (primary.product(3, hours=3), zarr / "probability/c.1.0.0.0", *products.rglob("*.manifest.json")):
        path.unlink()
    primary.pqpf("run", "--once")
    assert stored(primary) == whole

    for path in (products / "latest.json", zarr / "probability/zarr.json"):
        path.unlink()
        primary.pqpf("run", "--once")
        assert stored(primary) == whole
    assert len(announced) == 1
    assert "products are lost" not in primary.pqpf("status").stdout


@pytest.mark.long
def test_loss_that_cannot_be_made_good_is_shown_in_the_manifest_and_the_status(primary):
    primary.pqpf("run", "--once")
    shutil.rmtree(primary.root / "feeds/graf")
    (primary.root / "feeds/graf").mkdir()
    primary.product(2).unlink()
    primary.pqpf("run", "--once")
    assert (primary.manifest()["complete"], primary.manifest()["missing_leads"]) == (False, [2])
    assert not (primary.root / "products/latest.json").exists()
    assert not list(primary.product(2).parent.glob("*.f002.*"))
    assert not json.loads(primary.pqpf("status", "--json").stdout)["runs"][0]["complete"]

    (zarr,) = (primary.root / "products").rglob("*.zarr")
    (zarr / "probability/c.0.0.0.0").unlink()
    primary.pqpf("run", "--once")
    assert list(xarray.open_zarr(zarr, chunks=None).method.values) == ["", "", "network"]

    shutil.rmtree(primary.root / "products")
    for _ in range(2):
        primary.pqpf("run", "--once")
        assert "products are lost" in primary.pqpf("status", "--check", succeeds=False).stdout
    assert stored(primary) == {}


@pytest.mark.long
def test_empty_state_adopts_the_products_and_replaces_only_one_whose_input_has_changed(primary, second, announced):
    primary.pqpf("run", "--once")
    primary.product(1).with_suffix(".grib2.idx").unlink()
    before = versions(primary)
    assert "adopted products" in second.pqpf("run", "--once").stderr
    assert versions(primary) == before
    assert [lead.method for lead in second.status().values()] == ["network"] * 3

    humidity = primary.root / "feeds/gfs"
    humidity.rename(aside := primary.root / "aside")
    humidity.mkdir()
    Feeds(Weather(primary.weather.grid, seed=5), primary.feeds.root).write_precipitation(primary.run, 2)
    second.pqpf("run", "--once")
    primary.pqpf("run", "--once")
    assert (
        methods(primary) == [lead.method for lead in primary.status().values()] == ["network", "reference", "network"]
    )

    aside.rename(humidity)
    primary.pqpf("run", "--once")
    assert methods(primary) == ["network"] * 3
    assert primary.product(1).with_suffix(".grib2.idx").exists()
    assert len(announced) == 1


@pytest.mark.long
def test_what_was_made_during_an_outage_does_not_replace_what_another_stored_meanwhile(primary, second, announced):
    (products := primary.root / "products").write_text("not a folder")
    assert "wait in the outbox" in second.pqpf("run", "--once", succeeds=False).stderr
    assert any(second.config.paths.outbox.iterdir())
    products.unlink()
    primary.pqpf("run", "--once")
    before = versions(primary)
    second.pqpf("run", "--once")
    assert versions(primary) == before
    assert len(announced) == 1


@pytest.mark.long
def test_product_whose_writer_died_before_its_manifest_is_adopted(primary, second):
    manifest = primary.root / "products" / manifest_key(primary.run)
    manifest.mkdir(parents=True)
    primary.pqpf("run", "--once", succeeds=False)
    manifest.rmdir()
    (orphan,) = primary.products()
    before = orphan.read_bytes()
    second.pqpf("run", "--once")
    assert (orphan.read_bytes(), sorted(methods(primary))) == (before, ["network", "reference", "reference"])


@pytest.mark.long
def test_running_service_makes_a_lost_product_again(primary):
    primary.configure(service={"compare_every": "0.5s"})
    primary.start()
    eventually(lambda: primary.manifest().get("totals"))
    before = primary.product(2).read_bytes()
    primary.product(2).unlink()
    eventually(primary.product(2).exists)
    assert primary.product(2).read_bytes() == before


@pytest.mark.long
def test_standby_waits_takes_over_from_a_frozen_primary_and_hands_back(primary, second, announced):
    for site in (primary, second):
        site.configure(service={"takeover_after": "8s"})
    first = primary.start()
    eventually(lambda: announced and primary.manifest().get("totals"))
    before, standby = versions(primary), second.start()
    writer = eventually(lambda: standby.events("standing by"))[0]["writer"]
    assert str(first.process.pid) in writer
    eventually(lambda: standby.get("/health").json()["standby_for"] == writer)
    assert writer in second.pqpf("status").stdout
    assert "another service is already writing" in beside(primary, "third").pqpf("run", "--once", succeeds=False).stderr

    first.process.send_signal(signal.SIGSTOP)
    primary.feeds.write_run(later := primary.run + HOUR, [1, 2, 3])
    eventually(lambda: len(announced) == 2)
    assert standby.events("taking over")
    assert [lead["method"] for lead in primary.manifest(later)["leads"]] == ["reference"] * 3
    del before[primary.root / "products/latest.json"]
    assert before.items() <= versions(primary).items()

    before = versions(primary)
    first.process.send_signal(signal.SIGCONT)
    eventually(lambda: first.events("standing by"))
    assert versions(primary) == before

    standby.stop()
    eventually(lambda: [lead["method"] for lead in primary.manifest(later)["leads"]] == ["network"] * 3)
    first.stop()
    assert len(announced) == 2
    assert open_product(primary.product(1, later).parent).sizes["lead"] == 3
