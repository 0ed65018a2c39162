"""The viewer's work, done in a child process so that no forecast ever waits for it."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from http import HTTPStatus

from daemon.runtime.web import Answer, Request
from daemon.viewer.settings import FORECAST_ROUTE, ViewerSettings
from pqpf_core.storage.s3 import SCHEME
from pqpf_core.worker import Worker, WorkerLostError

_DEADLINE = timedelta(minutes=5)
MOST_FORECASTS_UNDER_WAY = 32
"""Requests for a forecast, being answered or waiting. More are refused at once."""

_PAGE_LINES = 2
"""So that a meteogram does not hold up the maps."""

_FORECAST_LINES_TO_A_BUCKET = 4
"""A folder gets one. There is nothing to wait for, and threads that take turns at the interpreter are slower."""


class ViewerProcess:
    """The child starts with the first request, so a viewer that nobody opens costs nothing."""

    def __init__(self, settings: ViewerSettings) -> None:
        forecast_lines = _FORECAST_LINES_TO_A_BUCKET if settings.url.startswith(SCHEME) else 1
        self._worker: Worker[Request, Answer] = Worker(_start, settings, lines=_PAGE_LINES + forecast_lines)
        self._page_lines = threading.Semaphore(_PAGE_LINES)
        self._forecasts_under_way = threading.Semaphore(MOST_FORECASTS_UNDER_WAY)
        # Unlike a semaphore, its queue is strictly first come, first served.
        self._forecast_lines = ThreadPoolExecutor(forecast_lines)

    def __call__(self, request: Request) -> Answer:
        if request.path != FORECAST_ROUTE:
            with self._page_lines:
                return self._ask_child(request)
        if not self._forecasts_under_way.acquire(blocking=False):
            refusal = f"{MOST_FORECASTS_UNDER_WAY} requests are under way already; try again in a moment"
            return Answer.of_json({"error": refusal}, HTTPStatus.SERVICE_UNAVAILABLE)
        try:
            return self._forecast_lines.submit(self._ask_child, request).result()
        finally:
            self._forecasts_under_way.release()

    def _ask_child(self, request: Request) -> Answer:
        try:
            return self._worker.call(request, _DEADLINE)
        except (WorkerLostError, OSError) as error:
            return Answer.of_json({"error": str(error)}, HTTPStatus.SERVICE_UNAVAILABLE)

    def close(self) -> None:
        self._worker.close()


def _start(settings: ViewerSettings) -> Callable[[Request], Answer]:
    os.nice(settings.niceness)
    from daemon.runtime.logs import configure_logs
    from daemon.viewer.routes import Routes

    configure_logs()
    return Routes(settings)
