"""SLSQP, through SciPy's `minimize`."""

import warnings

import numpy as np
import pytest
from local_models import SMALL_CASES, Model
from scipy.optimize import minimize

import hyal
from hyal._local import slsqp

# SLSQP alone cannot leave a start whose slopes are zero or infinite. That takes the search around it.
CASES = [name for name in SMALL_CASES if name not in ("flat at the start", "infinite slope")]


class Dense(Model):
    """A model with a dense Jacobian."""

    def _evaluate(self, x):
        return super()._evaluate(np.clip(x, self.lower, self.upper))  # SLSQP may overstep by rounding

    def jacobian(self, x):
        return self.sparse_jacobian(x).toarray()


@pytest.fixture
def solver():
    return slsqp.SLSQP()


@pytest.mark.parametrize("name", CASES)
def test_small_problems(solver, name):
    problem, answer = SMALL_CASES[name]
    start = problem.x0[0].copy()
    assert solver.solve(Dense(problem), start) == pytest.approx(answer, abs=1e-5)
    assert np.array_equal(start, problem.x0[0])


@pytest.mark.parametrize("name", SMALL_CASES)
def test_small_problems_within_a_search(solver, name):
    problem, answer = SMALL_CASES[name]
    with np.errstate(all="ignore"):
        result = hyal.solve(problem, local=solver, seed=0, max_evals=30_000)
    assert result.success
    assert result.x == pytest.approx(answer, abs=1e-5)


@pytest.mark.parametrize("method", ["values", "jacobian"])
def test_an_error_from_the_model_passes_through(solver, method):
    problem, _ = SMALL_CASES["circle"]
    model = Dense(problem)
    working, calls = getattr(model, method), iter(range(3))
    setattr(model, method, lambda x: working(x) if next(calls, None) is not None else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solver.solve(model, problem.x0[0])


def test_older_scipy_does_not_warn_of_the_bounds(solver, monkeypatch):
    def clipping(*arguments, **keywords):
        message = "Values in x were outside bounds during a minimize step, clipping to bounds"
        warnings.warn_explicit(message, RuntimeWarning, "_optimize.py", 1, "scipy.optimize._optimize")
        return minimize(*arguments, **keywords)

    monkeypatch.setattr(slsqp, "minimize", clipping)
    problem, answer = SMALL_CASES["circle"]
    with warnings.catch_warnings(action="error"):
        assert solver.solve(Dense(problem), problem.x0[0]) == pytest.approx(answer, abs=1e-5)


def test_too_many_variables_are_refused():
    with pytest.raises(hyal.InputError, match="local='sparse'"):
        slsqp.SLSQP().solve(None, np.zeros(slsqp.MAX_VARIABLES + 1))
