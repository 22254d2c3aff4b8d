"""A plain LocalModel and some problems, for testing local solvers by themselves."""

import numpy as np
import pytest

import hyal
from hyal._evaluation.derivatives import Derivatives
from hyal._tracing.trace import trace


class Model:
    """A problem in its own units. It fails a solver that leaves the bounds."""

    exact = True

    def __init__(self, problem, second=True):
        self.problem, self.lower, self.upper, self.second = problem, problem.lower, problem.upper, second
        self.derivatives = Derivatives(trace(problem._functions, self.lower, self.upper, False).graph)
        self.calls = 0
        _, eq, ineq = self._evaluate(np.clip(0.5, self.lower, self.upper))
        self.n_eq, self.n_ineq = eq.size, ineq.size

    def _evaluate(self, x):
        assert np.all((self.lower <= x) & (x <= self.upper))
        with np.errstate(all="ignore"):
            return self.problem.evaluate(x)

    def values(self, x):
        self.calls += 1
        row = np.hstack(self._evaluate(x))
        return row if np.isfinite(row).all() else np.full(row.size, np.nan)

    def sparse_jacobian(self, x):
        matrix = self.derivatives.sparse_jacobian(x)
        matrix.data = np.nan_to_num(matrix.data, posinf=1e8, neginf=-1e8)
        return matrix

    def hessian(self, x, weights):
        return self.derivatives.hessian(x, weights) if self.second else None

    def violation(self, x):
        _, eq, ineq = self._evaluate(x)
        return np.max([0, *abs(eq), *ineq])


def random_start(problem, seed):
    return np.random.default_rng(seed).uniform(problem.lower, problem.upper)


def pendulum(nodes=100):
    """Swing a pendulum up with a weak motor, by trapezoidal collocation."""
    step = 8 / (nodes - 1)

    def dynamics(x):
        angle, speed, torque = x.reshape(3, nodes)
        push = torque - 4 * np.sin(angle)
        return np.concatenate(
            [
                np.diff(angle) - step / 2 * (speed[1:] + speed[:-1]),
                np.diff(speed) - step / 2 * (push[1:] + push[:-1]),
                [angle[0], speed[0], angle[-1] - np.pi, speed[-1]],
            ]
        )

    bounds = [(-7, 7)] * nodes + [(-8, 8)] * nodes + [(-2, 2)] * nodes
    return hyal.Problem(lambda x: step * np.sum(x[2 * nodes :] ** 2), bounds, eq=dynamics)


ROOT = 0.5**0.5
# name: (a problem with a start, its answer)
SMALL_CASES = {
    "unconstrained": (
        hyal.Problem(lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2, x0=[-1.2, 1]),
        [1, 1],
    ),
    "corner": (hyal.Problem(lambda x: x[0] - x[1], [(0, None), (None, 2)], x0=[5, 2]), [0, 2]),
    "circle": (hyal.Problem(lambda x: -x[0] - x[1], x0=[-3, 0.5], eq=lambda x: x @ x - 1), [ROOT, ROOT]),
    "flat at the start": (
        hyal.Problem(lambda x: -x[0] - x[1], x0=[0, 0], eq=lambda x: x @ x - 1),
        [ROOT, ROOT],
    ),
    "disk": (
        hyal.Problem(lambda x: -x[0] - x[1], x0=[-3, 0.5], ineq=lambda x: [x @ x - 1, x[0] - 9]),
        [ROOT, ROOT],
    ),
    "dependent equalities": (
        hyal.Problem(lambda x: x @ x, x0=[3, 1, 2], eq=lambda x: [x.sum() - 3, 0.3 * x.sum() - 0.9]),
        [1, 1, 1],
    ),
    "constant constraint": (hyal.Problem(lambda x: (x[0] - 2) ** 2, x0=[0], ineq=lambda x: -1.0), [2]),
    "no objective": (hyal.Problem(lambda x: 0.0, x0=[3], eq=lambda x: np.arctan(x[0] - 1)), [1]),
    "NaN on the way": (hyal.Problem(lambda x: x[0] - np.log(x[0]), x0=[10]), [1]),
    "infinite slope": (
        hyal.Problem(lambda x: x[0] ** 0.6 + (x[1] - 1) ** 2, [(0, 2)] * 2, x0=[0, 0]),
        [0, 1],
    ),
}


def assert_error_passes(solver, method, kind):
    """What the model raises in mid-solve comes out as itself, and the model is not called again."""
    problem, _ = SMALL_CASES["circle"]
    model, error, calls = Model(problem), kind("from the model"), []
    working = getattr(model, method)

    def failing(*arguments):
        calls.append(model.calls)
        if len(calls) >= 4:
            raise error
        return working(*arguments)

    setattr(model, method, failing)
    with pytest.raises(kind) as caught:
        solver.solve(model, problem.x0[0])
    assert caught.value is error
    assert (len(calls), model.calls) == (4, calls[-1])
