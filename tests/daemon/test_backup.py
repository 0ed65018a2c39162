"""`pqpf backup` and `pqpf restore`: what a backup holds, what is refused, and what becomes of the state it replaces."""

import json
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import pytest

from daemon.backup import taking
from daemon.backup.restoring import restore
from daemon.backup.taking import back_up
from daemon.state.database import SCHEMA_VERSION
from daemon.state.ledger import Ledger
from pqpf_core.errors import InputError, PqpfError
from pqpf_core.models.registry import Registry
from pqpf_core.state_folder import StateFolder
from pqpf_core.storage.locks import AlreadyRunningError, exclusive
from pqpf_core.times import HOUR
from tests.support import eventually
from tests.support.disks import small_disk
from tests.support.sites import PAST, SimulatedSite

SAMPLES = Path(__file__).parents[1] / "formats"

PRECIOUS = {
    "archive/20250601/2025060100.f003.npz": b"a kept hour",
    "cache/samples/0123456789ab/20250601/03.npz": b"a sample",
    "calibrations/last.json": b"an outcome",
    "models/versions/june/pooled.safetensors": b"weights",
    "scores/days/2025-06-01.npz": b"sums",
    "scores/steps.json": b"steps",
    "training/work-2025-06-0123456789ab/decisions.json": b"decisions",
}


def plant(root, contents):
    for key, data in contents.items():
        (root / key).parent.mkdir(parents=True, exist_ok=True)
        (root / key).write_bytes(data)


def contents_of(root):
    paths = (path for path in root.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def in_ledger(config, script):
    config.state.mkdir(exist_ok=True)
    with closing(sqlite3.connect(config.paths.ledger)) as database:
        database.executescript(script)


def rewrite(backup, change):
    """As a sound ZIP file, with its members changed."""
    with zipfile.ZipFile(backup) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(backup, "w") as archive:
        for name, data in change(members).items():
            archive.writestr(name, data)


@pytest.fixture
def other(site):
    """The configuration of a second site."""
    return site.config.model_copy(update={"state": site.root / "other/state"})


@pytest.fixture
def backup(site):
    plant(site.config.state, PRECIOUS)
    back_up(site.config, out := site.root / "backup.zip", PAST)
    return out


def test_every_path_of_the_state_is_either_backed_up_or_declared_not_to_be():
    paths = StateFolder(Path("state"))
    for name, path in vars(paths).items():
        holders = [part for part in (*paths.backed_up, *paths.not_backed_up) if path.is_relative_to(part)]
        assert len(holders) == (name != "root"), f"put {name} in one of StateFolder.backed_up and not_backed_up"


def test_restore_gives_the_files_with_their_times_and_modes_but_no_lock_outbox_or_cache(site, other):
    passing = ["service.lock", "outbox/a.grib2", "cache/cases/a.npz", "models/versions/.incoming/a", "archive/.a-part"]
    plant(site.config.state, PRECIOUS | dict.fromkeys(passing, b"passing"))
    (site.config.state / (weights := "models/versions/june/pooled.safetensors")).chmod(0o444)
    contents = back_up(site.config, site.root / "new/backup.zip", PAST)
    assert {member.key for member in contents.members} == set(PRECIOUS)

    assert restore(other, site.root / "new/backup.zip", PAST).replaced is None
    assert contents_of(other.state) == PRECIOUS
    before, after = ((config.state / weights).stat() for config in (site.config, other))
    assert (after.st_mtime_ns, after.st_mode) == (before.st_mtime_ns, before.st_mode)


def test_restore_sets_aside_what_it_replaces_and_leaves_the_rest_alone(backup, other):
    replaced = {"scores/steps.json": b"later", "archive/20250602/a.npz": b"later", "outbox/a.grib2": b"later"}
    replaced |= {"ledger.sqlite": b"damaged", "ledger.sqlite-wal": b"its log"}
    spared = {"cache/cases/a.npz": b"a case", "products/latest.json": b"a product", "notes.txt": b"an operator's"}
    plant(other.state, replaced | spared)
    first, second = (restore(other, backup, PAST).replaced for _ in range(2))
    assert (contents_of(first), contents_of(second)) == (replaced, PRECIOUS)
    shutil.rmtree(other.paths.replaced_by_restores)
    assert contents_of(other.state) == PRECIOUS | spared


def test_folder_that_links_to_another_disk_is_backed_up_and_restored_there(site, backup):
    archive = site.config.paths.kept_inputs
    archive.symlink_to(archive.rename(disk := site.root / "disk"))
    back_up(site.config, site.root / "linked.zip", PAST)
    shutil.rmtree(disk)
    with pytest.raises(InputError, match="archive: cannot be read: it is a link to nothing"):
        back_up(site.config, site.root / "unmounted.zip", PAST)
    disk.mkdir()
    restore(site.config, site.root / "linked.zip", PAST)
    assert contents_of(disk) == {"20250601/2025060100.f003.npz": b"a kept hour"}


def test_backup_that_is_cut_short_or_has_a_flipped_bit_is_refused_or_still_gives_every_byte(site, other):
    plant(site.config.state, one_file := {"scores/steps.json": b"steps"})
    back_up(site.config, backup := site.root / "backup.zip", PAST)
    whole = backup.read_bytes()
    plant(other.state, present := {"scores/steps.json": b"present"})
    for length in range(0, len(whole), 7):
        backup.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"backup\.zip: is not a whole backup"):
            restore(other, backup, PAST)
    assert contents_of(other.state) == present
    # Some bytes of a ZIP file, such as its times, mean nothing here.
    for place in range(len(whole)):
        backup.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        with suppress(InputError):
            shutil.rmtree(restore(other, backup, PAST).replaced)
            assert contents_of(other.state) == one_file
            plant(other.state, present)
        assert contents_of(other.state) == present


