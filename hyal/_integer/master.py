"""The MILP that stands for the problem, as in outer approximation (Duran and Grossmann, 1986).

Linear rows are exact. A convex block gets a variable of its own, which lies above all its tangents. Any other
block is replaced by its tangent at one point, and its row may then be violated at a price (Viswanathan and
Grossmann, 1990). The columns are x, the convex blocks, and the violations.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from hyal._arrays import Flags, Floats
from hyal._integer.tangents import Tangent, Tangents
from hyal._integer.workspace import Workspace


class MILP(NamedTuple):
    """Minimize `costs @ z` with `row_lower <= matrix @ z <= row_upper` and `lower <= z <= upper`.

    Only a cost below `cutoff` is of use. If that is finite, it also limits the first row, the objective.
    """

    costs: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    cutoff: float


class Answer(NamedTuple):
    """A MILP's solutions, the best first. `complete` says that no limit or failure ended the search."""

    points: list[Floats]
    complete: bool
    nodes: int = 0


class Master:
    """`tangent` is that at the centre, and `multipliers` are the centre's if they are known.

    Attributes:
        linearized: true for each block that is replaced by that tangent.
        is_outer: whether every feasible point satisfies the rows, so that no solution means no such point.
    """

    def __init__(
        self, space: Workspace, tangents: Tangents, tangent: Tangent, multipliers: Floats | None
    ) -> None:
        self._space, structure = space, space.structure
        rows, count = structure.block_rows, len(structure.constants)
        signs, two_sided = self._sides(tangents, multipliers)
        is_convex = np.where(signs[rows] > 0, tangents.convex, tangents.concave) & ~two_sided[rows]
        owners, offsets, slopes = tangents.cuts(is_convex)
        self.linearized: Flags = np.bincount(owners, minlength=len(rows)) == 0
        own = np.flatnonzero(~self.linearized)
        # A black box's tangents are secants, which need not lie below it even where it is convex.
        is_doubtful = (self.linearized | (structure.blocks is None)) & ~(tangents.convex & tangents.concave)
        is_rough = np.bincount(rows, is_doubtful | (self.linearized & np.isnan(tangent.offsets)), count) > 0
        self.is_outer = not is_rough.any()
        self._has_cutoff = not is_rough[0] or not structure.blocks
        is_rough[0] = False
        above, below = np.flatnonzero(is_rough), np.flatnonzero(is_rough & two_sided)
        elastic = np.concatenate([above, below])

        adds = _placed(rows, self.linearized.astype(float), count)
        main = diags_array(signs) @ (structure.linear + adds @ tangent.slopes)
        constants = signs * (structure.constants + adds @ np.nan_to_num(tangent.offsets))
        violations = _placed(elastic, np.repeat([-1.0, 1.0], [len(above), len(below)]), count)
        self._main = csr_array(hstack([main, _placed(rows[own], np.ones(len(own)), count), violations]))
        self._upper, self._lower = -constants, np.where(two_sided, -constants, -np.inf)
        unknown = np.bincount(rows, self.linearized & np.isnan(tangent.offsets), count) > 0
        self._upper[unknown], self._lower[unknown] = np.inf, -np.inf

        flips = signs[rows[owners]]
        under = _placed(np.searchsorted(own, owners), -np.ones(len(owners)), len(own) + len(elastic)).T
        self._cuts = csr_array(hstack([csr_array(slopes.multiply(flips[:, None])), under]))
        self._cut_limits = -flips * offsets
        self._extra_lower = np.repeat([-np.inf, 0.0], [len(own), len(elastic)])
        spreads = space.scales.spreads
        self._prices = np.zeros(self._main.shape[1])
        self._prices[len(self._prices) - len(elastic) :] = space.policy.price * spreads[0] / spreads[elastic]

    def within(self, lower: Floats, upper: Floats, *, any_point: bool) -> MILP:
        """The MILP for a point in this box that beats the incumbent, with binaries that were not tried.

        With `any_point` the objective is left out, which finds a first feasible point much sooner.
        """
        space = self._space
        excluded, least = self._excluded(lower, upper, self._main.shape[1])
        limits = self._upper.copy()
        limits[0] += space.cutoff if self._has_cutoff else np.inf
        extra = len(self._extra_lower)
        return MILP(
            self._prices if any_point else self._prices + self._main[:1].toarray()[0],
            csr_array(vstack([self._main, self._cuts, excluded])),
            np.concatenate([self._lower, np.full(len(self._cut_limits), -np.inf), least]),
            np.concatenate([limits, self._cut_limits, np.full(len(least), np.inf)]),
            np.concatenate([lower, self._extra_lower]),
            np.concatenate([upper, np.full(extra, np.inf)]),
            np.concatenate([space.variables.integer, np.zeros(extra, bool)]),
            limits[0],
        )

    def _sides(self, tangents: Tangents, multipliers: Floats | None) -> tuple[Floats, Flags]:
        """Each row as sign * row <= 0, and whether it must also be >= 0.

        An equality with a convex side keeps only that side, unless its multiplier says that the other binds.
        """
        space, rows = self._space, self._space.structure.block_rows
        equality = np.concatenate([[False], space.view.equality])
        convex, concave = (
            np.bincount(rows, ~kind, len(equality)) == 0 for kind in (tangents.convex, tangents.concave)
        )
        signs = np.where(equality & concave & ~convex, -1.0, 1.0)
        pulls = space.rng.choice([-1.0, 1.0]) if multipliers is None else signs * np.append(0.0, multipliers)
        return signs, equality & ~((convex != concave) & (pulls > 0))

    def _excluded(self, lower: Floats, upper: Floats, width: int) -> tuple[csr_array, Floats]:
        """For each latest assignment in the box, a row that some integer must differ from it.

        That is linear only where every integer is at an end of its range, as binaries always are.
        """
        space, integers = self._space, self._space.integers
        latest = b"".join(islice(reversed(space.tried), space.policy.excluded))
        tried, low, high = np.frombuffer(latest).reshape(-1, len(integers)), lower[integers], upper[integers]
        tried = tried[((tried == low) | (tried == high)).all(axis=1)]
        signs = np.where(tried == low, 1.0, -1.0) * (low < high)
        rows, columns = np.nonzero(signs)
        matrix = csr_array((signs[rows, columns], (rows, integers[columns])), shape=(len(signs), width))
        return matrix, 1 + (signs * tried).sum(axis=1)


def _placed(rows: np.ndarray, values: Floats, count: int) -> csr_array:
    """A matrix of `count` rows, whose column k holds `values[k]` in row `rows[k]`."""
    return csr_array((values, (rows, np.arange(len(rows)))), shape=(count, len(rows)))
