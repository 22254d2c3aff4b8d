"""The CEC 2006 problems with inequalities alone, for which `bands` changes nothing. g16 has its own file."""

from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._problems.cec2006.protocol import assemble
from hyal._problems.paper import linear_polynomial


def g01(bands: bool = True) -> Problem:
    """CEC 2006: a concave quadratic in 13 variables under nine linear constraints."""

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
        return [
            2 * (x1 + x2) + x10 + x11 - 10,
            2 * (x1 + x3) + x10 + x12 - 10,
            2 * (x2 + x3) + x11 + x12 - 10,
            x10 - 8 * x1,
            x11 - 8 * x2,
            x12 - 8 * x3,
            x10 - 2 * x4 - x5,
            x11 - 2 * x6 - x7,
            x12 - 2 * x8 - x9,
        ]

    def objective(x: Floats) -> Any:
        return 5 * (x[:4] - x[:4] ** 2).sum() - x[4:].sum()

    return assemble("g01", bands, objective, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], ineq=inequalities)


def g02(bands: bool = True) -> Problem:
    """CEC 2006: Keane's bump in 20 variables, with a great many local optima."""
    weights = np.arange(1.0, 21.0)

    def objective(x: Floats) -> Any:
        squares = np.cos(x) ** 2
        return -abs(squares @ squares - 2 * squares.prod()) / np.sqrt(weights @ x**2)

    return assemble("g02", bands, objective, [(0, 10)] * 20, ineq=lambda x: [0.75 - x.prod(), x.sum() - 150])


def g04(bands: bool = True) -> Problem:
    """CEC 2006: Himmelblau's quadratic in five variables, with three quadratics held in ranges."""

    def objective(x: Floats) -> Any:
        return 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5 = x
        u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
        v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
        w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
        return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]

    return assemble("g04", bands, objective, [(78, 102), (33, 45)] + [(27, 45)] * 3, ineq=inequalities)


def g06(bands: bool = True) -> Problem:
    """CEC 2006: a cubic in two variables on a thin crescent."""
    return assemble(
        "g06",
        bands,
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        ineq=lambda x: [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81],
    )


def g07(bands: bool = True) -> Problem:
    """CEC 2006: a convex quadratic in ten variables under eight constraints."""
    weights = np.array([1.0, 4, 1, 2, 5, 7, 2, 1])
    centre = np.array([10.0, 5, 3, 1, 0, 11, 10, 7])

    def objective(x: Floats) -> Any:
        x1, x2 = x[0], x[1]
        return x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + weights @ (x[2:] - centre) ** 2 + 45

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        return [
            4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
            3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
            5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
        ]

    return assemble("g07", bands, objective, [(-10, 10)] * 10, ineq=inequalities)


def g08(bands: bool = True) -> Problem:
    """CEC 2006: a ratio of sines in two variables, with many peaks."""
    return assemble(
        "g08",
        bands,
        lambda x: -((np.sin(2 * np.pi * x[0]) / x[0]) ** 3) * np.sin(2 * np.pi * x[1]) / (x[0] + x[1]),
        [(0, 10)] * 2,
        ineq=lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
    )


def g09(bands: bool = True) -> Problem:
    """CEC 2006: a polynomial in seven variables under four polynomial constraints."""

    def objective(x: Floats) -> Any:
        x1, x2, x3, x4, x5, x6, x7 = x
        separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
        return separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7 = x
        return [
            2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
            7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
            23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
            4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
        ]

    return assemble("g09", bands, objective, [(-10, 10)] * 7, ineq=inequalities)


def g10(bands: bool = True) -> Problem:
    """CEC 2006: a heat exchanger design in eight variables, badly scaled."""

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8 = x
        return [
            0.0025 * (x4 + x6) - 1,
            0.0025 * (x5 + x7 - x4) - 1,
            0.01 * (x8 - x5) - 1,
            x1 * (100 - x6) + 833.33252 * x4 - 83333.333,
            x2 * (x4 - x7) + 1250 * (x5 - x4),
            x3 * (x5 - x8) + 2500 * (500 - x5),
        ]

    bounds = [(100, 10000), (1000, 10000), (1000, 10000), *[(10, 1000)] * 5]
    return assemble("g10", bands, lambda x: x[0] + x[1] + x[2], bounds, ineq=inequalities)


def g12(bands: bool = True) -> Problem:
    """CEC 2006: a quadratic in three variables, feasible inside 729 separate balls."""

    def inequalities(x: Floats) -> list[Any]:
        offset = x - np.minimum(np.maximum(np.rint(x), 1), 9)  # from the nearest ball's centre
        return [(offset**2).sum() - 0.0625]

    return assemble("g12", bands, lambda x: ((x - 5) ** 2).sum() / 100 - 1, [(0, 10)] * 3, ineq=inequalities)


def g18(bands: bool = True) -> Problem:
    """CEC 2006: the largest hexagon of unit diameter, in nine variables."""

    def objective(x: Floats) -> Any:
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)

    def inequalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return [
            x3**2 + x4**2 - 1,
            x9**2 - 1,
            x5**2 + x6**2 - 1,
            x1**2 + (x2 - x9) ** 2 - 1,
            (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
            (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
            (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
            (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
            x7**2 + (x8 - x9) ** 2 - 1,
            x2 * x3 - x1 * x4,
            -x3 * x9,
            x5 * x9,
            x6 * x7 - x5 * x8,
        ]

    return assemble("g18", bands, objective, [(-10, 10)] * 8 + [(0, 20)], ineq=inequalities)


def g19(bands: bool = True) -> Problem:
    """CEC 2006: a cubic in 15 variables under five quadratic constraints."""
    a = np.array(
        [
            [-16, 0, -3.5, 0, 0, 2, -1, -1, 1, 1],
            [2, -2, 0, -2, -9, 0, -1, -2, 2, 1],
            [0, 0, 2, 0, -2, -4, -1, -3, 3, 1],
            [1, 0.4, 0, -4, 1, 0, -1, -2, 4, 1],
            [0, 2, 0, -1, -2.8, 0, -1, -1, 5, 1],
        ]
    )
    b = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
    c = np.array(
        [
            [30.0, -20, -10, 32, -10],
            [-20, 39, -6, -31, 32],
            [-10, -6, 10, -6, -10],
            [32, -31, -6, 39, -20],
            [-10, 32, -10, -20, 30],
        ]
    )
    d = np.array([4.0, 8, 10, 6, 2])
    e = np.array([-15.0, -27, -36, -18, -12])
    return assemble(
        "g19",
        bands,
        lambda x: x[10:] @ (c @ x[10:]) + 2 * (d @ x[10:] ** 3) - b @ x[:10],
        [(0, 10)] * 15,
        ineq=lambda x: a @ x[:10] - 2 * (c @ x[10:]) - 3 * d * x[10:] ** 2 - e,
    )


def g24(bands: bool = True) -> Problem:
    """CEC 2006: the same problem as linear_polynomial."""
    objective, inequalities = (piece.function for piece in linear_polynomial()._functions.pieces)
    assert objective is not None
    return assemble("g24", bands, objective, [(0, 3), (0, 4)], ineq=inequalities)
