"""Waits that end, and say what they were for."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from tests.support.sites import RunningService

DEADLINE_SECONDS = 3600
_SETBACKS = "calibration failed", "calibration refused", "calibration of totals refused"
"""After these, the calibrated products that a benchmark waits for do not come."""


def wait_for(
    service: RunningService,
    awaited: str,
    condition: Callable[[], object],
    *,
    seconds: float = DEADLINE_SECONDS,
    pause_seconds: float = 1,
) -> float:
    """The time at which the condition came true. Looking often takes the processor from what is being timed."""
    deadline = time.monotonic() + seconds
    while not condition():
        cause = _setback(service)
        if cause is None and time.monotonic() > deadline:
            cause = f"{seconds:g} s have passed"
        if cause:
            service.process.kill()
            raise SystemExit(f"{service.log.read_text()[-3000:]}\ngave up waiting for {awaited}: {cause}")
        time.sleep(pause_seconds)
    return time.time()


def _setback(service: RunningService) -> str | None:
    if service.process.poll() is not None:
        return f"the service ended with code {service.process.returncode}"
    log = service.log.read_text()
    return next((setback for setback in _SETBACKS if f'"{setback}"' in log), None)


def run_to_end(command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> str:
    """What the command printed."""
    name = " ".join(map(str, command))
    try:
        ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    except subprocess.TimeoutExpired:
        raise SystemExit(f"gave up waiting for `{name}` to end: {DEADLINE_SECONDS} s have passed") from None
    if ended.returncode:
        raise SystemExit(f"{ended.stdout[-2000:]}{ended.stderr[-2000:]}\n`{name}` failed")
    return ended.stdout
