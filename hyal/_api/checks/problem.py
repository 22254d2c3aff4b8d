"""What a problem promises: usable values, true derivatives, and a known optimum that is one."""

import copy
from functools import partial
from typing import Any

import numpy as np

from hyal._api.checks.rules import call, require
from hyal._api.solve import solve
from hyal._arrays import Flags, Floats
from hyal._evaluation.black_box import UNUSABLE, BlackBox
from hyal._model.contracts import violation
from hyal._model.problem import KnownOptimum, Problem
from hyal._model.variables import Variables

_EVALUATIONS = 200
_TOLERANCE = 1e-4  # optima are often printed to a few digits: on violations, and relative on f
_STEP = 1e-6  # of a central difference, as a share of the region
# jac is compared with differences of these multiples of that step, in turn, and of steps a little longer.
_STEP_FACTORS, _LONGER = (1.0, 1e3, 1e-4, 1e-8, 1e-12, 1e-16), 1.7
_AGREEMENT = 1e-3
_GROUPS = 20  # with more variables than this, several are stepped at once
_RULE = "its functions must work at every point within the bounds"


class _Probe:
    """Rows [f, h, g] of the problem as minimized, NaN where unusable."""

    def __init__(self, problem: Problem, black_box: BlackBox, x: Floats) -> None:
        self.black_box, self.rng = black_box, np.random.default_rng(0)
        variables = Variables(problem)
        region = variables.region(x[None, variables.free])
        self.sample = variables.expand(variables.project(region.sample(self.rng, 4)))
        self._lower, self._upper, self.steps = problem.lower, problem.upper, np.zeros(len(x))
        self.steps[variables.free] = _STEP * region.width * ~variables.integer
        call(_RULE, black_box.evaluate, x[None], [None])
        assert black_box.layout is not None
        self.n_eq, self.n_ineq = black_box.layout.n_eq, black_box.layout.n_ineq
        self.equality: Flags = np.arange(self.n_eq + self.n_ineq) < self.n_eq
        self.names = ["the objective"] + [f"eq[{i}]" for i in range(self.n_eq)]
        self.names += [f"ineq[{i}]" for i in range(self.n_ineq)]

    def row(self, x: Floats) -> Floats:
        rows: list[Any] = [None]
        call(_RULE, self.black_box.evaluate, x[None], rows)
        return np.full(len(self.names), np.nan) if rows[0] is UNUSABLE else np.array(rows[0])

    def change(self, x: Floats) -> tuple[Floats, Floats]:
        """The row's change along a small random step, and the error of that change."""
        return self.along(x, self.steps * self.rng.uniform(-1, 1, len(x)))[:2]

    def along(self, x: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
        """The row's central change along a step, its error, and the step as it could be taken."""
        step = (x + step) - x
        step = step * ((x - np.abs(step) >= self._lower) & (x + np.abs(step) <= self._upper))
        behind, here, ahead = self.row(x - step), self.row(x), self.row(x + step)
        return (ahead - behind) / 2, np.abs(ahead - 2 * here + behind) + 1e-13 * np.abs(here), step


def check_problem(problem: Problem) -> None:
    search = partial(solve, seed=0, max_evals=_EVALUATIONS, feasibility_tol=1e-8, progress=False)
    if problem.compile is True:
        call("a short solve must run", search, problem)
    untraced = copy.copy(problem)  # the search of a black box makes the most of few evaluations
    untraced.compile = False
    found = call("a short solve must run", search, untraced)
    require(np.isfinite(found.fun), f"some point must have finite values, but none of {found.nfev} tried had")
    with BlackBox(problem, seed=0) as black_box:
        probe = _Probe(problem, black_box, found.x)
        if black_box.has_jac.any():
            _check_derivatives(probe, [found.x, *probe.sample[:2]])
        if (known := problem.optimum) is None:
            return
        sign, margin = -1 if problem.maximize else 1, _TOLERANCE * max(1, abs(known.fun))
        for x in () if known.x is None else known.x:
            f = sign * _known_row(problem, probe, x)[0]
            require(
                abs(f - known.fun) <= margin,
                f"the optimum's fun is {known.fun:.10g}, but its x gives {f:.10g}",
            )
        require(
            found.maxcv > 1e-8 or sign * (found.fun - known.fun) >= -margin,
            f"no feasible point may beat the optimum's fun, {known.fun:.10g}, but one has {found.fun:.10g}",
        )
        _check_multipliers(probe, known)


def _check_derivatives(probe: _Probe, points: list[Floats]) -> None:
    for x in points:
        if not np.isfinite(probe.row(x)).all():
            continue
        jacobian, given = call("jac must work wherever the values are finite", probe.black_box.jacobian, x)
        for variables in np.array_split(np.flatnonzero(probe.steps), _GROUPS):
            if not len(variables):
                break
            step = np.zeros(len(x))
            step[variables] = probe.steps[variables] * probe.rng.uniform(0.5, 1, len(variables))
            wrong = _contradicted(probe, x, step, jacobian, given)
            where = f"x[{variables[0]}]" + (f" to x[{variables[-1]}]" if len(variables) > 1 else "")
            require(
                not wrong.any(),
                f"the jac of {probe.names[wrong.argmax()]} must agree with finite differences, "
                f"but does not in {where}",
            )


def _contradicted(probe: _Probe, x: Floats, step: Floats, jacobian: Floats, given: Flags) -> Flags:
    """The outputs for which differences of two lengths agree with each other, but not with the Jacobian.

    Nothing says how long a step should be: rounded outputs need long ones, and tiny variables short ones.
    """
    undecided = given.copy()
    for factor in _STEP_FACTORS:
        change, error, taken = probe.along(x, factor * step)
        undecided &= ~(np.abs(jacobian @ taken - change) <= _AGREEMENT * np.abs(jacobian) @ np.abs(taken))
        if not undecided.any():
            break
        longer = probe.along(x, _LONGER * factor * step)[0] / _LONGER
        error += 10 * np.abs(longer - change) + _AGREEMENT * np.abs(change)
        is_sound = np.abs(longer - change) < _AGREEMENT * np.abs(change)
        is_sound |= (factor == max(_STEP_FACTORS)) & (change == 0) & (longer == 0)  # it plays no part
        if (wrong := undecided & is_sound & (np.abs(jacobian @ taken - change) > error)).any():
            return np.asarray(wrong)
    return np.zeros(len(given), bool)


def _known_row(problem: Problem, probe: _Probe, x: Floats) -> Floats:
    require(
        x.shape == problem.lower.shape,
        f"the optimum's x must have {problem.lower.size} numbers, not {x.size}",
    )
    require(((problem.lower <= x) & (x <= problem.upper)).all(), "the optimum's x must be within the bounds")
    require(
        (x == np.rint(x))[problem.integrality].all(), "the optimum's x must be whole in integer variables"
    )
    row = probe.row(x)
    require(np.isfinite(row).all(), "the functions must have finite values at the optimum's x")
    excess = np.r_[0.0, violation(row[1:], probe.equality)]
    worst = probe.names[excess.argmax()]
    require(
        excess.max() <= _TOLERANCE,
        f"the optimum's x must be feasible, but violates {worst} by {excess.max():.3g}",
    )
    return row


def _check_multipliers(probe: _Probe, known: KnownOptimum) -> None:
    if known.eq_multipliers is None and known.ineq_multipliers is None:
        return
    weights = np.ones(1)
    for kind, given, count in (
        ("eq", known.eq_multipliers, probe.n_eq),
        ("ineq", known.ineq_multipliers, probe.n_ineq),
    ):
        require(
            given is None or given.shape == (count,),
            f"the optimum's {kind}_multipliers must be {count} numbers",
        )
        weights = np.r_[weights, np.full(count, np.nan) if given is None else given]
    require(not (weights[1 + probe.n_eq :] < 0).any(), "the optimum's ineq_multipliers must not be negative")
    if known.x is None:
        return
    # Where no constraint is active, the slope that counts as none comes from f's range over the region.
    f = np.array([probe.row(x)[0] for x in (known.x[0], *probe.sample)])
    flat = 1e-3 * _STEP * np.ptp(f[np.isfinite(f)])
    for _ in range(3):
        change, error = probe.change(known.x[0])
        allowed = np.abs(weights) @ (1e-2 * np.abs(change) + error) + flat
        require(  # NaN, from a multiplier that is not unique or from an unusable neighbour, decides nothing
            not abs(weights @ change) > allowed,
            "the optimum's multipliers must make f + lambda.h + mu.g stationary at its x",
        )
