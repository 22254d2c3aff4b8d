"""A local solver whose memory grows with n and not with n^2, for black boxes of very many variables."""

import numpy as np
from scipy.optimize import Bounds, minimize

from hyal._arrays import Floats
from hyal._model.contracts import LocalModel, violation
from hyal._registry.settings import Settings

_OUTER_ITERATIONS = 20
_FIRST_PENALTY = 10.0  # the model's constraints have slope 1
_FEASIBLE = 1e-9
# What the line search sees at an unusable point, so that it steps back. The model's values are of order 1.
_WALL = 1e6
_TOLERANCES = {"ftol": 1e-13, "gtol": 1e-10}  # near rounding, since the caller's own test decides
# The penalty grows by this factor unless the violation has fallen to this share, as is usual for the method.
_PENALTY_GROWTH, _PROGRESS = 10, 0.25


class LimitedMemory(Settings):
    """The method of multipliers around SciPy's L-BFGS-B."""

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        equality = np.arange(model.n_eq + model.n_ineq) < model.n_eq
        multipliers, penalty, worst = np.zeros(len(equality)), _FIRST_PENALTY, np.inf

        def updated(constraints: Floats) -> Floats:
            return np.maximum(multipliers + penalty * constraints, np.where(equality, -np.inf, 0.0))

        def lagrangian(x: Floats) -> tuple[float, Floats]:
            values = model.values(x)
            if np.isnan(values[0]):
                return _WALL, np.zeros(len(x))
            weights = updated(values[1:])
            value = values[0] + (weights @ weights - multipliers @ multipliers) / (2 * penalty)
            return value, np.concatenate([[1.0], weights]) @ model.jacobian(x)

        bounds, options = Bounds(model.lower, model.upper), dict(_TOLERANCES)
        for _ in range(_OUTER_ITERATIONS):
            x = minimize(lagrangian, x, method="L-BFGS-B", jac=True, bounds=bounds, options=options).x
            constraints = model.values(x)[1:]
            before, worst = worst, violation(constraints, equality).max(initial=0.0)
            multipliers, earlier = updated(constraints), multipliers
            if not np.abs(multipliers - earlier).max(initial=0.0) > _FEASIBLE * penalty:
                break
            penalty *= _PENALTY_GROWTH if worst > _PROGRESS * before else 1
        return x
