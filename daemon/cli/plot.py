"""`pqpf plot`: a map or a meteogram as a picture."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import Run, Total, lead_option
from daemon.cli.product_source import Products, Site, open_products
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    from pqpf_core.products.reading.run import describe_left_out, find_run
    from pqpf_core.storage.atomic import write_atomically

    layers = []
    if threshold is not None:
        layers.append(Layer("probability", threshold))
    if percentile is not None:
        layers.append(Layer("percentile", percentile))
    if mean:
        layers.append(Layer("mean"))
    if (kind := out.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise ConfigError(f"{out}: must end in .png, .pdf or .svg")
    if len(layers) > 1 or (at and (layers or lead or product)):
        raise ConfigError("give one of --threshold, --percentile and --mean for a map, or --at alone for a meteogram")
    if product and (config or products or run or lead or total > 1):
        raise ConfigError(f"{product}: decides the run and the lead; leave out the options that choose them")

    def map_of(shown: Product) -> "Figure":
        return draw_map(shown, layers[0] if layers else next(iter(shown.messages)))

    if product:
        figure = map_of(Product.parse(product))
    else:
        product_store = open_products(config, products)
        run = run or product_store.default_run()
        if at:
            point = RunPoints(product_store, run, total).at_place(*at)
            for line in describe_left_out(point.left_out):
                typer.echo(f"pqpf: {line}", err=True)
            figure = draw_meteogram(point)
        elif lead:
            figure = map_of(product_store.product(run, lead, total))
        else:
            figure = map_of(find_run(product_store.store, run, total).leads[0].product())
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=130, bbox_inches="tight")
    write_atomically(out, picture.getvalue())
    typer.echo(out)
