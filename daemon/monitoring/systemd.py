"""systemd's notification protocol: one datagram for each message."""

import os
import socket
import time
from contextlib import suppress


class Systemd:
    """Says nothing unless systemd started this process with `Type=notify`."""

    def __init__(self) -> None:
        # Taken out of the environment, so that no child speaks for the service.
        address, micros, pid = (os.environ.pop(name, "") for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"))
        self._address = "\0" + address[1:] if address.startswith("@") else address
        is_watched = micros.isdecimal() and int(micros) > 0 and pid in ("", str(os.getpid()))
        self.ping_seconds = int(micros) / 1e6 / 4 if is_watched else float("inf")
        self._pinged_at = -float("inf")
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def ping(self, status: str) -> None:
        """Only the planner's loop calls this, so that pings end when it hangs."""
        if time.monotonic() >= self._pinged_at + self.ping_seconds:
            self._pinged_at = time.monotonic()
            self._send("WATCHDOG=1")
        if status != self._status:
            self._status = status
            self._send(f"STATUS={' '.join(status.split())[:500]}")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(1)
                channel.sendto(message.encode(errors="replace"), self._address)
