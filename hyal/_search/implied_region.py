"""The region to search for open variables, where the constraints bound them."""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.compiled import Compiled
from hyal._model.variables import Region, Variables


def implied_region(
    region: Region, variables: Variables, compiled: Compiled, tolerances: Floats, limits: tuple[float, float]
) -> Region:
    """The region with each open variable's implied bounds as its sides, or the same if there are none.

    `limits` are the least and the most that a width may be multiplied by.
    """
    if not region.is_open:
        return region
    box = compiled.tighten(*variables.box, tolerances)
    if box is None:  # no point is feasible, and the least violation may lie anywhere
        return region
    lower = np.where(region.open_lower, box[0] - variables.margin, region.lower)
    upper = np.where(region.open_upper, box[1] + variables.margin, region.upper)
    change = (upper - lower) / region.width
    closed = (region.open_lower | region.open_upper) & (change > limits[0]) & (change < limits[1])
    if not closed.any():
        return region
    lower, upper = np.where(closed, lower, region.lower), np.where(closed, upper, region.upper)
    return Region(lower, upper, region.open_lower & ~closed, region.open_upper & ~closed)
