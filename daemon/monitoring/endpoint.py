"""The service's port: `/health`, `/metrics` and the viewer, from a thread that never touches the ledger."""

import time
from concurrent.futures import Future
from http import HTTPStatus

import structlog

from daemon.monitoring.metrics import Metrics
from daemon.monitoring.probes import answer_probe
from daemon.runtime.faults import LastingFault
from daemon.runtime.web import Answer, Request, Responder, WebServer
from pqpf_core.config.connections import Http

log = structlog.get_logger()

_RETRY_SECONDS = 30


class Endpoint:
    """A port that is taken is tried again and again, and never keeps a forecast from going out."""

    def __init__(self, http: Http, metrics: Metrics, viewer: Responder | None) -> None:
        self._listen, self._metrics, self._viewer = http.listen, metrics, viewer
        self._allow_origins = http.allow_origins
        self._server: WebServer | None = None
        self._tried_at = -float("inf")
        self.fault = LastingFault(f"listen on {self._listen} (http.listen)")

    def advance(self) -> None:
        if self._listen == "off" or self._server or time.monotonic() < self._tried_at + _RETRY_SECONDS:
            return
        self._tried_at = time.monotonic()
        try:
            self._server = WebServer(self._listen, self._answer, allow_origins=self._allow_origins)
        except OSError as error:
            self.fault.record(error)
            return
        self.fault.clear()
        log.info("listening", url=self._server.url)

    def close(self) -> None:
        if self._server is not None:
            self._server.close()

    def _answer(self, request: Request) -> Answer | Future[Answer]:
        if answer := answer_probe(request.path, self._metrics):
            return answer
        if self._viewer is None:
            return Answer.of_json({"error": "there are /health, /live and /metrics"}, HTTPStatus.NOT_FOUND)
        return self._viewer(request)
