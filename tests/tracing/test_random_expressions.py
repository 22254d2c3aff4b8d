"""Random expressions, run by the reference interpreter and by each kernel variant, against NumPy."""

import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_graph import evaluate
from scipy import special

import hyal
from hyal._evaluation.lowering import lower
from hyal._kernels.dispatch import variants
from hyal._tracing.trace import trace

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -2.5, 0.1, 7.0, np.inf, -np.inf, np.nan, 1e22, -1e300, 5e-324]
GRID = np.array([(a, b) for a in SPECIAL for b in SPECIAL])
HUGE = np.random.default_rng(1).normal(size=(60, 2)) * np.logspace(3, 300, 60)[:, None]
POINTS = np.vstack([GRID, HUGE, np.random.default_rng(0).uniform(-4, 4, (46, 2))])
INTERPRETERS = {"reference": evaluate} | {
    name: lambda graph, points, module=module: module.Program(lower(graph)).evaluate(points)
    for name, module in variants().items()
}


def counted(function):
    return lambda *operands: function(*operands) * 1.0


def signed_zero_aside(function):
    """NumPy's own choice between 0.0 and -0.0 depends on the processor."""
    return lambda a, b: function(a, b) + 0.0


# These are correctly rounded, so any expression in them has one right answer, to the bit.
EXACT = {
    1: [
        *(operator.neg, operator.abs, np.square, np.sqrt, np.floor, np.ceil, np.rint, np.trunc, np.sign),
        *(np.reciprocal, np.deg2rad, np.nan_to_num, lambda a: a**2, lambda a: np.round(a, 1)),
        *map(counted, (np.isnan, np.isinf, np.isfinite, np.logical_not)),
    ],
    2: [
        *(operator.add, operator.sub, operator.mul, operator.truediv, operator.mod, operator.floordiv),
        *(np.fmod, np.heaviside),
        lambda a, b: np.copysign(a, np.where(np.isnan(b), 1.0, b)),  # The sign of NaN is not defined.
        *map(signed_zero_aside, (np.minimum, np.maximum, np.fmin, np.fmax)),
        *map(counted, (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)),
        *map(counted, (np.logical_and, np.logical_or, np.logical_xor)),
    ],
    3: [np.where, lambda a, b, c: np.where((a < b) | ~(c >= a), b, c)],
}
# These may differ in the last bits, which a later step could magnify, so they come last.
ROUNDED = {
    1: [
        *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh),
        *(np.arccosh, np.arctanh, np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p, np.cbrt),
        *(special.erf, special.erfc, special.expit, np.sinc),
        *(lambda a, exponent=exponent: a**exponent for exponent in (-3, -1, 0, 1, 3, 4, 7, 12, 13, 1.5)),
    ],
    2: [np.arctan2, np.hypot, np.logaddexp, lambda a, b: a ** np.where(b == 0.5, 0.25, b)],
}
LEAVES = st.sampled_from(["x0", "x1"]) | st.sampled_from(SPECIAL)


def calls(functions, operands):
    return st.one_of(
        st.tuples(st.sampled_from(found), *[operands] * count) for count, found in functions.items()
    )


TREES = st.recursive(LEAVES, lambda operands: calls(EXACT, operands), max_leaves=10)


def compute(tree, x):
    if isinstance(tree, tuple):
        return tree[0](*(compute(operand, x) for operand in tree[1:]))
    return x[int(tree[1])] if isinstance(tree, str) else np.float64(tree)


def check(trees, tolerance):
    problem = hyal.Problem(
        lambda x: 0, [(None, None)] * 2, ineq=lambda x: [compute(tree, x) for tree in trees]
    )
    graph = trace(problem._functions, problem.lower, problem.upper, False).graph
    with np.errstate(all="ignore"):
        expected = np.transpose([np.broadcast_to(compute(tree, POINTS.T), len(POINTS)) for tree in trees])
    for name, interpreter in INTERPRETERS.items():
        traced = interpreter(graph, POINTS)[:, 1:]
        # Near underflow, a rounded function may have lost its last digits altogether.
        np.testing.assert_allclose(traced, expected, rtol=tolerance, atol=tolerance * 1e-290, err_msg=name)
        zeros = (expected == 0) & (traced == 0)
        np.testing.assert_array_equal(np.signbit(traced[zeros]), np.signbit(expected[zeros]), err_msg=name)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(calls(EXACT, TREES), min_size=1, max_size=4))
def test_exact_expressions_give_numpys_bits(trees):
    check(trees, 0.0)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(calls(ROUNDED, TREES), min_size=1, max_size=4))
def test_rounded_functions_of_expressions(trees):
    check(trees, 1e-13)


@pytest.mark.parametrize(
    ("function", "count", "tolerance"),
    [
        (function, count, tolerance)
        for functions, tolerance in ((EXACT, 0.0), (ROUNDED, 1e-13))
        for count in (1, 2)
        for function in functions[count]
    ],
)
def test_each_function_at_every_special_value(function, count, tolerance):
    with_constants = [pair for value in SPECIAL for pair in (("x0", value), (value, "x0"))]
    operands = [("x0",)] if count == 1 else [("x0", "x1"), ("x0", "x0"), *with_constants]
    check([(function, *chosen) for chosen in operands], tolerance)
