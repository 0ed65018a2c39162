"""The units, as systemd's own tools read them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.systemd import manual
from tests.support import require

CHECKOUT = Path(__file__).parents[2]
UNITS = CHECKOUT / "deploy" / "systemd"
SERVICES = ["pqpf@.service", "pqpf-train@.service"]

# What pqpf and its libraries call that a tighter filter is most likely to take away.
NEEDED_CALLS = {
    *("sched_setaffinity", "get_mempolicy", "set_mempolicy", "mbind", "setpriority", "prlimit64", "prctl"),
    *("arch_prctl", "clone3", "vfork", "execve", "pipe2", "socketpair", "kill", "mprotect"),
    *("flock", "fsync", "fdatasync", "chmod", "inotify_init", "inotify_add_watch", "bind", "connect", "sendmmsg"),
}


def analyze(*arguments):
    require(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    environment = os.environ | {"TZ": "America/Denver", "LC_ALL": "C"}
    result = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def values(unit, key):
    return re.findall(rf"^{key}=(.*)$", (UNITS / unit).read_text(), re.MULTILINE)


def calls_in(name):
    if not name.startswith("@"):
        return {name}
    members = re.findall(r"^ +([@\w-]+)$", analyze("syscall-filter", name), re.MULTILINE)
    return set().union(*map(calls_in, members))


@pytest.fixture
def instances(tmp_path):
    """The units for one domain, naming a program that exists here."""
    for unit in UNITS.glob("*@.*"):
        text = unit.read_text().replace("/opt/pqpf/current/bin/pqpf", sys.executable)
        (tmp_path / unit.name.replace("@", "@conus")).write_text(text)
    return sorted(tmp_path.iterdir())


def test_units_verify_without_a_warning(instances):
    assert len(instances) == 3
    assert analyze("verify", *instances) == ""


def test_documented_drop_ins_verify_without_a_warning(instances, tmp_path):
    drop_ins = re.findall(r"```ini\n(.*?)```", (CHECKOUT / "docs" / "install.md").read_text(), re.DOTALL)
    assert drop_ins
    for number, text in enumerate(drop_ins):
        folder = tmp_path / ("pqpf-train@conus.timer.d" if "[Timer]" in text else "pqpf@conus.service.d")
        folder.mkdir(exist_ok=True)
        (folder / f"{number}.conf").write_text(text)
    assert analyze("verify", *instances) == ""


@pytest.mark.parametrize("unit", SERVICES)
def test_exposure_is_at_most_two_and_a_half(unit):
    report = analyze("security", "--offline=true", UNITS / unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5


def test_training_has_the_same_account_folders_and_sandbox_as_the_service():
    service, training = ((UNITS / unit).read_text().split("\nUser=")[1] for unit in SERVICES)
    assert service.partition("\n[Install]")[0] == training


def test_training_that_is_short_of_processor_time_cannot_time_out_at_its_start():
    """For any other type, systemd waits for the new process, which its weight can starve."""
    assert values("pqpf-train@.service", "Type") == ["simple"]


def test_sandbox_leaves_what_the_engines_and_workers_need():
    allowed = set()
    for line in values("pqpf@.service", "SystemCallFilter"):
        named = set().union(*map(calls_in, line.removeprefix("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    assert not NEEDED_CALLS - allowed
    assert "reboot" not in allowed
    for setting in ("MemoryDenyWriteExecute", "ProcSubset", "PrivateNetwork"):
        assert not values("pqpf@.service", setting)


def test_timer_looks_daily_for_a_month_to_train_whatever_the_time_zone():
    (calendar,) = values("pqpf-train@.timer", "OnCalendar")
    report = analyze("calendar", "--base-time=2026-01-15 00:00:00 UTC", "--iterations=2", calendar)
    assert re.findall(r"(\S+ \S+) UTC$", report, re.MULTILINE)[-2:] == ["2026-01-15 03:00:00", "2026-01-16 03:00:00"]
    assert "--if-due" in values("pqpf-train@.service", "ExecStart")[0]


def test_page_has_every_command_and_drop_in_that_the_virtual_machine_takes_from_it():
    """A run of that benchmark is long, and would otherwise find out near its end."""
    source = "".join(path.read_text() for path in (CHECKOUT / "benchmarks" / "systemd").glob("*.py"))
    wanted = re.findall(r'manual\.(command|drop_in)\("(.*?)"\)', source)
    assert {kind for kind, _ in wanted} == {"command", "drop_in"}
    for kind, words in wanted:
        assert words in getattr(manual, kind)(words)
    assert manual.command("systemd-run").endswith("/pqpf check -c /etc/pqpf/conus/pqpf.toml")
