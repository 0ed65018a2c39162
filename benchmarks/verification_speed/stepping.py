"""The `pqpf` command of the working folder's code, which reports its clocks and pauses after each verified lead.

This file is run as a script under any commit, so it uses only what all have.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil


def processor_seconds() -> float:
    """With those of the child that decodes GRIB."""
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:4]) for process in (own, *own.children(recursive=True)))


@contextmanager
def pausing_progress_bar(_title: str) -> Iterator[Callable[[float], None]]:
    began = time.perf_counter(), processor_seconds()

    def after_lead(_share: float) -> None:
        nonlocal began
        print(time.perf_counter() - began[0], processor_seconds() - began[1], flush=True)
        input()
        began = time.perf_counter(), processor_seconds()

    yield after_lead


if __name__ == "__main__":
    from daemon import cli

    if not Path(cli.__file__).is_relative_to(Path.cwd()):
        sys.exit(f"{cli.__file__} is not the code in {Path.cwd()}")
    (command,) = (each.callback for each in cli.app.registered_commands if each.callback.__name__ == "verify")
    sys.modules[command.__module__].progress_bar = pausing_progress_bar
    cli.main()
