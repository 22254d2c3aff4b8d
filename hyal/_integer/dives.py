"""Dives on the relaxation: branch and bound by local solves (Gupta and Ravindran, 1985).

A local solve gives a true bound only where the relaxation is convex. So a finished tree proves nothing, and
the next one grows from another start.
"""

import heapq
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import Steps
from hyal._integer.relaxation import Relaxation
from hyal._integer.workspace import Workspace
from hyal._local.outcome import LocalEnd
from hyal._model.contracts import violation

# A quick solve may end this far outside a constraint, in its spreads, though the node is feasible.
_NEARLY_FEASIBLE = 1e-6
# The least change in f that a branch is taken to make, as a share of the mean, so that its product tells.
_LEAST_CHANGE = 1e-3


class Node(NamedTuple):
    """A box that is still to be solved. It was cut from its parent's by moving `variable` by `distance`."""

    bound: float  # the parent's f
    order: int
    lower: Floats
    upper: Floats
    x: Floats
    variable: int = -1
    distance: float = 0.0


class Dives:
    """A dive follows one child of each node until that is pruned. The next starts at the lowest open node."""

    name = "a dive"
    is_useful = True

    def __init__(self, space: Workspace) -> None:
        self._space = space
        self._open: list[Node] = []
        self._next: Node | None = None
        self._order = count(0, -1)  # of nodes with one bound, the newest goes first
        self._trees = 0
        # Pseudocosts: for moves down and up, the sum of f's changes for a unit move, and their number.
        self._changes, self._counts = np.zeros((2, 2, space.variables.size))

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._space)

    def step(self) -> Steps[None]:
        space, best = self._space, self._space.best
        if self._next is None and not self._open:
            x = space.sample(1)[0] if self._trees else best[0]
            self._next, self._trees = Node(-np.inf, next(self._order), *space.bounds, x), self._trees + 1
        while (self._next or self._open) and (self._next or (space.best is best and space.has_time)):
            node, self._next = self._next or self._take_open(), None
            if node.bound < space.cutoff:
                yield from self._expand(node)
            if space.spent > space.policy.step_work[1]:
                return

    def _take_open(self) -> Node:
        if self._space.feasible or self._space.rng.random() < 0.5:
            return heapq.heappop(self._open)
        newest = min(self._open, key=lambda node: node.order)  # any feasible point will do, and it lies deep
        self._open = [node for node in self._open if node is not newest]
        heapq.heapify(self._open)
        return newest

    def _expand(self, node: Node) -> Steps[None]:
        space, integers = self._space, self._space.integers
        space.work += space.policy.node_cost
        box = space.tighten(node.lower, node.upper, space.cutoff)
        if box is None:
            space.settled |= node.variable < 0
            return
        lower, upper = box
        end = yield from self._relaxation.solve(node.x, lower, upper)
        if not self._is_feasible(end):
            return
        x, f = end.x, float(end.row[0])
        if node.variable < 0:
            space.relaxed = end
        else:
            side = int(node.distance > 0), node.variable
            self._changes[side] += max(f - node.bound, 0.0) / abs(node.distance)
            self._counts[side] += 1
        if f >= space.cutoff:
            return
        fractional = integers[np.abs(x - np.rint(x))[integers] > space.policy.integrality]
        if not len(fractional):
            yield from space.solve_held(x)
            return
        i = self._branching_variable(x, fractional)
        below, above = upper.copy(), lower.copy()
        below[i], above[i] = np.floor(x[i]), np.ceil(x[i])
        down = Node(f, next(self._order), lower, below, x, i, below[i] - x[i])
        up = Node(f, next(self._order), above, upper, x, i, above[i] - x[i])
        # Up is favoured: a binary that is 1 decides more of the others than one that is 0.
        self._next, other = (up, down) if x[i] - below[i] > 0.5 * space.rng.random() else (down, up)
        if 3 * len(x) * len(self._open) < space.policy.node_numbers:
            heapq.heappush(self._open, other)

    def _is_feasible(self, end: LocalEnd) -> bool:
        allowed = np.maximum(end.tolerances, _NEARLY_FEASIBLE * self._space.scales.spreads[1:])
        amounts = violation(end.row[1:], self._space.view.equality)
        return bool(np.isfinite(end.row[0]) and (amounts <= allowed).all())

    def _branching_variable(self, x: Floats, fractional: np.ndarray) -> int:
        """The one whose two children are expected to raise f most, by the product rule (Achterberg, 2007)."""
        mean = self._changes.sum() / max(self._counts.sum(), 1.0) or 1.0
        counts = self._counts[:, fractional]
        rates = np.where(counts > 0, self._changes[:, fractional] / np.maximum(counts, 1.0), mean)
        share = x[fractional] % 1.0
        changes = np.maximum(rates, _LEAST_CHANGE * mean) * [share, 1 - share]
        return int(fractional[changes.prod(axis=0).argmax()])
