"""The import rules in pyproject.toml, tried on copies of the source with one wrong import added."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("module", "imported", "broken"),
    [
        ("daemon/state/records.py", "daemon.state.ledger", "No modules import each other in a circle"),
        ("daemon/viewer/overview.py", "daemon.watching.lister", "The layers of daemon"),
        ("trainer/data/case.py", "trainer.verification.terrain_classes", "The layers of trainer"),
        ("pqpf_core/storage/local.py", "pqpf_core.storage", "No circle runs through pqpf_core/storage/__init__.py"),
    ],
)
def test_linter_refuses_a_circle_or_an_import_across_the_layers(module, imported, broken, tmp_path):
    for package in ("pqpf_core", "trainer", "daemon"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / module).open("a") as file:
        file.write(f"import {imported}\n")
    linter = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([linter, "--no-cache"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert f"{broken} BROKEN" in result.stdout
