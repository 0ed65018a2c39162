"""What a training finds out before it starts, and how it reads."""

import itertools
import re
import shutil
import threading
import time
from contextlib import nullcontext
from datetime import timedelta

import numpy as np
import pytest
import torch
from werkzeug import Response

from pqpf_core.engines.hardware import unusable_gpu
from pqpf_core.errors import OutageError
from pqpf_core.hours.source import Hours
from pqpf_core.site import Site
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.times import DAY, HOUR
from pqpf_core.training_windows import training_windows
from pqpf_core.windows import ForecastKey
from tests.support import DEADLINE_SECONDS
from tests.support.sites import PAST
from trainer.data.gaps import Gaps
from trainer.data.inventory import prepare_cases
from trainer.data.side_by_side import THREADS, side_by_side
from trainer.data.wanted import wanted_hours
from trainer.fitting.survey import TooLittleDataError
from trainer.gate import sample_keys
from trainer.monthly import train_month
from trainer.planning.plan import TrainingPlan
from trainer.simulator.weather import simulated_grid


def plan_of(config):
    return TrainingPlan.of(Hours(config), PAST, lambda _: nullcontext(lambda _: None), timedelta())


def read_archive(config):
    hours, settings = Hours(config), config.training
    wanted = wanted_hours(hours, training_windows(PAST)[:1], settings.leads, leads_per_run=settings.leads_per_run)
    with Gaps(config.state / "gaps.csv") as gaps:
        return prepare_cases(hours, wanted, gaps).keys


def test_archive_of_error_pages_is_refused_after_a_few_cases(training_site, monkeypatch):
    for path in (training_site.root / "feeds/mrms").rglob("*.gz"):
        path.write_text("<html>Access denied</html>")
    read, keys = Site.find_precipitation, []
    monkeypatch.setattr(
        Site, "find_precipitation", lambda *given, **more: keys.append(given[1].key) or read(*given, **more)
    )
    with pytest.raises(TooLittleDataError, match=r"none of the 16 cases .* the rest is not read: .*Access denied"):
        train_month(training_site.config, PAST)
    assert len(keys) == 16


@pytest.mark.long
def test_estimate_of_disk_covers_the_cache_and_a_dry_run_writes_nothing(training_site):
    site = training_site
    shown = site.pqpf("train", "--month", "2025-06", "--dry-run").stdout
    assert re.search(r"download about 0 bytes.\nIt would need about [\d.]+ MB.*\nIt would take up to \d+ s on ", shown)
    assert not site.config.state.exists()
    before = plan_of(site.config).disk_bytes()
    read_archive(site.config)
    cached = sum(path.stat().st_size for path in site.config.state.rglob("*.npz"))
    assert before - plan_of(site.config).disk_bytes() == pytest.approx(cached, rel=0.35)


@pytest.mark.long
def test_training_of_over_a_day_is_warned_of_with_settings_that_fit(training_site):
    assert plan_of(training_site.config).warnings() == []
    (warning,) = plan_of(training_site.configure(training={"max_epochs": 10**7})).warnings()
    assert re.search(r'may take \d+ days; with base = "regression", recipe = "pooled", width = 16', warning)


def test_gpu_that_torch_cannot_use_is_named(tmp_path, monkeypatch):
    def add_device(name, vendor, kind):
        (tmp_path / name).mkdir()
        (tmp_path / name / "vendor").write_text(f"{vendor}\n")
        (tmp_path / name / "class").write_text(f"{kind}\n")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    add_device("intel graphics", "0x8086", "0x030000")
    add_device("nvidia sound", "0x10de", "0x040300")
    assert unusable_gpu(tmp_path) is None
    add_device("nvidia card", "0x10de", "0x030200")
    assert "was built without CUDA" in unusable_gpu(tmp_path)


