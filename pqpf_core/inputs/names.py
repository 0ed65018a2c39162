"""Checking a file's content against what its name says, for names whose convention is known."""

import re
from pathlib import PurePath

from pqpf_core.errors import InputError
from pqpf_core.field import Field
from pqpf_core.times import describe_run

_STAMP = r"\d{8}T\d{6}Z"
_CONVENTIONS = [
    re.compile(text)
    for text in (
        r"\.t(?P<hour>\d\d)z\.(?:wrf(?:sfc|prs|nat)|conusnest\.hires|pgrb2\.\dp\d\d\.)f(?P<lead>\d{2,3})",
        rf"\.(?P<valid>{_STAMP})\.(?P<init>{_STAMP})\.PT(?P<lead>\d+)H\.",
        rf"_(?P<init>{_STAMP})_(?P<valid>{_STAMP})_prec",
    )
]


def check_conventional_name(field: Field) -> None:
    """Refuse a field whose HRRR, NAM, GFS or GRAF file name gives another run or lead."""
    name = PurePath(field.source).name
    held = {
        "hour": f"{field.init_time:%H}",
        "init": f"{field.init_time:%Y%m%dT%H%M%SZ}",
        "valid": f"{field.valid_time:%Y%m%dT%H%M%SZ}",
        "lead": str(field.lead_hours),
    }
    for convention in _CONVENTIONS:
        if found := convention.search(name):
            said = found.groupdict()
            if any(text.lstrip("0") != held[part].lstrip("0") for part, text in said.items()):
                run = f"{said['hour']}z" if "hour" in said else said["init"]
                lead = f"f{said['lead']}" if "lead" in said else f"valid {said['valid']}"
                in_full = describe_run(field.init_time, field.valid_time)
                holds = f"{held['hour']}z f{field.lead_hours:02} ({in_full})"
                raise misnamed(field.source, f"{run} {lead}", holds)


def misnamed(name: str, named: str, holds: str) -> InputError:
    return InputError(name, f"is named for {named} but holds {holds}; neither can be trusted")
