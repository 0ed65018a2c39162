"""The paper's two classes of terrain: the roughest tenth of the grid, and the rest."""

import numpy as np
from scipy import ndimage

from pqpf_core.arrays import Floats, Mask

ROUGHNESS_SIGMA_POINTS = 14
TERRAINS = {"all": slice(0, 2), "rough": slice(1, 2), "smooth": slice(0, 1)}
"""Sums are kept for smooth and rough points; these slices select from that axis."""


def is_rough(height_m: Floats) -> Mask:
    """Where the local standard deviation of height, sqrt(G(h^2) - G(h)^2), is over its 90th percentile."""
    height = height_m.astype(np.float64)
    mean, mean_square = (ndimage.gaussian_filter(h, ROUGHNESS_SIGMA_POINTS) for h in (height, height**2))
    # Rounded to centimetres, or the rounding noise of a flat plain would have a roughest tenth.
    roughness = np.sqrt(np.maximum(mean_square - mean**2, 0)).round(2)
    return roughness > np.percentile(roughness, 90)
