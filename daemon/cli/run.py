"""`pqpf run`: the service."""

import sys
from contextlib import nullcontext
from typing import Annotated

import structlog
from typer import Option

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile
from daemon.runtime.signals import stopping_on_signal
from pqpf_core.errors import PqpfError

log = structlog.get_logger()


def run(
    config: ConfigFile = DEFAULT_CONFIG,
    once: Annotated[bool, Option("--once", help="Work off what is there, then exit.")] = False,
) -> None:
    """Watch for input and publish products."""
    # The imports take a moment, and a stop during it should be as clean as a later one.
    with stopping_on_signal(sys.exit):
        from daemon.planner import State
        from daemon.service.loop import Service
        from pqpf_core.config.loading import load_config

        service = Service(load_config(config))
    with stopping_on_signal(service.stop), service, service.recording_health() if once else nullcontext():
        if not once:
            service.serve()
        else:
            plan = service.process_available(service.live_runs(), report_old_runs=True)
            if not service.is_stopping and service.calibrate_if_due():
                plan = service.process_available(service.live_runs())
            if not service.is_stopping:
                service.check_watches()
            if not service.is_stopping:
                service.score()
            service.apply_retention()
            for product, decision in plan.decisions.items():
                if decision.state is State.WAITING:
                    log.warning("left waiting", **product.for_the_log(), reason=decision.reason)
            if failed := plan.failures:
                planned = f"{len(plan.decisions)} leads" + (f" and {len(plan.totals)} totals" if plan.totals else "")
                raise PqpfError(f"{len(failed)} of {planned} failed; the first: {failed[0]}")
    log.info("stopped")
