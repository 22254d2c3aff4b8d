"""A whole local solve, driven by hand."""

import numpy as np
import pytest
from local_models import SMALL_CASES
from local_views import Harness

import hyal
from hyal._local.interior import InteriorPoint
from hyal._local.limited_memory import LimitedMemory
from hyal._local.slsqp import SLSQP
from hyal._local.trust_region import TrustRegion


@pytest.mark.parametrize("kind", ["compiled", "black box", "answered later"])
@pytest.mark.parametrize(
    "solver", [None, SLSQP(), InteriorPoint(), TrustRegion()], ids=["auto", "slsqp", "sparse", "trust_region"]
)
@pytest.mark.parametrize("name", SMALL_CASES)
def test_small_problems_are_solved_and_certified(name, solver, kind):
    problem, answer = SMALL_CASES[name]
    end = Harness(problem, compiled=kind == "compiled", in_place=kind != "answered later").solve(solver)
    assert end.certified or (name == "infinite slope" and isinstance(solver, SLSQP | TrustRegion))
    assert end.x == pytest.approx(answer, abs=3e-4)


@pytest.mark.parametrize("name", ["unconstrained", "corner", "circle", "disk", "dependent equalities"])
def test_the_solver_for_very_many_variables(name):
    problem, answer = SMALL_CASES[name]
    assert Harness(problem).solve(LimitedMemory()).x == pytest.approx(answer, abs=1e-4)


def test_narrower_bounds_hold_a_variable_or_stop_it():
    problem = hyal.Problem(lambda x: np.sum((x - 1) ** 2), [(-3, 3)] * 3, x0=[0, 0, 0])
    end = Harness(problem).solve(lower=np.array([0.0, -3, -3]), upper=np.array([0.0, 0.5, 3]))
    assert end.certified
    assert end.x == pytest.approx([0, 0.5, 1], abs=1e-6)


def test_a_large_stencil_is_asked_for_in_parts():
    size = 20_000
    harness = Harness(hyal.Problem(lambda x: x @ x, [(-1, 2)] * size, x0=np.ones(size)))
    steps = harness.steps()
    request = steps.send(harness.evaluate(next(steps)))
    assert 1 < len(request) <= 2**20 // size


def test_an_overflow_in_a_slope_ends_only_the_solve():
    problem = hyal.Problem(
        lambda x: x @ x,
        [(-1000, 1000)] * 3,
        ineq=lambda x: [np.exp(x[0]) - 2, x[1] + x[2] - 1],
        x0=[705, 1, 1],
    )
    end = Harness(problem).solve(SLSQP())
    assert end.certified == (end.row[0] < 1e-8)


def test_a_numerical_error_of_the_users_function_passes():
    def objective(x):
        if abs(x[0] - 1) < 1e-3:
            raise np.linalg.LinAlgError("the user's own")
        return (x[0] - 1) ** 2

    with pytest.raises(np.linalg.LinAlgError, match="the user's own"):
        Harness(hyal.Problem(objective, [(-3, 3)], x0=[0])).solve(SLSQP())
