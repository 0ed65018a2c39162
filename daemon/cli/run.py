"""`pqpf run`: the service."""

import sys
from typing import Annotated

import structlog
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile
from daemon.runtime.signals import stopping_on_signal

log = structlog.get_logger()


def run(
    config: ConfigFile = DEFAULT_CONFIG,
    once: Annotated[bool, Option("--once", help="Work off what is there, then exit.")] = False,
) -> None:
    """Watch for input and publish products."""
    # The imports take a moment, and a stop during it should be as clean as a later one.
    with stopping_on_signal(sys.exit):
        from daemon.service.loop import Service
        from daemon.service.once import OneOffService
        from pqpf_core.config.loading import load_config

        service = (OneOffService if once else Service)(load_config(config))
    with stopping_on_signal(service.stop), service:
        if isinstance(service, OneOffService):
            service.run_once()
        else:
            service.serve()
    log.info("stopped")
