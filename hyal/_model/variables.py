"""The free variables of a problem, and the finite region where searches look for them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._kernels.coordinates import Projection
from hyal._model.problem import Problem

# A bound this large stands for infinity. So do 1e19 and 1e20, as in IPOPT, unless both bounds are that large.
FAR = 1e30
_CUSTOMARY = (1e19, 1e20)
# How far an integer's range is widened, so that rounding gives its end values an equal share.
_INTEGER_MARGIN = 0.499
# A search that ends within this share of the region from an open side was probably held back by it.
_OPEN_MARGIN = 0.05
# A region this many times as wide as x is large says nothing of the scale on which the functions change.
_LOOSE = 1e4


def nearby(x: Floats, reach: Floats) -> Floats:
    """`reach`, a small share of the region, cut to x's own size: bounds like +-1e9 say nothing of scale."""
    return np.minimum(reach, 1e-2 * np.maximum(np.abs(x), 1.0))


def _is_open(bound: Floats, other: Floats) -> Flags:
    """Which of these upper bounds stand for none."""
    customary = (bound == _CUSTOMARY[0]) | (bound == _CUSTOMARY[1])
    return np.asarray(
        ((bound >= FAR) & (other < 0.1 * FAR)) | (customary & (other < 1e10)) | (bound == np.inf)
    )


class Variables:
    """Everything below the front doors works on the free variables alone."""

    def __init__(self, problem: Problem) -> None:
        self.all_lower = np.where(problem.integrality, np.ceil(problem.lower) + 0.0, problem.lower)
        self.all_upper = np.where(problem.integrality, np.floor(problem.upper) + 0.0, problem.upper)
        self.free = np.flatnonzero(self.all_lower < self.all_upper)
        self.lower, self.upper = self.all_lower[self.free], self.all_upper[self.free]
        self.integer = problem.integrality[self.free]
        self.has_integers = bool(self.integer.any())
        self.open_lower, self.open_upper = (
            _is_open(-self.lower, -self.upper),
            _is_open(self.upper, self.lower),
        )
        self.size, self.margin = len(self.free), _INTEGER_MARGIN * self.integer
        self.continuous = self.size - int(self.integer.sum())
        self.project = Projection(self.lower, self.upper, self.integer)

    @property
    def combinations(self) -> float:
        """How many points there are: inf, unless every variable is a bounded integer."""
        return math.prod((self.upper - self.lower + 1).tolist()) if self.integer.all() else math.inf

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The bounds, with inf for each open side."""
        return np.where(self.open_lower, -np.inf, self.lower), np.where(self.open_upper, np.inf, self.upper)

    @staticmethod
    def is_loose(x: Floats, width: Floats) -> bool:
        """Whether a region is like +-1e9 around an x like 1, and so says nothing of the functions' scale."""
        return max(width.tolist(), default=0.0) > _LOOSE and bool(
            (width > _LOOSE * np.maximum(np.abs(x), 1.0)).any()
        )

    def expand(self, points: Floats) -> Floats:
        """Points with the fixed variables put back."""
        if self.size == len(self.all_lower):
            return points
        full = np.empty((*points.shape[:-1], len(self.all_lower)))
        full[:], full[..., self.free] = self.all_lower, points
        return full

    def region(self, starts: Floats) -> "Region":
        """The bounds, with each open side closed a few times the starting points' size away from them."""
        open_lower, open_upper = self.open_lower, self.open_upper
        lower, upper = self.lower, self.upper
        if open_lower.any() or open_upper.any():
            anchors = starts if len(starts) else self.project(np.zeros((1, self.size)))
            reach = 4 * np.maximum(np.abs(anchors).max(axis=0), 1.0)
            lower = np.where(open_lower, np.maximum(anchors.min(axis=0) - reach, lower), lower)
            upper = np.where(open_upper, np.minimum(anchors.max(axis=0) + reach, upper), upper)
        return Region(lower - self.margin, upper + self.margin, open_lower, open_upper)


@dataclass(frozen=True, eq=False)
class Region:
    """A finite box, and which of its sides stand in for open bounds and so may move."""

    lower: Floats
    upper: Floats
    open_lower: Flags
    open_upper: Flags

    @cached_property
    def width(self) -> Floats:
        return self.upper - self.lower

    @cached_property
    def is_open(self) -> bool:
        return bool(self.open_lower.any() or self.open_upper.any())

    @cached_property
    def interior(self) -> tuple[Floats, Floats]:
        """The limits past which a point is near an open side that can still move."""
        margin = _OPEN_MARGIN * self.width
        return (
            np.where(self.open_lower & (self.lower > -FAR), self.lower + margin, -np.inf),
            np.where(self.open_upper & (self.upper < FAR), self.upper - margin, np.inf),
        )

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Uniform points, one a row."""
        return self.lower + self.width * rng.random((count, len(self.lower)))

    def widened(self, factor: float) -> Self:
        """The region with each open side moved out by `factor - 1` widths."""
        reach = (factor - 1) * self.width
        return self._moved(self.lower - reach, self.upper + reach) if self.is_open else self

    def around(self, x: Floats) -> Self:
        """This region; or a larger one, if x is near or past an open side."""
        if not self.is_open:
            return self
        below, above = x < self.interior[0], x > self.interior[1]
        if not (below.any() or above.any()):
            return self
        reach = 3 * np.maximum(self.width, np.maximum(self.lower - x, x - self.upper))
        return self._moved(np.where(below, x - reach, self.lower), np.where(above, x + reach, self.upper))

    def part(self, x: Floats, reach: Floats) -> Self:
        """The closed part of the region within `reach` of x."""
        closed = np.zeros(len(x), bool)
        return type(self)(
            np.maximum(x - reach, self.lower), np.minimum(x + reach, self.upper), closed, closed
        )

    def _moved(self, lower: Floats, upper: Floats) -> Self:
        return type(self)(
            np.where(self.open_lower, np.minimum(np.maximum(lower, -FAR), self.lower), self.lower),
            np.where(self.open_upper, np.maximum(np.minimum(upper, FAR), self.upper), self.upper),
            self.open_lower,
            self.open_upper,
        )
