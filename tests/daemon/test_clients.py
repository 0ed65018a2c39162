"""No HTTP client, however slow, holds more than its share of the server."""

import re
import resource
import select
import socket
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from urllib.parse import urlsplit

import psutil
import pytest
import urllib3
from tornado.iostream import IOStream

from daemon.runtime.web import MOST_CONNECTIONS, Answer, WebServer
from daemon.viewer.process import MOST_FORECASTS_UNDER_WAY, MOST_PAGES_UNDER_WAY
from tests.support import DEADLINE_SECONDS, eventually

LARGE = bytes(32 * 2**20)
"""More than the kernel buffers."""


@pytest.fixture
def stack():
    """Closes what a test opens, which may be more than the usual limit allows."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 4096), limits[1]))
    with ExitStack() as stack:
        yield stack
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def serve(stack, respond, timeout_seconds=DEADLINE_SECONDS):
    return stack.enter_context(closing(WebServer("127.0.0.1:0", respond, timeout_seconds=timeout_seconds))).url


def connect(stack, url, first_bytes):
    client = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port), DEADLINE_SECONDS))
    client.sendall(first_bytes)
    return client


def has_news(client):
    """An answer, or the end of the connection."""
    poll = select.poll()
    poll.register(client, select.POLLIN)
    return bool(poll.poll(0))


def read_all(client):
    with client.makefile("rb") as file:
        return file.read()


def echo(request):
    return Answer.of_json([request.path, request.query])


def test_answer_has_its_headers_and_head_has_no_body(stack):
    url = serve(stack, echo)
    got, head = (urllib3.request(method, f"{url}//a?b=%2B1&c=", retries=False) for method in ("GET", "HEAD"))
    assert (got.json(), head.data) == (["/a", {"b": "+1", "c": ""}], b"")
    for answer in (got, head):
        assert answer.headers.pop("Date").endswith(" GMT")
        assert dict(answer.headers) == {
            "Content-Type": "application/json",
            "Content-Length": str(len(got.data)),
            "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache",
            "Connection": "close",
        }


def test_work_that_fails_leaves_no_client_waiting(stack):
    (failed := Future()).set_exception(MemoryError("no room"))
    answer = urllib3.request("GET", serve(stack, lambda _: failed), retries=False)
    assert (answer.status, answer.json()) == (500, {"error": "no room"})


def test_probe_that_closes_its_end_after_asking_is_answered(stack):
    client = connect(stack, serve(stack, echo), b"GET /health HTTP/1.0\r\n\r\n")
    client.shutdown(socket.SHUT_WR)
    assert read_all(client).endswith(b'\r\n\r\n["/health", {}]')


def test_client_that_closes_its_end_while_it_waits_gets_its_whole_answer(stack):
    asked, answer = [], Future()
    url = serve(stack, lambda request: asked.append(request) or answer)
    waiting = connect(stack, url, b"GET / HTTP/1.0\r\n\r\n")
    eventually(lambda: asked)
    waiting.shutdown(socket.SHUT_WR)
    # By the time that the server has a later request, it has seen that end.
    connect(stack, url, b"GET / HTTP/1.0\r\n\r\n")
    eventually(lambda: len(asked) == 2)
    answer.set_result(Answer(LARGE, "image/png"))
    assert read_all(waiting).endswith(LARGE)


def test_client_that_breaks_off_its_request_is_dropped_and_not_read_from_meanwhile(stack, monkeypatch):
    reads, read = [], IOStream.read_from_fd
    monkeypatch.setattr(IOStream, "read_from_fd", lambda *arguments: reads.append(1) or read(*arguments))
    client = connect(stack, serve(stack, echo, timeout_seconds=0.2), b"GET / HTTP/1.0\r\n")
    client.shutdown(socket.SHUT_WR)
    assert read_all(client) == b""
    assert len(reads) < 10


@pytest.mark.parametrize(
    ("start", "trickle"),
    [
        pytest.param(b"", b"", id="idle"),
        pytest.param(b"GET /?", b"x", id="slow request"),
        pytest.param(b"GET / HTTP/1.0\r\nContent-Length: 60000\r\n\r\n", b"x", id="slow body"),
    ],
)
def test_client_that_never_finishes_its_request_is_dropped(stack, start, trickle):
    asked = []
    client = connect(stack, serve(stack, asked.append, timeout_seconds=0.2), start)

    def is_dropped():
        with suppress(ConnectionError):
            client.sendall(trickle)
        return has_news(client)

    eventually(is_dropped)
    assert asked == []


def test_client_that_does_not_take_its_answer_is_dropped_and_one_that_does_gets_all(stack):
    def respond(request):
        return Answer(LARGE, "image/png")

    assert urllib3.request("GET", serve(stack, respond)).data == LARGE
    client = connect(stack, serve(stack, respond, timeout_seconds=0.5), b"GET / HTTP/1.0\r\n\r\n")
    eventually(lambda: has_news(client))
    eventually(lambda: client.getsockname() not in [each.raddr for each in psutil.Process().net_connections()])
    assert len(read_all(client)) < len(LARGE)


def test_oldest_slow_clients_make_room_but_not_one_that_waits_for_its_answer(stack):
    asked, answer = [], Future()
    url = serve(stack, lambda request: asked.append(request) or answer)
    waiting = connect(stack, url, b"GET / HTTP/1.0\r\n\r\n")
    eventually(lambda: asked)
    slow = [connect(stack, url, b"GET /") for _ in range(MOST_CONNECTIONS + 9)]
    eventually(lambda: sum(map(has_news, slow)) >= 10)
    assert [has_news(client) for client in slow[:11]] == [True] * 10 + [False]
    answer.set_result(Answer(b"at last", "text/plain"))
    assert read_all(waiting).endswith(b"at last")


@pytest.mark.long
def test_service_publishes_and_answers_probes_among_a_thousand_slow_clients_while_its_viewer_hangs(site, stack):
    service = site.start()
    process, url, worker = psutil.Process(service.process.pid), service.events("listening")[0]["url"], service.worker()
    process.rlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    assert service.get("/").status == 200
    (viewer,) = (child for child in process.children() if "spawn_main" in " ".join(child.cmdline()) and child != worker)
    viewer.suspend()
    eventually(lambda: all(psutil.Process(thread.id).status() == "stopped" for thread in viewer.threads()))

    pages = [connect(stack, url, b"GET / HTTP/1.0\r\n\r\n") for _ in range(MOST_PAGES_UNDER_WAY + 3)]
    eventually(lambda: sum(map(has_news, pages)) >= 3)
    for faulty in (b"\x16\x03\x01\r\n\r\n", b"GET http://[ HTTP/1.0\r\n\r\n", b"GET /" + b"x" * 2**18):
        with suppress(ConnectionError):
            connect(stack, url, faulty)
    for _ in range(1100):
        connect(stack, url, b"GET /api/v1/forecast?")
    site.feeds.write_run(site.run, [1])
    eventually(lambda: site.record(1))
    assert service.get("/health").json()["status"] in ("ok", "degraded")
    assert service.metrics()["process_open_fds"] < MOST_CONNECTIONS + 100

    viewer.resume()
    statuses = sorted(int(read_all(page).split()[1]) for page in pages)
    assert statuses == [200] * MOST_PAGES_UNDER_WAY + [503] * 3
    service.stop()
    assert not re.search("Traceback|Too many open files", service.log.read_text())


def test_requests_that_wait_for_the_viewer_leave_most_connections_to_others():
    assert MOST_FORECASTS_UNDER_WAY + MOST_PAGES_UNDER_WAY < MOST_CONNECTIONS / 2
