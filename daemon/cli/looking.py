"""Commands for a person who wants to see the products."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import DEFAULT_CONFIG, AsJson, Run, lead_option
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config
    from pqpf_core.products.shelf import Shelf

Site = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="The configuration; default pqpf.toml.")]
Products = Annotated[str | None, Option(metavar="URL", help="A folder or bucket of products, in place of the site's.")]
TAKES_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}


def point(
    latitude: Annotated[float, Argument(metavar="LAT", help="Degrees north.")],
    longitude: Annotated[float, Argument(metavar="LON", help="Degrees east; west is negative.")],
    config: Site = None,
    products: Products = None,
    run: Run = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print a run's hours at the grid point nearest a place."""
    from daemon.point_tables import to_csv, to_json, to_table
    from pqpf_core.products.points import point_forecast

    if as_csv and as_json:
        raise ConfigError("give --csv or --json, not both")
    shelf = _shelf(config, products)
    found = point_forecast(shelf, run or shelf.default_run(), latitude, longitude)
    typer.echo((to_json if as_json else to_csv if as_csv else to_table)(found))


def plot(
    out: Annotated[Path, Option(metavar="FILE", help="The picture to write: .png, .pdf or .svg.")],
    product: Annotated[Path | None, Argument(metavar="[FILE]", help="One product, in place of a site's run.")] = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    lead: Annotated[int | None, lead_option(help="The map's lead; default the first.")] = None,
    threshold: Annotated[float | None, Option(help="Map this threshold, in mm; default the lowest.")] = None,
    percentile: Annotated[int | None, Option(help="Map this percentile.")] = None,
    mean: Annotated[bool, Option("--mean", help="Map the mean amount.")] = False,
    at: Annotated[tuple[float, float] | None, Option(metavar="LAT LON", help="Draw this place's meteogram.")] = None,
) -> None:
    """Draw a map, or with --at a meteogram."""
    from pqpf_core.pictures.figures import draw_map, draw_meteogram
    from pqpf_core.products.layers import Layer
    from pqpf_core.products.points import point_forecast
    from pqpf_core.products.reading import Product
    from pqpf_core.storage.atomic import write_atomically

    layers = [Layer("mean")] * mean
    layers += [] if threshold is None else [Layer("probability", threshold)]
    layers += [] if percentile is None else [Layer("percentile", percentile)]
    if (kind := out.suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise ConfigError(f"{out}: must end in .png, .pdf or .svg")
    if len(layers) > 1 or (at and (layers or lead or product)):
        raise ConfigError("give one of --threshold, --percentile and --mean for a map, or --at alone for a meteogram")
    if product and (config or products or run or lead):
        raise ConfigError(f"{product}: decides the run and the lead; leave out the options that choose them")
    if product:
        shown = Product.parse(product)
    else:
        shelf = _shelf(config, products)
        run = run or shelf.default_run()
        shown = shelf.product(run, lead or shelf.leads(run)[0])
    if at:
        figure = draw_meteogram(point_forecast(shelf, shown.init_time, *at))
    else:
        figure = draw_map(shown, next(iter(layers or shown.messages)))
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=130, bbox_inches="tight")
    write_atomically(out, picture.getvalue())
    typer.echo(out)


def view(
    products: Annotated[str | None, Argument(metavar="[URL]", help="A folder or bucket; default the site's.")] = None,
    config: Site = None,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="Where to serve; port 0 is any.")] = "127.0.0.1:8640",
    report: Annotated[Path | None, Option(metavar="FILE", help="A report.html; default the site's latest.")] = None,
) -> None:
    """Serve the viewer over existing products, until interrupted."""
    import sys
    from contextlib import closing

    from daemon.signals import stopping_on_signal
    from daemon.viewer.gateway import Gateway, Subject
    from daemon.web import WebServer

    site, store = _site(config, products), _shelf(config, products).store
    if products and not (store.is_remote or Path(products).is_dir()):
        raise ConfigError(f"{products}: no such folder")
    if report and not report.is_file():
        raise ConfigError(f"{report}: no such file; give the report.html that `pqpf verify` wrote")
    with closing(Gateway(Subject(store.name(""), site, report))) as gateway, stopping_on_signal(sys.exit):
        try:
            server = WebServer(listen, gateway)
        except (OSError, ValueError) as error:
            raise ConfigError(f"--listen {listen}: {getattr(error, 'strerror', None) or error}") from None
        with server:
            typer.echo(f"The viewer is at {server.url}/ until you press Ctrl-C.")
            server.serve_forever()


def _site(config: Path | None, products: str | None) -> "Config | None":
    from pqpf_core.config.loading import load_config

    return None if products and not config else load_config(config or DEFAULT_CONFIG)


def _shelf(config: Path | None, products: str | None) -> "Shelf":
    from pqpf_core.products.shelf import Shelf
    from pqpf_core.storage import open_store

    site = _site(config, products)
    return Shelf(site.store(products or site.products.url) if site else open_store(products or ""))
