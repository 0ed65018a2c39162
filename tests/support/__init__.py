"""What the tests share."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from tests.support.forking import run_forked

PQPF = [sys.executable, "-m", "daemon"]

DEADLINE_SECONDS = 300
"""For a wait. It is there to end a test that hangs, so the busiest machine must stay far below it."""


def require(condition, reason):
    """Skip without something from outside, except in CI, where it must be there."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def pqpf(*arguments, succeeds=True):
    """Run the real command. It must never show a traceback. With `succeeds=None`, it may end either way."""
    result = run_forked(list(map(str, arguments)), timeout=3 * DEADLINE_SECONDS)
    assert "Traceback" not in result.stderr, result.stderr
    assert succeeds in (None, result.returncode == 0), result.stdout + result.stderr
    return result


def eventually(condition, seconds=DEADLINE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"the condition did not come true in {seconds} s"
        time.sleep(0.02)
    return result


def gdal(*command, given=None):
    require(shutil.which(command[0]), "GDAL's command-line tools are not installed")
    return subprocess.run(list(map(str, command)), input=given, capture_output=True, text=True, check=True).stdout
