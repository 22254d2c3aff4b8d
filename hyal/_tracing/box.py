"""The free variables' bounds, and the points within them at which a trace is made and checked."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hyal._arrays import Flags, Floats

# Random points that are searched for one that takes a branch or gives NaN.
SAMPLES = 192
# With very many variables there are fewer of them, to hold them to this many numbers.
_MOST_NUMBERS = 200_000
# Where a side is open, points reach this many powers of ten beyond the region.
_DECADES = 4


@dataclass(frozen=True, eq=False)
class Box:
    """`low` and `high` are finite, and are the bounds except where those are open. `starts` are rows."""

    lower: Floats
    upper: Floats
    low: Floats
    high: Floats
    integer: Flags
    starts: Floats

    def project(self, points: Floats) -> Floats:
        if self.integer.any():
            points = np.where(self.integer, np.rint(points) + 0.0, points)
        return np.minimum(np.maximum(points, self.lower), self.upper)

    @cached_property
    def samples(self) -> Floats:
        """The starts, then by turns a point inside and one with variables on bounds, at 0 or far out."""
        size = len(self.lower)
        shares, kinds, far = _pattern(min(SAMPLES, max(_MOST_NUMBERS // (size + 1), 8)), size)
        width = self.high - self.low
        below = np.where(self.lower < self.low, -far, 0.0)
        above = np.where(self.upper > self.high, far, 0.0)
        inside = self.low + width * shares
        edges = np.where(kinds == 1, self.low + width * below, self.high + width * above)
        points = np.where(kinds == 0, inside, np.where(kinds == 3, 0.0, edges))
        return self.project(np.concatenate([self.starts, points]))


@lru_cache(maxsize=8)
def _pattern(count: int, size: int) -> tuple[Floats, np.ndarray, Floats]:
    """The same for every seed, so that whether a problem compiles does not depend on luck."""
    rng = np.random.default_rng(size)
    kinds = rng.integers(1, 4, (count, size))
    kinds[rng.random((count, size)) > rng.random((count, 1))] = 0
    kinds[::2] = 0
    kinds[1:7:2] = np.arange(1, 4)[:, None]
    far = 10 ** rng.uniform(-1, _DECADES, (count, 1)) * (np.arange(count)[:, None] > 16)
    return rng.random((count, size)), kinds, far * rng.random((count, size))
