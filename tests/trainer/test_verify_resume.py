"""An interrupted `verify` goes on to the same report, and never takes up the progress of other work."""

import json
import os
import re
import shutil
import signal
import subprocess
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from structlog.testing import capture_logs

from pqpf_core import InputError, load_weights
from pqpf_core.models.calibration import load_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.storage.locks import exclusive
from pqpf_core.times import DAY, HOUR
from tests.support import DEADLINE_SECONDS, PQPF, eventually
from tests.support.sites import PAST, period
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.verification.climatology import Climatology
from trainer.verification.period import Verifier
from trainer.verification.progress import keeping_progress
from trainer.verification.scorecard import SUMS
from trainer.verification.tally import ScoreTally

FIRST = PAST + 100 * DAY
LAST = FIRST + 3 * DAY
PROGRESS = ".verify/progress.npz"


class StoppedError(Exception):
    pass


@pytest.fixture
def site(site, weights_file, calibration_file):
    """With all three methods, and four daily runs of two leads."""
    load_weights(weights_file).describing(data_end=PAST + 66 * DAY).save(site.root / "w.safetensors")
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.configure(precipitation={"run_every": 24}, model={"weights": "w.safetensors", "engine": "eager"})
    site.feeds.write_archive(FIRST, LAST, [3, 6], every=24)
    write_climatology(site, 0.1)
    return site


def write_climatology(site, chance):
    chances = np.full((1, 1, 24, *site.weather.grid.shape), chance, np.float32)
    labels = {"threshold": [0.25], "month": [FIRST.month], "hour": range(24)}
    xr.Dataset({"climo_prob": ((*labels, "y", "x"), chances)}, labels).to_netcdf(site.root / "climate.nc")


def score(site, out="report", first=FIRST, last=LAST, *, stop=False, **options):
    """The tally, and how many hours this call worked on. With `stop`, it stops after the first."""
    worked = []

    def on_progress(share):
        worked.append(share)
        if stop:
            raise StoppedError

    with (
        Climatology(site.root / "climate.nc", site.config.products.thresholds) as climate,
        keeping_progress(site.root / out) as saved,
        Gaps(site.root / out / "gaps.csv") as gaps,
    ):
        options = {"sigmas": (5, 20), "climatology": climate} | options
        verifier = Verifier(site.config, ModelHistory.of(site.config), **options)
        return verifier.score(first, last, gaps, on_progress, saved=saved), len(worked)


def interrupt(site):
    with pytest.raises(StoppedError):
        score(site, stop=True)
    return site.root / "report" / PROGRESS


def contents(tally):
    sums = {name: [(key, array.tobytes()) for key, array in tally.card.arrays()[name].items()] for name in SUMS}
    return vars(tally) | {"card": vars(tally.card) | sums}


