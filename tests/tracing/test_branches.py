"""Branches on x: each is followed at a point that takes it, or proved never to be taken, or refused."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hyal
from hyal._evaluation.compiling import compile_problem
from hyal._kernels.operations import Op
from hyal._model.variables import Variables
from hyal._tracing.intervals import enclose
from hyal._tracing.tape import MEANINGS, Tape
from hyal._tracing.trace import Untraceable


def compiled(objective, bounds, max_evals=math.inf, **options):
    problem = hyal.Problem(objective, bounds, **options)
    return compile_problem(problem, Variables(problem), np.empty((0, len(bounds))), max_evals)


def values(program, *points):
    return program.program.evaluate(np.array(points, float))[:, 0].tolist()


@pytest.mark.parametrize(
    "guard",
    [
        lambda x: x[0] <= 0 or x[1] > 9,
        lambda x: np.any(x < 0),
        lambda x: not np.isfinite(np.exp(x).sum() / x[0]),
        lambda x: max(x[0] - 5, 1e-9) <= 0,
        lambda x: x[0] * x[1] - x[0] < -0.1,  # One interval for the whole box is too wide.
        lambda x: x[0] + x[1] < 3 and x[0] + x[1] > 4,
    ],
)
def test_a_guard_that_never_fires_is_never_run(guard):
    def objective(x):
        if guard(x):
            pytest.fail("a branch was taken that no point takes")
        return x[0] * x[1]

    assert Op.WHERE not in compiled(objective, [(1, 3)] * 2).graph.ops


@pytest.mark.parametrize(
    ("inside", "point"),
    [
        (lambda x: abs(x[0] - 0.3) < 1e-7, [0.3, 1, 1, 1]),
        (lambda x: np.linalg.norm(x - 0.7) < 1e-3, [0.7] * 4),
        (lambda x: np.all(abs(x - 1.1) < 0.01), [1.1] * 4),
        (lambda x: x[0] == -2 and x[1] >= 2, [-2, 2, 0, 0]),
        (lambda x: x.sum() > 7.999, [2] * 4),
    ],
)
def test_a_branch_into_a_tiny_region_is_found(inside, point):
    program = compiled(lambda x: -50.0 if inside(x) else x @ x, [(-2, 2)] * 4)
    assert values(program, point, [1, 0, 0, 0]) == [-50, 1]


def test_a_branch_that_can_be_neither_reached_nor_ruled_out_is_refused():
    needle = lambda x: (
        np.floor(1e9 * x[0]) % 1e6 + np.floor(1e9 * x[1]) % 1e6 < 0.5 * np.sin(x[0] * 1e9) - 0.4999
    )
    with pytest.raises(Untraceable, match="may be taken"):
        compiled(lambda x: -1.0 if needle(x) else x[0], [(0.1234567, 0.9876543)] * 2)


def test_an_open_side_is_searched_far_out():
    assert values(compiled(lambda x: 1.0 if x[0] > 1e7 else 2.0, [(0, None)]), [2e7], [1]) == [1, 2]


def test_an_integer_is_only_called_whole():
    seen = []
    program = compiled(lambda x: seen.append(x[0]) or (5 if x[0] == 37 else 1), [(0, 999)], integrality=True)
    assert values(program, [37], [38]) == [5, 1]
    assert all(value.is_integer() for value in seen)


def test_a_branch_that_raises():
    def objective(x):
        if x[0] < 0.5:
            raise ValueError("too thin")
        return x[0]

    with pytest.raises(Untraceable, match="raises ValueError: too thin"):
        compiled(objective, [(0, 2)])
    assert values(compiled(objective, [(0, 2)], on_error="skip"), [1], [0]) == pytest.approx(
        [1, np.nan], nan_ok=True
    )


def test_math_that_raises_in_most_of_the_box():
    program = compiled(lambda x: math.sqrt(x[0] - 9), [(0, 10)], on_error="skip")
    assert values(program, [10], [1]) == pytest.approx([1, np.nan], nan_ok=True)


def test_a_small_cap_holds_the_calls_down():
    calls = []

    def objective(x):
        calls.append(1)
        return sum(v if v > 0 else -2 * v for v in x)

    result = hyal.solve(hyal.Problem(objective, [(-1, 1)] * 5), seed=1, max_evals=5)
    assert "max_evals" in result.evaluator_note
    assert len(calls) <= 10
    assert hyal.solve(hyal.Problem(objective, [(-1, 1)] * 5), seed=1, max_evals=2000).evaluator == "compiled"


@pytest.mark.parametrize(
    "corner", [lambda x: np.maximum(x[0] - 1.9, 0), lambda x: np.where(x[0] == 2, 1.0, 0.0)]
)
def test_the_check_visits_each_side_of_a_choice(corner):
    with pytest.raises(Untraceable, match="its trace gives"):
        compiled(lambda x: x[0] + corner(x) * (1 if x.dtype == float else 2), [(-2, 2)] * 6)


def test_the_check_visits_where_the_trace_is_nan():
    def objective(x):
        root = np.sqrt(x[0] + 1.9)
        return np.nan_to_num(root) if x.dtype == float else root

    with pytest.raises(Untraceable, match="NaN"):
        compiled(objective, [(-2, 2)] * 6)


ENDS = st.sampled_from([0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, np.inf, -np.inf, 1e300]) | st.floats(-9, 9)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.tuples(ENDS, ENDS).map(sorted), min_size=3, max_size=3))
def test_an_interval_holds_every_value(ranges):
    known = {node: (low, high, False) for node, (low, high) in enumerate(ranges)}
    tape = Tape([0.0] * 3)
    with np.errstate(all="ignore"):
        axes = [np.clip([*np.linspace(-9, 9, 37), -np.inf, np.inf], *ends) for ends in ranges]
        grid = np.meshgrid(*axes, sparse=True)
        for op, meaning in MEANINGS.items():
            count = 1 if op < Op.ADD else 2 if op < Op.WHERE else 3
            node = tape.record(op, *range(count))
            enclose(tape, [node], known)
            (low, high, undefined), found = known[node], meaning(*grid[:count]) * 1.0
            assert ((low <= found) & (found <= high) | (np.isnan(found) & undefined)).all(), Op(op)
