"""Where `point`, `plot` and `view` find products: in a site, or at a URL."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daemon.cli.options import DEFAULT_CONFIG

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config
    from pqpf_core.products.product_store import ProductStore
    from pqpf_core.products.reading.timeline import Timeline

Site = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="The configuration; default pqpf.toml.")]
Products = Annotated[str | None, Option(metavar="URL", help="A folder or bucket of products, in place of the site's.")]


def load_site(config: Path | None, products: str | None) -> "Config | None":
    from pqpf_core.config.loading import load_config

    return None if products and not config else load_config(config or DEFAULT_CONFIG)


def open_products(site: "Config | None", products: str | None) -> "ProductStore":
    from pqpf_core.products.product_store import ProductStore
    from pqpf_core.storage import open_store

    return ProductStore(site.store(products or site.products.url) if site else open_store(products or ""))


def open_timeline(
    config: Path | None, products: str | None, run: str | None, period_hours: int, *, needs_one_run: bool = False
) -> "Timeline":
    """Refuses one without products."""
    from daemon.timelines import timelines_for
    from pqpf_core.products.reading.timeline import CURRENT

    site = load_site(config, products)
    timelines = timelines_for(product_store := open_products(site, products), site)
    if run is None:
        timeline = timelines.of(product_store.default_run() if needs_one_run else timelines.default(), period_hours)
    else:
        timeline = timelines.of(CURRENT if run == CURRENT else datetime.fromisoformat(run), period_hours)
    timeline.refuse_if_empty()
    return timeline
