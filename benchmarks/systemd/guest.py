"""A running virtual machine, emulated and without a network, and commands run in it as root."""

import base64
import io
import json
import select
import subprocess
import tarfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from benchmarks.systemd.image import Image

_COMMAND_SECONDS = 900
_KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 panic=-1 mitigations=off systemd.journald.forward_to_console=1",
    # Under QEMU 7.2, an AVX2 gather instruction in numpy crashes. So numpy and torch use their plain code.
    "systemd.setenv=NPY_DISABLE_CPU_FEATURES=X86_V3 systemd.setenv=ATEN_CPU_CAPABILITY=default",
)


class GuestError(Exception):
    """The machine stopped answering, or a step that later ones need failed."""


@dataclass(frozen=True)
class Reply:
    exit_code: int
    output: str


class Guest:
    def __init__(self, qemu: subprocess.Popen[bytes]) -> None:
        assert qemu.stdin and qemu.stdout
        self._qemu, self._requests, self._replies = qemu, qemu.stdin, qemu.stdout
        self._receive("booting", _COMMAND_SECONDS)

    def attempt(self, command: str, *, stdin: bytes = b"", seconds: float = _COMMAND_SECONDS) -> Reply:
        request = {"command": command, "input": base64.b64encode(stdin).decode()}
        self._requests.write(json.dumps(request).encode() + b"\n")
        self._requests.flush()
        return self._receive(command, seconds)

    def run(self, command: str, *, stdin: bytes = b"", seconds: float = _COMMAND_SECONDS) -> str:
        """The output of a command that must succeed."""
        reply = self.attempt(command, stdin=stdin, seconds=seconds)
        if reply.exit_code:
            raise GuestError(f"`{command}` exited with {reply.exit_code}:\n{reply.output}")
        return reply.output.strip()

    def read(self, path: str) -> bytes:
        return base64.b64decode(self.run(f"base64 {path}"))

    def write(self, path: str, data: bytes) -> None:
        self.run(f"mkdir -p $(dirname {path}); cat > {path}", stdin=data)

    def unpack(self, folder: Path, names: Iterable[str], target: str) -> None:
        """Copy these files or folders of the host's `folder` into `target`, as root's and for all to read."""
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w:gz") as tar:
            for name in names:
                tar.add(folder / name, name, filter=_open_to_all)
        self.run(f"mkdir -p {target}; tar -C {target} -xz -mo", stdin=archive.getvalue())

    def power_off(self) -> None:
        # A moment later, so that the command server can still reply.
        self.run("systemd-run --on-active=2 --timer-property=AccuracySec=1 systemctl poweroff")
        self._qemu.wait(_COMMAND_SECONDS)

    def _receive(self, waiting_for: str, seconds: float) -> Reply:
        is_ready = select.select([self._replies], [], [], seconds)[0]
        if not (is_ready and (line := self._replies.readline())):
            raise GuestError(f"the machine gave no answer to: {waiting_for}")
        return Reply(**json.loads(line))


def _open_to_all(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.mode = 0o755 if member.mode & 0o100 else 0o644
    return member


@contextmanager
def booted(image: Image, clock: datetime, console_log: Path) -> Iterator[Guest]:
    options = [
        ("-accel", "tcg"),
        # Copying byte by byte and five levels of page tables are slow to emulate.
        ("-cpu", "max,erms=off,fsrm=off,la57=off"),
        ("-smp", "1"),
        ("-m", "4G"),
        ("-nic", "none"),
        ("-display", "none"),
        ("-rtc", f"base={clock:%Y-%m-%dT%H:%M:%S}"),
        ("-kernel", str(image.kernel)),
        ("-initrd", str(image.initrd)),
        ("-append", " ".join(_KERNEL_OPTIONS)),
        ("-drive", f"file={image.disk},format=raw,if=virtio,cache=unsafe"),
        ("-chardev", f"file,id=console,path={console_log},append=on"),
        ("-serial", "chardev:console"),
        ("-chardev", "stdio,id=commands,signal=off"),
        ("-device", "virtio-serial"),
        ("-device", "virtserialport,chardev=commands,name=commands"),
    ]
    command = ["qemu-system-x86_64", "-nodefaults", "-no-reboot", *(word for pair in options for word in pair)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        try:
            yield Guest(qemu)
        finally:
            qemu.kill()


def comes_true(condition: Callable[[], object], seconds: float = 600) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(5)
    return True
