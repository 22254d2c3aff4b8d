"""The interior-point solver by itself."""

import numpy as np
import pytest
from local_models import SMALL_CASES, Model, assert_error_passes, pendulum, random_start
from local_views import Harness
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linear_sum_assignment

import hyal
from hyal._kernels.interior import InteriorJob
from hyal._kernels.job import run_wave
from hyal._local import quasi_newton
from hyal._local.entries import ModelEntries
from hyal._local.interior import InteriorPoint


@pytest.mark.parametrize("second", [True, False], ids=["exact", "bfgs"])
@pytest.mark.parametrize("case", SMALL_CASES)
def test_small_cases(case, second):
    problem, answer = SMALL_CASES[case]
    assert_allclose(InteriorPoint().solve(Model(problem, second), problem.x0[0]), answer, atol=1e-8)


@pytest.mark.parametrize("nodes", [21, 210])
def test_the_integrator_takes_a_few_steps(nodes):
    problem = hyal.make("problem", "double_integrator", nodes=nodes)
    model = Model(problem)
    assert_allclose(InteriorPoint().solve(model, random_start(problem, 0)), problem.optimum.x[0], atol=1e-9)
    assert model.calls < 30


@pytest.mark.parametrize("name", ["g03", "g04", "g05", "g06", "g07", "g09", "g11", "g14", "g16", "g19"])
def test_cec_problems_with_one_optimum(name):
    problem = hyal.make("problem", name)
    model = Model(problem)
    x = InteriorPoint().solve(model, random_start(problem, 0))
    assert model.violation(x) < 1e-8
    assert problem.evaluate(x)[0] == pytest.approx(problem.optimum.fun, rel=1e-8)


def test_a_pendulum_swings_up_from_most_starts():
    """From the others it ends one swing short, where the violation has a local minimum."""
    problem = pendulum()
    model = Model(problem)
    ends = [InteriorPoint().solve(model, random_start(problem, seed)) for seed in range(6)]
    feasible = [x for x in ends if model.violation(x) < 1e-10]
    assert len(feasible) >= 4
    for x in feasible:
        inside = np.minimum(x - model.lower, model.upper - x) > 1e-6
        jacobian = model.sparse_jacobian(x).toarray()[:, inside]
        multipliers = np.linalg.lstsq(jacobian[1:].T, jacobian[0], rcond=None)[0]
        assert_allclose(multipliers @ jacobian[1:], jacobian[0], atol=1e-7)


@pytest.mark.parametrize("size", [10, 300])
def test_it_ends_at_a_minimum_and_not_at_a_saddle(size):
    start = np.r_[0.01, np.full(size - 1, 2.0)]
    problem = hyal.Problem(lambda x: np.sum(np.cos(x)), x0=start, eq=lambda x: x[-1] - x[-2])
    assert_allclose(np.cos(InteriorPoint().solve(Model(problem), start)), -1)


@pytest.mark.parametrize("shape", ["row", "column", "grid"])
def test_long_rows_and_columns_leave_the_factors_sparse(shape):
    size = 3000
    gains = np.random.default_rng(0).permutation(size) / size
    if shape == "row":
        problem = hyal.Problem(lambda x: -gains @ x, [(0, 1)] * size, ineq=lambda x: np.sum(x) - 1000)
        best = -np.sort(gains)[-1000:].sum()
    elif shape == "grid":
        table = gains.reshape(50, 60)
        shares = [lambda x: x.reshape(50, 60).sum(0) - 1, lambda x: 1 - x.reshape(50, 60).sum(1)]
        problem = hyal.Problem(lambda x: gains @ x, [(0, 1)] * size, ineq=shares)
        best = table[linear_sum_assignment(table)].sum()
    else:
        problem = hyal.Problem(lambda x: x[0], [(0, 1)] * size, ineq=lambda x: gains[1:] - x[1:] / 2 - x[0])
        best = gains[1:].max() - 0.5
    model = Model(problem)
    x = InteriorPoint().solve(model, random_start(problem, 0))
    assert problem.evaluate(x)[0] == pytest.approx(best, rel=1e-9)
    assert ModelEntries(model, x).pattern().tree.fill < size**2 / 40


def test_a_diagonal_estimate_serves_where_a_dense_one_is_too_large(monkeypatch):
    monkeypatch.setattr(quasi_newton, "MAX_DENSE", 10)
    problem = hyal.make("problem", "double_integrator")
    x = InteriorPoint().solve(Model(problem, second=False), random_start(problem, 0))
    assert_allclose(x, problem.optimum.x[0], atol=1e-5)


