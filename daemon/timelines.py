"""Reading products as a site's configuration asks, for the commands and the viewer alike."""

from pqpf_core.config.schema import Config
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT, Timelines


def timelines_for(product_store: ProductStore, config: Config | None) -> Timelines:
    if config is None:
        return Timelines(product_store)
    is_current = config.products.default_run == CURRENT
    return Timelines(product_store, run_every=config.precipitation.run_every, is_current_the_default=is_current)
