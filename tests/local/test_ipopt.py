"""IPOPT through callbacks on a model."""

import signal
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


def test_surplus_equalities_and_a_stray_options_file_go_unnoticed(solver, tmp_path, monkeypatch):
    """The fixture fails on any output."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    surplus = hyal.Problem(lambda x: x[0], x0=[3], eq=lambda x: [x[0] - 1, 2 * x[0] - 2])
    assert solver.solve(Model(surplus), np.array([3.0])).shape == (1,)
    problem, answer = SMALL_CASES["circle"]
    assert_allclose(solver.solve(Model(problem), problem.x0[0]), answer, atol=1e-7)


def test_ctrl_c_ends_the_solve_and_passes_through(solver):
    problem, _ = SMALL_CASES["unconstrained"]
    model = Model(problem)
    values, usual = model.values, signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(x):
        if model.calls == 5:
            signal.raise_signal(signal.SIGINT)
        return values(x)

    model.values = interrupted
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(model, problem.x0[0])
    finally:
        assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert model.calls == 6
