"""The black box in this process: what functions may return, and what happens when they fail."""

import time
import weakref
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse import csr_array

import hyal
from hyal._evaluation.black_box import UNUSABLE, BlackBox

BOX = [(-5, 5)] * 2
POINTS = np.array([[1.0, 2.0], [-1.0, 3.0], [2.0, 4.0]])


def rows_of(problem, points=POINTS):
    rows = [None] * len(points)
    with BlackBox(problem) as box:
        box.evaluate(points, rows)
    assert box.count == len(points)
    return [None if row is UNUSABLE else row.tolist() for row in rows]


def simulation(function, **options):
    return hyal.Problem.from_simulation(function, BOX, **options)


@pytest.mark.parametrize(
    "output",
    [
        2,
        2.0,
        np.float32(2),
        np.int64(2),
        np.array(2.0),
        np.array([[2]]),
        [2.0],
        (np.array([2.0]),),
        Fraction(2),
        Decimal(2),
        np.array([2.0], dtype=">f8"),
        np.array([Fraction(2)]),
        csr_array([[2.0]]),
    ],
    ids=repr,
)
def test_forms_of_one_number(output):
    assert rows_of(hyal.Problem(lambda x: output, BOX, ineq=lambda x: output)) == [[2.0, 2.0]] * 3


def test_ragged_lists_are_laid_end_to_end():
    problem = hyal.Problem(
        np.sum, BOX, eq=lambda x: [x[0], [x, (7,)], []], ineq=lambda x: np.outer(x, [1, 2]).T
    )
    assert rows_of(problem)[0] == [3, 1, 1, 2, 7, 1, 2, 2, 4]
    assert [np.ravel(part).tolist() for part in problem.evaluate([1, 2])] == [[3], [1, 1, 2, 7], [1, 2, 2, 4]]


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("output", "words"),
    [
        (None, "None"),
        ([1.0, None], "None"),
        (1j, "complex"),
        ([np.complex128(1)], "complex"),
        (np.array([1 + 0j]), "complex"),
        ("1.5", "'1.5'"),
        (np.array(["1.5"], dtype=object), "'1.5'"),
        ({"g": "1"}, "real numbers"),
    ],
    ids=repr,
)
def test_what_is_not_a_real_number_is_refused(output, words, on_error):
    with pytest.raises(hyal.InputError, match=f"^ineq\\S* must .*{words}"):
        rows_of(hyal.Problem(np.sum, BOX, ineq=lambda x: output, on_error=on_error))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (hyal.Problem(lambda x: x, BOX, on_error="skip"), "objective must give one number"),
        (hyal.Problem(np.sum, BOX, eq=lambda x: x[x > 0], on_error="skip"), "eq changed size"),
        (simulation(lambda x: (1.0, x[x > 0], x[x < 0])), "eq changed size"),
        (simulation(lambda x: 1.0), r"must return \(f, eq, ineq\)"),
        (simulation(lambda x: (1.0, x)), r"must return \(f, eq, ineq\)"),
        (simulation(lambda x: (None, x, x)), "f must return real numbers"),
        (hyal.Problem(lambda x: x.sum(axis=1), BOX, vectorized=True, on_error="skip"), "shape"),
        (hyal.Problem(np.sum, BOX, vectorized=True), "shape"),
        (hyal.Problem(lambda x: x, BOX, vectorized=True), "shape"),
        (hyal.Problem(lambda x: x[0], BOX, ineq=lambda x: x.T, vectorized=True), "shape"),
        (hyal.Problem(lambda x: x[0], BOX, ineq=lambda x: [x[0], x.sum()], vectorized=True), "shape"),
    ],
)
def test_wrong_sizes_are_refused(problem, words):
    with pytest.raises(hyal.InputError, match=words):
        rows_of(problem)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, [np.nan, 1.0], np.ma.masked, 10**400], ids=type)
@pytest.mark.parametrize("first", [0, 1])
def test_a_value_that_is_not_finite_makes_the_point_unusable(bad, first):
    problem = hyal.Problem(np.sum, BOX, ineq=lambda x: x if x[0] > 0 else bad)
    with np.errstate(all="raise"):
        assert rows_of(problem, POINTS[first:]) == [[3, 1, 2], None, [6, 2, 4]][first:]


@pytest.mark.parametrize("failure", [np.nan, (np.inf, None, None), (1.0, None, np.nan)], ids=repr)
def test_a_failed_simulation_need_not_return_full_vectors(failure):
    problem = simulation(lambda x: (x[0], [], x) if x[0] > 0 else failure, maximize=True)
    assert rows_of(problem) == [[-1, 1, 2], None, [-2, 2, 4]]


