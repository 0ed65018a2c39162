"""Of the formats that have a second version. The samples are simulated; never edit them."""

import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from daemon.state.ledger import Ledger
from pqpf_core import load_calibration
from pqpf_core.models.description import parse_description
from pqpf_core.storage.arrays_on_disk import load_arrays

RUN = datetime(2026, 12, 21, 12, tzinfo=UTC)


def test_ledger_opens_with_its_products_and_what_it_has_yet_to_announce(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as database:
        database.executescript((Path(__file__).parent / "v2/ledger.sql").read_text())
    with closing(Ledger(tmp_path)) as ledger:
        (record,) = ledger.published(RUN)
        assert ledger.announcements.oldest_unsent("webhook", RUN) == RUN
    assert (record.percentiles, record.mean) == ((10, 50, 90), True)
    assert [Path(file.key).suffix for file in record.products] == [".grib2", ".idx", ".nc"]


def test_description_of_weights_with_a_base_and_a_floor_opens():
    about = parse_description("sample", {"pqpf": (Path(__file__).parent / "v2/weights.json").read_text()})
    assert (about.floor_mm, about.base.sigmas_km, about.base.coefficients[0][0][0]) == (0.25, (10, 25, 80, 320), -0.25)


def test_packed_map_of_a_kept_case_opens(tmp_path):
    steps = np.array([0, 0x3E800000, 0x01800000, 0x3FC00000], np.uint32)
    planes = np.array([[[0, 2, 2], [2, 2, 7]]], np.uint8)
    np.savez(path := tmp_path / "case.npz", **{"rain.level_steps": steps, "rain.byte_planes": planes})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("about.json", '{"format_version": 2}')
    np.testing.assert_array_equal(load_arrays(path)[1]["rain"], [[0, 0.25, 2], [0.25, np.nan, 0]])


def test_calibration_opens_with_its_tail_and_its_maps():
    calibration = load_calibration(Path(__file__).parent / "v2/calibration.json")
    assert calibration.tail.to_mixture(np.array([0.25, 10, 50])).tolist() == [0.25, 11.5, 43]
    (maps,) = calibration.places.unpacked()
    np.testing.assert_allclose(maps.values[:, 0], np.outer([1, 2, 3, 4], [-0.5, 0, 0.5]), atol=1e-6)
    assert (maps.size, calibration.places.model_grid.shape, calibration.unproven([5, 25])) == ((3, 3), (3, 8), (25,))
