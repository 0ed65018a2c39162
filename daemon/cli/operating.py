"""Commands that set up, run and inspect a service."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import structlog
import typer
from typer import Argument, Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, ConfigFile
from daemon.signals import stopping_on_signal
from pqpf_core.errors import PqpfError

log = structlog.get_logger()


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where pqpf.toml goes.")] = Path(),
    preset: Annotated[Literal["graf", "graf-s3", "hrrr"], Option(help="The feeds to start from.")] = "graf",
) -> None:
    """Write a commented pqpf.toml."""
    from daemon.presets import write_preset

    path = write_preset(preset, folder)
    typer.echo(
        f"Wrote {path}. Read it through, then run: pqpf run -c {path}\nTo try its feeds first: pqpf check -c {path}"
    )


def check(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Try the configuration, sources, terrain, weights and a GRIB round trip."""
    from daemon.checks import run_checks
    from pqpf_core.config.loading import load_config

    failures = []
    for finding in run_checks(load_config(config)):
        typer.echo(f"{finding.grade:<8}{finding.subject:<15}{finding.text}")
        failures += [finding.subject] * (finding.grade == "FAILED")
    if failures:
        raise PqpfError(f"{config}: not ready; mend {', '.join(failures)}")


def run(
    config: ConfigFile = DEFAULT_CONFIG,
    once: Annotated[bool, Option("--once", help="Work off what is there, then exit.")] = False,
) -> None:
    """Watch for input and publish products."""
    # The imports take a moment, and a stop during it should be as clean as a later one.
    with stopping_on_signal(sys.exit):
        from daemon.service.loop import Service
        from daemon.service.planner import State
        from pqpf_core.config.loading import load_config

        service = Service(load_config(config))
    with stopping_on_signal(service.stop), service:
        if not once:
            service.serve()
        else:
            verdicts = service.work_off(service.live_window(), survey=True).verdicts
            if not service.is_stopping and service.calibrate_if_due():
                verdicts = service.work_off(service.live_window()).verdicts
            service.sweep()
            for (init_time, lead), verdict in verdicts.items():
                if verdict.state is State.WAITING:
                    log.warning("left waiting", run=init_time, lead=lead, reason=verdict.reason)
            if failed := [verdict.reason for verdict in verdicts.values() if verdict.state is State.FAILED]:
                raise PqpfError(f"{len(failed)} of {len(verdicts)} leads failed; the first: {failed[0]}")
    log.info("stopped")


def status(
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    runs: Annotated[int, Option(min=1, help="How many recent runs to show.")] = 12,
) -> None:
    """Show recent runs by lead, and why anything waits."""
    from daemon.service.loop import utc_now
    from daemon.status import describe, read_status
    from pqpf_core.config.loading import load_config

    found = read_status(load_config(config), utc_now(), runs)
    typer.echo(found.model_dump_json(indent=1) if as_json else describe(found))
