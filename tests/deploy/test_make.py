"""What the Makefile installs, and with which Python."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


def find_python(folder, recent, old, *named):
    """With only these programs on the PATH. The old ones fail the test of their version."""
    for name in recent:
        (folder / name).symlink_to(sys.executable)
    for name in old:
        (folder / name).symlink_to("/bin/false")
    command = [CHECKOUT / "deploy/find-python.sh", *named]
    return subprocess.run(command, env={"PATH": str(folder)}, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("recent", "old", "chosen"),
    [(["python3"], [], "python3"), (["python3.12"], ["python3"], "python3.12"), (["python"], [], "python")],
)
def test_any_recent_python_is_taken_whatever_its_name(tmp_path, recent, old, chosen):
    assert find_python(tmp_path, recent, old).stdout == f"{chosen}\n"


@pytest.mark.parametrize(("recent", "named"), [([], []), (["python3.13"], ["python3"])])
def test_old_python_is_refused_and_a_named_one_is_not_replaced(tmp_path, recent, named):
    ended = find_python(tmp_path, recent, ["python3"], *named)
    assert (ended.returncode, ended.stdout) == (1, "")
    assert "Python 3.11 or later" in ended.stderr


@pytest.mark.parametrize(("target", "has_tools"), [("demo", False), ("install", False), ("test", True), ("lint", True)])
def test_only_tests_and_lint_install_the_tools_and_nothing_is_installed_silently(tmp_path, target, has_tools):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).symlink_to(CHECKOUT / name)
    commands = subprocess.run(["make", "--dry-run", target], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "pip install" in commands
    assert ("[dev]" in commands, "--quiet" in commands) == (has_tools, False)
