"""Time `pqpf verify` on a CONUS lead against the first release, and compare every score of the two."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.measuring import conclude, describe_processor, in_fresh_process
from benchmarks.verification_speed import stepping
from benchmarks.verification_speed.archive import LAST_RUN, TIMED_LEADS, WEIGHTS_NAME, write_archive, write_weights
from benchmarks.verification_speed.comparison import largest_differences
from pqpf_core.times import HOUR
from tests.support.sites import period

RELEASE = "c247e0f"
CHECKOUT = Path(__file__).resolve().parents[2]
TOLERANCE = 1e-5
"""Relative. Both releases smooth in float32, whose rounding reaches about a tenth of this."""


def export_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def start_verify(code: Path, site: Path, configuration: str) -> "subprocess.Popen[str]":
    """With a state of its own, so that each release decodes the observations for itself."""
    site.mkdir(parents=True)
    (site / "pqpf.toml").write_text(configuration)
    runs = period(LAST_RUN - (TIMED_LEADS[-1] - TIMED_LEADS[0]) * HOUR, LAST_RUN)
    command = [sys.executable, stepping.__file__, "verify", "-c", site / "pqpf.toml", *runs, "--out", site / "report"]
    environment = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=code, env=environment
    )


def time_next_lead(process: "subprocess.Popen[str]") -> list[float]:
    """Seconds on the clock and of the processor."""
    print(file=process.stdin, flush=True)
    return [float(seconds) for seconds in process.stdout.readline().split()]


def compare(case: str, release: Path, folder: Path, configuration: str) -> dict[str, bool]:
    """The two take turns, a lead at a time. The first lead, which loads and compiles, and the report are not timed."""
    with ExitStack() as running:
        old = running.enter_context(start_verify(release, folder / "old", configuration))
        new = running.enter_context(start_verify(CHECKOUT, folder / "new", configuration))
        for process in (old, new):
            if not process.stdout.readline():
                sys.exit("verify ended before its first lead")
        seconds = [[time_next_lead(old), time_next_lead(new)] for _ in TIMED_LEADS]
        for process in (old, new):
            print(file=process.stdin, flush=True)
        for process in (old, new):
            if not process.communicate()[0].startswith(f"Scored {1 + len(TIMED_LEADS)} "):
                sys.exit("verify did not score every lead")

    (old_clock, old_processor), (new_clock, new_processor) = np.mean(seconds, axis=0)
    differences = largest_differences(folder / "old/report", folder / "new/report")
    print(f"{case}, seconds a lead at {RELEASE} and now, at a load average of {os.getloadavg()[0]:.1f}:")
    print(f"  clock     {old_clock:6.2f} {new_clock:6.2f}   {old_clock / new_clock:.1f} times as fast")
    print(f"  processor {old_processor:6.2f} {new_processor:6.2f}   {old_processor / new_processor:.1f} times as fast")
    print("  largest relative difference:", ", ".join(f"{name} {value:.1e}" for name, value in differences.items()))
    sys.stdout.flush()
    return {
        f"{case}: three times as fast on the clock": old_clock >= 3 * new_clock,
        f"{case}: the same counts, and every score within {TOLERANCE:g}": max(differences.values()) <= TOLERANCE,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real files")
    data = parser.parse_args().data.resolve()
    print(describe_processor())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        release, weights = folder / "release", folder / WEIGHTS_NAME
        export_release(release)
        in_fresh_process(write_weights, weights)
        configuration = write_archive(data, folder / "feeds")
        targets = compare("Width 16", release, folder / "network", f'{configuration}[model]\nweights = "{weights}"\n')
        targets |= compare("No weights", release, folder / "reference", configuration)
    conclude(targets)


if __name__ == "__main__":
    main()
