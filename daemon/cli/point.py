"""`pqpf point`: a run's hours at one place, or at each of a list."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import AsJson, Run, Total
from daemon.cli.product_source import Products, Site, open_products
from pqpf_core.errors import ConfigError


def point(
    latitude: Annotated[float | None, Argument(metavar="[LAT]", help="Degrees north.")] = None,
    longitude: Annotated[float | None, Argument(metavar="[LON]", help="Degrees east; west is negative.")] = None,
    places: Annotated[Path | None, Option(metavar="FILE", help="A CSV of name, latitude and longitude.")] = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    total: Total = 1,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print a run's hours at a place, or at each of a list.

    The values are those of the nearest grid point.
    """
    from pqpf_core.products.places import Place, read_places
    from pqpf_core.products.point_tables import printable, to_csv, to_document, to_table
    from pqpf_core.products.points import PointForecast, RunPoints

    if as_csv and as_json:
        raise ConfigError("give --csv or --json, not both")
    if places is not None and latitude is None:
        wanted = read_places(places)
    elif places is None and latitude is not None and longitude is not None:
        wanted = [Place(latitude, longitude)]
    else:
        raise ConfigError("give either a latitude and a longitude, or --places FILE")
    product_store = open_products(config, products)
    results = RunPoints(product_store, run or product_store.default_run(), total).at_places(wanted)

    if found := [result for result in results if isinstance(result, PointForecast)]:
        if as_json and places:
            typer.echo("[\n" + ",\n".join(json.dumps(to_document(each)) for each in found) + "\n]")
        elif as_json:
            typer.echo(json.dumps(to_document(found[0]), indent=1))
        else:
            typer.echo(to_csv(found) if as_csv else "\n\n".join(map(to_table, found)))
    # Last, so that one place beyond the grid does not cost the others their forecast.
    refusals = [
        f"{places}: line {place.line}, {printable(place.name or '')}: {result}" if places else str(result)
        for place, result in zip(wanted, results, strict=True)
        if isinstance(result, ConfigError)
    ]
    if refusals:
        raise ConfigError("\n".join(refusals))
