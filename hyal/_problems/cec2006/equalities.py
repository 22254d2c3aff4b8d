"""The CEC 2006 problems with equalities: the protocol's bands, or true equalities with `bands=False`."""

from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import Problem
from hyal._problems.cec2006.protocol import assemble


def g03(bands: bool = True) -> Problem:
    """CEC 2006: the largest product of ten variables on the unit sphere."""
    return assemble("g03", bands, lambda x: -1e5 * x.prod(), [(0, 1)] * 10, eq=lambda x: [x @ x - 1])


def g05(bands: bool = True) -> Problem:
    """CEC 2006: a cubic in four variables under three trigonometric equalities."""

    def equalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4 = x
        return [
            894.8 - 1000 * (np.sin(x3 + 0.25) + np.sin(x4 + 0.25)) - x1,
            894.8 + 1000 * (np.sin(x3 - 0.25) + np.sin(x3 - x4 - 0.25)) - x2,
            1294.8 + 1000 * (np.sin(x4 - 0.25) + np.sin(x4 - x3 - 0.25)),
        ]

    return assemble(
        "g05",
        bands,
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [(0, 1200), (0, 1200), (-0.55, 0.55), (-0.55, 0.55)],
        eq=equalities,
        ineq=lambda x: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
    )


def g11(bands: bool = True) -> Problem:
    """CEC 2006: the point of a parabola nearest to (0, 1)."""
    return assemble(
        "g11", bands, lambda x: x[0] ** 2 + (x[1] - 1) ** 2, [(-1, 1)] * 2, eq=lambda x: [x[1] - x[0] ** 2]
    )


