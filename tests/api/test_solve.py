"""The keywords of hyal.solve, in the default configuration and in the paper's."""

import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from plain_parts import ring

import hyal
from hyal import Status

BOX = [(-5, 5)] * 2
# The paper's protocol, cut down to what a black box can afford in a test.
PAPER = hyal.Config(extends="paper", inner=hyal.DE(population=32), patience=3, inner_patience=20)
configs = pytest.mark.parametrize("config", ["default", PAPER], ids=["default", "paper"])
evaluators = pytest.mark.parametrize("compile", [True, False], ids=["compiled", "black box"])


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def line(x):
    return x[0] + x[1] - 1


def hills(x):
    """Two peaks, near -1 and 1. The second is the higher."""
    return 5 - (x[0] ** 2 - 1) ** 2 + 0.25 * x[0]


def points_of(problem_options=(), **settings):
    seen = []

    def objective(x):
        seen.append(x.copy())
        return bowl(x)

    problem = hyal.Problem(objective, BOX, ineq=line, compile=False, **dict(problem_options))
    return hyal.solve(problem, seed=0, **settings), np.array(seen)


@configs
@pytest.mark.parametrize("cap", [1, 2, 5, 137])
def test_max_evals_cuts_the_same_sequence_of_points(config, cap):
    _, longer = points_of(config=config, max_evals=300)
    result, seen = points_of(config=config, max_evals=cap)
    assert (result.status, result.nfev) == (Status.MAX_EVALS, cap)
    assert_array_equal(seen, longer[:cap])
    assert (result.fun, *result.ineq) == (bowl(result.x), line(result.x))
    assert result.success == (config == "default" and cap == 137)
    assert result.success == (result.x == pytest.approx([0, 1], abs=1e-4))


@configs
@pytest.mark.parametrize("cap", [1, 2, 5, 137, 3001])
def test_max_evals_cuts_the_same_history_when_compiled(config, cap):
    longer, result = (hyal.solve(ring(), config=config, seed=0, max_evals=n) for n in (8000, cap))
    assert (result.status, result.nfev, result.evaluator) == (Status.MAX_EVALS, cap, "compiled")
    assert_array_equal(result.history.x, longer.history.x[: result.nit])


@configs
def test_max_time_cuts_the_same_sequence_of_points(config):
    result, seen = points_of(
        config=config, max_time=0.05, keep_searching=True, callback=lambda _: time.sleep(0.02)
    )
    assert result.status is Status.MAX_TIME
    assert_array_equal(seen, points_of(config=config, max_evals=len(seen) + 1, keep_searching=True)[1][:-1])


@configs
@evaluators
def test_keep_searching_spends_the_cap_whole(config, compile):
    problem = hyal.Problem(bowl, BOX, compile=compile)
    cap = hyal.solve(problem, config=config, seed=0).nfev + 500
    result = hyal.solve(problem, config=config, seed=0, keep_searching=True, max_evals=cap)
    assert (result.status, result.nfev, result.success) == (Status.MAX_EVALS, cap, True)


@configs
def test_keep_searching_ends_once_every_integer_point_is_known(config):
    problem = hyal.Problem(bowl, [(0, 1)] * 2, integrality=[1, 1], compile=False)
    result = hyal.solve(problem, config=config, seed=0, keep_searching=True, max_evals=1000)
    assert (result.success, result.nfev, result.x.tolist()) == (True, 4, [1, 1])


@configs
@evaluators
@pytest.mark.parametrize("sign", [1, -1])
def test_a_target_counts_only_at_a_feasible_point(config, compile, sign):
    problem = hyal.Problem(lambda x: sign * bowl(x), BOX, ineq=line, maximize=sign < 0, compile=compile)
    result = hyal.solve(problem, config=config, seed=0, target=sign * 2.1, x0=[1, 2])
    assert (result.status, result.success) == (Status.TARGET_REACHED, True)
    assert 1.999 < sign * result.fun <= 2.1


@configs
def test_a_target_out_of_reach_changes_nothing(config):
    plain, aimed = (hyal.solve(ring(), config=config, seed=0, target=target) for target in (None, -2))
    assert aimed.status is plain.status
    assert_array_equal(aimed.history.x, plain.history.x)


@configs
@pytest.mark.parametrize("raising", [False, True])
def test_a_callback_sees_each_iteration_and_may_stop(config, raising):
    seen = []

    def callback(result):
        seen.append(result)
        if raising and len(seen) == 3:
            raise StopIteration
        return len(seen) == 3

    result = hyal.solve(ring(), config=config, seed=0, callback=callback)
    assert (result.status, result.success, result.nit) == (Status.CALLBACK, False, 3)
    assert [(each.nit, each.nfev) for each in seen] == list(enumerate(result.history.evaluations, 1))
    assert all(each.fun == pytest.approx(each.x.sum()) for each in seen)


@configs
@evaluators
def test_maximize_mirrors_minimizing_the_negative(config, compile):
    low, high = (
        hyal.solve(hyal.Problem(f, BOX, eq=line, maximize=maximize, compile=compile), config=config, seed=0)
        for f, maximize in ((bowl, False), (lambda x: -bowl(x), True))
    )
    assert high.success
    assert high.fun == -low.fun == pytest.approx(-2, abs=1e-3)
    assert_array_equal(high.history.fun, -low.history.fun)
    assert_array_equal(high.eq_multipliers, low.eq_multipliers)


