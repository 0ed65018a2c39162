"""A disk with Debian and the wheels that pqpf needs, built once and kept. pqpf is not installed on it."""

import shutil
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

from benchmarks.waiting import run_to_end

CHECKOUT = Path(__file__).parents[2]
GUEST_WHEELS = "/root/wheels"

_SUITE = "bookworm"
"""Debian 12, whose Python is 3.11."""

_PACKAGES = ("systemd", "systemd-sysv", "udev", "dbus", "sudo", "python3-venv", "linux-image-cloud-amd64")
_COMMAND_SERVER_UNIT = """[Service]
ExecStart=/usr/bin/python3.11 /root/command_server.py
# Its port appears some time into the boot.
Restart=on-failure
RestartSec=3s
"""


@dataclass(frozen=True)
class Image:
    disk: Path
    kernel: Path
    initrd: Path


def find_or_build_image(folder: Path) -> Image:
    image = Image(folder / "disk.raw", folder / "vmlinuz", folder / "initrd.img")
    if image.disk.exists():
        return image
    tree = folder / "tree"
    if not image.initrd.exists():
        _bootstrap_debian(tree)
        shutil.copy(tree / "vmlinuz", image.kernel)
        shutil.copy(tree / "initrd.img", image.initrd)
    _collect_wheels(tree / GUEST_WHEELS[1:])
    (tree / "etc/hostname").write_text("localhost\n")
    (tree / "etc/hosts").write_text("127.0.0.1 localhost\n")
    shutil.copy(Path(__file__).with_name("command_server.py"), tree / "root")
    (tree / "etc/systemd/system/command-server.service").write_text(_COMMAND_SERVER_UNIT)
    _run("chroot", tree, "systemctl", "add-wants", "multi-user.target", "command-server.service")
    unfinished = image.disk.with_suffix(".part")
    _run("mke2fs", "-F", "-t", "ext4", "-d", tree, unfinished, "16G")
    unfinished.rename(image.disk)
    shutil.rmtree(tree)
    return image


def _bootstrap_debian(tree: Path) -> None:
    mirrors = _run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    if not mirrors:
        raise SystemExit("apt knows no Debian mirror; run this on Debian, after `apt-get update`")
    if tree.exists():
        raise SystemExit(f"{tree} is left from a build that failed; see that nothing is mounted in it, and delete it")
    _run("debootstrap", "--variant=minbase", f"--include={','.join(_PACKAGES)}", _SUITE, tree, mirrors[0])


def _collect_wheels(wheels: Path) -> None:
    """pqpf's dependencies, and what the guest needs to build pqpf itself."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    options = "--wheel-dir", wheels, "--constraint", CHECKOUT / "constraints.txt"
    needed = *project["project"]["dependencies"], *project["build-system"]["requires"]
    _run(sys.executable, "-m", "pip", "wheel", *options, *needed)


def _run(*command: str | Path) -> str:
    return run_to_end(command)
