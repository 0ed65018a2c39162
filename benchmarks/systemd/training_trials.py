"""Trials of pqpf-train@.service and its timer, and of serving the network that they make."""

from benchmarks.systemd import manual
from benchmarks.systemd.domain import PRODUCTS, SETTINGS, Domain
from benchmarks.systemd.guest import comes_true
from benchmarks.systemd.service_trials import Verdicts
from pqpf_core.products.manifest import manifest_key
from pqpf_core.times import HOUR

_STARTS_BY_HAND = 3


def start_beside_busy_service(domain: Domain) -> Verdicts:
    group = f"/sys/fs/cgroup{domain.service['ControlGroup']}"
    busy = domain.guest.run(f"yes &> /dev/null & echo $! | tee {group}/cgroup.procs")
    started = domain.guest.attempt(manual.command("start pqpf-train@conus"))
    is_running = started.exit_code == 0 and domain.training["SubState"] == "running"
    yield "a training starts while the service takes the whole processor", is_running
    domain.guest.run(f"kill {busy}")
    domain.training.systemctl("stop")


def failed_training(domain: Domain) -> Verdicts:
    training = domain.training
    domain.guest.run(f"mv {SETTINGS} {SETTINGS}.away")
    domain.guest.run(manual.command("start pqpf-train@conus"))
    is_waiting = comes_true(lambda: training["SubState"] == "auto-restart")
    yield "a failed training waits to start again", is_waiting and SETTINGS in training.journal()
    domain.guest.run(f"mv {SETTINGS}.away {SETTINGS}")
    training.systemctl("restart")
    yield "`restart` cuts that wait short", training["SubState"] == "running"
    training.systemctl("stop")
    yield "a training that is stopped stays stopped", training["ActiveState"] == "inactive"


def timer(domain: Domain) -> Verdicts:
    guest, service, training = domain.guest, domain.service, domain.training
    guest.run(manual.command("enable --now pqpf-train@conus.timer"))
    guest.run(f"date -u -s '{domain.run:%Y-%m-%d} 02:59:50'")
    yield "the timer starts a training at 03:00", comes_true(lambda: training["SubState"] == "running", 120)

    pid = training["MainPID"]
    # systemd sets the priority in the new process, just before that becomes pqpf.
    comes_true(lambda: guest.run(f"cat /proc/{pid}/comm") == "pqpf")
    nice, weight = guest.run(
        f"cut -d' ' -f19 /proc/{pid}/stat; cat /sys/fs/cgroup{training['ControlGroup']}/cpu.weight"
    ).split()
    is_beside = training["Slice"] == service["Slice"]
    yield "it has the lowest priority, in the service's slice", (nice, weight) == ("19", "1") and is_beside


def end_of_training(domain: Domain) -> Verdicts:
    training = domain.training
    comes_true(lambda: training["SubState"] != "running", 1800)
    print(training.journal())
    has_version = f"Version {domain.run:%Y-%m} was" in training.journal()
    yield "it makes the month's version and exits 0", has_version and training["Result"] == "success"
    starts = training.journal().count("Started pqpf-train@")
    yield "the service's restarts did not start it again", starts == _STARTS_BY_HAND + 1


def network(domain: Domain) -> Verdicts:
    # So small a training may not pass the gate.
    yield "`models promote` works through the systemd-run line", domain.pqpf("models promote").exit_code == 0
    # A run that has begun keeps its model, and the network is trained for leads from 3 h.
    domain.run, domain.lead_hours = domain.run - 6 * HOUR, 2
    domain.service.systemctl("start")
    domain.deliver_lead()
    yield "the network serves on OpenVINO", domain.publishes() and "openvino" in (domain.record()["engine"] or "")

    manifest = f"{PRODUCTS}/{manifest_key(domain.run)}"
    replayed = domain.pqpf(f"replay --manifest {manifest} --out /var/cache/pqpf/conus/again --compare {PRODUCTS}")
    print(replayed.output)
    yield "`replay --compare` agrees, through the systemd-run line", replayed.exit_code == 0


def after_a_night_off(domain: Domain) -> Verdicts:
    """For a machine that has booted after the timer's next firing was due."""
    yield "the service starts at boot", comes_true(lambda: domain.service["ActiveState"] == "active")
    has_run = comes_true(lambda: "is trained already" in domain.training.journal())
    yield "the timer makes up a missed firing, which finds nothing to do", has_run
