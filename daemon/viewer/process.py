"""The viewer's work, done in a child process so that no forecast ever waits for it."""

import os
from collections.abc import Callable
from datetime import timedelta
from http import HTTPStatus

from daemon.runtime.web import Answer, Request
from daemon.viewer.settings import ViewerSettings
from pqpf_core.worker import Worker, WorkerLostError

_DEADLINE = timedelta(minutes=5)


class ViewerProcess:
    """The child starts with the first request, so a viewer that nobody opens costs nothing."""

    def __init__(self, settings: ViewerSettings) -> None:
        # Two lines, so that a meteogram does not hold up the maps.
        self._worker: Worker[Request, Answer] = Worker(_start, settings, lines=2)

    def __call__(self, request: Request) -> Answer:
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
