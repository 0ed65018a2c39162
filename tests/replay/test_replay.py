"""Archived runs through `pqpf replay`, against known-good values and against the live service."""

import csv
import gzip
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import torch

from daemon.replay.comparison import compare_products
from pqpf_core import import_checkpoint, load_weights, open_product, write_product
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.products.product import read_product
from pqpf_core.storage import open_store
from pqpf_core.times import DAY, HOUR
from tests.support import DEADLINE_SECONDS, PQPF, eventually
from tests.support.checkpoints import research_checkpoint
from tests.support.sites import PAST, period
from trainer.hindsight import ModelHistory

# Percent at 0.25, 1, 5 mm: means of the whole, the south and the west. The network is a checkpoint of seeded
# random numbers, which pins the whole path from files to product without any weights in the repository.
KNOWN_GOOD = {
    ("simulated", "reference"): [[16.927, 10.853, 0.957], [18.618, 12.004, 1.256], [19.069, 12.305, 0.807]],
    ("simulated", "network"): [[7.874, 3.972, 0.055], [7.478, 3.776, 0.052], [8.183, 4.138, 0.058]],
    ("icp2005", "reference"): [[12.186, 5.474, 1.498], [11.359, 5.603, 1.807], [15.837, 7.297, 1.948]],
    ("icp2005", "network"): [[7.886, 4.053, 0.06], [7.815, 4.012, 0.058], [7.884, 4.042, 0.058]],
}


