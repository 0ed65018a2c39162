"""A read-only S3 on loopback that delays every request and counts what it sends.

moto would need every object in memory, and would take a core from the service that is being timed.
"""

import bisect
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

_PAGE_KEYS = 1000


@dataclass(frozen=True)
class StoredObject:
    size: int
    read: Callable[[int, int], bytes]
    """From a start up to a stop. Content is made when it is asked for."""
    message_size: int = 0
    """Of the one GRIB message in it that is wanted. An inventory has none."""


class SlowBuckets(ThreadingHTTPServer):
    """Objects are named `bucket/key`."""

    def __init__(self, delay_seconds: float) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.delay_seconds = f"http://127.0.0.1:{self.server_port}", delay_seconds
        self.objects: dict[str, StoredObject] = {}
        self.names: list[str] = []
        self.sent: list[tuple[str, int]] = []
        """For each request, its path and the bytes of the answer's body."""
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def add(self, objects: Mapping[str, StoredObject]) -> None:
        self.objects |= objects
        self.names = sorted(self.objects)

    def remove(self, names: Iterable[str]) -> None:
        unwanted = set(names)
        self.names = [name for name in self.names if name not in unwanted]
        self.objects = {name: self.objects[name] for name in self.names}

    def megabytes(self, prefix: str = "") -> float:
        return sum(size for path, size in self.sent if path.startswith(prefix)) / 1e6


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True
    server: SlowBuckets

    def do_GET(self) -> None:
        time.sleep(self.server.delay_seconds)
        address = urlsplit(self.path)
        name, query = unquote(address.path).strip("/"), parse_qs(address.query)
        if "list-type" in query:
            page = self._page(name, query.get("prefix", [""])[0], query.get("continuation-token", [""])[0])
            self._answer(name, 200, page, len(page))
        elif (found := self.server.objects.get(name)) is None:
            error = b"<Error><Code>NoSuchKey</Code></Error>"
            self._answer(name, 404, error, len(error))
        elif self.command == "HEAD":
            self._answer(name, 200, b"", found.size)
        elif "Range" in self.headers:
            first, _, last = self.headers["Range"].removeprefix("bytes=").partition("-")
            start, stop = int(first), min(int(last or found.size) + 1, found.size)
            self._answer(name, 206, found.read(start, stop), stop - start, f"bytes {start}-{stop - 1}/{found.size}")
        else:
            self._answer(name, 200, found.read(0, found.size), found.size)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, *_: object) -> None:
        """The benchmark prints its own account."""

    def _page(self, bucket: str, prefix: str, resume_at: str) -> bytes:
        names, start = self.server.names, f"{bucket}/{prefix}"
        first = bisect.bisect_left(names, resume_at or start)
        found = [name for name in names[first : first + _PAGE_KEYS + 1] if name.startswith(start)]
        entries = "".join(
            f"<Contents><Key>{name.partition('/')[2]}</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified>"
            f"<ETag>&quot;{0:032}&quot;</ETag><Size>{self.server.objects[name].size}</Size>"
            "<StorageClass>STANDARD</StorageClass></Contents>"
            for name in found[:_PAGE_KEYS]
        )
        more = "<IsTruncated>false</IsTruncated>"
        if len(found) > _PAGE_KEYS:
            more = f"<IsTruncated>true</IsTruncated><NextContinuationToken>{found[-1]}</NextContinuationToken>"
        return f"<ListBucketResult>{more}{entries}</ListBucketResult>".encode()

    def _answer(self, name: str, status: int, body: bytes, length: int, content_range: str | None = None) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.send_header("ETag", f'"{0:032}"')
        self.send_header("Last-Modified", "Thu, 01 Jan 2026 00:00:00 GMT")
        if content_range:
            self.send_header("Content-Range", content_range)
        self.end_headers()
        body = b"" if self.command == "HEAD" else body
        self.server.sent.append((name, len(body)))
        self.wfile.write(body)
