"""Only one service holds the lease on a store, however their steps interleave and whoever is frozen."""

import random
import threading
from datetime import timedelta

import pytest
from werkzeug import Response

from daemon.publishing.lease import CLAIMS, Lease
from daemon.state.outbox import store_if_different
from pqpf_core.storage import open_store
from pqpf_core.storage.guarded import GuardedStore
from tests.support import DEADLINE_SECONDS

MINUTE = timedelta(minutes=1)


class Time:
    seconds = 0.0

    def __call__(self):
        return self.seconds


@pytest.fixture(params=["folder", "bucket"])
def store(request, tmp_path):
    if request.param == "folder":
        return open_store(str(tmp_path / "products"))
    request.getfixturevalue("cloud").bucket("out")
    return open_store("s3://out/products")


def test_second_waits_for_as_long_as_the_first_allows_and_the_first_has_stopped_by_then(store):
    time = Time()
    first, second = Lease(store, "first", 2 * MINUTE, time), Lease(store, "second", MINUTE, time)
    assert first.renew() is None
    assert not second.renew().has_renewed

    time.seconds = 50
    assert first.renew() is None
    assert second.renew().has_renewed
    time.seconds = 169
    assert second.renew() is not None
    assert (first.is_held, second.is_held) == (False, False)

    time.seconds = 170
    assert second.renew() is None
    assert first.renew() is not None
    assert (first.is_held, second.is_held) == (False, True)
    assert [entry.key.split(".")[1] for entry in store.list([""])] == ["writers/second"]


def test_nobody_waits_for_a_claim_that_was_released_or_is_its_own(store):
    killed, restarted, other = (Lease(store, name, MINUTE) for name in ("same", "same", "other"))
    assert killed.renew() is None
    assert restarted.renew() is None
    restarted.release()
    assert other.renew() is None
    assert (restarted.is_held, other.is_held) == (False, True)


def test_loss_of_the_claims_begins_a_new_term_and_lets_no_standby_in(store):
    first, second = Lease(store, "first", MINUTE), Lease(store, "second", MINUTE)
    for lease in (first, second, first, second):
        lease.renew()
    assert first.term == 1
    (claim,) = store.list([""])
    store.delete(claim.key)
    assert second.renew() is not None
    assert first.renew() is None
    assert first.term == 2


def test_claim_of_a_later_release_counts_while_it_changes(store):
    time = Time()
    lease = Lease(store, "ours", MINUTE, time)
    for time.seconds in (0, 50, 100):
        store.write(f"{CLAIMS}/later.json", b'{"format_version": 2, "beat": %d}' % time.seconds)
        assert "later.json" in lease.renew().claim.writer
    time.seconds = 160
    assert lease.renew() is None


class Stepped(GuardedStore):
    """Its thread halts before each use of the store, until `step` lets it go on."""

    def __init__(self, store):
        super().__init__(store, self.halt)
        self._has_halted, self._may_go = threading.Semaphore(0), threading.Semaphore(0)
        self.is_free = False

    def list(self, prefixes):
        self.halt()
        return super().list(prefixes)

    def read(self, key):
        self.halt()
        return super().read(key)

    def halt(self):
        self._has_halted.release()
        assert self.is_free or self._may_go.acquire(timeout=DEADLINE_SECONDS)

    def wait(self):
        assert self._has_halted.acquire(timeout=DEADLINE_SECONDS)

    def step(self):
        self._may_go.release()
        self.wait()


@pytest.mark.parametrize("seed", range(3))
def test_no_two_ever_hold_it_together(tmp_path, seed):
    chance, time = random.Random(seed), Time()
    stores = [Stepped(open_store(str(tmp_path))) for _ in range(3)]
    leases = [Lease(store, f"service{number}", MINUTE, time) for number, store in enumerate(stores)]

    def keep_renewing(lease, store):
        while not store.is_free:
            lease.renew()

    threads = [
        threading.Thread(target=keep_renewing, args=pair, daemon=True) for pair in zip(leases, stores, strict=True)
    ]
    for thread, store in zip(threads, stores, strict=True):
        thread.start()
        store.wait()
    holders = set()
    for _ in range(25):
        awake = chance.sample(stores, chance.randint(1, 3))
        for _ in range(40):
            time.seconds += chance.choice([0, 0, 1, 10])
            chance.choice(awake).step()
            holding = [lease for lease in leases if lease.is_held]
            assert len(holding) <= 1
            holders.update(holding)
    for thread, store in zip(threads, stores, strict=True):
        store.is_free = True
        store._may_go.release()
        thread.join()
    assert len(holders) > 1


@pytest.mark.parametrize("was_there", [False, True])
def test_writer_that_is_frozen_just_past_its_guard_does_not_land_on_its_successors_work(store, was_there):
    if was_there:
        store.write("run/manifest", b"one lead")
    checks = []

    def guard():
        checks.append("checked")
        if len(checks) == 2:
            store.write("run/manifest", b"all the leads")
        if len(checks) > 2:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        store_if_different(GuardedStore(store, guard), "run/manifest", b"two leads")
    assert store.read("run/manifest") == b"all the leads"


def test_server_that_refuses_conditional_writes_is_still_written_to(cloud):
    cloud.bucket("out")

    def refuse(request, response):
        if "If-None-Match" not in request.headers:
            return response
        cloud.s3.delete_object(Bucket="out", Key="run/manifest")
        return Response("<Error><Code>NotImplemented</Code></Error>", 501)

    cloud.tamper = refuse
    store_if_different(open_store("s3://out"), "run/manifest", b"one lead")
    assert cloud.get("out", "run/manifest") == b"one lead"
