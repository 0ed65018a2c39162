"""The `pqpf` command in a real process, forked from one that has already imported the large libraries.

Importing them takes longer than most tests' work. Services, and commands that get signals, start from nothing.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [__name__, "daemon.cli", "daemon.service.once", "trainer.monthly", "trainer.verification.report", "torch._dynamo"]
)


def run_forked(arguments, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = Path(folder, "out"), Path(folder, "err")
        process = _CONTEXT.Process(target=_main, args=(arguments, dict(os.environ), streams))
        process.start()
        process.join(timeout)
        is_overdue = process.is_alive()
        process.kill()
        process.join()
        # Otherwise a command that hangs would pass for one that refuses.
        assert not is_overdue, f"pqpf {' '.join(arguments)} did not end in {timeout} s:\n{streams[1].read_text()}"
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in streams))


def _main(arguments, environment, streams):
    from daemon.cli import main

    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["pqpf", *arguments]
    main()
