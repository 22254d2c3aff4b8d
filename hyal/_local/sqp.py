"""hyal's own dense SQP, as a part. `hyal._kernels.stepper.Stepper` drives the same kernel step by step."""

import numpy as np

from hyal._arrays import Floats
from hyal._errors import InputError
from hyal._kernels.sqp import Wants
from hyal._kernels.stepper import Stepper
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

MAX_VARIABLES = 3000  # it keeps four dense n x n matrices, and a step costs n^3
# For exact derivatives and for differences: the shortest step that they can guide, and their relative error.
_SHORTEST = {True: 1e-12, False: 1e-8}
_PRECISION = {True: 0.0, False: 1e-7}
# In a local model, where values and slopes are of order one.
_FEASIBLE = 1e-10
_NEGLIGIBLE = 1e-15


class SQP(Settings):
    """Dense sequential quadratic programming, with elastic constraints and a line search.

    Args:
        tolerance: the step, as a share of each variable's range, below which it stops. Unset, that is the
            shortest that the derivatives can guide.
        max_iterations: the most iterations in one solve. Unset, 100, and 10 more for each variable.
    """

    tolerance: float | None = positive(None)
    max_iterations: int | None = count(None)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`."""
        check_size(len(x))
        row = model.values(x)
        if not np.isfinite(row).all():
            return x
        jacobian = model.jacobian(x)
        run = Stepper(
            *(x, row, jacobian, model.n_eq, model.lower, model.upper),
            units=np.ones(len(x)),
            tolerances=np.full(len(row) - 1, _FEASIBLE),
            reach=float(np.clip(np.abs(jacobian[0]).max(), 1e-3, 1.0)),
            shortest=self.tolerance or _SHORTEST[model.exact],
            negligible=_NEGLIGIBLE,
            precision=_PRECISION[model.exact],
            max_iterations=self.max_iterations,
        )
        while run.wants:
            run.tell(model.values(run.trial) if run.wants == Wants.VALUES else model.jacobian(run.x))
        return run.x


def check_size(variables: int) -> None:
    """Refuse a problem whose dense matrices would be too large."""
    if variables > MAX_VARIABLES:
        raise InputError(f"sqp takes up to {MAX_VARIABLES:,} variables; use local='sparse' or 'none'")
