"""A file that hangs its reader is bad input, and no child of the service can hang for ever or outlive it."""

import multiprocessing
import sys
from datetime import timedelta
from pathlib import Path

import psutil
import pytest

from daemon.scheduled.work import BackgroundProcess
from pqpf_core import InputError, read_observation, read_precipitation, read_terrain
from pqpf_core.formats import reader_process
from pqpf_core.times import HOUR, floor_hour, utc_now
from tests.support import eventually, grib, jobs, require
from tests.support.containers import Domain, write_cf, write_wrf

DOMAIN, RAIN = Domain("lambert", 45, 7), grib.rain()


def damage(path):
    """One bit in HDF5's global heap, on which the library loops."""
    data = bytearray(path.read_bytes())
    data[data.index(b"GCOL") + 24] ^= 8
    path.write_bytes(data)
    return path


def reader():
    (process,) = (each for each in multiprocessing.active_children() if each.daemon)
    return process


@pytest.mark.long
def test_hanging_file_is_refused_by_name_and_costs_one_wait(tmp_path, monkeypatch):
    sound, bad = (write_cf(tmp_path / name, DOMAIN, {grib.INIT + HOUR: RAIN}, run=grib.INIT) for name in "ab")
    with reader_process.reading_apart():
        grid = read_precipitation(sound).grid
        with monkeypatch.context() as patch, pytest.raises(InputError, match="/b: is damaged: reading it never ends"):
            patch.setattr(reader_process, "PROCESSOR_SECONDS", 1)
            read_precipitation(damage(bad))
        read_precipitation(sound)
        second_reader = reader()
        for read in (read_observation, read_terrain):
            with pytest.raises(InputError, match="reading it never ends"):
                read(bad, grid)
        assert second_reader.is_alive()
        second_reader.kill()
        assert read_precipitation(sound).grid == grid


@pytest.mark.long
def test_hanging_forecast_and_radar_stop_neither_the_other_runs_nor_the_scores(site):
    write_wrf(site.root / "terrain", DOMAIN, site.run, {0: RAIN})
    newer, hours = site.run + HOUR, {site.run + lead * HOUR: RAIN for lead in (1, 2)}
    write_cf(site.root / f"in/{site.run:%Y%m%d%H}", DOMAIN, hours, run=site.run)
    damage(write_cf(site.root / f"in/{newer:%Y%m%d%H}", DOMAIN, {newer + HOUR: RAIN}, run=newer))
    radar = [write_cf(site.root / f"radar/{hour:%Y%m%d%H}", DOMAIN, {hour: RAIN}) for hour in hours]
    damage(radar[0])
    del site.settings["observations"]
    site.configure(
        terrain="terrain",
        precipitation={"url": "in", "pattern": "{init:%Y%m%d%H}", "run_lengths": [2]},
        observations={"url": "radar", "pattern": "{valid:%Y%m%d%H}"},
        scoring={"enabled": True},
    )
    site.pqpf("run", "--once")
    status = site.pqpf("status").stdout
    assert site.manifest()["complete"]
    assert f"rejected: {site.root}/in/{newer:%Y%m%d%H}: is damaged: reading it never ends" in status
    assert f"{radar[0]}: is damaged: reading it never ends" in status
    assert f"scored   up to {max(hours):%Y-%m-%dT%H}" in status


@pytest.mark.long
def test_service_finds_the_hours_of_a_radar_series_without_opening_it_itself(site):
    from daemon.status import read_status

    require(Path("/proc/self/maps").exists(), "only Linux shows which libraries a process has loaded")
    newest = floor_hour(utc_now()) - 2 * HOUR
    write_cf(site.root / "radar/all.nc", DOMAIN, {newest - HOUR: RAIN, newest: RAIN})
    del site.settings["observations"]
    site.configure(observations={"url": "radar", "pattern": "all.nc"})
    service = site.start()
    eventually(lambda: read_status(site.config, utc_now(), 1).newest_observation == newest)
    assert "netCDF4" not in Path(f"/proc/{service.process.pid}/maps").read_text()


def test_job_that_reports_no_progress_is_ended(tmp_path):
    child = BackgroundProcess(jobs.hang, tmp_path / "pid", deadline=timedelta(seconds=0.5))
    eventually(lambda: child.has_ended)
    assert "made no progress" in child.cause_of_failure


def test_paused_job_dies_with_its_parent(tmp_path):
    require(sys.platform == "linux", "only Linux ends a paused process with its parent")
    parent = multiprocessing.get_context("spawn").Process(target=jobs.start_and_pause, args=[tmp_path / "pid"])
    parent.start()
    try:
        child = psutil.Process(int(eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())))
        eventually(lambda: child.status() == psutil.STATUS_STOPPED)
    finally:
        parent.kill()
    eventually(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)
