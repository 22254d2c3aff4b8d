"""SciPy's SLSQP on a local model."""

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


class _Stuck(Exception):
    pass


class SLSQP(Settings):
    """Sequential quadratic programming with dense quasi-Newton steps (Kraft), from SciPy."""

    tol: float | None = positive(None)
    max_iterations: int | None = count(None)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        if len(x) > MAX_VARIABLES:
            raise InputError(f"slsqp takes up to {MAX_VARIABLES:,} variables; use local='sparse' or 'none'")
        first = 1 + model.n_eq
        equalities = 1 + _independent(model.jacobian(x)[1:first])
        reached, creeping = x, 0
        blank = np.zeros(first + model.n_ineq)
        blank[0] = _WALL

        def values(z: Floats) -> Floats:
            row = model.values(z)
            return row if row[0] == row[0] else blank

        def gradient(z: Floats) -> Floats:
            # Asked for once an iteration. SLSQP has no test on the step, and would creep on at rounding level.
            nonlocal reached, creeping
            if values(z) is blank:
                raise _Stuck
            creeping = creeping + 1 if np.abs(z - reached).max() < 1e-13 else 0
            reached = z.copy()
            if creeping > 3:
                raise _Stuck
            return model.jacobian(z)[0].copy()

        constraints = []
        if len(equalities):
            constraints.append(
                {"type": "eq", "fun": lambda z: values(z)[equalities], "jac": lambda z: model.jacobian(z)[equalities]}
            )
        if model.n_ineq:
            constraints.append(
                {"type": "ineq", "fun": lambda z: -values(z)[first:], "jac": lambda z: -model.jacobian(z)[first:]}
            )
        options = {
            "ftol": self.tol or (1e-13 if model.exact else 1e-11),
            "maxiter": self.max_iterations or 60 + 10 * len(x),
        }
        try:
            end = minimize(
                lambda z: values(z)[0],
                x,
                method="SLSQP",
                jac=gradient,
                bounds=Bounds(model.lower, model.upper),
                constraints=constraints,
                options=options,
            ).x
        except _Stuck:
            return reached
        return reached if values(end) is blank else end


def _independent(jacobian: Floats) -> np.ndarray:
    """A largest set of rows that are clearly independent. SLSQP fails on any others."""
    if len(jacobian) < 2:
        return np.flatnonzero(jacobian.any(axis=1))
    triangle, order = qr(jacobian.T, mode="r", pivoting=True, check_finite=False)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > 1e-7 * pivots[0])])
