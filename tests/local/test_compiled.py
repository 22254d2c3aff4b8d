"""Whole local solves in the kernels."""

import dataclasses

import numpy as np
import pytest

import hyal
from hyal._evaluation.compiled import Compiled
from hyal._evaluation.scales import Scales, spreads
from hyal._evaluation.steps import drive
from hyal._evaluation.view import ProblemView
from hyal._kernels.job import run_wave
from hyal._local.compiled import solve_in_kernel
from hyal._local.outcome import Known, Start
from hyal._local.sqp import SQP
from hyal._model.variables import Variables

BOX, OPEN = [(-5, 5)] * 2, [(None, None)] * 2


class Case:
    """A problem with what a local solve needs to know of it."""

    def __init__(self, problem):
        self.problem = problem = hyal.make("problem", problem) if isinstance(problem, str) else problem
        variables = Variables(problem)
        compiled = Compiled(problem, variables)
        region = variables.region(np.zeros((0, variables.size)) if problem.x0 is None else problem.x0)
        self.points = variables.project(region.sample(np.random.default_rng(0), 32))
        rows = compiled.program.evaluate(self.points)
        m, n_eq = rows.shape[1] - 1, compiled.layout.n_eq
        self.view = ProblemView(
            variables, np.arange(m) < n_eq, n_eq, compiled, None, None, None, 1, False, 1e-8
        )
        spread = spreads(rows[np.isfinite(rows).all(axis=1)])
        self.scales = Scales(region.width, spread, np.zeros(1 + m), np.full(m, 1e-6))

    def steps(self, x=None, known=None, **overrides):
        x = self.problem.x0[0] if x is None else np.array(x, float)
        known = known or Known(self.points[:0], np.zeros(0), np.inf)
        return solve_in_kernel(
            self.view, SQP(), self.scales, Start(x, self.scales.sizes, 0.1, known, 0), **overrides
        )

    def run(self, job):
        self.job = job
        assert run_wave([job], 1, np.inf)

    def solve(self, *arguments, **keywords):
        return drive(self.steps(*arguments, **keywords), self.run)


def case(objective, bounds, x0, **constraints):
    with np.errstate(all="ignore"):
        return Case(hyal.Problem(objective, bounds, x0=x0, **constraints))


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def line(x):
    return x[0] + x[1] - 1


