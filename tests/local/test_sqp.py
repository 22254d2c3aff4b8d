"""The dense SQP as a part, and driven step by step."""

import numpy as np
import pytest
from local_models import SMALL_CASES, Model

import hyal
from hyal._kernels.sqp import Ending, Wants
from hyal._kernels.stepper import Stepper
from hyal._local.sqp import MAX_VARIABLES, SQP


class Dense(Model):
    def jacobian(self, x):
        return self.sparse_jacobian(x).toarray()


def stepped(rows, x, n_eq=0, bound=5.0, shortest=1e-8, **settings):
    """A run on forward differences, and the points that it asked for."""
    x, asked = np.array(x, float), []
    n, m = len(x), len(rows(x)) - 1

    def jacobian(x):
        return np.array([np.subtract(rows(x + 1e-8 * axis), rows(x)) / 1e-8 for axis in np.eye(n)]).T

    box = np.full(n, -bound), np.full(n, bound), np.full(n, 10.0)
    settings = {"reach": 0.1, "shortest": shortest, "precision": 1e-7, **settings}
    run = Stepper(x, np.array(rows(x)), jacobian(x), n_eq, *box, np.full(m, 1e-8), **settings)
    while run.wants:
        if run.wants == Wants.VALUES:
            asked.append(run.trial)
            run.tell(np.array(rows(run.trial)))
        else:
            assert np.array_equal(run.x, asked[-1])
            run.tell(jacobian(run.x))
    return run, np.array(asked)


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


# A start with no slope takes the local solve around the solver.
@pytest.mark.parametrize("name", [name for name in SMALL_CASES if name != "flat at the start"])
def test_small_problems(name):
    problem, answer = SMALL_CASES[name]
    start = problem.x0[0].copy()
    assert SQP().solve(Dense(problem), start) == pytest.approx(answer, abs=1e-8)
    assert np.array_equal(start, problem.x0[0])


def test_an_error_from_the_model_passes_through():
    problem, _ = SMALL_CASES["circle"]
    model = Dense(problem)
    model.jacobian = lambda x: 1 / 0
    with pytest.raises(ZeroDivisionError):
        SQP().solve(model, problem.x0[0])


def test_too_many_variables_are_refused():
    with pytest.raises(hyal.InputError, match="local='sparse'"):
        SQP().solve(None, np.zeros(MAX_VARIABLES + 1))


def test_the_first_step_is_about_the_reach():
    _, asked = stepped(lambda x: [bowl(x)], [-3, -2], reach=0.03)
    assert np.linalg.norm(asked[0] - [-3, -2]) == pytest.approx(0.3, rel=0.01)


def test_it_lands_exactly_on_bounds_and_never_passes_them():
    run, asked = stepped(lambda x: [x[0] - x[1]], [0.1, 0.2], bound=0.7)
    assert run.x.tolist() == [-0.7, 0.7]
    assert np.abs(asked).max() == 0.7


def test_differences_of_redundant_equalities_do_not_stop_it():
    def rows(x):
        line = x[0] + x[1] - 1
        return [bowl(x), line, np.sin(line / 7), np.expm1(line / 3)]

    run, asked = stepped(rows, [4, -3], n_eq=3)
    assert run.x == pytest.approx([0, 1], abs=1e-6)
    assert len(asked) < 10


@pytest.mark.parametrize("seed", range(2))
def test_nearly_dependent_equalities_do_not_keep_the_steps_short(seed):
    problem = hyal.Problem(
        lambda x: np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2) + np.sum((1 - x) ** 2),
        [(-3, 3)] * 4,
        eq=lambda x: [x @ x - 2, (x @ x - 2) * (1 + x[0] ** 2) + 1e-7 * x[1]],
        compile=False,
    )
    assert hyal.solve(problem, seed=seed, max_evals=6000).fun == pytest.approx(0.5135469, abs=1e-5)


def test_the_correction_keeps_full_steps_along_a_curved_constraint():
    """Powell's example of the Maratos effect."""
    run, _ = stepped(lambda x: [10 * (x @ x - 1) - x[0], x @ x - 1], [np.cos(0.6), np.sin(0.6)], n_eq=1)
    assert run.x == pytest.approx([1, 0], abs=1e-6)
    assert run.multipliers == pytest.approx([-9.5], rel=1e-4)
    assert run.iterations <= 8


def test_an_inconsistent_linearization_is_passed():
    run, _ = stepped(lambda x: [bowl(x), 16 - x[0] ** 2, x[1]], [0.1, 1])
    assert run.x == pytest.approx([4, 0], abs=1e-7)


def test_an_infeasible_problem_ends_soon():
    run, asked = stepped(lambda x: [bowl(x), x @ x - 1, 3 - x[0]], [-2, 4])
    assert run.ending == Ending.INFEASIBLE
    assert len(asked) < 100


def test_it_steps_back_from_unusable_points():
    run, asked = stepped(lambda x: [bowl(x) if x[1] < 2.2 else np.nan], [1, 1], reach=0.3)
    assert asked[0, 1] > 2.2
    assert run.x == pytest.approx([1, 2], abs=1e-6)


def test_an_infinite_slope_ends_it_cleanly():
    one = np.ones(1)
    run = Stepper(one, one, one * np.inf, 0, -one, 2 * one, one, one[:0], reach=0.1, shortest=1e-8)
    assert (run.wants, run.ending, run.x) == (Wants.NOTHING, Ending.OVERFLOWED, 1)


def test_the_limit_on_iterations():
    run, _ = stepped(lambda x: [100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2], [-1, 1], max_iterations=3)
    assert (run.ending, run.iterations) == (Ending.EXHAUSTED, 3)


def test_it_resumes_with_a_finer_goal():
    run, _ = stepped(lambda x: [bowl(x) ** 2], [4, 4], shortest=1e-2)
    coarse = bowl(run.x)
    run.resume(shortest=1e-6)
    while run.wants:
        x = run.x
        run.tell(
            np.array([bowl(run.trial) ** 2]) if run.wants == Wants.VALUES else 4 * bowl(x) * (x - [1, 2])
        )
    assert bowl(run.x) < 1e-4 * coarse


def test_answers_of_the_wrong_size_are_refused():
    one = np.ones(1)
    run = Stepper(one, one, one, 0, -one, one, one, one[:0], reach=0.1, shortest=1e-8)
    with pytest.raises(ValueError, match="expected 1 numbers, not 2"):
        run.tell(np.ones(2))
