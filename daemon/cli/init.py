"""`pqpf init`: writing a configuration from a preset."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from pqpf_core.grids.regions import LatLonBounds


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where pqpf.toml goes.")] = Path(),
    preset: Annotated[Literal["graf", "graf-s3", "hrrr", "rrfs"], Option(help="The feeds to start from.")] = "graf",
    bounds: Annotated[
        str | None, Option(metavar="S,N,W,E", help="Forecast only between these degrees, as in 36,42,-110,-101.")
    ] = None,
) -> None:
    """Write a commented pqpf.toml."""
    from daemon.presets import write_preset

    path = write_preset(preset, folder, None if bounds is None else _parse_bounds(bounds))
    typer.echo(
        f"Wrote {path}. Read it through, then run: pqpf run -c {path}\nTo try its feeds first: pqpf check -c {path}"
    )


def _parse_bounds(text: str) -> "LatLonBounds":
    from pydantic import ValidationError

    from pqpf_core.grids.regions import LatLonBounds

    advice = "give south, north, west and east in degrees, as in 36,42,-110,-101"
    sides = [side.strip() for side in text.split(",")]
    if len(sides) != len(LatLonBounds.model_fields):
        raise ConfigError(f"--bounds {text}: {advice}")
    try:
        return LatLonBounds.model_validate(dict(zip(LatLonBounds.model_fields, sides, strict=True)))
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{problem['loc'][0]} is {problem['input']}" if problem["loc"] else problem["ctx"]["error"]
        raise ConfigError(f"--bounds {text}: {cause}; {advice}") from None
