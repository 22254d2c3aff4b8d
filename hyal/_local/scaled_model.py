"""The problem around one point, scaled for a local solver."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hyal._arrays import Floats
from hyal._evaluation.scales import HUGE, TINY
from hyal._evaluation.steps import Evaluate, drive
from hyal._kernels.coordinates import Frame
from hyal._local.local_problem import LocalProblem

# A bound further away than this many units is none.
_FAR = 1e15
_LEAST_TYPICAL = 1e-4  # the share of the steepest slope that counts as typical where most slopes are 0
_ON_BOUND = 1e-12  # in units: a variable this near a bound cannot move towards it
_FLAT = 0.1  # a constraint is scaled by its slope, but by no less than this share of its value


def scaled(jacobian: Any, rows: Floats, columns: Floats) -> Any:
    """diag(rows) @ jacobian @ diag(columns), dense or sparse, with the same pattern."""
    if isinstance(jacobian, np.ndarray):
        return jacobian * columns * rows[:, None]
    data = jacobian.data * columns[jacobian.indices] * np.repeat(rows, np.diff(jacobian.indptr))
    return csr_array((data, jacobian.indices, jacobian.indptr), shape=jacobian.shape)


def row_lengths(jacobian: Any, columns: Floats) -> Floats:
    """The 2-norm of each row of jacobian @ diag(columns), or `HUGE` if that is less."""
    if isinstance(jacobian, np.ndarray):
        return np.fmin(np.sqrt(np.square(jacobian * columns).sum(axis=1)), HUGE)
    return np.fmin(np.sqrt((jacobian * jacobian) @ (columns * columns)), HUGE)


def _typical_length(gradient: Floats) -> float:
    """Its length if every entry were the median one, so that a few steep variables do not slow the rest."""
    sizes = np.sort(np.abs(gradient))
    if not len(sizes):
        return 0.0
    return max(sizes[(len(sizes) - 1) // 2] * math.sqrt(len(sizes)), _LEAST_TYPICAL * sizes[-1])


class Scaling:
    """The coordinates z = (x - origin) / units, and the values (row - shift) * weights.

    At the origin each constraint has slope 1, and the objective slope `reach`, which is about how far a
    quasi-Newton solver's first step goes.
    """

    def __init__(
        self, problem: LocalProblem, origin: Floats, row: Floats, jacobian: Any, reach: float
    ) -> None:
        moving, units = problem.moving, problem.units
        self.point = Frame(origin, moving, units, problem.lower, problem.upper)
        self.lower = (problem.lower - origin)[moving] / units
        self.upper = (problem.upper - origin)[moving] / units
        self.lower[self.lower < -_FAR], self.upper[self.upper > _FAR] = -np.inf, np.inf
        lengths = row_lengths(jacobian, units)
        gradient = (jacobian[[0]].toarray() if problem.sparse else jacobian)[0] * units
        unblocked = np.where(gradient > 0, self.lower < -_ON_BOUND, self.upper > _ON_BOUND)
        lengths[0] = (_typical_length(gradient[unblocked]) or lengths[0]) / reach
        lengths[1:] = np.maximum(lengths[1:], _FLAT * np.abs(row[1:]))
        self.weights = 1 / np.where(lengths > TINY, lengths, problem.spreads)
        self.shift = np.zeros_like(row)
        self.shift[0] = row[0]


class ScaledModel:
    """The `LocalModel` that solvers with a blocking `solve` are given."""

    def __init__(self, problem: LocalProblem, scaling: Scaling, evaluate: Evaluate) -> None:
        self._problem, self._evaluate, self._units = problem, evaluate, problem.units
        self._frame, self._weights, self._shift = scaling.point, scaling.weights, scaling.shift
        self.lower, self.upper = scaling.lower, scaling.upper
        self.n_eq, self.n_ineq = problem.n_eq, len(problem.equality) - problem.n_eq
        self.exact = problem.exact
        self._key, self._x = b"", self.lower
        self._values: Floats | None = None
        self._jacobian: Any = None

    def _point(self, z: Floats) -> Floats:
        z = np.asarray(z, float)
        if (key := z.tobytes()) != self._key:
            self._key, self._x, self._values, self._jacobian = key, self._frame(z), None, None
        return self._x

    def values(self, x: Floats) -> Floats:
        point = self._point(x)
        if self._values is None:
            self._values = (drive(self._problem.row(point), self._evaluate) - self._shift) * self._weights
        return self._values

    def jacobian(self, x: Floats) -> Floats:
        problem, point = self._problem, self._point(x)
        if self._jacobian is None:
            row = self._shift if problem.derivatives else drive(problem.row(point), self._evaluate)
            jacobian = scaled(drive(problem.jacobian(point, row), self._evaluate), self._weights, self._units)
            self._jacobian = jacobian.toarray() if problem.sparse else jacobian
        return self._jacobian

    def sparse_jacobian(self, x: Floats) -> csr_array:
        problem = self._problem
        if problem.derivatives is not None:
            problem.jacobian_count += 1
            return scaled(problem.traced(self._point(x), sparse=True), self._weights, self._units)
        dense = self.jacobian(x)
        rows, columns = dense.shape
        return csr_array((dense.ravel(), np.tile(np.arange(columns), rows), columns * np.arange(rows + 1)))

    def hessian(self, x: Floats, weights: Floats) -> csr_array | None:
        hessian = self._problem.hessian(self._point(x), weights * self._weights)
        return None if hessian is None else scaled(hessian, self._units, self._units)
