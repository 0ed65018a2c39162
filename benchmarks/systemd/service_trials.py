"""Trials of pqpf@.service: its start, its watchdog, its restarts and its stop. Each yields targets and verdicts."""

import time
from collections.abc import Iterator

from benchmarks.systemd import manual
from benchmarks.systemd.domain import PRODUCTS, Domain
from benchmarks.systemd.guest import comes_true
from benchmarks.systemd.unit import Unit

Verdicts = Iterator[tuple[str, bool]]

_STOPPED = '"event": "stopped"'


def first_start(domain: Domain) -> Verdicts:
    service = domain.service
    checked = domain.pqpf("check")
    print(checked.output)
    yield "`check` passes through the systemd-run line", checked.exit_code == 0 and "can be written" in checked.output

    domain.guest.run(manual.command("enable --now pqpf@conus"))
    yield "the service reports that it is ready", service["ActiveState"] == "active"
    domain.deliver_lead()
    yield "a dropped file gives a product that another account reads", domain.publishes()
    yield "systemctl shows its status", service["StatusText"] == "serving"
    yield "/health answers", domain.is_healthy()
    yield "it logs JSON to the journal", '"event": "started"' in service.journal()
    is_calibrated = comes_true(lambda: domain.record().get("method") == "regression")
    yield "it fits a calibration and replaces the product", is_calibrated
    status = domain.pqpf("status --json")
    yield "`status` works beside it", status.exit_code == 0 and "regression" in status.output


def watchdog(domain: Domain) -> Verdicts:
    service = domain.service
    last_ping = service["WatchdogTimestampMonotonic"]
    is_pinging = comes_true(lambda: service["WatchdogTimestampMonotonic"] != last_ping)
    yield "a healthy service pings and is left alone", is_pinging and service["NRestarts"] == "0"

    stopped, processes, products = service["MainPID"], service.processes(), _list_products(domain)
    domain.guest.run(f"kill -STOP {stopped}")
    began = time.monotonic()
    domain.deliver_lead()
    has_fired = comes_true(lambda: "Watchdog timeout" in service.journal())
    print(f"The watchdog fired {time.monotonic() - began:.0f} s after SIGSTOP")
    yield "the watchdog restarts a stopped process", has_fired and _is_replaced(service, stopped)
    yield "none of its processes is left", not set(processes) & set(service.processes())
    yield "a file that came meanwhile gives its product", domain.publishes()
    yield "earlier products are not made again", products < _list_products(domain)


def kill_and_stop(domain: Domain) -> Verdicts:
    service = domain.service
    killed = service["MainPID"]
    domain.guest.run(f"kill -KILL {killed}")
    yield "it starts again after SIGKILL", _is_replaced(service, killed)

    running = service["MainPID"]
    is_refused = domain.guest.attempt(f"systemctl reload {service.name}").exit_code != 0
    yield "`reload` is refused and leaves it running", is_refused and service["MainPID"] == running

    began, stops = time.monotonic(), service.journal().count(_STOPPED)
    service.systemctl("stop")
    print(f"Stopping took {time.monotonic() - began:.0f} s")
    is_clean = service["Result"] == "success" and service.journal().count(_STOPPED) == stops + 1
    yield "`stop` ends it cleanly, with no process left", is_clean and not service.processes()


def _is_replaced(service: Unit, pid: str) -> bool:
    return comes_true(lambda: service["MainPID"] not in ("0", pid) and service["ActiveState"] == "active")


def _list_products(domain: Domain) -> set[str]:
    return set(domain.guest.run(f"find {PRODUCTS} -name '*.grib2' -printf '%p %T@\\n'").splitlines())
