"""Maps as PNG, one pixel for each grid point and north at the top."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageColor
from scipy import ndimage

from pqpf_core.arrays import Floats, Integers
from pqpf_core.field import Field
from pqpf_core.pictures.scales import MISSING_COLOUR, Scale

_NOTHING, _RAIN, _EDGE_OF_RAIN, _UNOBSERVED = range(4)
_OBSERVED_COLOURS = ("#00000000", "#d55e0048", "#d55e00ff", "#5b677355")


def map_image(values: Floats, scale: Scale) -> bytes:
    return _png(scale.classes(values), [*scale.colours, MISSING_COLOUR])


def observed_image(observed: Field, threshold_mm: float) -> bytes:
    """To lay over a map: where the threshold was reached, and in grey where no observation is trusted."""
    has_reached = observed.reaches(threshold_mm)
    kinds = np.select(
        [np.isnan(observed.values), ndimage.binary_erosion(has_reached), has_reached],
        [_UNOBSERVED, _RAIN, _EDGE_OF_RAIN],
        _NOTHING,
    )
    return _png(kinds.astype(np.uint8), _OBSERVED_COLOURS)


def _png(classes: Integers, colours: Sequence[str]) -> bytes:
    image = Image.fromarray(classes[::-1].copy())
    image.putpalette([part for colour in colours for part in ImageColor.getcolor(colour, "RGBA")], "RGBA")  # type: ignore[union-attr]
    image.save(stream := io.BytesIO(), "png", compress_level=1)
    return stream.getvalue()
