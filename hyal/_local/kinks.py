"""A proximal bundle method, for a point where slopes jump and so no single Jacobian passes the KKT test.

Each output is modelled by the largest of its tangent planes at the points met. A plane is lowered by its
error at the centre and by its distance, after Kiwiel (1985), so that a function need not be convex. The
method ends when these planes, which then all come from close by, leave no way down.
"""

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.blas import OneBlasThread
from hyal._evaluation.steps import Steps
from hyal._kernels.qp import solve_qp
from hyal._local.certificate import Certificate
from hyal._local.local_problem import LocalProblem
from hyal._local.scaled_model import row_lengths
from hyal._local.tangent import restore
from hyal._model.contracts import violation
from hyal._model.result import KKT

MAX_VARIABLES = 200
_TOLERANCE = 1e-7  # the relative gain in f that counts as none
# The step against a slope of 1, in units: the first, the shortest, and the least that may declare the end.
_FIRST_STEP, _SHORTEST_STEP, _FINAL_STEP = 1e-2, 1e-6, 1e-2
_DISTANCE_WEIGHT = 1e-2
_SERIOUS, _GOOD = 0.1, 0.7  # shares of the promised gain at which the centre moves, and the step grows
# Steps end exactly on kinks, where differences mix two slopes, so planes are taken this far off, in units.
_ASIDE = 1e-6
_PRICE_CAP = 1e4
# The price of a violation is this many times the largest multiplier, and falls to no less than this share.
_PRICE_MARGIN, _PRICE_KEPT = 1.5, 0.5
_SAME_SLOPE = 1e-7  # scaled slopes this close differ by the error of differences only
_CONVEXITY = 1e-3  # this slight curvature in v only makes the QP strictly convex
# The most steps: so many, and so many for each variable, since each kink needs planes from both its sides.
_STEPS, _STEPS_PER_VARIABLE = 40, 12
_SPARE_MEMORY = 5  # an idle plane is kept for a step for each variable, and this many more
# Factors on the step: after a good one, after a poor one, after a jump, and when it is too short to declare
# the end. Then the shortest grows too, so that the method cannot cycle.
_GROWTH, _CUT, _JUMP_CUT, _FINAL_GROWTH = 3, 0.8, 0.1, 10
_JUMP = 10  # a loss of this many times what slopes of 1 allow is a jump, which planes cannot model


class _Bundle:
    """Tangent planes of the scaled outputs, in units. `idle` counts the steps since each one was active."""

    def __init__(self, size: int) -> None:
        self.outputs, self.idle = np.zeros(0, np.intp), np.zeros(0, np.intp)
        self.points, self.slopes, self.values = np.zeros((0, size)), np.zeros((0, size)), np.zeros(0)

    def add(self, z: Floats, row: Floats, jacobian: Floats, n_eq: int, memory: int) -> None:
        """An equality keeps its latest plane only, and a repeated plane replaces the earlier one."""
        repeated = np.abs(self.slopes - jacobian[self.outputs]).max(axis=1, initial=0.0) < _SAME_SLOPE
        kept = (self.idle < memory) & ~repeated & ((self.outputs == 0) | (self.outputs > n_eq))
        self.outputs = np.concatenate([np.arange(len(row)), self.outputs[kept]])
        self.idle = np.concatenate([np.zeros(len(row), np.intp), self.idle[kept] + 1])
        self.points = np.concatenate([np.tile(z, (len(row), 1)), self.points[kept]])
        self.slopes = np.concatenate([jacobian, self.slopes[kept]])
        self.values = np.concatenate([row, self.values[kept]])

    def step(
        self, z: Floats, row: Floats, n_eq: int, lower: Floats, upper: Floats, length: float
    ) -> tuple[Floats, float, Floats] | None:
        """Minimize v + |d|^2 / (2 length) with f's planes below v. Returns d, v and the multipliers."""
        away, here = z - self.points, row[self.outputs]
        errors = np.abs(here - self.values - (self.slopes * away).sum(axis=1))
        errors = np.maximum(errors, _DISTANCE_WEIGHT * np.square(away).sum(axis=1))
        errors[1 : 1 + n_eq] = 0.0
        order = np.r_[1 : 1 + n_eq, 0, 1 + n_eq : len(here)]  # the QP wants equalities first
        is_f = self.outputs == 0
        # In the variables (d, v) / length.
        with OneBlasThread():
            solved = solve_qp(
                np.diag(np.r_[np.ones(len(z)), _CONVEXITY]),
                np.r_[np.zeros(len(z)), 1.0],
                np.c_[self.slopes, -1.0 * is_f][order],
                (np.where(is_f, 0.0, here) - errors)[order] / length,
                *(n_eq, np.r_[lower - z, -np.inf] / length, np.r_[upper - z, np.inf] / length, _PRICE_CAP),
            )
        if solved is None:
            return None
        weights = solved[1][: len(order)]
        self.idle[order[weights != 0]] = 0
        multipliers = np.asarray(np.bincount(self.outputs[order], weights, len(row)), float)
        return length * solved[0][:-1], length * float(solved[0][-1]), multipliers


