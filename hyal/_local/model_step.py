"""The best step within a trust region, by the quadratic models of the outputs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import TINY
from hyal._kernels.sqp import Wants
from hyal._kernels.stepper import Stepper
from hyal._local.regression import Quadratics
from hyal._local.tangent import NNLS_STEPS
from hyal._model.contracts import violation

_ITERATIONS = 15  # the models are inexact, so a rough answer serves
_SHORTEST = 1e-6  # in radii
_ACTIVE = 10 * _SHORTEST  # a constraint or bound within this many radii holds the centre
_SLACK = 1.5  # standard deviations
_CANCELLING = 20.0  # multipliers cancel if their terms add up to this many times the variation of f
_QUIETER = 0.3  # a relaxed step replaces a feasible strict one only if it has this share of its noise
# The SQP meets each model to the lesser of these shares of its tolerance and its variation, and to this
# share of its noise: well within what the outputs can show.
_AIMED_TOLERANCE, _AIMED_VARIATION, _AIMED_NOISE = 1e-2, 1e-6, 0.1
# Its few iterations have done well enough within either of these shares of the tolerance and the variation.
_MET_TOLERANCE, _MET_VARIATION = 0.5, 1e-3
_LEAST_MENDED = 1e-9  # in radii: it keeps the price finite where no violation falls
_INSIDE = 0.9  # in radii: a shorter step was not stopped by the region's edge


@dataclass(frozen=True, eq=False)
class ModelStep:
    """A step in radii, and the merit function `prices @ [f, violations]` that judges it.

    Attributes:
        feasible: whether the models can be satisfied in the region. If not, the merit ignores f.
        inside: whether the step stops short of the region's edge.
        weights: [1, multipliers] of the Lagrangian.
        slack: by how much each constraint was relaxed.
        gain, noise: the fall in the merit that the models promise, and the noise of the Lagrangian.
    """

    step: Floats
    feasible: bool
    inside: bool
    weights: Floats
    prices: Floats
    slack: Floats
    gain: float
    noise: float

    def merit(self, row: Floats, equality: Flags) -> float:
        return float(self.prices[0] * row[0] + self.prices[1:] @ violation(row[1:] - self.slack, equality))


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimize the model of f within a box, subject to those of the constraints, from `row` at the centre."""

    models: Quadratics
    row: Floats
    equality: Flags
    lower: Floats
    upper: Floats
    noise: Floats
    tolerances: Floats

    def plan(self, was_relaxed: bool) -> ModelStep:
        """Two inequalities that enclose a thin slab have models that cross by their noise alone, and
        multipliers that are huge and cancel. Only then is each inequality relaxed by its noise."""
        slack = np.where(self.equality, 0.0, _SLACK * self.noise[1:])
        if not was_relaxed:
            strict, sizes = self._solve(0 * slack), self.models.variation()
            if not slack.any() or (
                strict.feasible and np.abs(strict.weights) @ sizes <= _CANCELLING * sizes[0]
            ):
                return strict
        relaxed = self._solve(slack)
        return (
            relaxed
            if was_relaxed
            or (relaxed.feasible and not (strict.feasible and relaxed.noise > _QUIETER * strict.noise))
            else strict
        )

    def _solve(self, slack: Floats) -> ModelStep:
        models, equality, size = self.models, self.equality, len(self.lower)
        sizes, start = np.maximum(models.variation(), TINY), np.concatenate([[0.0], self.row[1:] - slack])
        aims = np.minimum(_AIMED_TOLERANCE * self.tolerances, _AIMED_VARIATION * sizes[1:])
        run = Stepper(
            *(np.zeros(size), start, models.slopes, int(equality.sum()), self.lower, self.upper),
            *(np.ones(size), aims + _AIMED_NOISE * self.noise[1:]),
            reach=1.0,
            shortest=_SHORTEST,
            max_iterations=_ITERATIONS,
            newton=True,
        )
        flat = models.curvatures.reshape(len(start), -1)
        while wants := run.wants:
            if wants == Wants.VALUES:
                run.tell(start + models.change(run.trial))
            elif wants == Wants.JACOBIAN:
                run.tell(models.jacobian(run.x))
            else:
                run.tell(flat[0] + run.multipliers @ flat[1:])
        step, end = run.x, run.row
        before, after = violation(start[1:], equality), violation(end[1:], equality)
        feasible = bool(
            (after <= np.maximum(_MET_TOLERANCE * self.tolerances, _MET_VARIATION * sizes[1:])).all()
        )
        weights = np.concatenate([[1.0], run.multipliers if feasible else np.zeros(len(equality))])
        if feasible and not step.any():  # the SQP has multipliers only once it has taken a step
            weights[1:] = self._multipliers_at_centre(start, sizes)
        # Every violation costs the same for each radius that it takes to mend: more than f could gain by it.
        mended = max(((before - after) / sizes[1:]).sum(), _LEAST_MENDED)
        price = max(2 * (np.abs(weights) * sizes).max(), 2 * end[0] / mended)
        prices = np.concatenate(
            [[float(feasible)], (price if feasible and models.slopes[0].any() else 1.0) / sizes[1:]]
        )
        gain = float(prices[1:] @ (before - after) - prices[0] * end[0])
        inside, noise = bool(np.abs(step).max() < _INSIDE), float(np.linalg.norm(weights * self.noise))
        return ModelStep(step, feasible, inside, weights, prices, slack, gain, noise)

    def _multipliers_at_centre(self, row: Floats, sizes: Floats) -> Floats:
        """Those of the right signs with which the active constraints and bounds best cancel f's slope."""
        slopes, axes = self.models.slopes / sizes[:, None], np.eye(len(self.lower))
        active = self.equality | (row[1:] >= -_ACTIVE * sizes[1:])
        if not active.any():
            return np.zeros(len(active))
        signs = np.vstack([np.eye(len(active))[active], -np.eye(len(active))[self.equality]])
        normals = np.vstack([signs @ slopes[1:], -axes[self.lower >= -_ACTIVE], axes[self.upper <= _ACTIVE]])
        try:
            found = nnls(normals.T, -slopes[0], maxiter=NNLS_STEPS * len(normals))[0]
        except (RuntimeError, ValueError):  # no convergence, or a singular matrix
            return np.zeros(len(active))
        return np.asarray(found[: len(signs)] @ signs * sizes[0] / sizes[1:])
