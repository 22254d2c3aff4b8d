"""The linear system of an interior-point step: planned once for a pattern, then only refilled.

[ H + diag(primal)       J^T     ] [ dx ]
[        J          -diag(dual)  ] [ dy ] = right
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from hyal._arrays import Floats

SMALL = 120  # up to this size, dense LAPACK is quicker than SuperLU
CROWDED = 0.2  # and beyond this share of entries

Solver = Callable[[Floats], Floats]


class Entries(NamedTuple):
    """A sparse matrix, without the cost of making one of SciPy's."""

    rows: np.ndarray
    columns: np.ndarray
    data: Floats


def entries(matrix: Any, first_row: int = 0) -> Entries:
    """The entries of a CSR matrix from one row on."""
    starts = matrix.indptr[first_row:]
    rows = np.repeat(np.arange(starts.size - 1), starts[1:] - starts[:-1])
    return Entries(rows, matrix.indices[starts[0] :], matrix.data[starts[0] :])


class NewtonSystem:
    """For n variables, m constraints, and matrices with the patterns of these two."""

    def __init__(self, n: int, m: int, hessian: Entries, jacobian: Entries) -> None:
        self.n, self.m, self.pattern = n, m, hessian
        size = self.size = n + m
        rows = np.concatenate([hessian.rows, n + jacobian.rows, jacobian.columns, np.arange(size)])
        columns = np.concatenate([hessian.columns, jacobian.columns, n + jacobian.rows, np.arange(size)])
        self.dense = size <= SMALL or rows.size > CROWDED * size**2
        if self.dense:
            self.slots = columns.astype(np.int64) * size + rows
            return
        # A pivot taken from a long row fills the factors. So such rows go last, and are scaled down
        # until pivoting takes them only for want of another. They form a dense block, so few may go.
        lengths = np.bincount(rows)
        long = lengths > max(
            20, 5 * np.median(lengths), np.sort(lengths)[-min(size, int(5 * rows.size**0.5))]
        )
        kept = ~(long[rows] | long[columns]) | (rows == columns)
        ones = np.where(rows == columns, 2.0 * size, 1.0)[kept]
        outline = csc_array((ones, (rows[kept].astype(np.intc), columns[kept].astype(np.intc))))
        self.order = np.argsort(splu(outline).perm_c + size * long.astype(np.int64))
        self.place = np.argsort(self.order)
        self.row_scale = np.where(long, 2.0**-24, 1.0)[self.order]
        keys, self.slots = np.unique(self.place[columns] * size + self.place[rows], return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1, dtype=np.int64))
        self.matrix = csc_array((np.ones(keys.size), (keys % size).astype(np.intc), starts.astype(np.intc)))

    def fits(self, hessian: Entries) -> bool:
        """Whether this Hessian has the planned pattern."""
        return all(np.array_equal(*pair) for pair in zip(hessian[:2], self.pattern[:2], strict=True))

    def _fill(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> Any:
        values = np.concatenate([hessian, jacobian, jacobian, primal, -dual])
        data = np.bincount(self.slots, values)
        if self.dense:
            return data.reshape(self.size, self.size).T
        self.matrix.data = data * self.row_scale[self.matrix.indices]
        return self.matrix

    def convex(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> bool:
        """Whether H + diag(primal) + J^T diag(1 / dual) J is positive definite."""
        matrix, n = self._fill(hessian, jacobian, primal, dual), self.n
        if self.dense:
            return bool(lapack.dpotrf(matrix[:n, :n] + (matrix[:n, n:] / dual) @ matrix[n:, :n])[1] == 0)
        # It is if n pivots are positive, when all are taken from the diagonal (Sylvester's law of inertia).
        factors = _sparse_factors(matrix, 0.0)
        return factors is not None and np.count_nonzero(factors.U.diagonal() > 0) == n

    def factor(self, hessian: Floats, jacobian: Floats, primal: Floats, dual: Floats) -> Solver | None:
        """A solver that is good until this system is next used, or None if the matrix is singular."""
        matrix = self._fill(hessian, jacobian, primal, dual)
        if self.dense:
            triangles, pivots, singular = lapack.dgetrf(matrix)
            if singular:
                return None
            return functools.partial(
                _refined, matrix, lambda right: lapack.dgetrs(triangles, pivots, right)[0]
            )
        if (factors := _sparse_factors(matrix, 0.1)) is None:
            return None
        return lambda right: _refined(matrix, factors.solve, self.row_scale * right[self.order])[self.place]


def _sparse_factors(matrix: csc_array, pivot_threshold: float) -> Any:
    try:
        return splu(matrix, "NATURAL", diag_pivot_thresh=pivot_threshold, relax=1, panel_size=1)
    except RuntimeError:  # exactly singular
        return None


def _refined(matrix: Any, solve: Solver, right: Floats) -> Floats:
    """One round of iterative refinement, since the diagonal spans many orders of magnitude."""
    solution = solve(right)
    return solution + solve(right - matrix @ solution)
