"""Trials of the running service's sandbox, and of the documented drop-ins that loosen it."""

from benchmarks.systemd import manual
from benchmarks.systemd.domain import INPUTS, PRODUCTS, Domain
from benchmarks.systemd.guest import comes_true
from benchmarks.systemd.service_trials import Verdicts

_HOME_INBOX = "/home/ldm/inbox"
_OTHER_PRODUCTS = "/data/products"


def sandbox(domain: Domain) -> Verdicts:
    guest, pid = domain.guest, domain.service["MainPID"]
    status = dict(line.split(":", 1) for line in guest.run(f"cat /proc/{pid}/status").splitlines())
    yield "it runs as pqpf", set(status["Uid"].split()) == {guest.run("id -u pqpf")}
    yield "it has no capabilities and can gain none", (int(status["CapBnd"], 16), int(status["NoNewPrivs"])) == (0, 1)
    yield "its system calls are filtered", int(status["Seccomp"]) == 2

    guest.run(f"install -d -o pqpf {_OTHER_PRODUCTS}; mkdir -p {_HOME_INBOX}; touch /tmp/outside")
    for target, command in {
        "it cannot write outside its own folders": f"touch {_OTHER_PRODUCTS}/.trial",
        "it sees no home folder": f"ls {_HOME_INBOX}",
        "it sees no disk device": "ls /dev/vda",
        "its /tmp is private": "ls /tmp/outside",
        "it sees no other account's process": "ls /proc/1",
    }.items():
        as_pqpf = f"setpriv --reuid pqpf --regid pqpf --clear-groups {command}"
        guest.run(as_pqpf)
        yield target, guest.attempt(f"nsenter --mount --target {pid} {as_pqpf}").exit_code != 0


def drop_ins(domain: Domain) -> Verdicts:
    guest, service = domain.guest, domain.service
    guest.run(f"useradd ldm; install -d -o pqpf {_OTHER_PRODUCTS}; mkdir -p {_HOME_INBOX}/{{graf,gfs}}")
    guest.run("chown ldm: /home/ldm; chmod 750 /home/ldm")
    feeds = {"precipitation": {"url": f"{_HOME_INBOX}/graf"}, "humidity": {"url": f"{_HOME_INBOX}/gfs"}}
    domain.configure(**feeds, products={"url": _OTHER_PRODUCTS})
    for setting in ("ReadWritePaths", "SupplementaryGroups", "DeviceAllow"):
        service.add_drop_in(setting, manual.drop_in(setting))
    # The documented limit is more than the guest has.
    service.add_drop_in("MemoryMax", manual.drop_in("MemoryMax").replace("12G", "1G"))
    service.systemctl("restart")
    domain.deliver_lead(_HOME_INBOX)
    yield "with the drop-ins, it reads a closed home folder and writes elsewhere", domain.publishes(_OTHER_PRODUCTS)
    checked = domain.pqpf("check", options="-p SupplementaryGroups=ldm")
    yield "`check` reads that folder when given the group", checked.exit_code == 0

    # A stand-in for a worker on a large grid.
    pid, group = service["MainPID"], f"/sys/fs/cgroup{service['ControlGroup']}"
    guest.attempt(f"echo $$ > {group}/cgroup.procs; exec choom -n 1000 -- tail /dev/zero")
    was_killed = comes_true(lambda: "killed by the OOM killer" in service.journal(), 60)
    domain.deliver_lead(_HOME_INBOX)
    goes_on = domain.publishes(_OTHER_PRODUCTS) and service["MainPID"] == pid
    yield "a process killed at the memory limit does not stop the unit", was_killed and goes_on

    service.remove_drop_ins()
    feeds = {"precipitation": {"url": f"{INPUTS}/inbox/graf"}, "humidity": {"url": f"{INPUTS}/inbox/gfs"}}
    domain.configure(**feeds, products={"url": PRODUCTS})
