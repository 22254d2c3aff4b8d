"""Odd scales, odd bounds and problems with no answer. None may end in a false success or a warning."""

import numpy as np
import pytest

import hyal
from hyal import Status

pytestmark = pytest.mark.filterwarnings("error")
BOX, OPEN = [(-5, 5)] * 2, [(None, None)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def line(x):
    return x[0] + x[1] - 1


def rosenbrock(x):
    return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def rastrigin(x):
    return np.sum((x - 0.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 0.7)))


@pytest.fixture(params=[True, False], ids=["compiled", "black box"])
def solve(request):
    def solve(objective, bounds, settings=(), **options):
        problem = hyal.Problem(objective, bounds, compile=request.param, **options)
        cap = 200_000 if request.param else 3000
        with np.errstate(all="raise"):
            return hyal.solve(problem, **{"seed": 1, "max_evals": cap, **dict(settings)})

    return solve


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize(("on_f", "on_constraint"), [(1e6, 1e-6), (1e-6, 1e6)])
def test_scaled_functions(solve, on_f, on_constraint, kind):
    result = solve(lambda x: on_f * bowl(x), BOX, **{kind: lambda x: on_constraint * line(x)})
    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1e-6)
    assert result[f"{kind}_multipliers"] == pytest.approx([2 * on_f / on_constraint], rel=1e-5, abs=0)


@pytest.mark.parametrize(("shift", "stretch"), [(1e6, 1), (0, 1e-12), (0, np.array([1e6, 1e-6]))])
def test_shifted_and_stretched_variables(solve, shift, stretch):
    def plain(x):
        return (x - shift) / stretch

    bounds = shift + np.reshape(stretch, (-1, 1)) * np.array(BOX)
    result = solve(lambda x: bowl(plain(x)), bounds, ineq=lambda x: line(plain(x)))
    assert result.success
    assert plain(result.x) == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize("constant", [1e6, 1e9])
def test_a_constant_added_to_the_objective(solve, constant):
    result = solve(lambda x: rosenbrock(x) + constant, BOX)
    assert rosenbrock(result.x) < 1e-4


@pytest.mark.parametrize("bound", [1e9, 1e308])
def test_loose_bounds(solve, bound):
    result = solve(bowl, [(-bound, bound)] * 2, ineq=line)
    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("local", ["auto", "none"])
@pytest.mark.parametrize("bound", [1e6, 1e9])
def test_loose_bounds_never_make_a_slope_a_success(solve, bound, local):
    result = solve(rosenbrock, [(-bound, bound)] * 2, {"local": local})
    assert result.fun < 2 * bound  # on the valley's floor, along which the budget may run out
    assert result.success == (result.fun < 1e-4)
    if result.evaluator == "compiled" and local == "auto":
        assert result.success


def test_loose_bounds_do_not_waste_a_good_start(solve):
    with_tail = lambda x: -1 / (1 + bowl(x))
    result = solve(with_tail, [(-1e15, 1e15)] * 2, eq=lambda x: x[0] - x[1] - 1, x0=[0, 0])
    assert result.x == pytest.approx([2, 1], abs=1e-4)


def test_a_success_among_many_small_valleys_is_at_the_bottom_of_one(solve):
    result = solve(rastrigin, [(-1e9, 1e9)] * 2, {"seed": 0})
    around = result.x + 1e-3 * np.vstack([np.eye(2), -np.eye(2)])
    assert result.success
    assert result.fun <= min(map(rastrigin, around))


@pytest.mark.parametrize("lower", [0, 1e20])
def test_an_optimum_between_huge_finite_bounds(solve, lower):
    result = solve(lambda x: (x[0] / 1e23 - 6) ** 2, [(lower, 1e24)])
    assert result.success
    assert result.x == pytest.approx([6e23], rel=1e-5)


def test_an_optimum_far_outside_the_first_region(solve):
    result = solve(lambda x: (x[0] - 1e7) ** 2 + (x[1] + 3e5) ** 2, OPEN, x0=[0, 0])
    assert result.success
    assert result.x == pytest.approx([1e7, -3e5], rel=1e-6)


def test_an_objective_that_spans_every_magnitude(solve):
    result = solve(lambda x: np.cosh(x[0] - 1) + np.cosh(x[1] - 2), [(-700, 700)] * 2, {"seed": 0})
    assert result.x == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.parametrize("eq", [None, lambda x: x[0] - 2 * x[1] - 1], ids=["free", "on a line"])
def test_an_unbounded_objective(solve, eq):
    result = solve(lambda x: -x[0] - x[1], [(0, None)] * 2, eq=eq)
    assert (result.success, result.status) == (False, Status.UNBOUNDED)


def test_paper_does_not_call_an_unbounded_objective_a_success():
    problem = hyal.Problem(lambda x: x[0], x0=[0])
    assert not hyal.solve(problem, config="paper", inner=hyal.PSO(population=64), seed=0).success


def test_one_variable(solve):
    result = solve(lambda x: np.sin(x[0]) + np.sin(10 * x[0] / 3), [(2.7, 7.5)])
    assert result.success
    assert result.x == pytest.approx([5.1457353], abs=1e-6)


def test_a_constant_objective_asks_for_any_feasible_point(solve):
    result = solve(lambda x: 3.0, BOX, eq=lambda x: [x @ x - 2, x[0] - x[1]])
    assert (result.success, result.fun) == (True, 3)
    assert abs(result.x) == pytest.approx([1, 1], abs=1e-6)


def test_a_start_on_a_saddle(solve):
    result = solve(lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, BOX, x0=[0, 0])
    assert result.success
    assert result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize(("integrality", "x"), [([1, 1], [1, 2]), ([1, 0], [1, 2.4])])
def test_integers(solve, integrality, x):
    result = solve(lambda x: bowl(x - 0.7), BOX, ineq=lambda x: x - [1.9, 2.4], integrality=integrality)
    assert result.success
    assert result.x == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize(
    "constraints",
    [
        {"ineq": lambda x: [x @ x - 1, 3 - x[0]]},
        {"ineq": lambda x: [1e-9 * (x @ x - 1), 1e-9 * (3 - x[0])]},
        {"eq": lambda x: [line(x), line(x) - 1e-4]},
        {"eq": lambda x: 1e-9 * (x @ x + 1)},
    ],
    ids=["inequalities", "tiny inequalities", "equalities", "a tiny equality"],
)
def test_an_infeasible_problem(solve, constraints):
    result = solve(bowl, BOX, {"max_evals": 1500}, **constraints)
    assert not result.success
    assert max(result.violations.values()) == result.maxcv
    assert "No feasible point was found" in result.message
    assert result.optima == ()


def test_an_infeasible_problem_ends_on_its_least_violation(solve):
    result = solve(lambda x: x[0], [(-5, 5)], {"max_evals": None}, ineq=lambda x: [x[0] - 1, 3 - x[0], -1])
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.violations == pytest.approx({"ineq[0]": 1, "ineq[1]": 1}, abs=1e-3)


def test_a_visit_to_huge_values_does_not_loosen_the_tolerance_at_small_ones(solve):
    result = solve(
        lambda x: -1 / (1 + x @ x) - 0.5 / (1 + (x[0] / 1e12 - 5) ** 2),
        [(-1, 1e13)] * 2,
        {"max_evals": 1500},
        eq=lambda x: [x[0] - x[1], x[0] - x[1] - 0.003],
        x0=[[5e12, 5e12], [0, 0]],
    )
    # The two equalities agree only to within the rounding of a huge x, so the better peak is infeasible.
    assert not result.success or result.maxcv <= 1e-14 * abs(result.x).max()
    assert result.success or result.violations
