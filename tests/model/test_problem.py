"""What Problem accepts, and how it refuses the rest."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

import hyal

BOX = [(0, 1), (0, 1)]


def never(x):
    raise AssertionError("making a problem evaluates nothing")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": 3.0}, "objective must be a function"),
        ({"bounds": None}, "give bounds or x0"),
        ({"bounds": []}, "0 variables"),
        ({"bounds": (0, 1)}, r"one \(low, high\) pair a variable"),
        ({"bounds": [(0, 1, 2)]}, r"one \(low, high\) pair a variable"),
        ({"bounds": [(0, 1), (3, 2)]}, r"x\[1\], \(3, 2\), are reversed"),
        ({"bounds": [(np.nan, 1)]}, r"x\[0\].*NaN"),
        ({"bounds": [(np.inf, None)]}, "no finite number"),
        ({"bounds": [("low", 1)]}, "bounds must be real numbers"),
        ({"bounds": [(0, 10**400)]}, "bounds must be real numbers"),
        ({"bounds": [([0, 0], [1, 1])]}, "one number or None"),
        ({"bounds": [(0, 1)] * 100_001}, "1 to 100,000"),
        ({"x0": [0.5]}, "x0 has length 1, but the bounds give 2"),
        ({"x0": [0.5, np.nan]}, "x0 holds NaN"),
        ({"x0": [1j, 0]}, "complex"),
        ({"x0": [[0, 0], [1]]}, "x0 must be real numbers"),
        ({"x0": np.zeros((2, 2, 2))}, r"shape is \(2, 2, 2\)"),
        ({"eq": [never, 0.0]}, "eq must be a function"),
        ({"ineq": {"type": "ineq", "fun": never}}, r"hyal\.minimize"),
        ({"ineq": NonlinearConstraint(never, 0, 1)}, r"hyal\.minimize"),
        ({"jac": "2-point"}, "jac of objective must be a function"),
        ({"jac": {"equality": never}}, "a key of jac must be one of"),
        ({"eq": [never, never], "jac": {"eq": never}}, "eq has 2 functions, but its jac has 1"),
        ({"jac": {"EQ": never}}, "eq has 0 functions, but its jac has 1"),
        ({"integrality": [True] * 3}, "each of the 2 variables"),
        ({"integrality": [0, 2]}, "true or false"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, r"x\[0\] is an integer, but its bounds"),
        ({"maximize": "yes"}, "maximize must be true or false"),
        ({"vectorized": None}, "vectorized must be true or false"),
        ({"compile": "always"}, "compile must be True, False or 'auto'"),
        ({"on_error": "ignore"}, "'raise', 'skip'"),
        ({"optimum": np.nan}, "optimum's fun must be a finite number"),
    ],
)
def test_bad_input_is_named_in_one_line(options, words):
    with pytest.raises(hyal.InputError, match=words) as caught:
        hyal.Problem(**{"objective": never, "bounds": BOX} | options)
    assert "\n" not in str(caught.value)


def test_an_array_in_place_of_a_function_is_shown_in_brief():
    for options in ({"objective": np.eye(30)}, {"objective": never, "eq": np.eye(30)}):
        with pytest.raises(hyal.InputError, match="must be a function") as caught:
            hyal.Problem(bounds=BOX, **options)
        assert "\n" not in str(caught.value) and len(str(caught.value)) < 200


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (None, 2)],
        np.array([[0, np.inf], [-np.inf, 2]]),
        Bounds([0, -np.inf], [np.inf, 2]),
        zip([0, None], [None, 2], strict=True),
    ],
)
def test_ways_to_write_bounds(bounds):
    problem = hyal.Problem(never, bounds)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, -np.inf], [np.inf, 2])


def test_x0_gives_the_size_where_the_bounds_do_not():
    assert hyal.Problem(never, x0=[1, 2, 3]).upper.tolist() == [np.inf] * 3
    assert hyal.Problem(never, Bounds(0, 5), x0=[[1, 2], [3, 4], [0, 0]]).upper.tolist() == [5, 5]


def test_a_problem_keeps_its_own_copies():
    bounds, x0 = np.array(BOX, float), np.zeros(2)
    problem = hyal.Problem(never, bounds, x0=x0)
    bounds += 9
    x0 += 9
    assert (problem.upper.tolist(), problem.x0.tolist()) == ([1, 1], [[0, 0]])


@pytest.mark.parametrize("vectorized", [False, True])
def test_evaluate_gives_the_users_own_values(vectorized):
    def objective(x):
        total = x[0] + x[1]
        x[0] = 99
        return total

    ineq = [lambda x: x, lambda x: [x[0] * x[1]]]
    problem = hyal.Problem(objective, BOX, eq=lambda x: x[0], ineq=ineq, maximize=True, vectorized=vectorized)
    f, eq, ineq = problem.evaluate([2, 3])
    assert (f, eq.tolist(), ineq.tolist()) == (5, [2], [2, 3, 6])


def test_evaluate_takes_one_point():
    with pytest.raises(hyal.InputError, match="one point of 2 numbers"):
        hyal.Problem(never, BOX).evaluate([[0, 0], [1, 1]])


def test_a_simulation():
    f, eq, ineq = hyal.Problem.from_simulation(lambda x: (x[0], None, x), BOX).evaluate([2, 3])
    assert (f, eq.size, ineq.tolist()) == (2, 0, [2, 3])
    for options, words in (({"eq": never}, "returns eq itself"), ({"compile": True}, "never traced")):
        with pytest.raises(hyal.InputError, match=words):
            hyal.Problem.from_simulation(never, BOX, **options)
    with pytest.raises(hyal.InputError, match=r"must return \(f, eq, ineq\)"):
        hyal.Problem.from_simulation(lambda x: (0, x), BOX).evaluate([0, 0])
