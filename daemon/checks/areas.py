"""Whether the configured areas can be read and lie on the grid, and whether the watches can tell anyone."""

from daemon.checks.feeds import CaveatError
from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError
from pqpf_core.forecast import publishable_points
from pqpf_core.grids.grid import Grid
from pqpf_core.method.scenarios import THRESHOLDS_NEEDED, has_enough_thresholds
from pqpf_core.products.areas.locating import locate
from pqpf_core.products.areas.shapes import Area, area_named, read_areas


def check_areas(config: Config, grid: Grid | None) -> str:
    """The grid is that of the feed, if one of its files has been read."""
    assert config.areas.file is not None
    if not has_enough_thresholds(config.products.thresholds):
        raise ConfigError(f"products.thresholds: {THRESHOLDS_NEEDED}")
    areas = read_areas(config.areas.file, name_from=config.areas.name_from)
    watched = [area_named(areas, watch.area) for watch in config.watches]
    shares = {area.name: _share_covered(area, grid) for area in areas} if grid else {}
    if blind := [area.name for area in watched if shares.get(area.name) == 0]:
        raise ConfigError(f"{blind[0]} is watched, but lies outside the forecast")
    found = f"{len(areas)} in {config.areas.file}, {len(set(watched))} of them watched"
    if partial := [name for name, share in shares.items() if share < 0.9999]:
        raise CaveatError(f"{found}; {len(partial)} not wholly inside the forecast, such as {partial[0]}")
    if watched and not (config.notifications.webhook or config.notifications.sns_topic):
        raise CaveatError(f"{found}; without [notifications] they show only in status, the log and the viewer")
    return found


def _share_covered(area: Area, grid: Grid) -> float:
    try:
        points, share_inside, _ = locate(area, grid)
    except ConfigError as error:
        raise ConfigError(f"{area.name}: {error}") from None
    return share_inside * float(publishable_points(grid).take(points).mean()) if len(points) else 0.0
