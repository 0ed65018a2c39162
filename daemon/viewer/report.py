"""The report of `pqpf verify`, and the tables that it names."""

from pathlib import Path

from daemon.runtime.web import Answer
from pqpf_core.errors import MissingInputError
from trainer.verification.file_names import without_folders
from trainer.verification.table_names import GAPS_NAME, TABLE_NAMES

REPORT_ROUTES = ("/report", *(f"/report/{name}" for name in TABLE_NAMES))
_POLICY = "sandbox allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_answer(report: Path, route: str) -> Answer:
    """For one of `REPORT_ROUTES`."""
    name = route.removeprefix("/report").removeprefix("/")
    try:
        return _table(report, name) if name else _page(report)
    except OSError:
        raise MissingInputError("the viewer", f"cannot read {name or 'the report'}") from None


def _page(report: Path) -> Answer:
    """The stored page has no links, since it may be passed on alone. Here each table that is at hand gets one."""
    page = report.read_bytes()
    for name in TABLE_NAMES:
        if _has_table(report, name):
            page = page.replace(f"<code>{name}</code>".encode(), f'<a href="report/{name}">{name}</a>'.encode())
    return Answer(page, "text/html; charset=utf-8", policy=_POLICY)


def _table(report: Path, name: str) -> Answer:
    if not _has_table(report, name):
        raise MissingInputError("the viewer", f"has no {name} beside its report")
    table = report.with_name(name).read_bytes()
    if name == GAPS_NAME:
        table = without_folders(table.decode(errors="replace")).encode()
    return Answer(table, "text/csv; charset=utf-8")


def _has_table(report: Path, name: str) -> bool:
    path = report.with_name(name)
    return path.is_file() and not path.is_symlink()
