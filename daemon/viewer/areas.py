"""The configured areas: their outlines for the map, and the answers about them."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from daemon.runtime.web import Answer, Request
from daemon.viewer import query
from daemon.viewer.openapi import AREA_PARAMETERS
from daemon.viewer.paths import in_picture, svg_path
from pqpf_core.config.areas import Areas
from pqpf_core.config.schema import Config
from pqpf_core.errors import MissingInputError
from pqpf_core.grids.grid import Grid
from pqpf_core.products.areas.locating import parts_on_grid
from pqpf_core.products.areas.period import hours_asked, in_local_time, parse_time
from pqpf_core.products.areas.questions import Question, answer
from pqpf_core.products.areas.reader import read_chances
from pqpf_core.products.areas.shapes import Area, area_named, read_areas, simple_parts
from pqpf_core.products.areas.tables import to_document
from pqpf_core.products.places.notation import Amount, Notation
from pqpf_core.products.reading.grid_points import Unpacker
from pqpf_core.products.reading.timeline import Timeline

_FINEST_CELLS = 0.02
"""About one pixel, at the largest zoom."""

_DOT_CELLS = 0.3


class AreaAnswers:
    def __init__(self, config: Config | None, timeline_of: Callable[[Request], Timeline], unpack: Unpacker) -> None:
        self._settings, self._timeline_of, self._unpack = config.areas if config else Areas(), timeline_of, unpack
        self._read = lru_cache(maxsize=1)(lambda file, _version: read_areas(file, name_from=self._settings.name_from))

    def chance(self, request: Request) -> Answer:
        """What `pqpf area --json` prints for one area."""
        query.refuse_unknown(request, AREA_PARAMETERS)
        area, given = area_named(self._areas(), query.text(request, "name")), request.query
        question = Question(
            at_least=Amount.parse(query.text(request, "at_least")),
            anywhere=query.flag(request, "anywhere"),
            within_hours=query.whole_number(request, "within") if "within" in given else None,
        )
        notation = Notation.of(given.get("timezone"), given.get("units", question.at_least.units))
        window = (parse_time(given.get(name), notation, name) for name in ("from", "to"))
        timeline = self._timeline_of(request)
        with in_local_time(notation):
            chances = read_chances(timeline, [area], hours_asked(timeline, *window), self._unpack)
            chances.refuse_missing_hours()
        return Answer.of_json(to_document(answer(chances, area, question), notation))

    def outlines(self, grid: Grid) -> dict[str, Any]:
        return {"areas": [_outline(area, grid) for area in self._areas()]}

    def _areas(self) -> list[Area]:
        if (file := self._settings.file) is None:
            raise MissingInputError("the site", "has no areas; areas.file names them")
        # A shapefile has several files, and its folder changes when any is replaced.
        version = [path.stat().st_mtime_ns if path.exists() else None for path in (file, file.parent)]
        return self._read(file, tuple(version))


def _outline(area: Area, grid: Grid) -> dict[str, Any]:
    """Its path and the box around it, in the picture's pixels. An area that is not on the map has neither."""
    parts = [part if part.area else part.buffer(_DOT_CELLS) for part in parts_on_grid(area, grid)]
    drawn = shapely.clip_by_rect(shapely.union_all(parts), -0.5, -0.5, grid.nx - 0.5, grid.ny - 0.5)
    if drawn is None or drawn.is_empty:
        return {"name": area.name, "path": "", "box": None}
    rings = list(map(shapely.get_coordinates, shapely.get_rings(simple_parts(drawn.simplify(_FINEST_CELLS)))))
    points = in_picture(np.concatenate(rings), grid)
    box = np.concatenate([points.min(axis=0), points.max(axis=0)]).round(2).tolist()
    return {"name": area.name, "path": svg_path(rings, grid, decimals=2), "box": box}
