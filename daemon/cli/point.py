"""`pqpf point`: the hours at one place, or at each of a list."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import AsJson, Run, Timezone, Total, Units
from daemon.cli.product_source import Products, Site, open_timeline
from pqpf_core.errors import ConfigError


def point(
    latitude: Annotated[float | None, Argument(metavar="[LAT]", help="Degrees north.")] = None,
    longitude: Annotated[float | None, Argument(metavar="[LON]", help="Degrees east; west is negative.")] = None,
    places: Annotated[Path | None, Option(metavar="FILE", help="A CSV of name, latitude and longitude.")] = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    total: Total = 1,
    timezone: Timezone = None,
    units: Units = "mm",
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the hours at a place, or at each of a list.

    The values are those of the nearest grid point.
    """
    from pqpf_core.products.places.lists import Place, read_places
    from pqpf_core.products.places.notation import Notation
    from pqpf_core.products.places.points import PlaceReader, PointForecast
    from pqpf_core.products.places.tables import printable, stream_csv, stream_json, stream_tables, to_document
    from pqpf_core.products.reading.run import describe_left_out

    if as_csv and as_json:
        raise ConfigError("give --csv or --json, not both")
    if places is not None and latitude is None:
        wanted = read_places(places)
    elif places is None and latitude is not None and longitude is not None:
        wanted = [Place(latitude, longitude)]
    else:
        raise ConfigError("give either a latitude and a longitude, or --places FILE")
    notation = Notation.of(timezone, units)
    results = PlaceReader(timeline := open_timeline(config, products, run, total)).at_places(wanted)

    refusals, left_out = [], set()

    def forecasts() -> Iterator[PointForecast]:
        for place, result in zip(wanted, results, strict=True):
            if isinstance(result, PointForecast):
                left_out.update(result.left_out)
                yield result
            elif places:
                refusals.append(f"{places}: line {place.line}, {printable(place.name or '')}: {result}")
            else:
                raise result

    if as_json and not places:
        typer.echo(json.dumps(to_document(next(forecasts()), notation), indent=1))
    else:
        stream = stream_json if as_json else stream_csv if as_csv else stream_tables
        for text in stream(forecasts(), notation):
            typer.echo(text, nl=False)
    if as_csv:
        for line in (*map(notation.in_local_time, timeline.cautions.sentences), *describe_left_out(left_out)):
            typer.echo(f"pqpf: {line}", err=True)
    # Last, so that one place beyond the grid does not cost the others their forecast.
    if refusals:
        raise ConfigError("\n".join(refusals))
