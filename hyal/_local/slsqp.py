"""SciPy's SLSQP on a local model."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

MAX_VARIABLES = 3000  # its work arrays are dense: about 10 n^2 numbers
# What the line search sees at an unusable point, so that it steps back.
_WALL = 1e30


class SLSQP(Settings):
    """Sequential quadratic programming with dense quasi-Newton steps (Kraft), from SciPy.

    Args:
        tolerance: on the change of the scaled objective. Unset, it follows the accuracy of the derivatives.
        max_iterations: the most iterations in one solve. Unset, it grows with the number of variables.
    """

    tolerance: float | None = positive(None)
    max_iterations: int | None = count(None)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        if len(x) > MAX_VARIABLES:
            raise InputError(f"slsqp takes up to {MAX_VARIABLES:,} variables; use local='sparse' or 'none'")
        view = _View(model, x)
        tolerance = self.tolerance or (1e-13 if model.exact else 1e-11)
        try:
            end = _minimize(view, x, tolerance, self.max_iterations or 60 + 10 * len(x))
        except _Stuck:
            return view.reached
        return view.reached if view.values(end)[0] == _WALL else end


class _Stuck(Exception):
    pass


class _View:
    """The model as SLSQP wants it: independent equalities only, inequalities >= 0, and no NaN."""

    def __init__(self, model: LocalModel, x: Floats) -> None:
        first = 1 + model.n_eq
        equalities = 1 + _independent(model.jacobian(x)[1:first])
        self.model, self.reached, self.n_eq = model, x, len(equalities)
        self._rows = np.concatenate([[0], equalities, np.arange(first, first + model.n_ineq)])
        self._signs = np.where(self._rows < first, 1.0, -1.0)
        self._creeping = 0
        self._shortest = 1e-13 if model.exact else 1e-8  # of the steps that its derivatives can guide

    def trial(self, x: Floats) -> Floats:
        """`values` in a line search. SLSQP has no test on the step, and would creep on at rounding level."""
        step = x - self.reached
        self._creeping = self._creeping + 1 if step @ step < self._shortest**2 else 0
        if self._creeping > 2:
            raise _Stuck
        return self.values(x)

    def values(self, x: Floats) -> Floats:
        row = self.model.values(x)
        return row[self._rows] * self._signs if row[0] == row[0] else np.where(self._rows, 0.0, _WALL)

    def jacobian(self, x: Floats) -> Floats:
        return self.model.jacobian(x).take(self._rows, axis=0) * self._signs[:, None]

    def accept(self, x: Floats, f: float) -> None:
        """Call once an iteration."""
        if f == _WALL:
            raise _Stuck
        self.reached = x.copy()


def _minimize(view: _View, x: Floats, tolerance: float, iterations: int) -> Floats:
    def gradient(x: Floats) -> Floats:
        view.accept(x, view.values(x)[0])
        return view.jacobian(x)[0]

    def constraint(kind: str, rows: slice) -> dict[str, Any]:
        return {"type": kind, "fun": lambda x: view.values(x)[rows], "jac": lambda x: view.jacobian(x)[rows]}

    first = 1 + view.n_eq
    constraints = [constraint("eq", slice(1, first))] * (view.n_eq > 0)
    constraints += [constraint("ineq", slice(first, None))] * (view.model.n_ineq > 0)
    # Older SciPy warns when it clips a step that passed a bound by rounding. `catch_warnings` is not safe
    # among threads, so the filter stays; it names that one message of that one module.
    warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning, r"scipy\.optimize\.")
    return minimize(
        lambda x: view.trial(x)[0],
        x,
        method="SLSQP",
        jac=gradient,
        bounds=Bounds(view.model.lower, view.model.upper),
        constraints=constraints,
        options={"ftol": tolerance, "maxiter": iterations},
    ).x


def _independent(jacobian: Floats) -> np.ndarray:
    """A largest set of rows that are clearly independent. SLSQP fails on any others."""
    if len(jacobian) < 2:
        return np.flatnonzero(jacobian.any(axis=1))
    triangle, order = qr(jacobian.T, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > 1e-7 * pivots[0])])
