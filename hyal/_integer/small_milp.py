"""A MILP that is small once its held variables are gone, for the kernel's dense branch and bound."""

import numpy as np

from hyal._arrays import Floats
from hyal._integer.master import MILP, Answer
from hyal._kernels.small_milp import Tree

# An open side stands this far away, since the dual simplex method starts with each column on a bound.
_FAR = 1e7
# Costs are moved by up to this share of a typical one, or ties among the pivots would stall the method.
_PERTURBATION = 1e-6
_SLACK = 1e-7  # by which a row that no free column enters may miss its limits
_SCALING_PASSES = 2


def solve_small(
    program: MILP, guide: Floats, pseudocosts: Floats, gap: float, most_work: float, rng: np.random.Generator
) -> tuple[Answer, float]:
    """The answer, and the tableau's entries that it took. `guide` and `pseudocosts` are as for `Tree`."""
    free = program.lower < program.upper
    integers = np.flatnonzero(free & program.integer)
    columns = np.concatenate([integers, np.flatnonzero(free & ~program.integer)])
    base = np.where(free, 0.0, program.lower)
    whole, held = program.matrix.toarray(), program.matrix @ base
    matrix, low, high = whole[:, columns], program.row_lower - held, program.row_upper - held
    if program.cutoff < np.inf:  # the tree prunes by it, and a row parallel to the costs gives tiny pivots
        high[0] = np.inf
    lower, upper = program.lower[columns], program.upper[columns]
    ends = np.where(matrix == 0, 0.0, [matrix * lower, matrix * upper])
    least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
    slack = _SLACK * (1 + np.abs(held))
    if (least > high + slack).any() or (most < low - slack).any():
        return Answer([], True), 0.0
    if not len(columns):
        return Answer([base], True), 0.0
    binding = (least < low - slack) | (most > high + slack)
    matrix, low, high = matrix[binding], low[binding], high[binding]
    by_row, by_column = _scales(matrix, len(integers))
    costs = program.costs[columns] * by_column
    size = float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
    lower, upper = (np.clip(side / by_column, -_FAR, _FAR) for side in (lower, upper))
    away = np.where(
        np.abs(lower) <= np.abs(upper), 1.0, -1.0
    )  # so a column with no cost starts at its nearer end
    perturbed = costs / size + _PERTURBATION * away * rng.uniform(0.5, 1.0, len(costs))
    learnt = np.ascontiguousarray(pseudocosts[:, :, integers] / [[[size]], [[1.0]]])
    tree = Tree(
        np.ascontiguousarray(np.vstack([matrix * by_row[:, None] * by_column, perturbed])),
        costs / size,
        np.concatenate([lower, low * by_row]),
        np.concatenate([upper, high * by_row]),
        guide[integers],
        learnt,
    )
    solutions, complete = tree.search((program.cutoff - (program.costs * base).sum()) / size, gap, most_work)
    if program.costs.any():
        pseudocosts[:, :, integers] = learnt * [[[size]], [[1.0]]]
    points = np.tile(base, (len(solutions), 1))
    points[:, columns] = solutions * by_column
    return Answer(list(points), complete, tree.nodes), tree.work


def _scales(matrix: Floats, integers: int) -> tuple[Floats, Floats]:
    """Powers of two that bring the geometric means of the rows and continuous columns near 1."""
    used = matrix != 0
    logarithms = np.log2(np.abs(matrix), out=np.zeros_like(matrix), where=used)
    in_row, in_column = np.maximum(used.sum(axis=1), 1), np.maximum(used.sum(axis=0), 1)
    columns = np.zeros(matrix.shape[1])
    for _ in range(_SCALING_PASSES):
        rows = -(logarithms + used * columns).sum(axis=1) / in_row
        columns = -(logarithms + used * rows[:, None]).sum(axis=0) / in_column
        columns[:integers] = 0.0
    return np.exp2(np.rint(rows)), np.exp2(np.rint(columns))
