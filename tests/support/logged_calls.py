"""The `pqpf` command, with a service that logs when it hands a job to its worker.

Only the first job gets `service.deadline`. A short one can then end a hung worker, and not also the start of the next.
"""

import sys
from datetime import timedelta

import structlog

from pqpf_core.worker import Worker

WITH_LOGGED_CALLS = [sys.executable, "-m", "tests.support.logged_calls"]


class LoggingWorker(Worker):
    has_been_called = False

    def _call(self, child, task, deadline):
        structlog.get_logger().info("calling the worker")
        if self.has_been_called:
            deadline = timedelta(hours=1)
        self.has_been_called = True
        return super()._call(child, task, deadline)


if __name__ == "__main__":
    from unittest import mock

    from daemon.cli import main

    with mock.patch("daemon.producing.dispatcher.Worker", LoggingWorker):
        main()