def summary(path):
    percent = open_product(path).probability.sel(threshold=[0.25, 1, 5])
    parts = percent, percent[:, : percent.y.size // 2], percent[:, :, : percent.x.size // 2]
    return [part.mean(("y", "x")).values.astype(float) for part in parts]


def dated(weights_file, data_end, path):
    weights = load_weights(weights_file)
    weights.describing(data_end=data_end).save(path)
    return path


def tree(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("2*/*/*")}


def gaps(folder):
    return {(row["run"], row["lead"]): row["cause"] for row in csv.DictReader((folder / "gaps.csv").open())}


@pytest.mark.parametrize(("archive", "method"), KNOWN_GOOD)
def test_replay_gives_the_known_good_values(archive, method, site, tmp_path, request):
    if archive == "simulated":
        run = PAST
        site.feeds.write_run(run, [24])
    else:
        run = datetime(2005, 5, 31, tzinfo=UTC)
        site.use_real_cases(request.getfixturevalue("data"), "wrf4ncar")
    if method == "network":
        torch.save(research_checkpoint(), path := tmp_path / "resunet_gamma_mixture_2005010100_24h_best.pth")
        import_checkpoint(path).save(tmp_path / "weights.safetensors")
        site.configure(model={"weights": "weights.safetensors", "engine": "eager"})
    site.pqpf("replay", *period(run, run), "--out", tmp_path / "out")
    product = tmp_path / "out" / product_key(run, 24)
    assert open_product(product).method == method
    np.testing.assert_allclose(summary(product), KNOWN_GOOD[archive, method], atol=0.01)


@pytest.mark.long
def test_replay_and_live_give_identical_bytes_and_a_manifest_reproduces_them(site, weights_file, tmp_path):
    site.configure(model={"weights": dated(weights_file, PAST, tmp_path / "weights.safetensors")})
    site.feeds.write_run(site.run - HOUR, [1])
    for lead in (1, 2):
        site.feeds.write_precipitation(site.run, lead)
    site.pqpf("run", "--once")
    site.feeds.write_humidity(site.run - 6 * HOUR, 7)
    site.pqpf("run", "--once")
    live, ledger = tree(site.root / "products"), (site.root / "state/ledger.sqlite").read_bytes()
    assert [record["method"] for record in site.manifest()["leads"]] == ["network", "reference"]

    compare = "--compare", site.root / "products"
    assert (
        "All 3 products agree"
        in site.pqpf("replay", *period(site.run - HOUR, site.run), "--out", tmp_path / "a", *compare).stdout
    )
    assert tree(tmp_path / "a") == live
    assert (site.root / "state/ledger.sqlite").read_bytes() == ledger

    # Since then, better humidity has come, a file has been compressed, and the settings have changed.
    site.feeds.write_run(site.run, [1, 2])
    hour = site.feeds.write_precipitation(site.run, 1)
    hour.with_name(hour.name + ".gz").write_bytes(gzip.compress(hour.read_bytes()))
    hour.unlink()
    site.configure(products={"thresholds": [3]}, model={"engine": "eager"})
    follow = "replay", "--manifest", site.root / "products" / manifest_key(site.run)
    assert "2 of 2 products have the recorded bytes" in site.pqpf(*follow, "--out", tmp_path / "b", *compare).stdout

    site.feeds.write_precipitation(site.run, 2).unlink()
    replace(site.feeds, weather=replace(site.weather, seed=9)).write_precipitation(site.run, 2)
    assert "other precipitation than the manifest" in site.pqpf(*follow, "--out", tmp_path / "c", succeeds=False).stderr
    assert not (tmp_path / "c" / product_key(site.run, 2)).exists()


@pytest.mark.long
def test_interrupted_replay_resumes_and_lists_its_gaps(site, tmp_path):
    out = tmp_path / "out"
    site.configure(precipitation={"run_every": 6})
    for run in (PAST, PAST + 12 * HOUR):
        site.feeds.write_run(run, set(range(1, 49)) - {45})
    site.feeds.write_precipitation(PAST, 7).write_text("<html>Gone</html>")
    arguments = "replay", *period(PAST, PAST + 12 * HOUR), "--out", out
    with subprocess.Popen([*PQPF, *arguments, "-c", site.path], stderr=subprocess.PIPE, text=True) as first:
        eventually(lambda: len(list(out.glob("2*/*/*.grib2"))) > 2)
        first.terminate()
        assert "the same command resumes" in first.communicate(timeout=DEADLINE_SECONDS)[1]
    assert first.returncode == 130
    (out / product_key(PAST, 1)).unlink()
    finished = {path: path.stat().st_mtime_ns for path in out.rglob("*.grib2")}

    report = site.pqpf(*arguments).stdout
    assert f"93 products in {out} (93 reference); {len(finished)} were already there" in report
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    found = gaps(out)
    assert "HTML" in found.pop(("2025-06-01T00:00Z", "7"))
    assert found == {
        ("2025-06-01T00:00Z", "45"): "no precipitation",
        ("2025-06-01T06:00Z", ""): "no file of this run",
        ("2025-06-01T12:00Z", "45"): "no precipitation",
    }
    site.configure(products={"thresholds": [3]})
    assert "holds a replay with other settings" in site.pqpf(*arguments, succeeds=False).stderr


@pytest.mark.long
def test_weights_that_have_seen_the_run_are_used_only_when_asked_for(site, weights_file, tmp_path):
    site.configure(model={"weights": dated(weights_file, PAST + HOUR, tmp_path / "weights.safetensors")})
    for run in (PAST, PAST + DAY):
        site.feeds.write_run(run, [1])
    for name, flags, expected in (("a", [], ["reference", "network"]), ("b", ["--any-weights"], ["network"] * 2)):
        assert (
            "training data" in site.pqpf("replay", *period(PAST, PAST + DAY), "--out", tmp_path / name, *flags).stderr
        )
        assert [open_product(tmp_path / name / product_key(run, 1)).method for run in (PAST, PAST + DAY)] == expected


def test_each_run_gets_the_latest_promoted_version_from_before_it(site, weights_file, tmp_path):
    registry = Registry(site.config.state)
    for name, day in (("may", 0), ("refused", 10), ("june", 30), ("undated", None)):
        registry.add(
            name,
            dated(weights_file, day if day is None else PAST + day * DAY, tmp_path / name / "w.safetensors").parent,
        )
        if name != "refused":
            registry.promote(name)
    chosen = [ModelHistory.of(site.config).for_run(PAST + day * DAY) for day in (0, 20, 31)]
    assert [model and model.name for model in chosen] == [None, "may", "june"]


@pytest.mark.long
def test_comparison_finds_every_kind_of_difference(site, tmp_path):
    out, old = tmp_path / "out", tmp_path / "old"
    site.feeds.write_run(PAST, range(1, 7))
    site.pqpf("replay", *period(PAST, PAST), "--out", out)
    shutil.copytree(out, old)
    for lead, change in ((1, 0.001), (2, 0.002), (3, np.nan)):
        forecast = read_product(old / product_key(PAST, lead))
        forecast.probabilities[1, 30, 30] += change
        write_product(forecast, old / product_key(PAST, lead))
    write_product(replace(read_product(old / product_key(PAST, 4)), method="network"), old / product_key(PAST, 4))
    (old / product_key(PAST, 5)).rename(old / product_key(PAST, 7))

    found = [
        difference for _, difference in compare_products(open_store(str(out)), open_store(str(old)), PAST, PAST, 0.001)
    ]
    starts = [
        None,
        "differs by 0.0020 at 1 mm",
        "1 values are missing",
        "method is",
        "is not in",
        None,
        "was not replayed",
    ]
    assert [text and text[: len(start or "")] for text, start in zip(found, starts, strict=True)] == starts
    failed = site.pqpf("replay", *period(PAST, PAST), "--out", out, "--compare", old, succeeds=False)
    assert "5 of 7 products differ" in failed.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (period(PAST, PAST), "has no run in this period"),
        (period(PAST, PAST - HOUR), "is before --start"),
        (("--start", "2025-06-01", "--end", "2025-06-02T00"), "YYYY-MM-DDTHH"),
    ],
)
def test_mistaken_period_is_refused(site, arguments, message, tmp_path):
    assert message in site.pqpf("replay", *arguments, "--out", tmp_path / "out", succeeds=False).stderr


def test_replay_never_writes_among_the_live_products(site):
    refusal = site.pqpf("replay", *period(PAST, PAST), "--out", site.root / "products", succeeds=False)
    assert "give --out another folder" in refusal.stderr