def g13(bands: bool = True) -> Problem:
    """CEC 2006: the exponential of a product of five variables, under three equalities."""

    def equalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5 = x
        return [x @ x - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1]

    return assemble(
        "g13", bands, lambda x: np.exp(x.prod()), [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3, eq=equalities
    )


def g14(bands: bool = True) -> Problem:
    """CEC 2006: a chemical equilibrium in ten variables, undefined where one is zero."""
    c = np.array([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179])

    def equalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        return [x1 + 2 * (x2 + x3) + x6 + x10 - 2, x4 + 2 * x5 + x6 + x7 - 1, x3 + x7 + x8 + 2 * x9 + x10 - 1]

    return assemble("g14", bands, lambda x: x @ (c + np.log(x / x.sum())), [(0, 10)] * 10, eq=equalities)


def g15(bands: bool = True) -> Problem:
    """CEC 2006: a quadratic in three variables, where a plane cuts a sphere."""
    return assemble(
        "g15",
        bands,
        lambda x: 1000 - x[0] * (x[0] + x[1] + x[2]) - 2 * x[1] ** 2 - x[2] ** 2,
        [(0, 10)] * 3,
        eq=lambda x: [x @ x - 25, 8 * x[0] + 14 * x[1] + 7 * x[2] - 56],
    )


def g17(bands: bool = True) -> Problem:
    """CEC 2006: a power network in six variables, whose cost jumps."""
    cosine, sine = 0.90798 * np.cos(1.47588), 0.90798 * np.sin(1.47588)

    def flows(x: Floats, wave: np.ufunc, own: float) -> tuple[float, float]:
        _, _, x3, x4, _, x6 = x
        first = (own * x3**2 - x3 * x4 * wave(1.48477 - x6)) / 131.078
        return first, (own * x4**2 - x3 * x4 * wave(1.48477 + x6)) / 131.078

    def objective(x: Floats) -> Any:
        # As in pagmo, the prices apply to the flows that x1 and x2 must equal.
        first, second = flows(x, np.cos, cosine)
        price = np.where(x[1] < 100, 28.0, np.where(x[1] < 200, 29.0, 30.0))
        return np.where(x[0] < 300, 30.0, 31.0) * (300 + first) + price * second

    def equalities(x: Floats) -> list[Any]:
        real, reactive = flows(x, np.cos, cosine), flows(x, np.sin, sine)
        return [300 + real[0] - x[0], real[1] - x[1], reactive[1] - x[4], 200 + reactive[0]]

    bounds = [(0.0, 400.0), (0, 1000), (340, 420), (340, 420), (-1000, 1000), (0, 0.5236)]
    return assemble("g17", bands, objective, bounds, eq=equalities)


def g20(bands: bool = True) -> Problem:
    """CEC 2006: a linear cost in 24 variables, with no known feasible point."""
    a = np.tile([0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09], 2)
    b = np.array([44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097])
    c = np.array([123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64])
    d = np.array([31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1])
    e = np.array([0.1, 0.3, 0.4, 0.3, 0.6, 0.3])
    limited = np.array([0, 1, 2, 6, 7, 8])

    def equalities(x: Floats) -> list[Any]:
        first, second = x[:12] / b, x[12:] / b
        balance = second / second.sum() - c * first / (40 * first.sum())
        return [*balance, x.sum() - 1, (x[:12] / d).sum() + 0.7302 * 530 * 14.7 / 40 * second.sum() - 1.671]

    def inequalities(x: Floats) -> Floats:
        return (x[limited] + x[limited + 12]) / (x.sum() + e)

    return assemble("g20", bands, lambda x: a @ x, [(0, 10)] * 24, eq=equalities, ineq=inequalities)


def g21(bands: bool = True) -> Problem:
    """CEC 2006: a heat exchanger network in seven variables, under five equalities."""

    def equalities(x: Floats) -> list[Any]:
        _, x2, x3, x4, x5, x6, x7 = x
        return [
            (x4 - 300) * (x3 - 25 * (x5 - x6)),
            (100 - x4) * (x2 + 25 * x7 - 155.365),
            np.log(900 - x4) - x5,
            np.log(x4 + 300) - x6,
            np.log(700 - 2 * x4) - x7,
        ]

    return assemble(
        "g21",
        bands,
        lambda x: x[0],
        [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
        eq=equalities,
        ineq=lambda x: [35 * (x[1] ** 0.6 + x[2] ** 0.6) - x[0]],
    )


def g22(bands: bool = True) -> Problem:
    """CEC 2006: a heat exchanger network in 22 variables, under 19 badly scaled equalities."""

    def equalities(x: Floats) -> list[Any]:
        _, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = x
        return [
            x5 - 1e5 * (x8 - 100),
            x6 - 1e5 * (x9 - x8),
            x7 - 1e5 * (500 - x9),
            x5 - 1e5 * (330 - x10),
            x6 - 1e5 * (440 - x11),
            x7 - 1e5 * (660 - x12),
            x5 - 120 * x2 * x13,
            x6 - 80 * x3 * x14,
            x7 - 40 * x4 * x15,
            x8 - x11 + x16,
            x9 - x12 + x17,
            np.log(x10 - 100) - x18,
            np.log(300 - x8) - x19,
            np.log(x16) - x20,
            np.log(400 - x9) - x21,
            np.log(x17) - x22,
            x13 * (x18 - x19) - x8 - x10 + 400,
            x14 * (x20 - x21) + x8 - x9 - x11 + 400,
            x15 * (x22 - 4.60517) + x9 - x12 + 100,
        ]

    bounds = [(0.0, 2e4), *[(0, 1e6)] * 3, *[(0, 4e7)] * 3, (100, 299.99), (100, 399.99), (100.01, 300)]
    bounds += [(100, 400), (100, 600), *[(0, 500)] * 3, (0.01, 300), (0.01, 400), *[(-4.7, 6.25)] * 5]
    return assemble(
        "g22", bands, lambda x: x[0], bounds, eq=equalities, ineq=lambda x: [(x[1:4] ** 0.6).sum() - x[0]]
    )


def g23(bands: bool = True) -> Problem:
    """CEC 2006: a pooling problem in nine variables, with bilinear constraints."""

    def equalities(x: Floats) -> list[Any]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return [x1 + x2 - x3 - x4, 0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4), x3 + x6 - x5, x4 + x7 - x8]

    return assemble(
        "g23",
        bands,
        lambda x: 6 * x[0] + 16 * x[1] - 9 * x[4] + 10 * (x[5] + x[6]) - 15 * x[7],
        [(0, 300), (0, 300), (0, 100), (0, 200), (0, 100), (0, 300), (0, 100), (0, 200), (0.01, 0.03)],
        eq=equalities,
        ineq=lambda x: [x[8] * x[2] + 0.02 * x[5] - 0.025 * x[4], x[8] * x[3] + 0.02 * x[6] - 0.015 * x[7]],
    )
