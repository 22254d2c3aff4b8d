"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981), by number.

Each has the book's starting point and optimal value. Inequalities are turned to the form g <= 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import exp, log, sin, sqrt

import hyal

PROBLEMS: dict[str, hyal.Problem] = {}
OPTIMA: dict[str, float] = {}
OPEN, POSITIVE = (None, None), (0, None)


def problem(x0: list[float], optimum: float, bounds: Any = None) -> Callable[[Any], None]:
    """Add the problem whose function takes the variables one by one, and returns f, the h and the g."""

    def add(rows: Any) -> None:
        _, h, g = rows(*np.array(x0, float))
        OPTIMA[rows.__name__] = optimum
        PROBLEMS[rows.__name__] = hyal.Problem(
            lambda x: rows(*x)[0],
            bounds or [OPEN] * len(x0),
            eq=(lambda x: rows(*x)[1]) if h else None,
            ineq=(lambda x: rows(*x)[2]) if g else None,
            x0=x0,
        )

    return add


@problem([-2, 1], 0, [OPEN, (-1.5, None)])
def hs1(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2, [], []


@problem([-1.2, 1], 0)
def hs6(a, b):
    return (1 - a) ** 2, [10 * (b - a**2)], []


@problem([2, 2], -sqrt(3))
def hs7(a, b):
    return log(1 + a**2) - b, [(1 + a**2) ** 2 + b**2 - 4], []


@problem([-10, 10], -1)
def hs10(a, b):
    return a - b, [], [3 * a**2 - 2 * a * b + b**2 - 1]


@problem([-2, 1], 306.5, [(None, 0.5), OPEN])
def hs15(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2, [], [1 - a * b, -a - b**2]


@problem([2, 2], 5, [(2, 50), (0, 50)])
def hs18(a, b):
    return 0.01 * a**2 + b**2, [], [25 - a * b, 25 - a**2 - b**2]


@problem([3, 1], 2, [(-50, 50)] * 2)
def hs23(a, b):
    return a**2 + b**2, [], [1 - a - b, 1 - a**2 - b**2, 9 - 9 * a**2 - b**2, b - a**2, a - b**2]


@problem([-2.6, 2, 2], 0)
def hs26(a, b, c):
    return (a - b) ** 2 + (b - c) ** 4, [(1 + b**2) * a + c**4 - 3], []


@problem([2, 2, 2], 0.04)
def hs27(a, b, c):
    return 0.01 * (a - 1) ** 2 + (b - a**2) ** 2, [a + c**2 + 1], []


@problem([1, 1, 1], -16 * sqrt(2))
def hs29(a, b, c):
    return -a * b * c, [], [a**2 + 2 * b**2 + 4 * c**2 - 48]


@problem([0, 1.05, 2.9], -log(log(10)), [(0, 100), (0, 100), (0, 10)])
def hs34(a, b, c):
    return -a, [], [exp(a) - b, exp(b) - c]


@problem([-3, -1, -3, -1], 0, [(-10, 10)] * 4)
def hs38(a, b, c, d):
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1), [], []


@problem([2, 2, 2, 2], -1)
def hs39(a, b, c, d):
    return -a, [b - a**3 - c**2, a**2 - b - d**2], []


@problem([0.8] * 4, -0.25)
def hs40(a, b, c, d):
    return -a * b * c * d, [a**3 + b**2 - 1, a**2 * d - c, d**2 - b], []


@problem([0] * 4, -44)
def hs43(a, b, c, d):
    g = [
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [], g


@problem([sqrt(0.5), 1.75, 0.5, 2, 2], 0)
def hs46(a, b, c, d, e):
    f = (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return f, [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2], []


@problem([2, 2, 2], 0.0325682003, [(-10, 10)] * 3)
def hs60(a, b, c):
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, [a * (1 + b**2) + c**4 - 4 - 3 * sqrt(2)], []


@problem([0.7, 0.2, 0.1], -26272.51448, [(0, 1)] * 3)
def hs62(a, b, c):
    first = 255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
    second = 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
    return -32.174 * (first + second + 290 * log((c + 0.03) / (0.13 * c + 0.03))), [a + b + c - 1], []


@problem([1, 1, 1], 6299.842428, [(1e-5, None)] * 3)
def hs64(a, b, c):
    return 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c, [], [4 / a + 32 / b + 120 / c - 1]


@problem([-5, 5, 0], 0.9535288567, [(-4.5, 4.5), (-4.5, 4.5), (-5, 5)])
def hs65(a, b, c):
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [], [a**2 + b**2 + c**2 - 48]


@problem([1, 5, 5, 1], 17.0140173, [(1, 5)] * 4)
def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a**2 + b**2 + c**2 + d**2 - 40], [25 - a * b * c * d]


@problem([1] * 4, 29.894378, [POSITIVE] * 4)
def hs73(a, b, c, d):
    deviation = sqrt(0.28 * a**2 + 0.19 * b**2 + 20.5 * c**2 + 0.62 * d**2)
    g = [
        5 - 2.3 * a - 5.6 * b - 11.1 * c - 1.3 * d,
        21 + 1.645 * deviation - 12 * a - 11.9 * b - 41.8 * c - 52.1 * d,
    ]
    return 24.55 * a + 26.75 * b + 39 * c + 40.5 * d, [a + b + c + d - 1], g


@problem([2] * 5, 0.24150513)
def hs77(a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return f, [a**2 * d + sin(d - e) - 2 * sqrt(2), b + c**4 * d**2 - 8 - sqrt(2)], []


@problem([-2, 1.5, 2, -1, -1], -2.91970041)
def hs78(a, b, c, d, e):
    return a * b * c * d * e, [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1], []


@problem([2] * 5, 0.0787768209)
def hs79(a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4
    return f, [a + b**2 + c**3 - 2 - 3 * sqrt(2), b - c**2 + d + 2 - 2 * sqrt(2), a * e - 2], []


@problem([5.54, 4.4, 12.02, 11.82, 0.702, 0.852], 135.075961, [POSITIVE] * 6)
def hs93(a, b, c, d, e, k):
    first, second = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    g = [2.07 - 0.001 * a * b * c * d * e * k, 0.00062 * e**2 * first + 0.00058 * k**2 * second - 1]
    return (0.0204 + 0.0607 * e**2) * first + (0.0187 + 0.0437 * k**2) * second, [], g


@problem([6, 3, 0.4, 0.2, 6, 6, 1, 0.5], 3.9511634396, [(0.1, 10)] * 8)
def hs104(a, b, c, d, e, k, p, q):
    f = 0.4 * (a / p) ** 0.67 + 0.4 * (b / q) ** 0.67 + 10 - a - b
    g = [
        0.0588 * e * p + 0.1 * a - 1,
        0.0588 * k * q + 0.1 * a + 0.1 * b - 1,
        4 * c / e + 2 * c**-0.71 / e + 0.0588 * c**-1.3 * p - 1,
        4 * d / k + 2 * d**-0.71 / k + 0.0588 * d**-1.3 * q - 1,
    ]
    return f, [], [*g, 1 - f, f - 4.2]


@problem([9] * 10, -45.77846971, [(2.001, 9.999)] * 10)
def hs110(*x):
    x = np.array(x)
    return np.sum(log(x - 2) ** 2 + log(10 - x) ** 2) - np.prod(x) ** 0.2, [], []


@problem([-2.3] * 10, -47.76109086, [(-100, 100)] * 10)
def hs111(*x):
    energies = np.array([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179])
    y = exp(np.array(x))
    h = [
        y[0] + 2 * y[1] + 2 * y[2] + y[5] + y[9] - 2,
        y[3] + 2 * y[4] + y[5] + y[6] - 1,
        y[2] + y[6] + y[7] + 2 * y[8] + y[9] - 1,
    ]
    return np.sum(y * (np.array(x) - energies - log(np.sum(y)))), h, []
