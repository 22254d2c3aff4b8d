"""The trust-region method as a part. `region_run.py` has its iteration."""

import math

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.steps import drive
from hyal._local.region_run import LARGEST_RADIUS, Run, Space
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

# In a local model, where values and slopes are of order one: the gain and the violation that count as none.
_NEGLIGIBLE, _FEASIBLE = 1e-13, 1e-9


class TrustRegion(Settings):
    """Steps on quadratic models that are fitted to the evaluated points. It needs no derivatives.

    Args:
        radius: of the first region, as a share of each variable's range.
        max_iterations: the most iterations in one solve. Unset, 100, and 20 more for each variable.
    """

    radius: float = positive(0.2, LARGEST_RADIUS)
    max_iterations: int | None = count(None)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        row = model.values(x)
        if np.isnan(row[0]):
            return x
        ones = np.ones(len(row))
        space = Space(model.lower, model.upper, np.ones(len(x)), model.n_eq, ones, lambda f: _NEGLIGIBLE)
        run = Run(space, x[None], row[None], np.random.default_rng(0), self.radius, self.max_iterations)
        with np.errstate(all="ignore"):
            steps = run.converge(0 * ones, _FEASIBLE * ones[1:], math.inf)
            drive(steps, lambda points: np.array([model.values(point) for point in np.asarray(points)]))
        return run.x