def test_functions_run_back_to_back_each_on_its_own_x():
    calls, buffer = [], np.zeros(1)

    def named(name, factor):
        def function(x):
            calls.append((name, x[0]))
            buffer[0] = factor * x[0]
            x[:] = np.nan
            return buffer

        return function

    points = POINTS[:2].copy()
    assert rows_of(hyal.Problem(named("f", 1), BOX, eq=named("h", 2)), points) == [[1, 2], [-1, -2]]
    assert calls == [("f", 1), ("h", 1), ("f", -1), ("h", -1)]
    assert np.array_equal(points, POINTS[:2])


def fails_on_the_left(x):
    if np.any(x[0] < 0):
        raise LookupError("no mesh\nhere")
    return x[1]


def test_an_exception_comes_out_as_itself_with_earlier_rows_kept():
    rows = [None] * 3
    with pytest.raises(LookupError) as caught:
        BlackBox(hyal.Problem(fails_on_the_left, BOX)).evaluate(POINTS, rows)
    assert caught.value.__notes__ == ["hyal called objective with x = [-1.0, 3.0]"]
    assert rows == [2.0, None, None]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_skipped_exception_loses_one_point(vectorized):
    box = BlackBox(hyal.Problem(fails_on_the_left, BOX, vectorized=vectorized, on_error="skip"))
    rows = [None] * 3
    box.evaluate(POINTS, rows)
    assert rows == [2.0, UNUSABLE, 4.0]
    assert (box.count, box.first_error) == (3, "LookupError: no mesh here")


def test_ctrl_c_is_never_skipped():
    def interrupted(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rows_of(hyal.Problem(interrupted, BOX, on_error="skip"))


def test_a_lone_nan_for_a_batch_loses_one_point():
    problem = hyal.Problem(lambda x: np.nan if (x < 0).any() else x[0], BOX, vectorized=True)
    assert rows_of(problem) == [[1], None, [2]]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_vectorized_rows_equal_serial_rows(count):
    def problem(**options):
        return hyal.Problem(lambda x: x[0] * x[1], BOX, eq=lambda x: x, ineq=lambda x: [x[1], x], **options)

    assert rows_of(problem(vectorized=True), POINTS[:count]) == rows_of(problem(), POINTS[:count])


def test_no_point_starts_after_the_deadline():
    deadline = time.perf_counter() + 0.2

    def outlasts(x):
        while time.perf_counter() <= deadline:
            time.sleep(0.01)
        return 1.0

    rows = [None] * 3
    BlackBox(hyal.Problem(outlasts, BOX)).evaluate(POINTS, rows, deadline)
    assert rows[1:] == [None, None]


def jacobian_of(**options):
    box = BlackBox(hyal.Problem(np.sum, BOX, eq=np.prod, ineq=lambda x: [*x, x[0]], **options))
    box.evaluate(POINTS, [None] * 3)
    return box.jacobian(POINTS[0])


def test_jacobian_gives_the_rows_that_are_known():
    slopes = [[1, 0], [0, 1], [np.inf, 0]]
    jacobian, known = jacobian_of(
        jac={"objective": np.ones_like, "ineq": lambda x: csr_array(slopes)}, maximize=True
    )
    assert jacobian.tolist() == [[-1, -1], [0, 0], [1, 0], [0, 1], [0, 0]]
    assert known.tolist() == [True, False, True, True, False]
    assert jacobian_of() is None


@pytest.mark.parametrize("transposed", [np.ones((2, 3)), [[1, 0, 1], [0, 1, 0]], np.ones(2)], ids=repr)
def test_a_jacobian_of_the_wrong_shape_is_refused(transposed):
    with pytest.raises(hyal.InputError, match=r"jac of ineq .* shape \(3, 2\)"):
        jacobian_of(jac={"ineq": lambda x: transposed})


def test_a_function_may_keep_or_alter_its_argument():
    kept, watched = [], []

    def reshapes(x):
        x.resize((1, 2), refcheck=False)
        return x[0, 0]

    def freezes(x):
        x[0] += 1
        x.flags.writeable = False
        return x[0]

    def watches(x):
        assert all(reference() is not x for reference in watched)
        watched.append(weakref.ref(x))
        return x[0]

    functions = [reshapes, freezes, freezes, watches, watches, lambda x: kept.append(x[1:]) or x]
    rows = rows_of(hyal.Problem(lambda x: kept.append(x) or x[0], BOX, ineq=functions))
    assert rows == [[a, a, a + 1, a + 1, a, a, a, b] for a, b in POINTS]
    assert [x.tolist() for x in kept] == [part for x in POINTS.tolist() for part in (x, x[1:])]
