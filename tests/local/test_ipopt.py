"""IPOPT through callbacks on a model."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from local_models import SMALL_CASES, Model, assert_error_passes, random_start
from numpy.testing import assert_allclose

import hyal
from hyal._local.ipopt import IPOPT


@pytest.fixture
def solver(capfd):
    pytest.importorskip("casadi")
    yield hyal.make("local", "ipopt")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("second", [True, False], ids=["exact", "bfgs"])
@pytest.mark.parametrize("case", SMALL_CASES)
def test_small_cases(solver, case, second):
    problem, answer = SMALL_CASES[case]
    assert_allclose(solver.solve(Model(problem, second), problem.x0[0]), answer, atol=1e-7)


def test_the_hessian_is_exact(solver):
    """Newton's method ends a quadratic problem in one step."""
    matrix = np.array([[4.0, 1, 0, 2], [1, 3, 0, 0], [0, 0, 2, -1], [2, 0, -1, 5]])
    model = Model(hyal.Problem(lambda x: x @ matrix @ x / 2 - x.sum(), x0=np.zeros(4)))
    assert_allclose(matrix @ IPOPT(max_iterations=1).solve(model, np.zeros(4)), 1)


def test_several_threads_at_once(solver):
    problem = hyal.make("problem", "double_integrator")
    models = [Model(problem) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for x in pool.map(solver.solve, models, [random_start(problem, seed) for seed in range(4)]):
            assert_allclose(x, problem.optimum.x[0], atol=1e-8)


@pytest.mark.parametrize("method", ["values", "sparse_jacobian", "hessian"])
@pytest.mark.parametrize("kind", [RuntimeError, KeyboardInterrupt])
def test_errors_pass_through(solver, method, kind):
    assert_error_passes(solver, method, kind)


def test_an_unusable_start_comes_back(solver):
    assert solver.solve(Model(hyal.Problem(lambda x: np.log(x[0]), [(-1, 1)])), np.array([-0.5])) == [-0.5]


def test_without_casadi_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match="extra 'casadi'"):
        IPOPT()
