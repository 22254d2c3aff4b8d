"""SLSQP, through SciPy's `minimize` and through its routine directly."""

import numpy as np
import pytest
from local_models import SMALL_CASES, Model, random_start
from plain_parts import ring

import hyal
from hyal._local import slsqp

needs_direct = pytest.mark.skipif(not slsqp.DIRECT, reason="this SciPy's routine is not called directly")
# SLSQP alone cannot leave a start whose slopes are zero or infinite. That takes the search around it.
CASES = [name for name in SMALL_CASES if name not in ("flat at the start", "infinite slope")]


class Dense(Model):
    """Notes each new point that it is asked about."""

    def __init__(self, problem):
        super().__init__(problem)
        self.points = {}

    def _evaluate(self, x):
        return super()._evaluate(np.clip(x, self.lower, self.upper))  # SLSQP may overstep by rounding

    def values(self, x):
        self.points[x.tobytes()] = x.copy()
        return super().values(x)

    def jacobian(self, x):
        return self.sparse_jacobian(x).toarray()


@pytest.fixture(params=[pytest.param(True, marks=needs_direct), False], ids=["direct", "wrapped"])
def solver(request, monkeypatch):
    monkeypatch.setattr(slsqp, "DIRECT", request.param)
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


@needs_direct
@pytest.mark.parametrize("name", [*SMALL_CASES, "quadratic", "power_terms", "g05", "g07", "g13"])
def test_both_paths_visit_the_same_points(name, monkeypatch):
    problem = SMALL_CASES[name][0] if name in SMALL_CASES else hyal.make("problem", name)
    start = problem.x0[0] if name in SMALL_CASES else random_start(problem, 0)

    def path(direct):
        monkeypatch.setattr(slsqp, "DIRECT", direct)
        model = Dense(problem)
        end = slsqp.SLSQP().solve(model, start.copy())
        return np.array([*model.points.values(), end])

    np.testing.assert_array_equal(path(True), path(False))


@needs_direct
@pytest.mark.parametrize("compile", [True, False])
def test_both_paths_give_the_same_search(compile, monkeypatch):
    def history(direct):
        monkeypatch.setattr(slsqp, "DIRECT", direct)
        return hyal.solve(ring(compile=compile), local="slsqp", seed=0, max_evals=400).history.x

    np.testing.assert_array_equal(history(True), history(False))


def test_too_many_variables_are_refused():
    with pytest.raises(hyal.InputError, match="local='sparse'"):
        slsqp.SLSQP().solve(None, np.zeros(slsqp.MAX_VARIABLES + 1))
