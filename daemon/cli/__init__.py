"""The `pqpf` command. Each command imports what it needs when called, so that `--help` and `status` are quick."""

import atexit
import gc
import os
import sqlite3
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from daemon.cli import (
    areas,
    backup,
    calibrate,
    check,
    climatology,
    demo,
    forecast,
    init,
    models,
    plot,
    point,
    replay,
    run,
    scores,
    status,
    train,
    verify,
    view,
)
from daemon.runtime.logs import configure_logs
from pqpf_core.errors import PqpfError
from pqpf_core.formats.reader_process import reading_apart

_SECTIONS = {
    "Getting started": ("demo", "init", "check"),
    "Forecasting": ("run", "status", "forecast"),
    "Looking at products": ("point", "area", "scenarios", "plot", "view"),
    "Fitting": ("calibrate", "train", "models"),
    "Checking": ("scores", "verify", "replay", "climatology"),
    "Recovering": ("backup", "restore"),
}


class _Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Under headings, each with the whole first line of its help."""
        width = max(map(len, self.commands))
        for heading, names in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), _summary(self.commands[name].help)) for name in names])


def _summary(help: str | None) -> str:
    return (help or "").partition("\n")[0]


def _print_version(is_asked_for: bool) -> None:
    if is_asked_for:
        typer.echo(f"pqpf {version('pqpf')}")
        raise typer.Exit


app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def _options(
    show_version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Calibrated hourly precipitation probabilities from one deterministic forecast. All times are UTC."""


for command in (
    demo.demo,
    forecast.forecast,
    init.init,
    check.check,
    run.run,
    status.status,
    scores.scores,
    calibrate.calibrate,
    train.train,
    replay.replay,
    verify.verify,
    climatology.climatology,
    backup.backup,
    backup.restore,
):
    app.command()(command)
# A western longitude or a southern latitude must not be taken for an option.
for with_position in (point.point, areas.area, areas.scenarios):
    app.command(context_settings={"ignore_unknown_options": True})(with_position)
app.command()(plot.plot)
app.command()(view.view)
app.add_typer(models.app, name="models")


def tune_environment() -> None:
    """For torch, which is not loaded yet, and for every child process."""
    # A wide network touches gigabytes of fresh memory for each lead, which huge pages make cheaper.
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    # Large blocks go straight back to the system, since on the heap they leave holes of a tenth of the peak.
    tunables = {"hugetlb": 1, "mmap_threshold": 2**23, "trim_threshold": 2**25}
    os.environ.setdefault("GLIBC_TUNABLES", ":".join(f"glibc.malloc.{key}={n}" for key, n in tunables.items()))
    # With an arena for each thread, the worker would keep each thread's peak.
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")
    # Threads that spin while they wait for each other make training 3 to 15 times as slow beside any busy process.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def main() -> None:
    configure_logs()
    tune_environment()
    # Looking for garbage among torch's objects would take a second, only to exit.
    atexit.register(gc.freeze)
    try:
        with reading_apart():
            app(prog_name="pqpf")
    except PqpfError as error:
        sys.exit(f"pqpf: {error}")
    except sqlite3.OperationalError as error:
        sys.exit(f"pqpf: the ledger cannot be written: {error}; is the disk full?")
    except OSError as error:
        if error.filename is None:
            raise
        sys.exit(f"pqpf: {error.filename}: {error.strerror}")
