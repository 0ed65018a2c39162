import os
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqpf_core import ConfigError, StorageError
from pqpf_core.storage.local import LocalStore
from pqpf_core.storage.patterns import Pattern, Times
from pqpf_core.storage.source import Source
from pqpf_core.times import DAY, HOUR
from tests.support import eventually
from tests.support.grib import INIT
from trainer.simulator.feeds import GFS, GRAF, MRMS

RUN_PATTERNS = [
    GRAF,
    GFS,
    Pattern("{init:%Y/%m/%d/%H}/GRAF_{init:%Y%m%dT%H%M%SZ}_{valid:%Y%m%dT%H%M%SZ}_prec@pt1h_sfc.grb2"),
    Pattern("hrrr.{init:%Y%m%d}/conus/hrrr.t{init:%H}z.wrfsfcf{lead:02}.grib2"),
    Pattern("{valid:%Y%m%d}/(a+b) {valid:%H}{lead}.grib2"),
    Pattern("{init:%y%j%H}00{lead:02d}"),
]
HOURS = st.integers(0, 24 * 365 * 60).map(lambda n: datetime(2001, 1, 1, tzinfo=UTC) + n * HOUR)


@given(st.sampled_from(RUN_PATTERNS), HOURS, st.integers(0, 384), st.sampled_from(["", ".gz", ".bz2"]))
def test_names_give_back_their_times(pattern, init, lead, suffix):
    times = Times(init, init + lead * HOUR)
    assert pattern.parse(pattern.format(times) + suffix) == times


@given(st.sampled_from(RUN_PATTERNS), HOURS, st.data())
def test_altered_name_is_never_taken_for_the_same_hour(pattern, init, data):
    key = pattern.format(times := Times(init, init + 7 * HOUR))
    at, character = data.draw(st.integers(0, len(key) - 1)), data.draw(st.sampled_from("0179x./٣"))
    altered = key[:at] + character + key[at + data.draw(st.integers(0, 1)) :]
    assert altered == key or pattern.parse(altered) != times


@pytest.mark.parametrize("ending", [".idx", ".part", ".Xy12Ab", "~", "\n"])
def test_companions_and_temporary_names_do_not_fit(ending):
    assert GFS.parse(GFS.format(Times(INIT, INIT + HOUR)) + ending) is None


def test_name_that_contradicts_itself_does_not_fit():
    assert GRAF.parse(GRAF.format(Times(INIT, INIT + 3 * HOUR)).replace("PT3H", "PT4H")) is None


@pytest.mark.parametrize(
    "text",
    [
        "rain.grib2",
        "{init}",
        "{init:%Y%m%d}",
        "{run:%Y%m%d%H}",
        "{init:%Y%b%d%H}",
        "../{init:%Y%m%d%H}",
        "{init:%Y%m%d%H",
    ],
)
def test_unusable_pattern_is_refused(text):
    with pytest.raises(ConfigError):
        Pattern(text)


@pytest.mark.parametrize("pattern", RUN_PATTERNS)
@pytest.mark.parametrize("span", [HOUR, 40 * DAY])
def test_source_lists_just_the_runs_asked_for(pattern, span, tmp_path):
    store = LocalStore(tmp_path)
    inside = {Times(init, init + lead * HOUR) for init in (INIT, INIT + span) for lead in (1, 9, 48)}
    for times in (*inside, Times(INIT - HOUR, INIT), Times(INIT + span + HOUR, INIT + span + DAY)):
        store.write(pattern.format(times), b"x")
    assert {arrival.times for arrival in Source(store, [pattern]).between(INIT, INIT + span)} == inside


def test_first_pattern_wins_and_observations_may_be_uncompressed(tmp_path):
    store, other, times = LocalStore(tmp_path), Pattern("0/{valid:%Y%m%d%H}"), Times(valid=INIT)
    for key in (MRMS.stem(times), other.format(times)):
        store.write(key, b"x")
    assert [arrival.key for arrival in Source(store, [MRMS, other]).between(INIT, INIT)] == [MRMS.stem(times)]


def test_version_changes_even_if_size_and_time_are_kept(tmp_path):
    store = LocalStore(tmp_path)
    store.write("a", b"one")
    before, status = store.stat("a"), (tmp_path / "a").stat()

    def is_new_after_writing():
        (tmp_path / "a").write_bytes(b"two")
        os.utime(tmp_path / "a", ns=(status.st_atime_ns, status.st_mtime_ns))
        return store.stat("a") != before

    # File times have a granularity of some milliseconds.
    eventually(is_new_after_writing)
    assert store.read("a", 1, 3) == b"wo"


def test_missing_folder_is_an_outage_and_not_an_empty_feed(tmp_path):
    with pytest.raises(StorageError, match="no such folder"):
        list(LocalStore(tmp_path / "unmounted").list([""]))


@pytest.mark.parametrize("key", ["../out", "/etc/out", "a/../../out", "a//b"])
def test_key_cannot_leave_its_store(key, tmp_path):
    with pytest.raises(ConfigError):
        LocalStore(tmp_path / "store").write(key, b"x")
    assert list(tmp_path.iterdir()) == []


def test_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(StorageError, match="taken: cannot be written"):
        LocalStore(tmp_path).write("taken", b"x")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_vast_folder_is_not_read_again_until_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("pqpf_core.storage.local._VAST_NAMES", 1)
    monkeypatch.setattr("pqpf_core.storage.local._TRUSTED_SECONDS", 10**12)
    readings, listdir, store = [], os.listdir, LocalStore(tmp_path)
    monkeypatch.setattr(os, "listdir", lambda folder: readings.append(folder) or listdir(folder))
    for name in ("a1", "b1"):
        (tmp_path / name).touch()
    os.utime(tmp_path, (0, 0))
    assert [[entry.size for entry in store.list(["a"])] for _ in range(2)] == [[0], [0]]
    (tmp_path / "a1").write_text("x")
    assert ([entry.size for entry in store.list(["a"])], len(readings)) == ([1], 1)
    (tmp_path / "a2").touch()
    assert len(list(store.list(["a"]))) == 2
