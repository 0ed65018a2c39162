"""The arguments and the work folder that benchmarks have in common."""

import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.measuring import describe_processor


def parser_for(description: str | None, *, needs_data: bool = False, compares: bool = False) -> ArgumentParser:
    parser = ArgumentParser(description=description)
    if needs_data:
        parser.add_argument("data", type=_absolute, help="the folder of real files that the tests use")
    if compares:
        parser.add_argument("--against", metavar="COMMIT", help="measure that commit's code too")
    parser.add_argument("--work", type=_absolute, help="keep the sites and their logs in this folder")
    return parser


@contextmanager
def set_up(parser: ArgumentParser) -> Iterator[Namespace]:
    """Gives the options, and names the processor.

    `scratch` is an empty folder. It lies in `work`, whose other contents may serve again, and lasts as long.
    """
    options = parser.parse_args()
    print(describe_processor(), flush=True)
    with tempfile.TemporaryDirectory() as temporary:
        options.work = options.work or _absolute(temporary)
        options.work.mkdir(parents=True, exist_ok=True)
        options.scratch = Path(tempfile.mkdtemp(prefix="run-", dir=options.work))
        yield options


def _absolute(path: str) -> Path:
    return Path(path).resolve()
