"""The contract of a local solver."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hyal._api.checks.rules import call, finite_array, require
from hyal._arrays import Floats
from hyal._local.choice import NoLocal
from hyal._model.contracts import Local

# f, h and g are each slope @ x + curvature |x|^2 / 2 + constant. The origin is feasible, and f falls
# fastest across g and the bounds.
_SLOPES = np.array([[-1.0, -0.5, 0.8], [1.0, -1.0, 0.0], [1.0, 1.0, 0.0]])
_CURVATURES = np.array([1.7, 0.2, 0.4])
_CONSTANTS = np.array([0.0, 0.0, -0.5])
_PRICE = 10.0  # of a violation; above every multiplier

# what the model has: (its rows among [f, h, g], bounded, exact, the x[0] from which it is unusable)
_CASES = {
    "an equality, an inequality and bounds": ([0, 1, 2], True, True, np.inf),
    "an inequality and no Hessian": ([0, 2], True, False, np.inf),
    "no constraints and infinite bounds": ([0], False, True, np.inf),
    "unusable points, where its values are NaN": ([0], False, False, 0.9),
}


class _Model:
    """A `LocalModel` that remembers the arrays it hands out."""

    def __init__(self, rows: list[int], bounded: bool, exact: bool, edge: float) -> None:
        self._rows, self._edge, self.exact = rows, edge, exact
        self.n_eq, self.n_ineq = rows.count(1), rows.count(2)
        self._lent: list[tuple[Floats, Floats]] = []
        self.lower = self._lend(np.array([0.0, -1.0, -0.3]) if bounded else np.full(3, -np.inf))
        self.upper = self._lend(np.array([3.0, np.inf, 1.0]) if bounded else np.full(3, np.inf))

    def _lend(self, array: Floats) -> Floats:
        self._lent.append((array, array.copy()))
        return array

    def intact(self) -> bool:
        return all(np.array_equal(*pair, equal_nan=True) for pair in self._lent)

    def values(self, x: Floats) -> Floats:
        values = (_SLOPES @ x + _CURVATURES * (x @ x) / 2 + _CONSTANTS)[self._rows]
        return self._lend(values if x[0] < self._edge else np.full_like(values, np.nan))

    def jacobian(self, x: Floats) -> Floats:
        return self._lend((_SLOPES + np.outer(_CURVATURES, x))[self._rows])

    def sparse_jacobian(self, x: Floats) -> Any:
        count = len(self._rows)
        return csr_array((self.jacobian(x).flatten(), np.tile(np.arange(3), count), 3 * np.arange(count + 1)))

    def hessian(self, x: Floats, weights: Floats) -> Any:
        diagonal = np.full(3, weights @ _CURVATURES[self._rows])
        return csr_array((diagonal, np.arange(3), np.arange(4))) if self.exact else None

    def merit(self, x: Floats) -> float:
        f, h, g = np.split(self.values(x), [1, 1 + self.n_eq])
        return float(f[0] + _PRICE * (np.abs(h).sum() + np.maximum(g, 0).sum()))


def check_local(solver: Local) -> None:
    if isinstance(solver, NoLocal):  # it stands for having no solver, and is never called
        return
    for features, case in _CASES.items():
        ends = []
        for _ in range(2):
            model = _Model(*case)
            end = call(f"solve must work on a model with {features}", solver.solve, model, np.zeros(3))
            ends.append(finite_array("solve", end, (3,), "the point that it reached, with the shape of x"))
            require(model.intact(), "solve must not change the model's bounds, values or Jacobian in place")
        inside = (model.lower - 1e-8 <= ends[0]) & (ends[0] <= model.upper + 1e-8)
        require(inside.all(), "solve must give a point within model.lower and model.upper")
        require(
            model.merit(ends[0]) < model.merit(np.zeros(3)) - 1e-3,
            f"solve must reach a usable point with a lower f, h = 0 and g <= 0, on a model with {features}",
        )
        require(np.array_equal(ends[0], ends[1]), "solve must give the same point for the same model and x")
