"""`pqpf plot`: a map or a meteogram as a picture."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import Run, Timezone, Total, Units, lead_option
from daemon.cli.product_source import Products, Site, open_timeline
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    out: Annotated[Path, Option(metavar="FILE", help="The picture to write: .png, .pdf or .svg.")],
    product: Annotated[Path | None, Argument(metavar="[FILE]", help="One product, in place of a site's run.")] = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    lead: Annotated[int | None, lead_option(help="The map's lead in one run; default the first.")] = None,
    total: Total = 1,
    threshold: Annotated[float | None, Option(help="Map this threshold, in --units; default the lowest.")] = None,
    percentile: Annotated[int | None, Option(help="Map this percentile.")] = None,
    mean: Annotated[bool, Option("--mean", help="Map the mean amount.")] = False,
    at: Annotated[tuple[float, float] | None, Option(metavar="LAT LON", help="Draw this place's meteogram.")] = None,
    timezone: Timezone = None,
    units: Units = "mm",
) -> None:
    """Draw a map, or with --at a meteogram."""
    from pqpf_core.pictures.figures import draw_map, draw_meteogram
    from pqpf_core.products.layers import Layer
    from pqpf_core.products.places.notation import Notation
    from pqpf_core.products.places.points import PlaceReader
    from pqpf_core.products.product import Product
    from pqpf_core.products.reading.run import describe_left_out, describe_product
    from pqpf_core.storage.atomic import write_atomically
    from pqpf_core.times import format_time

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
    if lead and run == "current":
        raise ConfigError("--lead counts from one run; name that run, or leave --run out")
    notation = Notation.of(timezone, units)

    def map_of(shown: Product, cautions: tuple[str, ...] = ()) -> "Figure":
        layer = layers[0] if layers else next(iter(shown.messages))
        if threshold is not None:
            layer = Layer("probability", notation.threshold_meant(threshold, shown.levels("probability")))
        return draw_map(shown, layer, notation, cautions)

    if product:
        figure = map_of(Product.parse(product))
    else:
        timeline = open_timeline(config, products, run, total, needs_one_run=lead is not None)
        if at:
            point = PlaceReader(timeline).at_place(*at)
            for line in describe_left_out(point.left_out):
                typer.echo(f"pqpf: {line}", err=True)
            figure = draw_meteogram(point, notation)
        elif wanted := [each for each in timeline.leads if lead in (None, each.key.lead_hours)]:
            figure = map_of(wanted[0].product(), timeline.cautions.sentences)
        else:
            raise ConfigError(f"run {format_time(timeline.init_time)} has no {describe_product(total)} at +{lead} h")
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=130, bbox_inches="tight")
    write_atomically(out, picture.getvalue())
    typer.echo(out)
