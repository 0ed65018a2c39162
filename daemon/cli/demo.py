"""`pqpf demo`: the whole product on simulated weather."""

from pathlib import Path
from typing import Annotated

from typer import Option


def demo(
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where its files go.")] = Path("pqpf-demo"),
) -> None:
    """Calibrate, train and run the service on simulated weather."""
    from daemon.demo import run_demo

    run_demo(folder)
