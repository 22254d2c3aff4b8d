"""What a sample says about the sizes of a problem's values."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._kernels.coordinates import resolution as resolution

# A default tolerance is widened to the resolution of its constraint, but never past this share of its spread.
WIDEST_TOLERANCE = 1e-2
# A value stands for failure only if it is at least this large, and this many times all the others.
LEAST_FAILURE, FAILURE_GAP = 999.0, 100.0
# A typed number such as 9.99e9 has at most three different characters among its first digits and its point.
_TYPED_CHARACTERS = 3
# Sizes are kept between these, so that their squares and ratios are finite.
TINY, HUGE = 1e-150, 1e150
# Cancellation among terms of order 1 leaves less than the first number, in whole multiples of the second.
_CANCELLED, _CANCELLED_GRID = 1e-12, 2.0**-62


@dataclass(frozen=True, eq=False)
class Scales:
    """The sizes that searches measure by. A better estimate replaces the whole value.

    Attributes:
        sizes: the length on which each free variable acts; at first, the width of the region.
        spreads: the typical spread of each of [f, h, g] over the region.
        noise: the absolute error of each of [f, h, g] near the best optimum; 0 where none was measured.
        tolerances: the violation allowed in each constraint.
        measured: whether `sizes` have been checked against how the outputs respond.
        responses: how far each output moves over `sizes`, if that check changed some of them.
        noisy: whether noise has been measured anywhere.
        roughness: the part of the noise that comes of many small jumps, as an adaptive ODE solver makes.
        jac_is_wrong: whether the user's `jac` has disagreed with differences, which then take its place.
        failures: huge values that the functions return in place of an answer.
    """

    sizes: Floats
    spreads: Floats
    noise: Floats
    tolerances: Floats
    measured: bool = False
    responses: Floats | None = None
    noisy: bool = False
    roughness: Floats | None = None
    jac_is_wrong: bool = False
    failures: tuple[float, ...] = ()


def spreads(rows: Floats) -> Floats:
    """The typical spread of each of [f, h, g] over usable rows: positive, and little moved by outliers."""
    if not len(rows):
        return np.ones(rows.shape[1])
    ordered = np.sort(rows, axis=0)
    quarter = len(rows) // 4
    spread = ordered[-1 - quarter] - ordered[quarter]
    if not spread.all():
        sizes = np.abs(ordered[0])
        for j in np.flatnonzero(sizes >= LEAST_FAILURE):  # every run so far may have failed
            sizes[j] *= not _is_typed(sizes[j])
        for fallback in (ordered[-1] - ordered[0], sizes, 1.0):
            spread = np.where(spread > 0, spread, fallback)
    return np.minimum(np.maximum(spread, TINY), HUGE)


def failure_values(rows: Floats) -> tuple[float, ...]:
    """Huge values that stand for a failed run: one number that towers over all the others of its output."""
    sizes = np.abs(rows)
    largest = sizes.max(axis=0, initial=0.0)
    if not (largest >= LEAST_FAILURE).any():
        return ()
    rest = np.where(sizes < largest, sizes, 0.0).max(axis=0)
    towering = np.flatnonzero((largest >= np.maximum(FAILURE_GAP * rest, LEAST_FAILURE)) & (rest > 0))
    # Met only once, it may be a true value of a steep function, unless it is as round as a typed number.
    return tuple(
        float(rows[sizes[:, j].argmax(), j])
        for j in towering
        if np.count_nonzero(sizes[:, j] == largest[j]) > 1 or _is_typed(largest[j])
    )


def _is_typed(size: float) -> bool:
    return len(set(f"{size:.12e}".partition("e")[0])) <= _TYPED_CHARACTERS


def tightening(rows: Floats) -> Floats:
    """The factor on each constraint's tolerance: its largest size, where all its values are below 1.

    A constant is left alone, and so is what cancellation leaves of an identity, such as (x + 1) - 1 - x:
    tiny values with hardly any digits.
    """
    constraints = rows[:, 1:]
    if not constraints.size:
        return np.ones(constraints.shape[1])
    low, high = constraints.min(axis=0), constraints.max(axis=0)
    size = np.maximum(-low, high)
    tiny = (size < 1) & (low < high)
    if tiny.any():
        tiny &= (size > _CANCELLED) | (np.fmod(constraints, _CANCELLED_GRID) != 0).any(axis=0)
    return np.where(tiny, size, 1.0)
