"""`pqpf point`: a run's hours at one place."""

from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import AsJson, Run, Total
from daemon.cli.product_source import Products, Site, open_products
from pqpf_core.errors import ConfigError


def point(
    latitude: Annotated[float, Argument(metavar="LAT", help="Degrees north.")],
    longitude: Annotated[float, Argument(metavar="LON", help="Degrees east; west is negative.")],
    config: Site = None,
    products: Products = None,
    run: Run = None,
    total: Total = 1,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print a run's hours at the grid point nearest a place."""
    from pqpf_core.products.point_tables import to_csv, to_json, to_table
    from pqpf_core.products.points import point_forecast

    if as_csv and as_json:
        raise ConfigError("give --csv or --json, not both")
    product_store = open_products(config, products)
    found = point_forecast(product_store, run or product_store.default_run(), latitude, longitude, total)
    typer.echo((to_json if as_json else to_csv if as_csv else to_table)(found))
