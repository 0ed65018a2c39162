"""The code that is measured: the checkout's, or an earlier commit's."""

import compileall
from dataclasses import dataclass
from pathlib import Path

from tests.support.history import CHECKOUT, export_commit, has_commit


@dataclass(frozen=True)
class Code:
    name: str
    folder: Path

    @property
    def knows_predictors(self) -> bool:
        return (self.folder / "pqpf_core/hours/predictors.py").exists()

    @property
    def environment(self) -> dict[str, str]:
        """In which Python imports this code, whatever the working folder holds."""
        return {"PYTHONPATH": str(self.folder), "PYTHONSAFEPATH": "1"}


TODAY = Code("the checkout", CHECKOUT)


def code_at(commit: str, scratch: Path) -> Code:
    if not has_commit(commit):
        raise SystemExit(f"git's history has no commit {commit}")
    export_commit(commit, folder := scratch / "code")
    # Or its first trial would pay for that.
    compileall.compile_dir(folder, quiet=1)
    return Code(commit, folder)
