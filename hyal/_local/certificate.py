"""The test of whether a point is a local optimum."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.blas import OneBlasThread
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import EPSILON, LocalProblem
from hyal._local.tangent import Tangent
from hyal._model.contracts import violation
from hyal._model.result import KKT

# Steps against the residual, in units. The short ones go both ways, since its sign may then be wrong.
_PROBES = np.array([1e-2, 1e-6, -1e-6, 1e-8, -1e-8, 1e-11, -1e-11])
TOLERANCE = 1e-4  # of the KKT test that a success needs
_DOWNHILL = 1e-6  # a probe that lowers f by this relative tolerance refutes the point
# A residual is small within this share of f, or the tolerance of its spread. A pole can inflate the spread.
_SMALL_SHARE, _MOST_SPREAD = 1e-2, 1e8


@dataclass(frozen=True, eq=False)
class Certificate:
    """The outcome of the test, with the multipliers in the user's units."""

    multipliers: Floats
    residuals: KKT
    passed: bool


def certify(
    problem: LocalProblem,
    x: Floats,
    row: Floats,
    tolerance: float,
    probes: int = len(_PROBES),
    multipliers: Floats | None = None,
) -> Steps[Certificate]:
    """Test whether x is stationary, with these multipliers or else the best ones.

    The residual is compared with the objective's slope. Where that vanishes too, it takes up to `probes`
    more evaluations to tell.
    """
    jacobian = yield from problem.jacobian(x, row)
    tangent = Tangent(problem, x, row, jacobian)
    if multipliers is None:
        multipliers = tangent.multipliers()
    with OneBlasThread():
        residual = tangent.unheld(np.concatenate([[1.0], multipliers]) @ jacobian * problem.units)
    size = np.abs(residual).max()
    passed = size <= tolerance * np.abs(tangent.gradient[tangent.inside]).max(initial=0.0) < np.inf
    if not passed and probes and np.isfinite(size):
        passed = yield from _probe(problem, x, row, multipliers, residual, tolerance, _PROBES[:probes])
    return Certificate(multipliers, _residuals(problem, row, residual, multipliers), bool(passed))


def residuals_of(problem: LocalProblem, x: Floats, row: Floats, jacobian: Floats, multipliers: Floats) -> KKT:
    """Those of the KKT conditions, by this Jacobian and these multipliers."""
    gradient = (np.concatenate([[1.0], multipliers])[:, None] * jacobian).sum(axis=0) * problem.units
    return _residuals(problem, row, Tangent(problem, x, row, jacobian).unheld(gradient), multipliers)


def _residuals(problem: LocalProblem, row: Floats, gradient: Floats, multipliers: Floats) -> KKT:
    return KKT(
        float(np.abs(gradient / problem.units).max()),
        float(violation(row[1:], problem.equality).max(initial=0.0)),
        float(np.abs(multipliers * row[1:])[problem.n_eq :].max(initial=0.0)),
    )


def _probe(
    problem: LocalProblem,
    x: Floats,
    row: Floats,
    multipliers: Floats,
    residual: Floats,
    tolerance: float,
    steps: Floats,
) -> Steps[bool]:
    """Whether the residual is slight, by the Lagrangian along it.

    It must be far below the slope a hundredth of a unit away, which fails at a kink whatever the problem's
    scale. And no much shorter step may go downhill, as one does where the units are far too large.
    """
    size = np.abs(residual).max()
    points = np.tile(x, (len(steps), 1))
    points[:, problem.moving] -= steps[:, None] * problem.units * residual / size
    points = problem.project(points)
    rises = (((yield points) - row) * np.concatenate([[1.0], multipliers])).sum(axis=1)
    if (rises < -problem.negligible(row[0], _DOWNHILL)).any():
        return False
    if rises[0] >= problem.leap(row[0]):  # beside a failed run, any slope would seem slight
        return False
    distance = np.abs((points[0] - x)[problem.moving] / problem.units).max()
    # The floor of a very narrow valley passes the first comparison, so the slope must be small in itself.
    small = size <= _SMALL_SHARE * abs(row[0]) + tolerance * min(problem.spreads[0], _MOST_SPREAD)
    return bool(small and size * distance <= tolerance * rises[0] + EPSILON * abs(row[0]))
