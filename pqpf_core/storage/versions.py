"""Telling a stored file of a newer release from a damaged one. The first is refused and must be left as it is."""

import json
from contextlib import suppress

from pqpf_core.errors import NewerFormatError


def refuse_newer(name: str, kind: str, found: int, known: int) -> None:
    if found > known:
        raise NewerFormatError(name, f"has {kind} format {found}, newer than {known}; upgrade pqpf")


def refuse_newer_json(name: str, kind: str, data: bytes | str, known: int) -> None:
    """Call this before validating, since a newer layout may look damaged. Other faults are the caller's to report."""
    with suppress(ValueError, KeyError, TypeError):
        refuse_newer(name, kind, json.loads(data)["format_version"], known)