def rosenbrock(x):
    return (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2


def bits(job):
    return job.evaluations, job.work, [np.asarray(part, float).tobytes() for part in job.outcome()]


@pytest.mark.parametrize("name", ["g04", "g05", "g06", "g07", "g09", "g10", "g14", "g19", "g21", "g22"])
def test_most_random_starts_end_at_a_kkt_point_with_the_best_value(name):
    found = Case(name)
    best = found.problem.optimum.fun
    ends = [end for end in map(found.solve, found.points[:10]) if end.certified]
    assert sum(end.row[0] <= best + 1e-8 * abs(best) for end in ends) >= 6
    for end in ends:
        assert end.residuals.feasibility < 1e-7
        assert (end.multipliers[found.view.n_eq :] >= 0).all()
        jacobian = found.view.compiled.derivatives.jacobian(end.x)
        inside = (found.problem.lower < end.x) & (end.x < found.problem.upper)
        terms = np.append(1, end.multipliers)[:, None] * jacobian * found.scales.sizes
        assert np.abs(terms.sum(axis=0)[inside]).max() < 1e-6 * np.abs(terms).max()


TINY = np.array([1e-17, 1])
AWKWARD = {
    "scaled functions": (lambda x: 1e6 * bowl(x), BOX, [3, 3], {"ineq": lambda x: 1e-6 * line(x)}, [0, 1]),
    "a huge objective": (lambda x: 1e200 * rosenbrock(x), BOX, [-1, 2], {}, [1, 1]),
    "an added constant": (lambda x: rosenbrock(x) + 1e9, BOX, [-1, 2], {}, [1, 1]),
    "bounds of 1e9": (bowl, [(-1e9, 1e9)] * 2, [7e8, -2e8], {"ineq": line}, [0, 1]),
    "bounds of 1e308": (bowl, [(-1e308, 1e308)] * 2, [3, 3], {"ineq": line}, [0, 1]),
    "far away": (lambda x: bowl(x / 1e7), OPEN, [0, 0], {}, [1e7, 2e7]),
    "on a saddle": (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, BOX, [0, 0], {}, [0, 0.5**0.5]),
    "towards a saddle": (lambda x: x[0] ** 2 - x[1] ** 2 + x[1] ** 4, BOX, [1, 0], {}, [0, 0.5**0.5]),
    "towards a maximum": (lambda x: x[0] + 1, BOX, [2, 0], {"eq": lambda x: x @ x - 1}, [-1, 0]),
    "a plateau": (np.sum, [(0, 5)] * 3, [0, 0, 0], {"ineq": lambda x: 1 - np.prod(x)}, [1, 1, 1]),
    "an infinite slope": (lambda x: x[0] - np.sqrt(x[0]) + x[1], [(0, 4)] * 2, [0, 1], {}, [0.25, 0]),
    "NaN on a bound": (lambda x: np.sum(x * np.log(x)), [(0, 4)] * 2, [1e-30, 3], {}, [1 / np.e] * 2),
    "surplus equalities": (bowl, BOX, [3, 3], {"eq": lambda x: [line(x), 3 * line(x), line(x) ** 3]}, [0, 1]),
    "a narrow valley": (lambda x: 1e12 * (x[0] - x[1]) ** 2 + (line(x) - 1) ** 2, BOX, [3, -2], {}, [1, 1]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    objective, bounds, x0, constraints, answer = AWKWARD[name]
    end = case(objective, bounds, x0, **constraints).solve()
    assert end.certified
    assert [end.x[0], *np.abs(end.x[1:])] == pytest.approx(
        answer, rel=1e-6, abs=1e-6
    )  # a saddle has two sides


@pytest.mark.parametrize(("shift", "stretch"), [(0, 1e-17), (0, TINY), (1e9, 1)])
def test_variables_whose_size_the_bounds_do_not_show(shift, stretch):
    found = case(lambda x: rosenbrock((x - shift) / stretch), OPEN, shift + stretch * np.array([2.0, 3.0]))
    end = found.solve()
    assert end.certified
    assert (end.x - shift) / stretch == pytest.approx([1, 1], abs=1e-4)


def test_long_steps_do_not_strand_a_product_on_its_bounds():
    found = Case("g02")
    assert all(found.solve(x).certified for x in found.points)


@pytest.mark.parametrize(
    ("objective", "ineq", "best", "error"),
    [
        (lambda x: (x[0] - 2) ** 2 + x[1] ** 2, lambda x: x[1] - (1 - x[0]) ** 3, 1, 1e-3),
        (np.sum, lambda x: [(x[0] - c) ** 2 + (x[1] - 1) ** 2 - 1 for c in (0, 2)], 2, 1e-5),
    ],
    ids=["a cusp", "discs that touch"],
)
def test_an_optimum_without_multipliers_gains_little_from_the_tolerances(objective, ineq, best, error):
    found = case(objective, [(0, 3)] * 2, None, ineq=ineq)
    for x in found.points:
        assert found.solve(x).row[0] == pytest.approx(best, abs=error)


def test_a_kink_is_reached_but_not_certified():
    end = case(lambda x: np.maximum(x[0] - x[1], 2 * x[1] - x[0]), BOX, [3, 1]).solve()
    assert end.x == pytest.approx([-5, -10 / 3], abs=1e-7)
    assert not end.stationary


@pytest.mark.parametrize(
    ("objective", "bounds", "x0"),
    [
        (rosenbrock, [(-1e9, 1e9)] * 2, [3e4, 9e8]),
        (lambda x: -np.exp(x[0]), [(1, None)], [2]),
        (lambda x: np.log(x[0]), [(0, 1)], [0.5]),
        (lambda x: x[0] + x[1] + 0 * np.sqrt(9 - x @ x), BOX, [1, 0]),
    ],
    ids=["far along a valley", "overflow", "a pole", "the edge of NaN"],
)
def test_a_slope_is_never_certified(objective, bounds, x0):
    end = case(objective, bounds, x0).solve()
    assert np.isfinite(end.row).all()
    assert end.row[0] < objective(np.array(x0, float))
    assert not end.certified


def test_an_unbounded_objective_is_followed_to_infinity():
    end = case(lambda x: -x[0] - x[1], [(0, None)] * 2, [1, 1], eq=lambda x: x[0] - 2 * x[1] - 1).solve()
    assert (end.x.max() >= 1e30, end.stationary) == (True, False)


def test_only_an_own_tolerance_widens_to_what_doubles_resolve():
    found = case(bowl, BOX, [3, 3], eq=lambda x: 1e14 * (x @ x - 2) + 1e-3)
    end = found.solve()
    assert end.certified
    assert 1e-6 < abs(end.row[1]) <= end.tolerances[0] < 1
    found.view = dataclasses.replace(found.view, tolerance_is_given=True)
    end = found.solve()
    assert (end.stationary, end.tolerances.tolist()) == (False, [1e-6])


def test_an_unusable_start():
    found = case(lambda x: np.sqrt(x[0]), BOX, [1, 1])
    end = found.solve([-1, 1])
    assert (np.isnan(end.row).all(), end.stationary, found.job.evaluations) == (True, False, 1)
    assert found.job.candidates()[0].shape == (0, 2)


def test_integers_are_held_unless_relaxed():
    found = case(lambda x: bowl(x - 0.3), BOX, [4, 4], ineq=lambda x: x[1] - 4.5, integrality=[1, 0])
    assert found.solve().x == pytest.approx([4, 2.3])
    assert found.solve(held=np.zeros(2, bool)).x == pytest.approx([1.3, 2.3])
    assert found.solve(held=np.zeros(2, bool), lower=np.array([2.0, -5])).x == pytest.approx([2, 2.3])
    assert found.solve(held=np.ones(2, bool)).certified
    assert not found.solve([4, 5], held=np.ones(2, bool)).stationary


def test_an_end_that_cannot_be_the_best_is_not_refined_and_a_known_one_is_joined():
    found = Case("g09")
    first, costs = found.solve(found.points[0]), []
    for known in (Known(found.points[:0], np.zeros(0), 0.0), Known(first.x[None], first.row[:1], 0.0)):
        ends = [(found.solve(x, known), found.job.evaluations) for x in found.points[1:9]]
        assert all(end.stationary and not end.certified for end, _ in ends)
        assert [end.row[0] for end, _ in ends] == pytest.approx([first.row[0]] * 8, rel=1e-6)
        costs.append(sum(cost for _, cost in ends))
    assert sum(np.array_equal(end.x, first.x) for end, _ in ends) >= 6
    assert costs[1] < costs[0]


def test_pauses_and_threads_change_no_bit():
    found = Case("g22")
    whole, paused = ([next(found.steps(x)) for x in found.points[:6]] for _ in range(2))
    run_wave(whole, 1, np.inf)
    pauses = 0
    while not run_wave(paused, 2, -1.0):
        pauses += 1
        assert all(len(job.candidates()[0]) for job in paused)
    assert pauses > 5
    assert list(map(bits, paused)) == list(map(bits, whole))


def test_the_allowance_is_obeyed_exactly():
    found = case(rosenbrock, BOX, [-1, 2], ineq=lambda x: x @ x - 9)
    found.solve()
    whole, values = found.job, []
    for allowance in range(whole.evaluations + 1):
        job = next(found.steps())
        job.allowance = allowance
        assert run_wave([job], 1, np.inf)
        assert job.evaluations == allowance
        assert job.certified == (allowance == whole.evaluations)
        points, rows = job.candidates()
        assert rows == pytest.approx(found.view.compiled.program.evaluate(points))
        values.append(rows[:, 0].min(initial=np.inf))
    assert values == sorted(values, reverse=True)
    assert bits(job) == bits(whole)
