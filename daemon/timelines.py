"""Reading products as a site's configuration asks, for the commands and the viewer alike."""

from collections.abc import Callable
from datetime import datetime

from pqpf_core.config.schema import Config
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.timeline import CURRENT, Timelines
from pqpf_core.times import utc_now


def timelines_for(
    product_store: ProductStore, config: Config | None, clock: Callable[[], datetime] = utc_now
) -> Timelines:
    if config is None:
        return Timelines(product_store, clock=clock)
    return Timelines(
        product_store,
        run_every=config.precipitation.run_every,
        longest_lead=config.precipitation.longest_lead,
        is_current_the_default=config.products.default_run == CURRENT,
        clock=clock,
    )
