"""Answering GET and HEAD from one function, through Tornado, within limits that no client can stretch."""

import asyncio
import json
import logging
import re
import socket
import threading
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from email.utils import formatdate
from functools import partial
from http import HTTPStatus
from typing import Any, cast
from urllib.parse import parse_qsl, urlsplit

from tornado.http1connection import HTTP1Connection
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest, ResponseStartLine
from tornado.iostream import IOStream
from tornado.netutil import add_accept_handler

from daemon.runtime.faults import LastingFault
from pqpf_core.config.values import split_listen
from pqpf_core.errors import without_folders

# It would report each faulty client, and not in the form of our log.
logging.getLogger("tornado").addHandler(logging.NullHandler())

MOST_CONNECTIONS = 256
"""A quarter of the usual limit on file descriptors, and far more than the viewer lets wait for an answer."""

_MOST_REQUEST_BYTES = 2**16
_OWN_FILES_ONLY = "default-src 'self'; base-uri 'none'; form-action 'none'"


@dataclass(frozen=True)
class Request:
    path: str
    query: Mapping[str, str]

    @classmethod
    def of(cls, target: str) -> "Request":
        # Joining a URL that ends in a slash to a route gives two, and what follows would be taken for a host.
        parts = urlsplit(re.sub("^/+", "/", target))
        return cls(parts.path, dict(parse_qsl(parts.query, keep_blank_values=True)))


@dataclass(frozen=True)
class Answer:
    body: bytes
    kind: str
    status: HTTPStatus = HTTPStatus.OK
    policy: str = _OWN_FILES_ONLY
    """What a browser may load for it."""
    own_headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_json(cls, value: Any, status: HTTPStatus = HTTPStatus.OK) -> "Answer":
        return cls(json.dumps(value, allow_nan=False).encode(), "application/json", status)

    @classmethod
    def of_error(cls, message: str, status: HTTPStatus) -> "Answer":
        return cls.of_json({"error": without_folders(message)}, status)

    @property
    def headers(self) -> dict[str, str]:
        return {
            "Content-Type": self.kind,
            "Content-Length": str(len(self.body)),
            "Content-Security-Policy": self.policy,
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache",
            **self.own_headers,
        } | ({"Retry-After": "1"} if self.status is HTTPStatus.SERVICE_UNAVAILABLE else {})


Responder = Callable[[Request], Answer | Future[Answer]]
"""It must not block, since one thread serves every client. What takes time gives a future."""


class _PatientStream(IOStream):
    """Stays open for the answer when a client closes its own end after asking, as `nc` and some probes do.

    Tornado would take that for a client that has gone. One that really has is dropped by the timeouts.
    """

    def read_from_fd(self, buf: bytearray | memoryview) -> int | None:
        count = super().read_from_fd(buf)
        if count == 0:
            # An input that has ended is always ready, so it must no longer be watched.
            self.io_loop.update_handler(self.socket, self.io_loop.WRITE if self.writing() else self.io_loop.NONE)
            return None
        return count


class WebServer:
    """Serves from its own thread until it is closed.

    A connection carries one request. Its client has `timeout_seconds` to send that, and as long to take the answer.
    """

    def __init__(
        self, listen: str, respond: Responder, *, allow_origins: Collection[str] = (), timeout_seconds: float = 10
    ) -> None:
        host, port = split_listen(listen)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        is_dual = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        self._socket = socket.create_server((host, port), family=family, dualstack_ipv6=is_dual)
        self._socket.setblocking(False)
        self.url = f"http://{listen.rpartition(':')[0]}:{self._socket.getsockname()[1]}"
        self._respond, self._timeout_seconds = respond, timeout_seconds
        self._allow_origins = allow_origins
        self._streams: list[IOStream] = []
        self._being_answered: set[IOStream] = set()
        self._http = HTTPServer(
            self._take,
            no_keep_alive=True,
            idle_connection_timeout=timeout_seconds,
            body_timeout=timeout_seconds,
            max_body_size=_MOST_REQUEST_BYTES,
        )
        self._closing: Future[None] = Future()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set_result(None)
        self._thread.join()

    async def _serve(self) -> None:
        # Without a free descriptor every try to accept fails, and asyncio would print each.
        fault = LastingFault("serve HTTP")
        asyncio.get_running_loop().set_exception_handler(
            lambda _, failure: fault.record(failure.get("exception") or OSError(failure["message"]))
        )
        with self._socket:
            stop_accepting = add_accept_handler(self._socket, self._accept)
            await asyncio.wrap_future(self._closing)
            stop_accepting()
        await self._http.close_all_connections()

    def _accept(self, connection: socket.socket, address: Any) -> None:
        """At the limit the oldest slow client goes. Refusing the newest would let slow ones shut out `/health`."""
        stream = _PatientStream(connection, max_buffer_size=2 * _MOST_REQUEST_BYTES)
        self._http.handle_stream(stream, address)
        self._streams = [*(each for each in self._streams if not each.closed()), stream]
        if len(self._streams) > MOST_CONNECTIONS:
            next(each for each in self._streams if each not in self._being_answered).close()

    def _take(self, request: HTTPServerRequest) -> None:
        connection = cast(HTTP1Connection, request.connection)
        send = partial(self._send, request)
        if request.method not in ("GET", "HEAD"):
            send(Answer.of_error("there are only GET and HEAD", HTTPStatus.NOT_IMPLEMENTED))
        elif isinstance(answer := self._respond(Request.of(request.uri or "")), Answer):
            send(answer)
        else:
            self._being_answered.add(connection.stream)
            asyncio.wrap_future(answer).add_done_callback(lambda done: send(_result_of(done)))

    def _send(self, request: HTTPServerRequest, answer: Answer) -> None:
        connection, has_body = cast(HTTP1Connection, request.connection), request.method != "HEAD"
        self._being_answered.discard(connection.stream)
        status = ResponseStartLine("HTTP/1.1", answer.status.value, answer.status.phrase)
        headers = HTTPHeaders(answer.headers | self._permission_for(request) | {"Date": formatdate(usegmt=True)})
        connection.write_headers(status, headers, answer.body if has_body else b"")
        connection.finish()
        if connection.stream.writing():
            asyncio.get_running_loop().call_later(self._timeout_seconds, connection.stream.close)

    def _permission_for(self, request: HTTPServerRequest) -> dict[str, str]:
        """The headers by which a browser lets a page of another origin read the answer."""
        if not self._allow_origins:
            return {}
        origin = "*" if "*" in self._allow_origins else request.headers.get("Origin", "")
        if origin not in self._allow_origins:
            return {"Vary": "Origin"}
        return {"Vary": "Origin", "Access-Control-Allow-Origin": origin, "Access-Control-Expose-Headers": "*"}


def _result_of(done: asyncio.Future[Answer]) -> Answer:
    if error := done.exception():
        return Answer.of_error(str(error), HTTPStatus.INTERNAL_SERVER_ERROR)
    return done.result()
