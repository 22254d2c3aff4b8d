"""The nonlinear blocks' values and slopes at the points met, and what these say of their convexity."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from hyal._arrays import Flags, Floats
from hyal._evaluation.derivatives import Derivatives
from hyal._evaluation.lowering import lower
from hyal._evaluation.steps import Steps
from hyal._integer.workspace import Workspace
from hyal._kernels.dispatch import kernels

# A tangent and a value agree to this share of their terms' sizes: exact slopes, and a black box's.
_AGREEMENT = {True: 1e-9, False: 1e-6}
_STEEPEST = 1e9  # a steeper tangent, such as that of 1 / x near 0, is of no use in a MILP


class Tangent(NamedTuple):
    """Block b is about `offsets[b] + slopes[b] @ x` near a point. NaN marks an offset that is of no use."""

    offsets: Floats
    slopes: csr_array


class Tangents:
    """A block counts as convex until some value is seen below one of its tangents.

    Attributes:
        convex, concave: true for each block that may be; both for one that may be linear.
    """

    def __init__(self, space: Workspace) -> None:
        self._space, structure = space, space.structure
        self._rows = structure.block_rows
        self.convex, self.concave = np.ones((2, len(self._rows)), bool)
        self._owners = np.empty(0, int)  # the block of each tangent kept, the newest first
        self._kept = Tangent(np.empty(0), csr_array((0, space.variables.size)))
        self._points, self._values = np.empty((0, space.variables.size)), np.empty((0, len(self._rows)))
        self._exact = structure.blocks is not None
        if structure.blocks is not None and len(self._rows):
            self.derivatives = Derivatives(structure.blocks.graph)
            self._program = kernels.Program(lower(structure.blocks.graph))

    def begin(self) -> Steps[None]:
        """Take points from the whole region, so that convexity is not judged from a few close ones."""
        space, policy = self._space, self._space.policy
        if not len(self._rows):
            return
        if self._exact:
            points = space.sample(policy.witnesses)
            self._witness(points, self._program.evaluate(points))
            for x in points[: policy.first_cuts]:
                yield from self.at(x)
        else:
            points, rows = space.view.stored()
            self._witness(points[-policy.witnesses :], rows[-policy.witnesses :, self._rows])

    def at(self, x: Floats) -> Steps[Tangent]:
        """The tangent at x, which is also kept. For a black box, x must have whole integers."""
        space = self._space
        if not len(self._rows):
            return self._kept
        if self._exact:
            values, slopes = self._program.evaluate(x[None])[0], self.derivatives.sparse_jacobian(x)
        else:
            values, slopes = yield from self._differences(x)
        usable = np.isfinite(values) & (abs(slopes) @ np.ones(len(x)) < _STEEPEST * (1 + np.abs(values)))
        slopes.data[~usable.repeat(np.diff(slopes.indptr))] = 0.0
        tangent = Tangent(np.where(usable, values - slopes @ x, np.nan), slopes)
        blocks = np.arange(len(values))
        self._test(blocks, tangent, self._points, self._values)
        is_new = usable & ~np.isin(blocks, self._owners[self._witness(x[None], values[None])[0]])
        if is_new.any():
            self._add(blocks[is_new], tangent)
        space.work += space.policy.setup_cost
        return tangent

    def cuts(self, wanted: Flags) -> tuple[np.ndarray, Floats, csr_array]:
        """The tangents kept of these blocks: the block, the offset and the slopes of each."""
        chosen = np.flatnonzero(wanted[self._owners])
        return self._owners[chosen], self._kept.offsets[chosen], self._kept.slopes[chosen]

    def _add(self, blocks: np.ndarray, tangent: Tangent) -> None:
        """Keep these blocks' tangents. Drop the oldest if need be, and any that bound nothing."""
        policy = self._space.policy
        owners = np.concatenate([blocks, self._owners])
        order = np.argsort(owners, kind="stable")
        age = np.empty(len(owners), int)
        age[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
        most = min(policy.block_cuts, 2 + policy.cut_numbers // max(tangent.slopes.nnz, 1))
        stays = (age < most) & (self.convex | self.concave)[owners]
        kept = np.concatenate([blocks, len(tangent.offsets) + np.arange(len(self._owners))])[stays]
        offsets = np.concatenate([tangent.offsets, self._kept.offsets])[kept]
        slopes = csr_array(vstack([tangent.slopes, self._kept.slopes]))[kept]
        self._owners, self._kept = owners[stays], Tangent(offsets, slopes)

    def _witness(self, points: Floats, values: Floats) -> Flags:
        """Test the kept tangents at these points, and later ones too. Returns where they meet."""
        if len(self._points) < self._space.policy.kept_points:
            self._points, self._values = np.vstack([self._points, points]), np.vstack([self._values, values])
        return self._test(self._owners, self._kept, points, values)

    def _test(self, blocks: np.ndarray, tangent: Tangent, points: Floats, values: Floats) -> Flags:
        """For each point, which of these blocks' tangents meet their values there."""
        linear, values = (tangent.slopes @ points.T).T, values[:, blocks]
        gaps = values - linear - tangent.offsets
        slack = _AGREEMENT[self._exact] * (np.abs(values) + np.abs(linear) + np.abs(tangent.offsets))
        slack += 4 * self._space.scales.noise[self._rows[blocks]] + 1e-12
        self.convex[blocks[(gaps < -slack).any(axis=0)]] = False
        self.concave[blocks[(gaps > slack).any(axis=0)]] = False
        return np.asarray(np.abs(gaps) <= slack)

    def _differences(self, x: Floats) -> Steps[tuple[Floats, csr_array]]:
        """A black box's slopes: the user's, or else by whole steps of the integers, in either direction."""
        space, variables = self._space, self._space.variables
        values = (yield x[None])[0][self._rows]
        given = space.view.jacobian(x) if space.view.jacobian and np.isfinite(values).all() else None
        if given is not None and given[1][self._rows].all():
            return values, csr_array(given[0][self._rows])
        share = max(space.policy.difference, np.sqrt((space.scales.noise / space.scales.spreads).max()))
        steps = np.where(variables.integer, 1.0, min(share, 0.5) * space.scales.sizes)
        steps *= space.rng.choice([-1.0, 1.0], len(x))
        steps[(x + steps > variables.upper) | (x + steps < variables.lower)] *= -1
        points = variables.project(x + np.diag(steps))
        slopes = ((yield points)[:, self._rows] - values).T / (points.diagonal() - x)
        return values, csr_array(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))
