"""What version 1 of each format stored must open in every later release. The samples are simulated; never edit them."""

import hashlib
import shutil
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import safetensors.torch
import torch

from daemon.state.feeds import RunRange
from daemon.state.ledger import Ledger
from pqpf_core import AttentionResUNet, Field, Grid, forecast_regression, load_calibration, open_product
from pqpf_core.formats.blob import unpack
from pqpf_core.grids.projections import Lambert
from pqpf_core.hours.case_files import CaseFiles
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import Latest, Manifest
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.fitting.checkpoint import load_checkpoint
from trainer.simulator.weather import simulated_grid

SAMPLES = Path(__file__).parent / "v1"
RUN = datetime(2026, 12, 21, tzinfo=UTC)


def test_ledger_and_manifest_open_and_agree(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((SAMPLES / "ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        snapshot, published = ledger.snapshot(RunRange(RUN, RUN)), ledger.published(RUN)
    assert (len(snapshot.deliveries), snapshot.run_models) == (2, {RUN: "2026-12"})
    assert tuple(published) == Manifest.parse(unpack(SAMPLES / "manifest.json")).leads
    assert published[0].method == snapshot.leads[RUN, published[0].lead_hours, 1].made_by == "network"


def test_pointer_to_the_latest_run_opens():
    latest = Latest.parse(unpack(SAMPLES / "latest.json"))
    assert (latest.init_time, latest.manifest) == (RUN.replace(hour=12), "20261221/12/pqpf.20261221T12Z.manifest.json")


def test_registry_card_and_weights_open(tmp_path):
    tensors = AttentionResUNet(8).state_dict()
    layout = repr(sorted((key, tuple(tensor.shape)) for key, tensor in tensors.items()))
    assert hashlib.sha256(layout.encode()).hexdigest()[:16] == "eeb06f56c447e5d3"
    (version := tmp_path / "models/versions/2026-12").mkdir(parents=True)
    safetensors.torch.save_file(
        tensors, version / "lead006.safetensors", {"pqpf": (SAMPLES / "weights.json").read_text()}
    )
    shutil.copy(SAMPLES / "card.json", version)
    shutil.copy(SAMPLES / "serving.json", tmp_path / "models")
    assert Registry(tmp_path).serving().leads == [6]
    assert Registry(tmp_path).card("2026-12").gate.passed


def test_kept_case_opens(site):
    (path := site.config.state / "archive/20261104/2026110400.f006.npz").parent.mkdir(parents=True)
    np.savez(path, precipitation=np.ones((192, 256), "f4"), humidity=np.full((34, 53), 50, "f4"))
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(SAMPLES / "case.json", "about.json")
    precipitation, humidity = CaseFiles(site.config).load(ForecastKey(datetime(2026, 11, 4, tzinfo=UTC), 6))
    assert np.allclose(precipitation.grid.position(0, 0), (35, -110))
    assert (humidity.grid.dx, humidity.values.mean()) == (0.25, 50)


def test_checkpoint_opens_at_the_start_of_its_epochs_only_part(tmp_path):
    epoch = {"training_loss": 0.9, "validation_loss": 0.8, "learning_rate": 7e-4}
    position = {"epochs": [epoch], "step_losses": [0.7, 0.6], "best": {"head.bias": torch.ones(6)}}
    torch.save({"format_version": 1, "position": position, "optimiser": {}}, tmp_path / "checkpoint")
    found, _ = load_checkpoint(tmp_path / "checkpoint")
    assert (found.epochs[0].validation_loss, found.step_losses) == (0.8, [0.7, 0.6])
    assert (found.part, found.steps_before_part) == (0, 0)


def test_checksum_of_a_field_is_what_manifests_recorded():
    grid = Grid(Lambert(38.5, 38.5, 38.5, 262.5), 2, 3, -1000.0, 500.0, 4000.0, 4000.0)
    assert Field(np.arange(6.0).reshape(2, 3), grid, RUN, RUN).checksum()[:16] == "c4ac94eaad4c1c4d"


def test_calibration_opens_and_its_coefficients_mean_what_they_meant():
    """They are a made-up pattern. The chances are those of the release that first wrote the format."""
    rain = (np.arange(4200).reshape(60, 70) % 97 / 10 * (np.arange(70) > 30)).astype(np.float32)
    hour = Field(rain, simulated_grid(60, 70), RUN, RUN + 7 * HOUR)
    made = forecast_regression(hour, load_calibration(SAMPLES / "calibration.json"))
    np.testing.assert_allclose(made.probabilities[:3, 30, 28], [0.43117, 0.21500, 0.03679], atol=5e-5)


def test_zarr_store_of_a_region_gives_its_grib2s_values(tmp_path):
    shutil.unpack_archive(SAMPLES / "regional_run.zip", tmp_path)
    expected = open_product(grib := next(tmp_path.glob("*.grib2"))).probability.to_numpy()
    grib.unlink()
    np.testing.assert_allclose(open_product(tmp_path).probability.sel(lead=2), expected, rtol=2e-7)
    assert expected.std() > 1
    (record,) = Manifest.parse(unpack(next(tmp_path.glob("*.manifest.json")))).leads
    assert record.region.part(record.region.published).matches(record.zarr_grid)
