"""The vector functions, in units in the last place of a reference in extended precision."""

import numpy as np
import pytest
from kernel_cases import code_of
from numpy.testing import assert_array_equal

COUNT = 20_001
rng = np.random.default_rng(0)


def between(low, high):
    return rng.uniform(low, high, COUNT)


def signed(low, high):
    return rng.choice([-1, 1], COUNT) * 10 ** between(low, high)


NEAR_ZEROS = np.pi / 2 * rng.integers(-600_000, 600_000, COUNT) + signed(-9, -1)
ANGLES = [between(-7, 7), signed(-300, 0), signed(0, 7), signed(6, 300), NEAR_ZEROS]
# function: (ulp allowed, its arguments)
CASES = {
    np.sin: (3, [ANGLES]),
    np.cos: (3, [ANGLES]),
    np.tan: (6, [ANGLES]),
    np.exp: (2, [[between(-1, 1), between(-750, 709.7), signed(-300, 0)]]),
    np.tanh: (4, [[between(-1, 1), between(-25, 25), signed(-300, 300)]]),
    np.log: (2, [[between(0.5, 2), 1 + signed(-15, -1), 10 ** between(-323, 308)]]),
    np.power: (
        12,
        [
            [between(0, 10), 10 ** between(-30, 30), between(0.5, 2), 1 + signed(-12, -3)],
            [between(-4, 4), between(-9, 9), between(-70, 70), signed(0, 5)],
        ],
    ),
}
SPECIAL = np.array(
    [0.0, 5e-324, 1e-310, 0.5, 1, 1.5, 2, 2.5, 3, 710, 750, 2.0**52 - 0.5, 1e300, np.inf, np.nan]
)
SPECIAL = np.r_[SPECIAL, -SPECIAL]


def run(kernels, function, *arguments):
    program = kernels.Program(code_of(lambda x: function(*x), len(arguments)))
    return program.evaluate(np.column_stack(arguments))[:, 0]


@pytest.mark.parametrize("function", CASES, ids=lambda function: function.__name__)
def test_accuracy(kernels, function):
    allowed, arguments = CASES[function]
    arguments = [np.concatenate(parts) for parts in arguments]
    exact = function(*(argument.astype(np.longdouble) for argument in arguments))
    error = np.abs(run(kernels, function, *arguments) - exact) / np.spacing(np.abs(exact).astype(float))
    if function is np.power and kernels.__name__.endswith("baseline"):
        error -= np.minimum(np.abs(np.log(exact)), 64)  # with no fused multiply-add, b log a is rounded
    assert error.max() <= allowed, [argument[error.argmax()] for argument in arguments]


@pytest.mark.parametrize("function", CASES, ids=lambda function: function.__name__)
def test_special_values_beside_ordinary_ones(kernels, function):
    arguments = [grid.ravel() for grid in np.meshgrid(*[SPECIAL] * function.nin)]
    with np.errstate(all="ignore"):
        expected = function(*arguments)
    values = run(kernels, function, *arguments)
    np.testing.assert_allclose(values, expected, rtol=3e-15, atol=0)
    assert_array_equal(np.signbit(values[expected == 0]), np.signbit(expected[expected == 0]))


@pytest.mark.parametrize("function", [np.floor, np.ceil, np.rint, np.trunc, np.sqrt, np.abs])
def test_exact_functions(kernels, function):
    x = np.r_[SPECIAL, signed(-2, 17), np.arange(-5, 5, 0.5), 0.5 - 2.0**-54]
    with np.errstate(invalid="ignore"):
        expected = function(x)
    values = run(kernels, function, x)
    assert_array_equal(values, expected)
    assert_array_equal(np.signbit(values[expected == 0]), np.signbit(expected[expected == 0]))


@pytest.mark.parametrize("function", [np.sin, np.cos])
def test_sine_and_cosine_never_pass_one(kernels, function):
    assert np.abs(run(kernels, function, NEAR_ZEROS)).max() <= 1
