"""The viewer's work, done in a child process so that no forecast ever waits for it."""

import gc
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from functools import partial
from http import HTTPStatus

from daemon.runtime.priority import lower_priority
from daemon.runtime.web import Answer, Request
from daemon.viewer.settings import AREA_ROUTE, FORECAST_ROUTE, ViewerSettings
from pqpf_core.storage.s3 import SCHEME
from pqpf_core.worker import Worker, WorkerLostError

_DEADLINE = timedelta(minutes=5)
MOST_FORECASTS_UNDER_WAY = 32
MOST_AREAS_UNDER_WAY = 16
MOST_PAGES_UNDER_WAY = 64
"""Requests that are being answered or waiting. More are refused at once."""

_PAGE_LINES = 2
"""So that a meteogram does not hold up the maps."""

_FORECAST_LINES_TO_A_BUCKET = 4
"""A folder gets one. There is nothing to wait for, and threads that take turns at the interpreter are slower."""


class _Queue:
    """First come, first served. Only the web server's thread submits to it."""

    def __init__(self, lines: int, limit: int) -> None:
        self._threads, self._limit = ThreadPoolExecutor(lines), limit
        self._under_way: list[Future[Answer]] = []

    def submit(self, ask: Callable[[], Answer]) -> Answer | Future[Answer]:
        self._under_way = [answer for answer in self._under_way if not answer.done()]
        if len(self._under_way) >= self._limit:
            refusal = f"{self._limit} requests are under way already; try again in a moment"
            return Answer.of_error(refusal, HTTPStatus.SERVICE_UNAVAILABLE)
        self._under_way.append(self._threads.submit(ask))
        return self._under_way[-1]


class ViewerProcess:
    """The child starts with the first request, so a viewer that nobody opens costs nothing."""

    def __init__(self, settings: ViewerSettings) -> None:
        forecast_lines = _FORECAST_LINES_TO_A_BUCKET if settings.url.startswith(SCHEME) else 1
        self._worker: Worker[Request, Answer] = Worker(_start, settings, lines=_PAGE_LINES + forecast_lines + 1)
        self._pages = _Queue(_PAGE_LINES, MOST_PAGES_UNDER_WAY)
        self._queues = {
            FORECAST_ROUTE: _Queue(forecast_lines, MOST_FORECASTS_UNDER_WAY),
            AREA_ROUTE: _Queue(1, MOST_AREAS_UNDER_WAY),
        }

    def __call__(self, request: Request) -> Answer | Future[Answer]:
        return self._queues.get(request.path, self._pages).submit(partial(self._ask_child, request))

    def _ask_child(self, request: Request) -> Answer:
        try:
            return self._worker.call(request, _DEADLINE)
        except (WorkerLostError, OSError) as error:
            return Answer.of_error(str(error), HTTPStatus.SERVICE_UNAVAILABLE)

    def close(self) -> None:
        self._worker.close()


def _start(settings: ViewerSettings) -> Callable[[Request], Answer]:
    lower_priority(settings.niceness)
    from daemon.runtime.logs import configure_logs
    from daemon.viewer.routes import Routes

    configure_logs()
    routes = Routes(settings)
    # Looking for garbage among the libraries' objects would now and then hold up every answer for half a second.
    gc.freeze()
    return routes
