"""`pqpf plot`: a map or a meteogram as a picture."""

import io
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import Run, Total, lead_option
from daemon.cli.product_source import Products, Site, open_products
from pqpf_core.errors import ConfigError


def plot(
    out: Annotated[Path, Option(metavar="FILE", help="The picture to write: .png, .pdf or .svg.")],
    product: Annotated[Path | None, Argument(metavar="[FILE]", help="One product, in place of a site's run.")] = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    lead: Annotated[int | None, lead_option(help="The map's lead; default the first.")] = None,
    total: Total = 1,
    threshold: Annotated[float | None, Option(help="Map this threshold, in mm; default the lowest.")] = None,
    percentile: Annotated[int | None, Option(help="Map this percentile.")] = None,
    mean: Annotated[bool, Option("--mean", help="Map the mean amount.")] = False,
    at: Annotated[tuple[float, float] | None, Option(metavar="LAT LON", help="Draw this place's meteogram.")] = None,
) -> None:
    """Draw a map, or with --at a meteogram."""
    from pqpf_core.pictures.figures import draw_map, draw_meteogram
    from pqpf_core.products.layers import Layer
    from pqpf_core.products.places.points import RunPoints
    from pqpf_core.products.product import Product
    from pqpf_core.storage.atomic import write_atomically

    layers = [Layer("mean")] * mean
    layers += [] if threshold is None else [Layer("probability", threshold)]
    layers += [] if percentile is None else [Layer("percentile", percentile)]
    if (kind := out.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise ConfigError(f"{out}: must end in .png, .pdf or .svg")
    if len(layers) > 1 or (at and (layers or lead or product)):
        raise ConfigError("give one of --threshold, --percentile and --mean for a map, or --at alone for a meteogram")
    if product and (config or products or run or lead or total > 1):
        raise ConfigError(f"{product}: decides the run and the lead; leave out the options that choose them")
    if product:
        shown = Product.parse(product)
    else:
        product_store = open_products(config, products)
        run = run or product_store.default_run()
        shown = product_store.product(run, lead or product_store.leads(run, total)[0], total)
    if at:
        figure = draw_meteogram(RunPoints(product_store, shown.init_time, total).at_place(*at))
    else:
        figure = draw_map(shown, next(iter(layers or shown.messages)))
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=130, bbox_inches="tight")
    write_atomically(out, picture.getvalue())
    typer.echo(out)
