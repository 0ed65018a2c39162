"""One of the guest's units, as systemctl and the journal show it."""

from dataclasses import dataclass

from benchmarks.systemd.guest import Guest


@dataclass(frozen=True)
class Unit:
    guest: Guest
    name: str

    def __getitem__(self, property_name: str) -> str:
        return self.guest.run(f"systemctl show --value -p {property_name} {self.name}")

    def systemctl(self, verb: str) -> None:
        self.guest.run(f"systemctl {verb} {self.name}")

    def journal(self) -> str:
        """Its own lines and systemd's about it, since the boot."""
        return self.guest.run(f"journalctl -b -o cat -u {self.name}")

    def processes(self) -> list[str]:
        listing = self.guest.attempt(f"grep -lsF /{self.name} /proc/[0-9]*/cgroup").output
        return [path.split("/")[2] for path in listing.split()]

    def add_drop_in(self, name: str, text: str) -> None:
        self.guest.write(f"/etc/systemd/system/{self.name}.d/{name}.conf", text.encode())
        self.guest.run("systemctl daemon-reload")

    def remove_drop_ins(self) -> None:
        self.guest.run(f"rm -r /etc/systemd/system/{self.name}.d; systemctl daemon-reload")
