"""The chances of the products inside a total, below which it must not fall."""

from collections.abc import Callable, Mapping

from pqpf_core.config.schema import Config
from pqpf_core.forecast import Forecast
from pqpf_core.hours.blocks import Blocks
from pqpf_core.inference.least_chances import LeastChances
from pqpf_core.windows import ForecastKey, block_hours

_MOST_BYTES = 450 * 10**6
"""Room for a CONUS run of 48 hours with its six-hour totals."""


class ChancesInside:
    def __init__(self, config: Config) -> None:
        self._lengths = config.products.totals
        self._blocks: Blocks[ForecastKey, LeastChances] = Blocks(LeastChances.highest, _MOST_BYTES)

    def remember(self, key: ForecastKey, version: object, product: Forecast) -> None:
        self._blocks.remember(key, version, LeastChances.of(product), key.block(block_hours(self._lengths)))

    def least(
        self, total: ForecastKey, versions: Mapping[ForecastKey, object], read: Callable[[ForecastKey], Forecast]
    ) -> LeastChances:
        """`versions` has its hours and any shorter totals inside it. `read` gives those that are not remembered."""
        size = block_hours([total.period_hours, *self._lengths])
        groups = [total.hours, *((key,) for key in versions if key.window.is_total)]
        return LeastChances.highest(
            self._blocks.combined({key: versions[key] for key in group}, size, lambda key: LeastChances.of(read(key)))
            for group in groups
        )
