"""The install script, always under a scratch root."""

import re
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from pqpf_core.config.loading import load_config
from tests.support import DEADLINE_SECONDS, require

CHECKOUT = Path(__file__).parents[2]
PRESETS = CHECKOUT / "daemon" / "presets"

# Stand-ins for Python, pip and pqpf, since a real environment takes minutes to build.
PYTHON = """#!/bin/sh
[ "$1" = -c ] && exit
mkdir -p "$4/bin" && cp "$(dirname "$0")/pip" "$(dirname "$0")/pqpf" "$4/bin"
"""
PIP = """#!/bin/sh
echo "pip $*"
[ "$2" = --no-deps ] && exit
[ "$2" = --constraint ] && [ -s "$3" ] && [ -f "$4/pyproject.toml" ] && ! grep -q unobtainable "$3"
"""
PQPF = f"""#!/bin/sh
[ "$1" = init ] || exit 0
mkdir -p "$4/inbox" && cp "{PRESETS}/$3.toml" "$4/pqpf.toml"
"""


class Machine:
    """A scratch root, and a copy of the checkout to install on it."""

    def __init__(self, folder):
        self.root, self.checkout, self.tools = folder / "root", folder / "checkout", folder / "tools"
        shutil.copytree(CHECKOUT / "deploy", self.checkout / "deploy")
        for name in ("pyproject.toml", "constraints.txt", "README.md"):
            shutil.copy(CHECKOUT / name, self.checkout)
        for package in ("pqpf_core", "trainer", "daemon"):
            (self.checkout / package).mkdir()
        self.tools.mkdir()
        for name, text in {"python": PYTHON, "pip": PIP, "pqpf": PQPF}.items():
            (self.tools / name).write_text(text)
            (self.tools / name).chmod(0o755)

    def install(self, *arguments, succeeds=True):
        script = self.checkout / "deploy" / "install.sh"
        command = [script, "--root", self.root, "--python", self.tools / "python", *arguments]
        # A careful administrator's umask must not lock the service out.
        result = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_SECONDS, umask=0o077)
        assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
        return result.stdout + result.stderr

    def settings(self, domain):
        return self.root / "etc" / "pqpf" / domain / "pqpf.toml"

    def current(self):
        return (self.root / "opt" / "pqpf" / "current").readlink()

    def snapshot(self):
        """The change time moves with any write, chmod or chown."""
        return {path: (path.lstat().st_ino, path.lstat().st_ctime_ns) for path in self.root.rglob("*")}


