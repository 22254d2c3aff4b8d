"""Hard problems with a planted answer: a textbook landscape, shifted, rotated and constrained.

With a landscape b >= 0, b(0) = 0, the objective is f(x) = b(R(x - s)) - lambda.h(x) - mu.g(x). At a
feasible point h = 0 and mu.g <= 0, so f >= 0; and f(s) = 0, because mu is 0 where g(s) < 0.
"""

from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._model.problem import KnownOptimum, Problem
from hyal._registry.settings import as_choice, as_count

MAX_VARIABLES = 1000  # rotations are dense
CURVATURE = 0.05  # across the box, a constraint's quadratic part is about a quarter of its linear part


def _rastrigin(z: Floats) -> Any:
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum()


def _ackley(z: Floats) -> Any:
    funnel = 20 - 20 * np.exp(-0.2 * np.sqrt(z @ z / len(z)))
    return funnel + (np.e - np.exp(np.cos(2 * np.pi * z).sum() / len(z)))


def _griewank(z: Floats) -> Any:
    return 1 + z @ z / 4000 - np.cos(z / np.sqrt(np.arange(1, len(z) + 1))).prod()


def _ellipsoid(z: Floats) -> Any:
    return 1e6 ** (np.arange(len(z)) / (len(z) - 1)) @ z**2


def _max_norm(z: Floats) -> Any:
    return np.max(np.abs(z))


def _staircase(z: Floats) -> Any:
    return (np.floor(z + 0.5) ** 2).sum()


LANDSCAPES = {
    "rastrigin": _rastrigin,
    "ackley": _ackley,
    "griewank": _griewank,
    "ellipsoid": _ellipsoid,
    "max_norm": _max_norm,
    "staircase": _staircase,
}
# A kink at the optimum lets many multipliers fit.
KINKED = ("ackley", "max_norm")


def planted(landscape: str = "rastrigin", variables: int = 10, instance: int = 0) -> Problem:
    """A rotated rastrigin, ackley, griewank, ellipsoid, max_norm or staircase under random quadratics."""
    landscape = as_choice("landscape", landscape, list(LANDSCAPES))
    size, instance = as_count("variables", variables, 2, MAX_VARIABLES), as_count("instance", instance, 0)
    rng = np.random.default_rng([list(LANDSCAPES).index(landscape), size, instance])
    height = LANDSCAPES[landscape]
    n_eq, n_ineq = size // 5, size // 2
    count = n_eq + n_ineq
    active = np.arange(count) < n_eq + (n_ineq + 1) // 2

    solution = rng.uniform(-3, 3, size)
    rotation, axes = _rotation(rng, size), _rotation(rng, size)
    slopes = rng.standard_normal((count, size))
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    bends = CURVATURE / np.sqrt(size) * rng.standard_normal((count, size))
    slack = np.where(active, 0.0, rng.uniform(0.5, 2, count))
    multipliers = np.where(active, rng.uniform(0.1, 0.5, count), 0.0)
    total_slope, total_bend = multipliers @ slopes, multipliers @ bends

    def objective(x: Floats) -> Any:
        offset = x - solution
        return height(rotation @ offset) - total_slope @ offset - total_bend @ (axes @ offset) ** 2

    def constraints(x: Floats, rows: slice) -> Floats:
        offset = x - solution
        return slopes[rows] @ offset + bends[rows] @ (axes @ offset) ** 2 - slack[rows]

    known = np.where(active & (landscape in KINKED), np.nan, multipliers)
    return Problem(
        objective,
        [(-5, 5)] * size,
        eq=(lambda x: constraints(x, slice(n_eq))) if n_eq else None,
        ineq=lambda x: constraints(x, slice(n_eq, None)),
        name=f"planted_{landscape}_{size}_{instance}",
        # The staircase has other optima too, on the plateau around this one.
        optimum=KnownOptimum(0.0, solution, known[:n_eq], known[n_eq:]),
    )


def _rotation(rng: np.random.Generator, size: int) -> Floats:
    """Uniform over the orthogonal matrices. The signs make it the same with any LAPACK."""
    orthogonal, triangular = np.linalg.qr(rng.standard_normal((size, size)))
    return orthogonal * np.sign(np.diag(triangular))
