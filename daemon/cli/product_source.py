"""Where `point`, `plot` and `view` find products: in a site, or at a URL."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from daemon.cli.options import DEFAULT_CONFIG

if TYPE_CHECKING:
    from pqpf_core.config.schema import Config
    from pqpf_core.products.product_store import ProductStore

Site = Annotated[Path | None, Option("--config", "-c", metavar="FILE", help="The configuration; default pqpf.toml.")]
Products = Annotated[str | None, Option(metavar="URL", help="A folder or bucket of products, in place of the site's.")]


def load_site(config: Path | None, products: str | None) -> "Config | None":
    from pqpf_core.config.loading import load_config

    return None if products and not config else load_config(config or DEFAULT_CONFIG)


def open_products(config: Path | None, products: str | None) -> "ProductStore":
    from pqpf_core.products.product_store import ProductStore
    from pqpf_core.storage import open_store

    site = load_site(config, products)
    return ProductStore(site.store(products or site.products.url) if site else open_store(products or ""))
