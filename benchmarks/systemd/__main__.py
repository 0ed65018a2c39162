"""Boots Debian, installs pqpf as docs/install.md says, and tries the units. Run it as root on Debian, on x86-64."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.measuring import conclude
from benchmarks.systemd import installation, sandbox_trials, service_trials, training_trials
from benchmarks.systemd.domain import Domain
from benchmarks.systemd.guest import GuestError, booted
from benchmarks.systemd.image import find_or_build_image
from benchmarks.systemd.service_trials import Verdicts
from pqpf_core.times import DAY, HOUR, next_month

Trial = Callable[[Domain], Verdicts]

_FIRST_BOOT: tuple[Trial, ...] = (
    service_trials.first_start,
    sandbox_trials.sandbox,
    training_trials.start_beside_busy_service,
    training_trials.failed_training,
    training_trials.timer,
    service_trials.watchdog,
    service_trials.kill_and_stop,
    training_trials.end_of_training,
    training_trials.network,
    sandbox_trials.drop_ins,
)
"""In this order, since each goes on from where the one before ended."""


def try_units(folder: Path, scratch: Path) -> dict[str, bool]:
    image, console_log = find_or_build_image(folder), folder / "console.log"
    console_log.unlink(missing_ok=True)
    # The guest's clock starts before the timer's 03:00, and early in a month so that it stays within that month.
    run = next_month(datetime.now(UTC)) + DAY
    with booted(image, run + HOUR, console_log) as guest:
        print(guest.run("systemctl --version | sed -n 1p; uname -r"), flush=True)
        installation.prepare(guest)
        print(installation.install(guest, "--preset graf conus"), flush=True)
        is_unchanged = installation.install(guest, "conus") == "Kept /etc/pqpf/conus/pqpf.toml"
        verdicts = {"the script changes nothing when repeated": is_unchanged}
        installation.compile_imports(guest)
        domain = Domain(guest, scratch, run)
        domain.set_up()
        verdicts |= _run_trials(domain, _FIRST_BOOT)
        guest.power_off()
    with booted(image, run + DAY + 12 * HOUR, console_log) as domain.guest:
        verdicts |= _run_trials(domain, [training_trials.after_a_night_off])
        domain.guest.power_off()
    return verdicts


def _run_trials(domain: Domain, trials: Iterable[Trial]) -> dict[str, bool]:
    verdicts: dict[str, bool] = {}
    for trial in trials:
        for target, is_met in trial(domain):
            print(f"{datetime.now(UTC):%H:%M:%S} {'yes' if is_met else 'NO '} {target}", flush=True)
            verdicts[target] = is_met
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps the disk, which later runs reuse, and the console's log")
    folder = parser.parse_args().folder.resolve()
    if os.geteuid() or not all(map(shutil.which, ("debootstrap", "qemu-system-x86_64", "mke2fs"))):
        raise SystemExit("this needs root, and Debian's packages debootstrap, qemu-system-x86 and e2fsprogs")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            verdicts = try_units(folder, Path(scratch))
    except GuestError as error:
        raise SystemExit(f"{error}\nThe guest's journal is in {folder / 'console.log'}") from None
    conclude(verdicts)


if __name__ == "__main__":
    main()