@pytest.mark.long
def test_verify_stopped_by_each_signal_in_turn_ends_with_the_same_files(site):
    last, out = FIRST + 15 * DAY, site.root / "report"
    site.feeds.write_archive(FIRST + 5 * DAY, last, [3, 6], every=24)
    site.feeds.write_humidity(FIRST, 3).unlink()
    arguments = "verify", *period(FIRST, last), "--climatology", site.root / "climate.nc"
    site.pqpf(*arguments, "--out", site.root / "whole")

    def hours_saved():
        return ScoreTally.load(out / PROGRESS)[0].card.cases if (out / PROGRESS).exists() else 0

    for number, code in ((signal.SIGTERM, 130), (signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        before = hours_saved()
        command = [*PQPF, *arguments, "-c", site.path, "--out", out]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
            try:
                eventually(lambda before=before: hours_saved() > before)
            finally:
                # To the decoder too, as a terminal or systemd sends it.
                os.killpg(process.pid, number)
            said = process.communicate(timeout=DEADLINE_SECONDS)[1]
        assert process.returncode == code, said
        assert ("the same command resumes" in said) == (number != signal.SIGKILL)
        assert ("resuming" in said) == (before > 0)

    saved = hours_saved()
    assert re.search(rf"resuming.*hours_scored\D+{saved}\b", site.pqpf(*arguments, "--out", out).stderr)
    resumed, whole = ({path.name: path.read_bytes() for path in f.glob("[!.]*")} for f in (out, site.root / "whole"))
    assert resumed == whole
    assert all(cause in whole["gaps.csv"] for cause in (b"no humidity", b"no file of this run"))
    assert not (out / PROGRESS).exists()


def test_saved_hours_are_not_scored_again_when_only_later_files_or_other_settings_change(site):
    interrupt(site)
    site.configure(service={"poll": "1s"}, products={"packing": "ccsds"})
    replace(site.feeds, weather=replace(site.weather, seed=1)).write_observation(LAST + 6 * HOUR)
    (resumed, worked), (whole, hours) = score(site), score(site, "whole")
    assert (worked, hours) == (7, 8)
    assert contents(resumed) == contents(whole)


def other_weather(site):
    return replace(site.feeds, weather=replace(site.weather, seed=1))


def other_weights(site):
    load_weights(site.root / "w.safetensors").describing(step_mm=0.5).save(site.root / "w.safetensors")


def other_calibration(site):
    store = CalibrationStore(site.config.state)
    (file,) = map(store.open, store.names())
    file.calibration.model_copy(update={"step_mm": 0.5}).save(file.path)


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (None, {"last": LAST - DAY}),
        (None, {"leads": [3]}),
        (None, {"sigmas": (5, 30)}),
        (None, {"climatology": None}),
        (lambda site: write_climatology(site, 0.2), {}),
        (lambda site: site.configure(products={"thresholds": [0.25, 2]}), {}),
        (lambda site: site.configure(observations={"quality_pattern": []}), {}),
        (lambda site: site.configure(model={"engine": "torch"}), {}),
        (lambda site: shutil.rmtree(CalibrationStore(site.config.state).folder), {}),
        (other_weights, {}),
        (other_calibration, {}),
        (lambda site: other_weather(site).write_terrain(), {}),
        (lambda site: other_weather(site).write_precipitation(FIRST, 3), {}),
        (lambda site: other_weather(site).write_humidity(FIRST, 3), {}),
        (lambda site: other_weather(site).write_observation(FIRST + 3 * HOUR), {}),
    ],
)
def test_progress_of_other_work_is_dropped_with_a_warning(site, change, options):
    interrupt(site)
    if change:
        change(site)
    with capture_logs() as logs:
        again, worked = score(site, **options)
    assert any(line["event"].startswith("starting again") and line["changed"] for line in logs)
    whole, hours = score(site, "whole", **options)
    assert (contents(again), worked) == (contents(whole), hours)


def test_damaged_progress_costs_only_the_time(site):
    path = interrupt(site)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="not a whole file of scores"):
        ScoreTally.load(path)
    with capture_logs() as logs:
        assert score(site)[1] == 8
    assert any("damaged" in line["event"] for line in logs)


def test_newer_progress_is_refused_and_left_as_it_is(site):
    path = interrupt(site)
    tally, _ = ScoreTally.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("about.json", json.dumps({"format_version": 1, "scores_format_version": 99}))
    before = path.read_bytes()
    said = site.pqpf("verify", *period(FIRST, LAST), "--out", site.root / "report", succeeds=False).stderr
    assert f"{path}: has scores format 99, newer than 1; upgrade pqpf" in said
    with pytest.raises(InputError, match="scores format 99"):
        tally.save(path)
    assert path.read_bytes() == before


def test_second_verify_into_the_same_folder_is_refused(site):
    with exclusive(site.root / "report/.verify/lock", "test"):
        said = site.pqpf("verify", *period(FIRST, LAST), "--out", site.root / "report", succeeds=False).stderr
    assert "another verification is already running" in said


def test_tallies_that_are_saved_and_loaded_add_up_to_the_whole(site):
    for name, first, last in (("early", FIRST, FIRST + DAY), ("late", FIRST + 2 * DAY, LAST)):
        part = score(site, name, first, last)[0]
        part.save(site.root / f"{name}.npz", {"part": name})
        loaded, notes = ScoreTally.load(site.root / f"{name}.npz")
        assert (contents(loaded), notes) == (contents(part), {"part": name})
    total, whole = ScoreTally.load(site.root / "early.npz")[0], score(site)[0]
    total += loaded
    assert (total.card.cases, replace(total, card=None)) == (8, replace(whole, card=None))
    for name in SUMS:
        assert whole.card.arrays()[name]
        for key, sums in whole.card.arrays()[name].items():
            np.testing.assert_allclose(total.card.arrays()[name][key], sums, rtol=1e-12)
