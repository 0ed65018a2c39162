"""Buckets as stores, against moto's server."""

import re

import pytest
from werkzeug import Response

from pqpf_core import InputError, StorageError
from pqpf_core.errors import MissingInputError
from pqpf_core.storage import open_store
from pqpf_core.storage.aws import Access
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Source
from pqpf_core.times import HOUR
from tests.support import eventually
from tests.support.grib import INIT
from trainer.simulator.feeds import GRAF


@pytest.fixture
def store(cloud):
    cloud.bucket("feed")
    return open_store("s3://feed/in/", Access(attempts=2))


def refusal(code, status, text="No"):
    return Response(f"<Error><Code>{code}</Code><Message>{text}</Message></Error>", status)


@pytest.mark.parametrize("kind", ["bucket", "folder"])
def test_bucket_and_folder_behave_alike(kind, store, tmp_path):
    store, key = store if kind == "bucket" else open_store(str(tmp_path)), "a b/c@4km+é%40.grb2"
    store.write(key, b"0123456789")
    (entry,) = store.list(["a b/c@"])
    assert (entry, entry.key, entry.size) == (store.stat(key), key, 10)
    spans = (0, None), (2, 5), (7, None), (8, 99), (20, 30), (4, 4)
    assert [store.read(key, *span) for span in spans] == [b"0123456789", b"234", b"789", b"89", b"", b""]
    store.write(key, b"9876543210")
    assert store.stat(key).version != entry.version
    store.delete(key)
    store.delete(key)
    assert (store.stat(key), list(store.list([""]))) == (None, [])
    with pytest.raises(MissingInputError, match=re.escape(store.name(key))):
        store.read(key)


@pytest.mark.long
def test_all_of_2500_keys_under_one_prefix_are_seen_even_past_an_empty_page(cloud, store):
    keys = [f"run/{number:04}" for number in range(2500)]
    for key in keys:
        cloud.plant("feed", f"in/{key}", b"")
    assert [entry.key for entry in store.list(["run/"])] == keys

    def second_page_empty(_, response):
        return (
            Response(re.sub(rb"<Contents>.*</Contents>", b"", response.data))
            if b"/1500<" in response.data
            else response
        )

    cloud.tamper = second_page_empty
    assert [entry.key for entry in store.list(["run/"])] == keys[:1000] + keys[2000:]


def test_only_the_prefixes_of_the_runs_asked_for_are_listed(cloud, store):
    for init in (INIT - HOUR, INIT, INIT + 2 * HOUR):
        cloud.put("feed", "in/" + GRAF.format(Times(init, init + HOUR)), b"x")
    assert [found.hour for found in Source(store, [GRAF]).between(INIT, INIT + HOUR)] == [INIT]
    assert [each.prefix for each in cloud.exchanges] == [f"in/20250601/0{h}/grid.hdo-graf_conus." for h in (6, 7)]


def cut_short(response):
    return Response([response.data[:3]], headers={"Content-Length": len(response.data)})


@pytest.mark.parametrize("fault", [lambda _: refusal("SlowDown", 503), cut_short], ids=["refused", "broken off"])
def test_passing_fault_is_retried_and_a_lasting_one_is_an_outage(cloud, store, fault):
    cloud.put("feed", "in/key", b"0123456789")
    cloud.tamper = lambda _, response: response if cloud.exchanges else fault(response)
    assert (store.read("key"), len(cloud.exchanges)) == (b"0123456789", 2)
    cloud.tamper = lambda _, response: fault(response)
    with pytest.raises(StorageError, match="s3://feed/in/key: cannot be read"):
        store.read("key")


def test_server_that_ignores_a_range_still_gives_the_right_bytes(cloud, store):
    cloud.tamper = lambda *_: Response(b"0123456789")
    assert store.read("key", 2, 5) == b"234"


def test_absent_key_is_told_from_a_forbidden_one(cloud, store):
    cloud.tamper = lambda request, response: Response(status=403) if request.method == "HEAD" else response
    assert store.stat("key") is None
    cloud.tamper = lambda *_: refusal("AccessDenied", 403)
    with pytest.raises(StorageError, match="AccessDenied"):
        store.stat("key")


def test_cold_storage_is_the_files_fault_and_a_missing_bucket_the_stores(cloud, store):
    with pytest.raises(StorageError, match=r"s3://nowhere: cannot be listed: .*NoSuchBucket"):
        list(open_store("s3://nowhere").list([""]))
    cloud.tamper = lambda *_: refusal("InvalidObjectState", 403)
    with pytest.raises(InputError, match="cold storage"):
        store.read("key")


def test_public_bucket_needs_no_credentials_and_late_ones_are_picked_up(cloud, store, monkeypatch):
    cloud.put("feed", "in/key", b"x")
    with monkeypatch.context() as patch:
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.delenv(name)
        assert open_store("s3://feed/in", Access(cloud.url, unsigned=True)).read("key") == b"x"
        with pytest.raises(StorageError, match=r"no AWS credentials.*unsigned = true"):
            store.read("key")
    assert store.read("key") == b"x"
    assert [exchange.is_signed for exchange in cloud.exchanges] == [False, True]


def test_errors_do_not_quote_credentials(cloud, store, monkeypatch):
    cloud.tamper = lambda *_: refusal("InvalidToken", 400, "The token hunter2 is malformed")
    for token in ("hunter2", "hunter2\nbroken"):
        monkeypatch.setenv("AWS_SESSION_TOKEN", token)
        with pytest.raises(StorageError) as error:
            store.read("key")
        assert "hunter2" not in str(error.value)


def test_object_that_is_put_back_unchanged_is_a_new_version(cloud, store):
    cloud.put("feed", "in/key", b"x")
    before = store.stat("key")
    eventually(lambda: cloud.put("feed", "in/key", b"x") or store.stat("key") != before)


def test_expired_token_is_replaced_though_a_head_request_is_not_told_why(cloud, store, monkeypatch):
    cloud.tamper = lambda request, response: (
        Response(status=400) if "X-Amz-Security-Token" in request.headers else response
    )
    with monkeypatch.context() as patch, pytest.raises(StorageError):
        patch.setenv("AWS_SESSION_TOKEN", "expired")
        store.stat("key")
    assert store.stat("key") is None
