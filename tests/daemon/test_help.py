"""What a new user sees first: the help, the version and completion."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import typer

from daemon.cli import app
from tests.support import pqpf


def test_help_has_every_command_once_under_a_heading_with_its_whole_summary():
    commands = typer.main.get_command(app).commands
    sections = pqpf("--help").stdout.partition("\n\nGetting started:\n")[2]
    listed = [line.split(maxsplit=1) for line in sections.splitlines() if line.startswith(" ")]
    assert sorted(listed) == sorted([name, command.help.partition("\n\n")[0]] for name, command in commands.items())
    assert "..." not in pqpf("models", "--help").stdout.partition("Commands:")[2]


def test_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert pqpf("--version").stdout == f"pqpf {project['version']}\n"


def test_bash_completes_commands_and_options():
    script = """
        eval "$(pqpf --show-completion)"
        try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _pqpf_completion pqpf; echo "${COMPREPLY[@]}"; }
        try pqpf cal
        try pqpf point --pl
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ended = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert ended.stdout.splitlines() == ["calibrate", "--places"], ended.stderr
