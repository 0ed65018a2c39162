"""Runs inside the virtual machine: answers each line of JSON on a serial port by running the command in it."""

import base64
import json
import subprocess
from pathlib import Path

PORT = Path("/dev/virtio-ports/commands")
ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"}


def answer(request: dict[str, str]) -> dict[str, int | str]:
    result = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", request["command"]],
        input=base64.b64decode(request["input"]),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=ENVIRONMENT,
    )
    return {"exit_code": result.returncode, "output": result.stdout.decode(errors="replace")}


def main() -> None:
    # The port can be opened only once, so reading and writing share one descriptor.
    with PORT.open("r+b", buffering=0) as port:
        requests = open(port.fileno(), "rb", closefd=False)  # noqa: SIM115
        replies = open(port.fileno(), "w", closefd=False)  # noqa: SIM115
        print(json.dumps({"exit_code": 0, "output": "booted"}), file=replies, flush=True)
        for line in requests:
            print(json.dumps(answer(json.loads(line))), file=replies, flush=True)


if __name__ == "__main__":
    main()
