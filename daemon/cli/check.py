"""`pqpf check`: trying a site before its service starts."""

import typer

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile
from pqpf_core.errors import PqpfError


def check(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Try the configuration, and everything that it names."""
    from daemon.checks.site import run_checks
    from pqpf_core.config.loading import load_config

    failures = []
    for finding in run_checks(load_config(config)):
        typer.echo(f"{finding.grade:<8}{finding.subject:<14} {finding.text}")
        failures += [finding.subject] * (finding.grade == "FAILED")
    if failures:
        raise PqpfError(f"{config}: not ready; fix {', '.join(failures)}")
