"""The names and the order of a site's calibrations."""

from datetime import UTC, datetime

from pqpf_core import load_calibration
from pqpf_core.models.calibration_store import CalibrationStore


def test_fits_that_end_in_the_same_second_are_all_kept_and_the_last_one_serves(tmp_path, calibration_file):
    store, fitted = CalibrationStore(tmp_path), load_calibration(calibration_file)
    for number, second in enumerate((58, 58, 58, 59)):
        facts = {"created": datetime(2025, 7, 1, 12, 0, second, tzinfo=UTC), "sources": {"fit": str(number)}}
        added = store.add(fitted.model_copy(update=facts))
        assert store.newest().name == added.name
    assert [name[-7:] for name in store.names()] == ["120058Z", "120059Z", "120100Z", "120101Z"]
    assert [store.open(name).calibration.sources["fit"] for name in store.names()] == ["0", "1", "2", "3"]


def test_fit_made_while_the_clock_was_ahead_gives_way_to_the_next(tmp_path, calibration_file):
    store, fitted = CalibrationStore(tmp_path), load_calibration(calibration_file)
    for year in (2033, 2025):
        added = store.add(fitted.model_copy(update={"created": datetime(year, 7, 1, tzinfo=UTC)}))
    assert store.newest().name == added.name