def test_a_hessian_whose_pattern_changes():
    class Pruned(Model):
        def hessian(self, x, weights):
            matrix = super().hessian(x, weights)
            matrix.eliminate_zeros()
            return matrix

    problem, answer = SMALL_CASES["circle"]
    assert_allclose(InteriorPoint().solve(Pruned(problem), problem.x0[0]), answer, atol=1e-8)


@pytest.mark.parametrize(
    "constraints",
    [
        {"eq": lambda x: x @ x + 1},
        {"eq": lambda x: [x[0] + x[1] - 1, x[0] + x[1] - 2]},
        {"ineq": lambda x: [x @ x - 1, 2 - x[0]]},
        {"ineq": lambda x: 7 - x[0] - x[1]},
        {"eq": lambda x: np.floor(x[0]) - 0.5},
    ],
)
def test_it_gives_up_early_when_nothing_is_feasible(constraints):
    model = Model(hyal.Problem(lambda x: x[0] - x[1], [(-3, 3)] * 2, **constraints))
    assert model.violation(InteriorPoint().solve(model, np.array([1.3, -2.0]))) > 0.1
    assert model.calls < 300


def test_it_gives_up_early_at_a_kink():
    model = Model(hyal.Problem(lambda x: np.sum(abs(x - 0.3)), [(-3, 3)] * 3))
    assert model.values(InteriorPoint().solve(model, np.array([1.3, -2.0, 0.1])))[0] < 0.5
    assert model.calls < 500


def test_it_stops_far_out_on_an_unbounded_problem():
    model = Model(hyal.Problem(lambda x: -x[0], x0=[0, 0], eq=lambda x: x[0] - x[1]))
    assert InteriorPoint().solve(model, np.zeros(2))[0] > 1e12
    assert model.calls < 300


def test_an_unusable_start_comes_back():
    model = Model(hyal.Problem(lambda x: np.log(x[0]), [(-1, 1)]))
    assert InteriorPoint().solve(model, np.array([-0.5])) == [-0.5]


@pytest.mark.parametrize("method", ["values", "sparse_jacobian", "hessian"])
@pytest.mark.parametrize("kind", [RuntimeError, KeyboardInterrupt])
def test_errors_pass_through(method, kind):
    assert_error_passes(InteriorPoint(), method, kind)


def test_settings_count():
    problem, answer = SMALL_CASES["circle"]
    for solver in (hyal.make("local", "sparse", max_iterations=1), InteriorPoint(tolerance=1e3)):
        assert abs(solver.solve(Model(problem), problem.x0[0]) - answer).max() > 1e-6
    with pytest.raises(hyal.InputError, match="tolerance"):
        InteriorPoint(tolerance=0)


def test_a_feasible_set_with_no_interior_and_more_equalities_than_variables():
    problem = hyal.Problem(
        lambda x: np.sum((x - 3) ** 2),
        [(0, 5)] * 3,
        eq=lambda x: [k * (x[0] * x[1] - 2) for k in range(1, 5)],
        ineq=lambda x: [x[0] - 1, 1 - x[0], x[2]],
    )
    assert_allclose(InteriorPoint().solve(Model(problem), np.array([4.0, 4, 4])), [1, 2, 0], atol=1e-8)


def first_job(problem):
    harness = Harness(problem, compiled=True)
    steps, answer = harness.steps(InteriorPoint()), None
    while not isinstance(request := steps.send(answer), InteriorJob):
        answer = harness.evaluate(request)
    return request


def test_a_job_gives_the_same_bits_however_it_is_paused_and_keeps_to_its_allowance():
    problem = hyal.Problem(
        lambda x: np.sum(np.cos(x) + x**2 / 9), x0=np.linspace(1, 2, 40), eq=lambda x: x[1:] * x[:-1] - 2
    )
    whole, paused, cut = (first_job(problem) for _ in range(3))
    assert run_wave([whole], 1, np.inf) and not run_wave([paused], 1, -1)
    while not run_wave([paused], 1, -1):
        pass
    assert_array_equal(paused.candidates()[0], whole.candidates()[0])
    assert (paused.evaluations, paused.work) == (whole.evaluations, whole.work)
    cut.allowance = 3
    assert run_wave([cut], 1, np.inf) and cut.evaluations == 3 < whole.evaluations
    (x,), (row,) = cut.candidates()
    assert_allclose(row, np.hstack(problem.evaluate(x)))