def test_things_are_read_at_once_and_given_in_order():
    together = threading.Barrier(THREADS, timeout=DEADLINE_SECONDS)

    def read(number):
        together.wait()
        time.sleep(0.01 * (-number % THREADS))
        return number

    assert list(side_by_side(read, range(10 * THREADS))) == list(range(10 * THREADS))


@pytest.mark.long
def test_outage_of_the_archive_is_ridden_out_and_never_taken_for_a_gap(site, cloud):
    site.feeds.write_archive(PAST - 5 * DAY, PAST - DAY, [6], every=12)
    cloud.bucket("archive")
    cloud.upload(site.root / "feeds/graf", "archive")
    site.configure(precipitation={"url": "s3://archive"}, aws={"attempts": 1}, training={"leads": [6]})
    downloads = []

    def fail_for_a_while(request, response):
        if "list-type" not in request.args:
            downloads.append(request.path)
            if 4 <= len(downloads) <= 11:
                return Response("<Error><Code>SlowDown</Code></Error>", 503)
        return response

    cloud.tamper = fail_for_a_while
    with pytest.raises(OutageError):
        read_archive(site.configure(training={"outage_wait": "0s"}))
    downloads.clear()
    shutil.rmtree(site.config.state)
    assert len(read_archive(site.configure(training={"outage_wait": "1min"}))) == 9
    assert len(downloads) == 9 + 8


@pytest.mark.long
@pytest.mark.parametrize("feed", ["graf", "gfs", "mrms"])
def test_folder_that_is_unmounted_for_a_moment_costs_no_case(training_site, feed, monkeypatch):
    folder, away = training_site.root / "feeds" / feed, training_site.root / "away"
    read, reads = Site.find_precipitation, itertools.count()

    def unmount_at_the_tenth(*arguments, **more):
        if next(reads) == 10:
            folder.rename(away)
            folder.mkdir()
            threading.Timer(1, away.replace, [folder]).start()
        return read(*arguments, **more)

    monkeypatch.setattr(Site, "find_precipitation", unmount_at_the_tenth)
    assert len(read_archive(training_site.config)) == 80


def test_what_an_interrupted_training_has_written_is_not_needed_again(training_site):
    needed = plan_of(training_site.config).disk_bytes()
    write_atomically(training_site.config.paths.training / "work-2025-06-0123/lead003.checkpoint", bytes(500_000))
    assert plan_of(training_site.config).disk_bytes() == pytest.approx(needed - 500_000, abs=1000)


def test_too_few_days_are_foreseen(training_site):
    (warning,) = plan_of(training_site.configure(training={"min_days": 21})).warnings()
    assert warning == "only 20 days have data, and training.min_days is 21"


@pytest.mark.long
def test_pooled_training_reads_no_more_leads_of_a_run_than_it_has_epochs(site):
    leads = [3, 6, 9, 12]
    site.feeds.write_archive(PAST - 7 * DAY, PAST - 2 * DAY, leads, every=12)
    site.feeds.write_precipitation(PAST - 2 * DAY, 6).unlink()
    keys = read_archive(site.configure(training={"recipe": "pooled", "leads": leads, "max_epochs": 2}))
    runs, counts = np.unique([key.init_time for key in keys], return_counts=True)
    assert (len(runs), set(counts), {key.lead_hours for key in keys}) == (11, {2}, set(leads))
    assert set(keys) < set(read_archive(site.configure(training={"max_epochs": 3})))


def test_gate_takes_a_bounded_sample_of_conus_with_every_lead_and_day_and_all_of_a_small_grid():
    keys = [ForecastKey(PAST + (6 * run - lead) * HOUR, lead) for run in range(56) for lead in (6, 12, 18)]
    assert sorted(sample_keys(keys, simulated_grid(80, 112))) == sorted(keys)
    sample = sample_keys(keys, simulated_grid(1059, 1799))
    assert len(sample) == 3 * 15
    assert len({(key.lead_hours, key.valid_time.date()) for key in sample}) == 3 * 14
