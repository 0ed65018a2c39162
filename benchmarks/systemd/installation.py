"""Installing this checkout in the guest with deploy/install.sh, after clearing away an earlier try."""

from benchmarks.systemd.guest import Guest
from benchmarks.systemd.image import CHECKOUT, GUEST_WHEELS
from benchmarks.waiting import run_to_end

GUEST_CHECKOUT = "/root/pqpf"

_CLEAR = f"""
systemctl stop 'pqpf*'
systemctl reset-failed
find /etc/systemd/system /var/lib/systemd -name '*pqpf*' -prune -exec rm -r {{}} +
rm -rf {GUEST_CHECKOUT} /opt/pqpf/current /etc/sysusers.d/pqpf.conf /{{etc,srv,var/lib,var/cache}}/pqpf /data /home/ldm
for account in pqpf ldm; do ! getent passwd $account || userdel $account; done
systemctl daemon-reload
"""
"""The releases stay, and the script reuses one that is of the same source."""

_PIP_SETTINGS = f"""[global]
no-index = yes
find-links = {GUEST_WHEELS}
disable-pip-version-check = yes

[install]
compile = no
"""
_COMPILE_WHAT_IS_USED = """
import importlib, pkgutil, torch._dynamo
for package in ("pqpf_core", "trainer", "daemon"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
"""
"""Under emulation pip is too slow at compiling every module, and the service cannot store what it compiles."""


def prepare(guest: Guest) -> None:
    guest.run(_CLEAR)
    listing = ["git", "-C", str(CHECKOUT), "ls-files", "--cached", "--others", "--exclude-standard", "-z"]
    names = run_to_end(listing).split("\0")
    guest.unpack(CHECKOUT, [name for name in names if (CHECKOUT / name).is_file()], GUEST_CHECKOUT)
    guest.write("/etc/pip.conf", _PIP_SETTINGS.encode())


def install(guest: Guest, arguments: str = "") -> str:
    return guest.run(f"cd {GUEST_CHECKOUT}; sudo deploy/install.sh {arguments}", seconds=3600)


def compile_imports(guest: Guest) -> None:
    command = "cd /opt/pqpf/current; [ -e compiled ] || { bin/python -; touch compiled; }"
    guest.run(command, stdin=_COMPILE_WHAT_IS_USED.encode(), seconds=1800)