@pytest.fixture
def machine(tmp_path):
    require(shutil.which("systemd-sysusers"), "systemd-sysusers is not installed")
    return Machine(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("preset", sorted(path.stem for path in PRESETS.glob("*.toml")))
def test_real_preset_writes_only_where_the_unit_allows(machine, preset):
    machine.install("--environment", sys.prefix, "--preset", preset, "conus")
    config = load_config(machine.settings("conus"))
    assert config.state == Path("/var/lib/pqpf/conus/state")
    assert config.products.url.startswith(("s3://", "/var/lib/pqpf/conus/products"))
    assert config.http.listen == "127.0.0.1:8642"
    for feed in (config.precipitation, config.humidity, config.observations):
        if feed and not feed.url.startswith("s3://"):
            assert feed.url.startswith("/srv/pqpf/conus/")
            assert (machine.root / feed.url[1:]).is_dir()


def test_units_find_their_program_settings_and_folders(machine):
    machine.install("conus")
    units = machine.root / "etc" / "systemd" / "system"
    assert {path.name for path in units.iterdir()} == {"pqpf@.service", "pqpf-train@.service", "pqpf-train@.timer"}
    for unit in units.glob("*.service"):
        lines = re.findall(r"^(?:ExecStart|EnvironmentFile|WorkingDirectory)=-?(.*)", unit.read_text(), re.MULTILINE)
        paths = [word[1:].replace("%i", "conus") for word in " ".join(lines).split() if word.startswith("/")]
        assert [(machine.root / path).exists() for path in paths] == [True] * 4


def test_service_owns_its_state_and_secrets_are_closed_to_others(machine):
    machine.install("conus")
    _, _, user, group, *_, shell = (machine.root / "etc" / "passwd").read_text().strip().split(":")
    assert shell.endswith("nologin")
    expected = {
        "etc/pqpf/conus": (0o755, 0, 0),
        "etc/pqpf/conus/pqpf.toml": (0o640, 0, int(group)),
        "etc/pqpf/conus/environment": (0o600, 0, 0),
        "var/lib/pqpf/conus/state": (0o750, int(user), int(group)),
        "var/lib/pqpf/conus/products": (0o755, int(user), int(group)),
        "opt/pqpf/current/bin": (0o755, 0, 0),
    }
    is_root = machine.root.stat().st_uid == 0
    for name, (mode, *owners) in expected.items():
        status = (machine.root / name).stat()
        assert stat.S_IMODE(status.st_mode) == mode, name
        assert not is_root or [status.st_uid, status.st_gid] == owners, name


def test_second_run_changes_nothing_and_keeps_an_edited_configuration(machine):
    machine.install("conus")
    machine.settings("conus").write_text("# edited\n")
    machine.settings("conus").with_name("environment").write_text("AWS_PROFILE=edited\n")
    before = machine.snapshot()
    assert machine.install("conus") == f"Kept {machine.settings('conus')}\n"
    assert machine.snapshot() == before


def test_each_domain_gets_a_port_of_its_own(machine):
    machine.install("conus")
    machine.install("--port", "8643", "alaska")
    machine.install("hawaii")
    listens = [load_config(machine.settings(domain)).http.listen for domain in ("conus", "alaska", "hawaii")]
    assert listens == ["127.0.0.1:8642", "127.0.0.1:8643", "127.0.0.1:8644"]
    assert "another domain has port 8644" in machine.install("--port", "8644", "guam", succeeds=False)


def test_upgrade_builds_beside_the_old_release_and_can_be_undone(machine):
    machine.install("conus")
    old, settings = machine.current(), machine.settings("conus").read_text()
    (machine.checkout / "daemon" / "added.py").write_text("")
    (machine.checkout / "deploy" / "systemd" / "pqpf@.service").write_text("# newer\n")
    assert "try-restart" in machine.install()
    assert machine.current() != old
    assert (machine.root / "etc" / "systemd" / "system" / "pqpf@.service").read_text() == "# newer\n"
    assert machine.settings("conus").read_text() == settings

    (machine.checkout / "daemon" / "added.py").unlink()
    assert "Building" not in machine.install()
    assert machine.current() == old


def test_failed_upgrade_leaves_the_old_release_in_place(machine):
    machine.install("conus")
    old = machine.current()
    (machine.checkout / "constraints.txt").write_text("unobtainable==1\n")
    assert "could not be built" in machine.install(succeeds=False)
    assert [machine.current()] == [old] == list(old.parent.iterdir())


def test_interrupted_build_is_made_again(machine):
    machine.install()
    (machine.current() / "installed").unlink()
    assert "Building" in machine.install()


@pytest.mark.parametrize("hidden", ["/tmp", "/var/tmp"])
def test_environment_that_the_units_cannot_see_is_warned_of_though_its_python_is_the_systems(machine, hidden):
    with tempfile.TemporaryDirectory(dir=hidden) as environment:
        programs = shutil.copytree(machine.tools, Path(environment) / "bin")
        (programs / "python").unlink()
        (programs / "python").symlink_to("/usr/bin/python3.11")
        assert f"cannot see {environment}," in machine.install("--environment", environment)


@pytest.mark.parametrize(
    ("python", "is_hidden"), [("/home/ann/python", True), ("/root/python", True), ("/usr/bin/python3.11", False)]
)
def test_python_in_a_home_folder_is_warned_of(machine, python, is_hidden):
    machine.install()
    (machine.current() / "bin" / "python").symlink_to(python)
    assert ("cannot see" in machine.install()) == is_hidden


def test_cpu_build_of_torch_goes_first_and_into_an_environment_of_its_own(machine):
    assert "2.7 GB of CUDA" in machine.install()
    with_cuda = machine.current()
    first, second = (line for line in machine.install("--torch", "cpu").splitlines() if line.startswith("pip "))
    assert first.endswith("/whl/cpu torch")
    assert second.endswith("/source")
    assert machine.current() != with_cuda


def test_unknown_preset_leaves_no_domain(machine):
    machine.install("--preset", "nam", "conus", succeeds=False)
    assert not list(machine.root.rglob("conus"))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["New England"], "cannot name a domain"),
        (["conus", "alaska"], "one domain at a time"),
        (["--port", "80", "conus"], "from 1024 to 65535"),
        (["--preset"], "needs a value"),
        (["--environment", CHECKOUT / "docs"], "has no bin/pqpf"),
        (["--python", "python2.9"], "python2.9 is missing"),
        (["--torch", "gpu"], "must be cpu or default"),
        (["--force"], "not an option"),
    ],
)
def test_mistake_is_named_before_anything_is_written(machine, arguments, complaint):
    assert complaint in machine.install(*arguments, succeeds=False)
    assert not machine.root.exists()
