"""The best step within a trust region, by the quadratic models of the outputs."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._kernels.sqp import Wants
from hyal._kernels.stepper import Stepper
from hyal._local.regression import Quadratics
from hyal._model.contracts import violation

_ITERATIONS = 15  # the models are inexact, so a rough answer serves
_SHORTEST = 1e-7  # in radii


@dataclass(frozen=True, eq=False)
class ModelStep:
    """A step in radii, and the merit function `prices @ [f, violations]` that judges it.

    Attributes:
        feasible: whether the models can be satisfied in the region. If not, the merit ignores f.
        inside: whether the step stops short of the region's edge.
        weights: [1, multipliers] of the Lagrangian.
        gain, noise: the fall in the merit that the models promise, and the noise of the Lagrangian.
    """

    step: Floats
    feasible: bool
    inside: bool
    weights: Floats
    prices: Floats
    gain: float
    noise: float

    def merit(self, row: Floats, equality: Flags) -> float:
        return float(self.prices[0] * row[0] + self.prices[1:] @ violation(row[1:], equality))


def plan_step(
    models: Quadratics,
    row: Floats,
    equality: Flags,
    lower: Floats,
    upper: Floats,
    noise: Floats,
    tolerances: Floats,
) -> ModelStep:
    """Minimize the model of f within the box, subject to those of the constraints, from `row` at the centre."""
    size, sizes = len(lower), np.maximum(models.variation(), 1e-150)
    start = np.concatenate([[0.0], row[1:]])
    run = Stepper(
        *(np.zeros(size), start, models.slopes, np.count_nonzero(equality), lower, upper, np.ones(size)),
        np.minimum(1e-2 * tolerances, 1e-6 * sizes[1:]),
        reach=1.0,
        shortest=_SHORTEST,
        max_iterations=_ITERATIONS,
        newton=True,
    )
    flat = models.curvatures.reshape(len(row), -1)
    while wants := run.wants:
        if wants == Wants.VALUES:
            run.tell(start + models.change(run.trial))
        elif wants == Wants.JACOBIAN:
            run.tell(models.jacobian(run.x))
        else:
            run.tell(flat[0] + run.multipliers @ flat[1:])
    step, end = run.x, run.row
    before, after = violation(row[1:], equality), violation(end[1:], equality)
    feasible = bool((after <= np.maximum(tolerances, 1e-3 * sizes[1:])).all())
    weights = np.concatenate([[1.0], run.multipliers if feasible else np.zeros(len(equality))])
    # Every violation costs the same for each radius that it takes to mend: more than f could gain by it.
    price = max(
        2 * (np.abs(weights) * sizes).max(), 2 * end[0] / max(((before - after) / sizes[1:]).sum(), 1e-9)
    )
    price = price if models.slopes[0].any() else 1.0
    prices = np.concatenate([[float(feasible)], (price if feasible else 1.0) / sizes[1:]])
    gain = float(prices[1:] @ (before - after) - prices[0] * end[0])
    inside = bool(np.abs(step).max() < 0.9)
    return ModelStep(step, feasible, inside, weights, prices, gain, float(np.linalg.norm(weights * noise)))
