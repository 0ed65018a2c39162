"""`pqpf backup` and `pqpf restore`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.filesize import decimal
from typer import Argument

from daemon.cli.options import DEFAULT_CONFIG, ConfigFile
from pqpf_core.times import format_time, utc_now


def _file(text: str) -> Path:
    if "://" in text:
        raise typer.BadParameter("must be a file on this machine")
    return Path(text)


def backup(
    out: Annotated[Path, Argument(parser=_file, metavar="OUT", help="The new file to write, such as site.zip.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Copy all that cannot be remade into one file.

    The service may be running.
    """
    from daemon.backup.taking import back_up
    from pqpf_core.config.loading import load_config

    settings = load_config(config)
    contents = back_up(settings, out, utc_now())
    typer.echo(f"Backed up {len(contents.members):,} files ({decimal(contents.size)}) of {settings.state} to {out}.")
    own_files = [str(path) for path in (config, settings.terrain, settings.model.weights) if path]
    typer.echo(f"It has no products. Keep your own copy of {', '.join(own_files)}.")


def restore(
    backup: Annotated[Path, Argument(parser=_file, metavar="BACKUP", help="A file that `pqpf backup` wrote.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Put a backup back, here or on another machine.

    Stop the service first. What the state holds now is moved aside, not deleted.
    """
    from daemon.backup import restoring
    from pqpf_core.config.loading import load_config

    settings = load_config(config)
    restored = restoring.restore(settings, backup, utc_now())
    contents = restored.contents
    taken = f"which pqpf {contents.pqpf_version} backed up at {format_time(contents.created)}"
    typer.echo(f"Restored {len(contents.members):,} files, {taken}, to {settings.state}.")
    if restored.replaced:
        typer.echo(f"What they replace is in {restored.replaced}.")
    if runs := ", ".join(map(format_time, restored.unannounced_runs)):
        typer.echo(f"Notifications were pending for {runs}. They may have gone out since, and will not be sent.")
