"""`pqpf view`: the viewer, without a service."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from daemon.cli.product_source import Site, load_site, open_products
from pqpf_core.errors import ConfigError


def view(
    products: Annotated[str | None, Argument(metavar="[URL]", help="A folder or bucket; default the site's.")] = None,
    config: Site = None,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="Where to serve; port 0 is any.")] = "127.0.0.1:8640",
    report: Annotated[Path | None, Option(metavar="FILE", help="A report.html; default the site's latest.")] = None,
) -> None:
    """Serve the viewer over existing products, until interrupted."""
    import sys
    import time
    from contextlib import closing

    from daemon.runtime.signals import stopping_on_signal
    from daemon.runtime.web import WebServer
    from daemon.viewer.process import ViewerProcess
    from daemon.viewer.settings import ViewerSettings

    site = load_site(config, products)
    store = open_products(site, products).store
    if products and not (store.is_remote or Path(products).is_dir()):
        raise ConfigError(f"{products}: no such folder")
    if report and not report.is_file():
        raise ConfigError(f"{report}: no such file; give the report.html that `pqpf verify` wrote")
    with closing(ViewerProcess(ViewerSettings(store.name(""), site, report))) as viewer, stopping_on_signal(sys.exit):
        try:
            server = WebServer(listen, viewer, allow_origins=site.http.allow_origins if site else ())
        except (OSError, ValueError) as error:
            raise ConfigError(f"--listen {listen}: {getattr(error, 'strerror', None) or error}") from None
        with closing(server):
            typer.echo(f"The viewer is at {server.url}/ until you press Ctrl-C.")
            while True:
                # A signal that lands on another thread is handled only once this one wakes.
                time.sleep(0.5)
