"""The nine small test problems of Printzios and Chatzilygeroudis. The tenth is in integrator.py."""

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import KnownOptimum, Problem


def rosenbrock2d() -> Problem:
    """Rosenbrock's valley, cut by a cubic and a line that meet at the optimum."""
    return Problem(
        lambda x: (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2,
        [(-1.5, 1.5), (-0.5, 2.5)],
        ineq=lambda x: [(x[0] - 1) ** 3 - x[1] + 1, x[0] + x[1] - 2],
        name="rosenbrock2d",
        optimum=KnownOptimum(0.0, [1, 1], [], [0, 0]),
    )


def quadratic() -> Problem:
    """A concave quadratic in six variables, with a local optimum at many corners."""

    def objective(x: Floats) -> float:
        x1, x2, x3, x4, x5, x6 = x
        return (
            -25 * (x1 - 2) ** 2
            - (x2 - 2) ** 2
            - (x3 - 1) ** 2
            - (x4 - 4) ** 2
            - (x5 - 1) ** 2
            - (x6 - 4) ** 2
        )

    def inequalities(x: Floats) -> list[float]:
        x1, x2, x3, x4, x5, x6 = x
        return [
            4 - (x3 - 3) ** 2 - x4,
            4 - (x5 - 3) ** 2 - x6,
            x1 - 3 * x2 - 2,
            x2 - x1 - 2,
            x1 + x2 - 6,
            2 - x1 - x2,
        ]

    return Problem(
        objective,
        [(0, 100), (0, 100), (1, 5), (0, 6), (1, 5), (0, 10)],
        ineq=inequalities,
        name="quadratic",
        # The first constraint's gradient depends on those of two active bounds.
        optimum=KnownOptimum(-310.0, [5, 1, 5, 0, 5, 10], [], [np.nan, 0, 38, 0, 112, 0]),
    )


def power_terms() -> Problem:
    """Concave powers, infinitely steep at zero, under linear constraints."""
    return Problem(
        lambda x: x[0] ** 0.6 + x[1] ** 0.6 - 6 * x[0] - 4 * x[2] + 3 * x[3],
        [(0, 3), (0, 100), (0, 100), (0, 1)],
        eq=lambda x: x[1] - 3 * x[0] - 3 * x[2],
        ineq=lambda x: [x[0] + 2 * x[2] - 4, x[1] + 2 * x[3] - 4],
        name="power_terms",
        optimum=KnownOptimum(-4.51420165136193, [4 / 3, 4, 0, 0], [-1.8217397542], [0, 1.4771302477]),
    )


def linear_polynomial() -> Problem:
    """A linear objective under two quartics, whose feasible set is nearly in two parts."""

    def inequalities(point: Floats) -> list[float]:
        x, y = point
        return [
            y - (2 * x**4 - 8 * x**3 + 8 * x**2 + 2),
            y - (4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36),
        ]

    return Problem(
        lambda x: -x[0] - x[1],
        [(0, 3), (0, 4)],
        ineq=inequalities,
        name="linear_polynomial",
        optimum=KnownOptimum(
            -5.508013271595303, [2.3295201974776, 3.1784930741177], [], [0.2876024725, 0.7123975275]
        ),
    )


def mishra_bird() -> Problem:
    """Mishra's bird function inside a disk."""

    def objective(point: Floats) -> float:
        x, y = point
        cosine, sine = np.cos(x), np.sin(y)
        return sine * np.exp((1 - cosine) ** 2) + cosine * np.exp((1 - sine) ** 2) + (x - y) ** 2

    return Problem(
        objective,
        [(-10, 0), (-6.5, 0)],
        ineq=lambda x: (x[0] + 5) ** 2 + (x[1] + 5) ** 2 - 25,
        name="mishra_bird",
        optimum=KnownOptimum(-106.76453674926468, [-3.1302468014, -1.5821421739], [], [0]),
    )


def gomez_levy() -> Problem:
    """The six-hump camel function, with a grid of holes cut out by a trigonometric constraint."""

    def objective(point: Floats) -> float:
        x, y = point
        return 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4

    return Problem(
        objective,
        [(-1, 0.75), (-1, 1)],
        ineq=lambda x: 2 * np.sin(2 * np.pi * x[1]) ** 2 - np.sin(4 * np.pi * x[0]) - 1.5,
        name="gomez_levy",
        optimum=KnownOptimum(-1.0316284534898776, [0.0898420131, -0.7126564030], [], [0]),
    )


def drop_wave() -> Problem:
    """The ripples of the drop-wave function along a circle, with two global optima."""

    def objective(x: Floats) -> float:
        square = x[0] ** 2 + x[1] ** 2
        return -(1 + np.cos(12 * np.sqrt(square))) / (0.5 * square + 2)

    best = [2.3669901791, 1.1028182568]
    return Problem(
        objective,
        [(-10, 10), (-10, 10)],
        eq=lambda x: (x[0] - 3) ** 2 + (x[1] - 3) ** 2 - 4,
        name="drop_wave",
        optimum=KnownOptimum(-0.36912769944213875, [best, best[::-1]], [0], []),
    )


def egg_holder() -> Problem:
    """The egg-holder function under two linear constraints, with its optimum on a bound."""

    def objective(point: Floats) -> float:
        x, y = point
        return -(y + 47) * np.sin(np.sqrt(abs(x / 2 + y + 47))) - x * np.sin(np.sqrt(abs(x - y - 47)))

    return Problem(
        objective,
        [(-512, 512), (-512, 512)],
        ineq=lambda x: [700 - 2 * x[0] - x[1], x[0] - 3 * x[1] + 300],
        name="egg_holder",
        optimum=KnownOptimum(-959.6406627208507, [512, 404.2318051069], [], [0, 0]),
    )


def griewank2d() -> Problem:
    """Griewank's function inside a disk whose edge passes through the optimum."""
    return Problem(
        lambda x: 1 + (x[0] ** 2 + x[1] ** 2) / 4000 - np.cos(x[0]) * np.cos(x[1] / 2**0.5),
        [(-100, 100), (-100, 100)],
        ineq=lambda x: (x[0] - 10) ** 2 + (x[1] - 10) ** 2 - 200,
        name="griewank2d",
        optimum=KnownOptimum(0.0, [0, 0], [], [0]),
    )
