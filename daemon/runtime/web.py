"""A small HTTP server that answers GET and HEAD from one function, and nothing else."""

import json
import socket
import socketserver
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from pqpf_core.config.values import split_listen

_OWN_FILES_ONLY = "default-src 'self'; base-uri 'none'; form-action 'none'"


@dataclass(frozen=True)
class Request:
    path: str
    query: Mapping[str, str]


@dataclass(frozen=True)
class Answer:
    body: bytes
    kind: str
    status: HTTPStatus = HTTPStatus.OK
    policy: str = _OWN_FILES_ONLY
    """What a browser may load for it."""

    @classmethod
    def of_json(cls, value: Any, status: HTTPStatus = HTTPStatus.OK) -> "Answer":
        return cls(json.dumps(value, allow_nan=False).encode(), "application/json", status)


class WebServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, listen: str, answer: Callable[[Request], Answer]) -> None:
        host, port = split_listen(listen)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.answer = answer
        super().__init__((host, port), _Handler)
        self.url = f"http://{listen.rpartition(':')[0]}:{self.server_address[1]}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not the server's fault."""


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 10

    def do_GET(self) -> None:
        parts = urlsplit(self.path)
        answer = self.server.answer(Request(parts.path, dict(parse_qsl(parts.query, keep_blank_values=True))))
        self.send_response(answer.status)
        for name, value in (
            ("Content-Type", answer.kind),
            ("Content-Length", str(len(answer.body))),
            ("Content-Security-Policy", answer.policy),
            ("X-Content-Type-Options", "nosniff"),
            ("Cache-Control", "no-cache"),
        ):
            self.send_header(name, value)
        if answer.status is HTTPStatus.SERVICE_UNAVAILABLE:
            self.send_header("Retry-After", "1")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape every few seconds would drown the log."""