def with_key(key):
    def change(members):
        listed = members["backup.json"].replace(b"scores/steps.json", key.encode())
        return members | {"backup.json": listed, key: members["scores/steps.json"]}

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda members: members | {"scores/steps.json": b"other"}, "steps.json does not have its checksum"),
        (lambda members: {key: members[key] for key in members if "june" not in key}, "no item named 'models/"),
        (lambda members: PRECIOUS, "no item named 'backup.json'"),
        (lambda members: members | {"backup.json": b'{"format_version": 2}'}, "format 2, newer than 1; upgrade"),
        (with_key("service.lock"), "not among the paths"),
        (with_key("models/../../../../stray"), "not among the paths"),
    ],
)
def test_backup_that_is_not_what_it_lists_is_refused_with_the_cause(backup, other, change, cause):
    plant(other.state, present := {"scores/steps.json": b"present"})
    rewrite(backup, change)
    with pytest.raises(InputError, match=cause):
        restore(other, backup, PAST)
    assert contents_of(other.state) == present


@pytest.mark.parametrize("what", ["service", "training", "calibration"])
def test_restore_refuses_a_state_that_is_in_use(backup, other, what):
    with exclusive(getattr(other.paths, f"{what}_lock"), what), pytest.raises(AlreadyRunningError, match=what):
        restore(other, backup, PAST)
    assert contents_of(other.state) == {}


def test_state_that_a_restore_left_half_done_cannot_be_used_until_it_is_restored_again(site, backup, other):
    plant(other.state, {"cache": b"a file, where a folder must go"})
    with pytest.raises(OSError, match="cache"):
        restore(other, backup, PAST)
    for use in (lambda: Ledger(other.state), lambda: back_up(other, site.root / "half.zip", PAST)):
        with pytest.raises(InputError, match="only partly restored"):
            use()
    (other.state / "cache").unlink()
    restore(other, backup, PAST)
    assert PRECIOUS.items() <= contents_of(other.state).items()
    Ledger(other.state).close()


def test_backup_refuses_what_would_pass_for_one_and_leaves_no_file(site, backup, other):
    before = backup.read_bytes()
    for config, out, cause in (
        (site.config, backup, "exists already"),
        (site.config, site.config.paths.kept_inputs / "a.zip", "lies in a folder that is backed up"),
        (other, site.root / "out/empty.zip", "holds nothing to back up"),
        (site.config.model_copy(update={"reserve_gb": 1e9}), site.root / "out/large.zip", "the backup needs"),
    ):
        with pytest.raises(PqpfError, match=cause):
            back_up(config, out, PAST)
    site.config.paths.ledger.write_bytes(b"damaged" * 100)
    with pytest.raises(InputError, match="cannot be used as the ledger"):
        back_up(site.config, site.root / "out/damaged.zip", PAST)
    assert (backup.read_bytes(), list((site.root / "out").iterdir())) == (before, [])


def test_backup_onto_a_disk_that_fills_up_leaves_nothing_there(site):
    plant(site.config.state, {"archive/large.npz": bytes(2 * 2**20)})
    with small_disk(site.root / "disk", 1) as disk:
        with pytest.raises(PqpfError, match=r"a\.zip: cannot be written: No space left"):
            back_up(site.config, disk / "a.zip", PAST)
        assert list(disk.iterdir()) == []


def test_version_that_is_promoted_at_any_moment_of_a_backup_never_serves_without_its_weights(
    site, other, weights_file, monkeypatch
):
    registry, add = Registry(site.config.state), taking._add

    def promote_another():
        registry.promote(registry.add(registry.free_name("june"), weights_file.parent).name)

    def add_between_promotions(*arguments):
        promote_another()
        member = add(*arguments)
        promote_another()
        return member

    promote_another()
    monkeypatch.setattr(taking, "_add", add_between_promotions)
    back_up(site.config, site.root / "backup.zip", PAST)
    restore(other, site.root / "backup.zip", PAST)
    assert Registry(other.state).serving().name == "june.2"


