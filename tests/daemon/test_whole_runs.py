"""Files that hold many hours, in the service."""

import json

import pytest

from pqpf_core.products.manifest import manifest_key
from tests.support import eventually, grib
from tests.support.sites import PAST

WHOLE_RUN = "{init:%Y%m%d%H}.grib2"


def as_messages(site, leads, run=None):
    return [site.feeds.write_precipitation(run or site.run, lead).read_bytes() for lead in leads]


def deliver(site, data):
    (path := site.root / "runs" / WHOLE_RUN.format(init=site.run)).parent.mkdir(exist_ok=True)
    path.write_bytes(data)


@pytest.fixture
def by_run(site):
    """A site with a file for each run, and what it would have published from a file for each lead."""
    messages = as_messages(site, range(1, 5))
    site.configure(products={"url": "by lead"}, state="other state")
    site.pqpf("run", "--once")
    expected = [path.read_bytes() for path in sorted((site.root / "by lead").rglob("*.grib2"))]
    site.configure(products={"url": "products"}, state="state")
    site.configure(precipitation={"url": "runs", "pattern": WHOLE_RUN, "run_lengths": [4]})
    return site, messages, expected


@pytest.mark.long
def test_leads_go_out_while_the_file_grows_and_none_is_made_twice(by_run, tmp_path):
    site, messages, expected = by_run
    deliver(site, b"".join(messages[:2]) + messages[2][:100])
    service = site.start()
    eventually(lambda: site.record(2) and site.record(1) and "may still be growing" in site.reason(3))
    deliver(site, b"".join(messages))
    eventually(lambda: site.manifest()["complete"])
    eventually(lambda: [lead.state for lead in site.status().values()] == 4 * ["published"])
    service.stop()
    assert [path.read_bytes() for path in site.products()] == expected
    assert (len(service.events("published")), service.events("bad input")) == (4, [])

    assert "warning precipitation" not in site.pqpf("check").stdout
    manifest = site.root / "products" / manifest_key(site.run)
    assert (
        "4 of 4 products have the recorded"
        in site.pqpf("replay", "--manifest", manifest, "--out", tmp_path / "again").stdout
    )


@pytest.mark.long
def test_fault_in_one_hour_is_reported_once_and_costs_only_that_hour(by_run):
    site, messages, _ = by_run
    messages[1] = grib.total(1000 * grib.rain(site.weather.grid.shape), 1, 2, init=site.run)
    deliver(site, b"".join(messages))
    assert site.pqpf("run", "--once").stderr.count("bad input") == 1
    assert [lead["lead_hours"] for lead in site.manifest()["leads"]] == [1, 3, 4]
    assert "`scale`" in site.reason(2)

    deliver(site, b"<html>Not found</html>")
    assert site.pqpf("run", "--once").stderr.count("bad input") == 1
    assert len(site.products()) == 3


@pytest.mark.long
def test_run_and_humidity_without_an_inventory_are_each_downloaded_once(site, cloud, weights_file):
    cloud.bucket("feeds")
    cloud.put("feeds", f"model/{WHOLE_RUN.format(init=PAST)}", b"".join(as_messages(site, range(1, 7), PAST)))
    steps = b"".join(site.feeds.write_humidity(PAST, lead).read_bytes() for lead in range(1, 7))
    cloud.put("feeds", f"gfs/{WHOLE_RUN.format(init=PAST)}", steps)
    site.configure(
        precipitation={"url": "s3://feeds/model", "pattern": WHOLE_RUN},
        humidity={"url": "s3://feeds/gfs", "pattern": WHOLE_RUN},
        model={"weights": weights_file, "engine": "eager"},
    )
    hour = f"{PAST:%Y-%m-%dT%H}"
    site.pqpf("replay", "--start", hour, "--end", hour, "--any-weights", "--out", site.root / "out")
    leads = json.loads((site.root / "out" / manifest_key(PAST)).read_text())["leads"]
    assert [lead["method"] for lead in leads] == 6 * ["network"]
    assert len([each for each in cloud.exchanges if each.method == "GET" and each.path.endswith(".grib2")]) == 2


def test_inventory_that_lags_behind_a_growing_file_loses_no_lead(site):
    fields = [
        (f"APCP:surface:{lead - 1}-{lead} hour acc fcst", data)
        for lead, data in enumerate(as_messages(site, [1, 2]), 1)
    ]
    other = "TMP:surface:anl", grib.message(grib.rain(), parameterCategory=0)
    _, stale = grib.inventoried(fields[0], other)
    deliver(site, grib.inventoried(fields[0], other, fields[1])[0])
    (site.root / "runs" / f"{WHOLE_RUN.format(init=site.run)}.idx").write_bytes(stale)
    site.configure(precipitation={"url": "runs", "pattern": WHOLE_RUN})
    site.pqpf("run", "--once")
    assert len(site.products()) == 2


def test_run_that_gives_no_single_hour_is_reported(site):
    deliver(site, b"".join(grib.total(lead * grib.rain(), 0, lead, init=site.run) for lead in (3, 6)))
    site.configure(precipitation={"url": "runs", "pattern": WHOLE_RUN})
    (report,) = (line for line in site.pqpf("run", "--once").stderr.splitlines() if "bad input" in line)
    assert "its leads begin +3, +6 h; pqpf needs every hour" in report