@evaluators
def test_optima_are_distinct_and_best_first(compile):
    problem = hyal.Problem(hills, [(-2, 2)], maximize=True, compile=compile)
    result = hyal.solve(problem, x0=[[-1], [1]], seed=0)
    peaks = np.sort(np.roots([-4, 0, 4, 0.25]))[[2, 0]]
    assert [optimum.x[0] for optimum in result.optima] == pytest.approx(peaks, abs=1e-3)
    assert [optimum.fun for optimum in result.optima] == pytest.approx([hills([x]) for x in peaks])
    assert result.fun == result.optima[0].fun


@configs
def test_every_starting_point_is_tried_first_and_within_the_bounds(config):
    _, seen = points_of({"x0": [4, 4]}, config=config, x0=[[1, 1], [9, -9], [-2, 3]], max_evals=50)
    assert_array_equal(seen[:3], [[1, 1], [5, -5], [-2, 3]])


def test_a_later_starting_point_finds_a_needle():
    problem = hyal.Problem(lambda x: 0.01 * x @ x - 9 / (1 + 1e8 * bowl(x)), BOX)
    result = hyal.solve(problem, x0=[[-4, 0], [3, 3], [1.0001, 2]], seed=0)
    assert result.x == pytest.approx([1, 2], abs=1e-6)


@configs
@pytest.mark.parametrize(("point", "status"), [([1, 0], Status.CONVERGED), ([1, 3], Status.INFEASIBLE)])
def test_every_variable_fixed(config, point, status):
    result = hyal.solve(hyal.Problem(bowl, [(x, x) for x in point], ineq=line), config=config)
    assert (result.status, result.success, result.nfev) == (status, status is Status.CONVERGED, 1)
    assert result.x.tolist() == point


@configs
def test_a_fixed_variable_keeps_its_place(config):
    result = hyal.solve(hyal.Problem(bowl, [(3, 3), (-5, 5)], ineq=line), config=config, seed=0)
    assert result.x == pytest.approx([3, -2], abs=1e-3)
    assert (result.history.x[:, 0] == 3).all()


@evaluators
def test_each_constraint_may_have_its_own_tolerance(compile):
    problem = hyal.Problem(bowl, BOX, eq=lambda x: [line(x), line(x) - 1e-3], compile=compile)
    result = hyal.solve(problem, seed=0, feasibility_tol=[1e-8, 1e-2])
    assert result.success
    assert (abs(result.eq) <= [1e-8, 1e-2]).all()
    with pytest.raises(hyal.InputError, match="feasibility_tol has 3 numbers"):
        hyal.solve(problem, feasibility_tol=[1e-6] * 3)


@evaluators
@pytest.mark.parametrize(
    ("eq", "tolerance", "least"),
    [
        (lambda x: [line(x), line(x) - 1e-3], [1e-8, 1e-2], 2),
        (lambda x: [line(x) + 1e-3, line(x)], [1e-2, 1e-8], 2),
        (lambda x: [x @ x - 1, 3 * (x @ x - 1) - 1e-3], [1e-8, 1e-2], (5**0.5 - 1) ** 2),
        (lambda x: [1e4 * line(x), line(x) - 5e-7], None, 2),
    ],
    ids=["tight first", "tight last", "curved", "steep first"],
)
def test_equalities_that_agree_only_within_their_tolerances_are_met(eq, tolerance, least, compile):
    for seed in range(3):
        problem = hyal.Problem(bowl, BOX, eq=eq, compile=compile)
        result = hyal.solve(problem, seed=seed, feasibility_tol=tolerance)
        assert result.success and result.fun == pytest.approx(least, abs=1e-6)


@configs
def test_a_trace_that_is_wrong_only_near_the_optimum(config):
    def objective(x):
        return bowl(x) + (x.dtype == float and abs(x[0] - 1) < 0.05)

    result = hyal.solve(hyal.Problem(objective, BOX), config=config, seed=0)
    assert result.evaluator == "python"
    assert "at the point found" in result.evaluator_note
    assert result.fun == objective(result.x) == pytest.approx(0.0025, abs=1e-3)


@configs
def test_the_reported_seed_repeats_a_run(config):
    first = hyal.solve(ring(), config=config, max_evals=5000)
    again = hyal.solve(ring(), config=config, max_evals=5000, seed=first.seed)
    assert_array_equal(again.history.x, first.history.x)


def test_no_usable_point():
    result = hyal.solve(hyal.Problem(lambda x: np.nan, BOX, compile=False), seed=0)
    assert (result.status, result.success) == (Status.NO_USABLE_POINT, False)


@pytest.mark.parametrize(
    "wrong",
    [
        {"max_evals": 0},
        {"max_time": -1},
        {"target": np.nan},
        {"threads": 0},
        {"seed": -1},
        {"feasibility_tol": 0},
        {"callback": 3},
        {"keep_searching": True},
        {"x0": [1, 2, 3]},
        {"inner": "psso"},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_a_bad_keyword_is_named_before_any_evaluation(wrong):
    problem = hyal.Problem(lambda x: pytest.fail("evaluated"), BOX, compile=False)
    with pytest.raises(hyal.InputError, match=next(iter(wrong))):
        hyal.solve(problem, **wrong)
