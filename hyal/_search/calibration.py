"""What a sample of the region and the ends of local solves teach a search about its problem's scales."""

from dataclasses import replace

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales, failure_values
from hyal._local.outcome import LocalEnd
from hyal._model.variables import Region, Variables

# An open variable whose size was measured is searched this many sizes to each side, like any other.
_REACH = 4.0


def without_failures(rows: Floats) -> tuple[Floats, tuple[float, ...]]:
    """The rows that hold no huge value that stands for a failed run, and those values."""
    failures = failure_values(rows)
    kept = rows[~np.isin(rows, failures).any(axis=1)] if failures else rows
    return kept if len(kept) else rows, failures


def taught_by(end: LocalEnd, scales: Scales, is_best: bool) -> Scales:
    """The scales with what a local solve has measured. The noise that counts is that at the best end."""
    if end.jac_is_wrong and not scales.jac_is_wrong:
        scales = replace(scales, jac_is_wrong=True)
    if end.sizes is not None and (not scales.measured or (is_best and end.responses is not None)):
        scales = replace(scales, sizes=end.sizes, measured=True, responses=end.responses)
    if end.roughness is not None and scales.roughness is None:  # it is sought at the best point only
        scales = replace(
            scales, noise=np.maximum(scales.noise, end.roughness), noisy=True, roughness=end.roughness
        )
    if end.noise is not None and (is_best or not scales.noisy):
        scales = replace(scales, noise=end.noise, noisy=True)
    return scales


def resized(region: Region, variables: Variables, x: Floats, sizes: Floats, old_sizes: Floats) -> Region:
    """The region around x in the open variables whose size has changed. A bound that the user gave stays."""
    changed = sizes != old_sizes
    lower = np.where(changed & region.open_lower, x - _REACH * sizes, region.lower)
    upper = np.where(changed & region.open_upper, x + _REACH * sizes, region.upper)
    lower, upper = np.maximum(lower, variables.lower), np.minimum(upper, variables.upper)
    return Region(
        np.where(changed, lower, region.lower),
        np.where(changed, upper, region.upper),
        region.open_lower,
        region.open_upper,
    )