def test_ledger_is_copied_at_one_instant_while_it_is_being_written(site, other):
    site.config.state.mkdir()
    Ledger(site.config.state).close()
    has_written, must_stop = threading.Event(), threading.Event()

    def count_in_two_rows():
        with closing(sqlite3.connect(site.config.paths.ledger)) as database:
            database.executescript("INSERT INTO facts VALUES ('a', 0), ('b', 0)")
            while not must_stop.is_set():
                with database:
                    for name in "ab":
                        database.execute("UPDATE facts SET value = value + 1 WHERE name = ?", [name])
                has_written.set()

    (writer := threading.Thread(target=count_in_two_rows)).start()
    try:
        eventually(has_written.is_set)
        for number in range(5):
            back_up(site.config, out := site.root / f"{number}.zip", PAST)
            restore(other, out, PAST)
            with closing(Ledger(other.state)) as ledger:
                assert int(ledger.facts.text("a")) == int(ledger.facts.text("b")) > 0
    finally:
        must_stop.set()
        writer.join()


def test_restored_ledger_has_no_work_pending_that_the_service_may_have_done_since(site, other):
    in_ledger(site.config, (SAMPLES / "v5/ledger.sql").read_text())
    in_ledger(
        site.config,
        """
        UPDATE leads SET staged = published WHERE period = 1 AND lead = 1;
        UPDATE leads SET staged = published, published = NULL WHERE period = 1 AND lead = 2;
        UPDATE leads SET published = (SELECT published FROM leads WHERE period = 1 AND lead = 3) WHERE period = 3;
        UPDATE runs SET manifest_due = 1;
        INSERT INTO announcements SELECT init, 'webhook', init, 0 FROM runs;
        """,
    )
    back_up(site.config, site.root / "backup.zip", PAST)
    (run,) = restore(other, site.root / "backup.zip", PAST).unannounced_runs

    def pending(config):
        with closing(Ledger(config.state)) as ledger:
            announced = ledger.announcements.oldest_unsent("webhook", PAST)
            return len(list(ledger.staged())), len(ledger.to_withdraw()), ledger.manifests_due(), announced

    assert (pending(site.config), pending(other)) == ((2, 1, [run], run), (0, 0, [], None))
    with closing(sqlite3.connect(other.paths.ledger)) as database:
        serials = database.execute("SELECT made_serial FROM leads ORDER BY period, lead").fetchall()
    assert serials == [(0,), (None,), (3,), (0,)]


def test_backup_keeps_an_older_ledger_as_it_is_and_restore_migrates_it(site, other):
    in_ledger(site.config, (SAMPLES / "v4/ledger.sql").read_text())
    back_up(site.config, site.root / "backup.zip", PAST)
    restore(other, site.root / "backup.zip", PAST)
    found = []
    for path in (site.config.paths.ledger, other.paths.ledger_before_migration(4), other.paths.ledger):
        with closing(sqlite3.connect(path)) as database:
            found += database.execute("PRAGMA user_version").fetchone()
    assert found == [4, 4, SCHEMA_VERSION]


@pytest.mark.long
def test_site_is_backed_up_while_it_serves_and_restored_only_once_it_has_stopped(site, tmp_path):
    site.configure(precipitation={"run_lengths": [2]})
    site.feeds.write_run(site.run, [1, 2])
    service = site.start()
    eventually(lambda: service.events("run complete"))
    assert "Backed up 1 files" in site.pqpf("backup", out := tmp_path / "backup.zip").stdout
    assert "another service is already running" in site.pqpf("restore", out, succeeds=False).stderr
    service.stop()
    assert "no such file" in site.pqpf("restore", tmp_path / "absent.zip", succeeds=False).stderr.lower()
    assert f"What they replace is in {site.config.state}/restore/replaced/" in site.pqpf("restore", out).stdout
    assert {lead.state for lead in site.status().values()} == {"published"}


@pytest.mark.long
def test_restore_on_another_machine_announces_only_the_runs_that_are_new(site, webhook, tmp_path):
    """At the backup one run had been announced and one was still to be. A third came and went after it."""
    settings = {
        "precipitation": {"run_lengths": [1]},
        "notifications": {"webhook": f"http://pqpf:secret@127.0.0.1:{webhook.port}/"},
    }
    site.configure(**settings)
    runs = [site.run + hours * HOUR for hours in range(4)]

    def deliver(site, run, *, is_heard=True):
        webhook.status = 204 if is_heard else 503
        site.feeds.write_run(run, [1])
        site.pqpf("run", "--once", succeeds=is_heard)

    deliver(site, runs[0])
    deliver(site, runs[1], is_heard=False)
    site.pqpf("backup", out := tmp_path / "backup.zip")
    deliver(site, runs[2])

    new = SimulatedSite(tmp_path / "new")
    new.configure(**settings)
    for folder in ("feeds", "products"):
        shutil.copytree(site.root / folder, new.root / folder, dirs_exist_ok=True)
    assert f"Notifications were pending for {runs[1]:%Y-%m-%dT%H}:00Z" in new.pqpf("restore", out).stdout
    webhook.received.clear()
    deliver(new, runs[3])
    assert [message["init_time"] for _, _, message in webhook.received] == [f"{runs[3]:%Y-%m-%dT%H}:00:00Z"]
    assert json.loads((new.root / "products/latest.json").read_text())["manifest"].startswith(f"{runs[3]:%Y%m%d/%H}")
