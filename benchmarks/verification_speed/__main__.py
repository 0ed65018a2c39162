"""Time `pqpf verify` on a CONUS lead. Against an earlier commit, also compare every score of the two."""

import os
import select
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.commits import TODAY, Code, code_at
from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.verification_speed import stepping
from benchmarks.verification_speed.archive import LAST_RUN, TIMED_LEADS, WEIGHTS_NAME, write_archive, write_weights
from benchmarks.verification_speed.comparison import largest_differences
from pqpf_core.times import HOUR
from tests.support.sites import period

TOLERANCE = 1e-5
"""Relative. Smoothing is in float32, whose rounding reaches about a tenth of this."""

_STEP_DEADLINE_SECONDS = 600


@contextmanager
def verifying(code: Code, site: Path, configuration: str) -> Iterator["subprocess.Popen[str]"]:
    """With a state of its own, so that each code decodes the observations for itself."""
    site.mkdir(parents=True)
    (site / "pqpf.toml").write_text(configuration)
    runs = period(LAST_RUN - (TIMED_LEADS[-1] - TIMED_LEADS[0]) * HOUR, LAST_RUN)
    command = [sys.executable, stepping.__file__, "verify", "-c", site / "pqpf.toml", *runs, "--out", site / "report"]
    environment = os.environ | code.environment
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=code.folder, env=environment
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def next_line(process: "subprocess.Popen[str]", awaited: str) -> str:
    if not select.select([process.stdout], [], [], _STEP_DEADLINE_SECONDS)[0]:
        sys.exit(f"gave up waiting for {awaited}: {_STEP_DEADLINE_SECONDS} s have passed")
    if not (line := process.stdout.readline()):
        sys.exit(f"gave up waiting for {awaited}: verify has ended")
    return line


def time_next_lead(process: "subprocess.Popen[str]") -> list[float]:
    """Seconds on the clock and of the processor."""
    print(file=process.stdin, flush=True)
    return [float(seconds) for seconds in next_line(process, "the next lead").split()]


def finish(process: "subprocess.Popen[str]") -> None:
    try:
        said = process.communicate("\n", timeout=_STEP_DEADLINE_SECONDS)[0]
    except subprocess.TimeoutExpired:
        sys.exit(f"gave up waiting for verify's report: {_STEP_DEADLINE_SECONDS} s have passed")
    if not said.startswith(f"Scored {1 + len(TIMED_LEADS)} "):
        sys.exit("verify did not score every lead")


def measure(case: str, codes: list[Code], folder: Path, configuration: str) -> dict[str, bool]:
    """They take turns, a lead at a time. The first lead, which loads and compiles, and the report are not timed."""
    sites = [folder / f"site{number}" for number in range(len(codes))]
    with ExitStack() as running:
        processes = [
            running.enter_context(verifying(code, site, configuration)) for code, site in zip(codes, sites, strict=True)
        ]
        for process in processes:
            next_line(process, "the first lead")
        seconds = np.mean([[time_next_lead(process) for process in processes] for _ in TIMED_LEADS], axis=0)
        for process in processes:
            finish(process)

    print(f"{case}, seconds a lead, at a load average of {os.getloadavg()[0]:.1f}:")
    for code, (clock, processor) in zip(codes, seconds, strict=True):
        print(f"  {code.name}: {clock:.2f} on the clock, {processor:.2f} of the processor", flush=True)
    if len(codes) == 1:
        return {}
    print("  {:.2f} times as fast on the clock, {:.2f} for the processor".format(*(seconds[1] / seconds[0])))
    differences = largest_differences(old=sites[1] / "report", new=sites[0] / "report")
    print("  largest relative difference:", ", ".join(f"{name} {value:.1e}" for name, value in differences.items()))
    return {f"{case}: the same counts, and every score within {TOLERANCE:g}": max(differences.values()) <= TOLERANCE}


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True, compares=True)) as options:
        folder = options.scratch
        codes = [TODAY, code_at(options.against, folder)] if options.against else [TODAY]
        configuration = write_archive(options.data, folder / "feeds")
        targets = measure("No weights", codes, folder / "reference", configuration)
        in_fresh_process(write_weights, weights := folder / WEIGHTS_NAME)
        targets |= measure("Width 16", codes, folder / "network", f'{configuration}[model]\nweights = "{weights}"\n')
    conclude(targets)


if __name__ == "__main__":
    main()
