"""Logs on standard error: JSON under systemd, readable elsewhere."""

import logging
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from typing import Any

import structlog
from structlog.typing import EventDict

from pqpf_core.times import format_time


def configure_logs(*, without: Collection[str] = ()) -> None:
    """`PQPF_LOG=json` or `text` overrides the choice. Events named in `without` are dropped."""

    def select(_logger: Any, _level: str, event: EventDict) -> EventDict:
        if event["event"] in without:
            raise structlog.DropEvent
        return event

    under_systemd = "JOURNAL_STREAM" in os.environ or "INVOCATION_ID" in os.environ
    style = os.environ.get("PQPF_LOG", "json" if under_systemd and not sys.stderr.isatty() else "text")
    readable = structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False, pad_event_to=22)
    structlog.configure(
        processors=[
            select,
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ", utc=True),
            _plain_values,
            structlog.processors.JSONRenderer(default=str) if style == "json" else readable,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _StandardError(),
    )


class _StandardError:
    def info(self, line: str) -> None:
        # A log on a full disk must not stop the forecasts.
        with suppress(OSError):
            # Looked up for each line, because a progress bar swaps the stream to keep lines above itself.
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    warning = error = critical = info


def _plain_values(_logger: Any, _level: str, event: EventDict) -> EventDict:
    present = {key: value for key, value in event.items() if value is not None}
    return {key: format_time(value) if isinstance(value, datetime) else value for key, value in present.items()}