def descend_across_kinks(
    problem: LocalProblem, x: Floats, row: Floats
) -> Steps[tuple[Floats, Floats, Certificate | None]]:
    """The point reached from a feasible x, its row, and a certificate if the method came to its end."""
    moving, units, origin, size = problem.moving, problem.units, x, len(problem.moving)
    problem.rescale(units, central=False)
    lengths = row_lengths((yield from problem.jacobian(x, row)), units)
    if not lengths[0]:  # on a plateau, planes show nothing
        return x, row, None
    lengths = np.where(lengths > 0, lengths, problem.spreads)
    lower, upper = ((side - origin)[moving] / units for side in (problem.lower, problem.upper))
    bundle, length, shortest, price = _Bundle(size), _FIRST_STEP, _SHORTEST_STEP, 1.0

    def moved(x: Floats, step: Floats) -> Floats:
        point = x.copy()
        point[moving] += step * units
        return problem.project(point)

    def infeasibility(row: Floats) -> float:
        return float((violation(row[1:], problem.equality) / lengths[1:]).sum())

    trial, trial_row = x, row
    for _ in range(_STEPS + _STEPS_PER_VARIABLE * size):
        if problem.derivatives is None:
            trial = moved(trial, _ASIDE * problem.rng.uniform(-1, 1, size))
            trial_row = yield from problem.row(trial)
        if not np.isnan(trial_row[0]):
            slopes = (yield from problem.jacobian(trial, trial_row)) * units / lengths[:, None]
            z = (trial - origin)[moving] / units
            bundle.add(z, trial_row / lengths, slopes, problem.n_eq, size + _SPARE_MEMORY)
        at = (x - origin)[moving] / units
        if not len(bundle.values) or not (
            plan := bundle.step(at, row / lengths, problem.n_eq, lower, upper, length)
        ):
            break
        step, change, weights = plan
        price = max(_PRICE_KEPT * price, _PRICE_MARGIN * np.abs(weights[1:]).max(initial=0.0), 1.0)
        promised = price * infeasibility(row) - change
        if promised * lengths[0] <= problem.negligible(row[0], _TOLERANCE) and problem.is_feasible(x, row):
            if length >= _FINAL_STEP:
                multipliers = weights[1:] * lengths[0] / lengths[1:]
                stationarity = float(np.abs(step / length * lengths[0] / units).max())
                slack = float(np.abs(multipliers * row[1:])[problem.n_eq :].max(initial=0.0))
                worst = float(violation(row[1:], problem.equality).max(initial=0.0))
                return x, row, Certificate(multipliers, KKT(stationarity, worst, slack), True)
            length, shortest = _FINAL_GROWTH * length, _GROWTH * length
        trial = moved(x, step)
        trial_row = yield from problem.row(trial)
        gain = (row[0] - trial_row[0]) / lengths[0] + price * (infeasibility(row) - infeasibility(trial_row))
        if gain >= _SERIOUS * promised > 0:
            x, row = trial, trial_row
            length = min(_GROWTH * length, 1.0) if gain >= _GOOD * promised else length
        elif not gain > -_JUMP * (1 + price * len(row)) * np.linalg.norm(step):
            trial, trial_row, length = x, row, _JUMP_CUT * length
            if length < shortest:
                break
        elif gain < -promised:
            length = max(_CUT * length, shortest)
    return *(yield from restore(problem, x, row)), None
