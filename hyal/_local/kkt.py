"""The first-order test of a point, its multipliers, and Newton steps onto its active constraints."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import bmat, identity
from scipy.sparse.linalg import splu

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import resolution
from hyal._local.model import Slopes, row_lengths, scaled
from hyal._model.contracts import violation
from hyal._model.result import KKT

# A bound or an inequality within this many units of the point counts as active.
_ACTIVE = 1e-7
# Steps against the residual, in units. The short ones go both ways, since its sign may then be wrong.
_PROBES = np.array([1e-2, 1e-6, -1e-6, 1e-8, -1e-8, 1e-11, -1e-11])
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Certificate:
    multipliers: Floats  # in the user's units
    residuals: KKT
    passed: bool
    finer: float = 1.0  # below 1 if f still falls on a scale this much smaller than the units


class Tangent:
    """The constraints at x to first order, each with slope 1 in units of the variables."""

    def __init__(self, slopes: Slopes, x: Floats, row: Floats, jacobian: Any) -> None:
        gate, units, at = slopes.gate, slopes.units, x[slopes.moving]
        lengths = row_lengths(jacobian, units)
        lengths[0] = 1.0
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        matrix = scaled(jacobian, 1 / self.lengths, units)
        self.gradient = (matrix[[0]].toarray() if slopes.sparse else matrix)[0]
        near = row[1:] >= -np.maximum(_ACTIVE * lengths[1:], gate.tolerances)
        self.active = np.flatnonzero((gate.equality | near) & (lengths[1:] > 0))
        self.normals = matrix[1 + self.active]
        self.signed = self.active >= gate.n_eq
        self.at_lower = at - gate.variables.lower[slopes.moving] <= _ACTIVE * units
        self.at_upper = gate.variables.upper[slopes.moving] - at <= _ACTIVE * units
        self.inside = ~(self.at_lower | self.at_upper)

    def unheld(self, gradient: Floats) -> Floats:
        """A gradient, less what the active bounds hold."""
        held = (self.at_lower & (gradient > 0)) | (self.at_upper & (gradient < 0))
        return np.where(held, 0.0, gradient)

    def weights(self) -> Floats:
        """The multipliers, of the right signs, that leave the least residual."""
        used = np.ones(len(self.active), bool)
        weights = self._fit(used)
        if isinstance(self.normals, np.ndarray):
            if (weights[self.signed] < 0).any() or self.unheld(self.gradient + weights @ self.normals)[
                ~self.inside
            ].any():
                return self._fit_with_signs(weights)
            return weights
        for _ in range(5):  # too large for that: drop the inequalities that pull the wrong way
            if not (wrong := self.signed & (weights < 0)).any():
                break
            used &= ~wrong
            weights = self._fit(used)
        return np.where(self.signed, np.maximum(weights, 0.0), weights)

    def _fit(self, used: Flags) -> Floats:
        weights = np.zeros(len(used))
        if used.any():
            weights[used] = least_squares(self.normals[used][:, self.inside].T, -self.gradient[self.inside])
        return weights

    def _fit_with_signs(self, fallback: Floats) -> Floats:
        axes = np.eye(len(self.gradient))
        columns = np.vstack(
            [self.normals, -self.normals[~self.signed], -axes[self.at_lower], axes[self.at_upper]]
        )
        size = np.abs(self.gradient).max()
        try:
            found = size * nnls(columns.T, -self.gradient / size, maxiter=30 * len(columns))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return np.where(self.signed, np.maximum(fallback, 0.0), fallback)
        weights = found[: len(self.active)]
        weights[~self.signed] -= found[len(weights) : len(weights) + np.count_nonzero(~self.signed)]
        return weights


def least_squares(matrix: Any, wanted: Floats) -> Floats:
    """The shortest of the vectors that bring `matrix @ vector` nearest to `wanted`."""
    rows, columns = matrix.shape
    if not rows or not columns:
        return np.zeros(columns)
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.linalg.lstsq(matrix, wanted, rcond=1e-10)[0], float)
    damping = 1e-9
    system = bmat(
        [[damping * identity(rows), matrix], [matrix.T, -damping * identity(columns)]], format="csc"
    )
    return splu(system).solve(np.concatenate([wanted, np.zeros(columns)]))[rows:]


def restore(slopes: Slopes, x: Floats) -> Floats:
    """x after Newton steps onto its active constraints, for as long as they lessen the violation."""
    gate, row = slopes.gate, slopes.row(x)
    excess = (violation(row[1:], gate.equality) / gate.tolerances).max(initial=0.0)
    if not excess > 1e-5:
        return x
    jacobian = slopes.jacobian(x)
    # Aiming inside an inequality by its rounding error lands on its feasible side.
    inset = 0.5 * slopes.resolution(x, jacobian)
    for _ in range(5):
        tangent = Tangent(slopes, x, row, jacobian)
        gaps = np.where(
            tangent.signed, np.maximum((row[1:] + inset)[tangent.active], 0.0), row[1 + tangent.active]
        )
        step = least_squares(tangent.normals[:, tangent.inside], -gaps / tangent.lengths[1 + tangent.active])
        moved = x.copy()
        moved[slopes.moving[tangent.inside]] += step * slopes.units[tangent.inside]
        moved = gate.variables.project(moved)
        new_row = slopes.row(moved)
        new_excess = (violation(new_row[1:], gate.equality) / gate.tolerances).max()
        if not new_excess < 0.5 * excess:
            break
        x, row, excess = moved, new_row, new_excess
        if excess <= 1e-5:
            return x
        jacobian = slopes.jacobian(x) if slopes.exact else jacobian
    if excess > 1:
        slopes.excuse(x, slopes.resolution(x, jacobian))
    return x


def certify(
    slopes: Slopes, x: Floats, tolerance: float, probes: int = len(_PROBES), multipliers: Floats | None = None
) -> Certificate:
    """Test whether x is stationary, with these multipliers or else the best ones.

    The residual is compared with the objective's slope. Where that vanishes too, it takes up to `probes`
    more evaluations to tell.
    """
    gate, row, jacobian = slopes.gate, slopes.row(x), slopes.jacobian(x)
    tangent = Tangent(slopes, x, row, jacobian)
    if multipliers is None:
        multipliers = np.zeros(len(row) - 1)
        multipliers[tangent.active] = tangent.weights() / tangent.lengths[1 + tangent.active]
    residual = tangent.unheld(np.concatenate([[1.0], multipliers]) @ jacobian * slopes.units)
    size = np.abs(residual).max()
    passed = size <= tolerance * np.abs(tangent.gradient[tangent.inside]).max(initial=0.0)
    finer = 1.0
    if not passed and probes:
        passed, finer = _probe(slopes, x, multipliers, residual, tolerance, _PROBES[:probes])
    residuals = KKT(
        float(np.abs(residual / slopes.units).max()),
        float(violation(row[1:], gate.equality).max(initial=0.0)),
        float(np.abs(multipliers * row[1:])[gate.n_eq :].max(initial=0.0)),
    )
    return Certificate(multipliers, residuals, bool(passed), finer)


def _probe(
    slopes: Slopes, x: Floats, multipliers: Floats, residual: Floats, tolerance: float, steps: Floats
) -> tuple[bool, float]:
    """Whether the residual is slight, by the Lagrangian along it; and `Certificate.finer`.

    It must be far below the slope a hundredth of a unit away, which fails at a kink whatever the problem's
    scale. And no much shorter step may go downhill, as one does where the units are far too large.
    """
    gate, row, size = slopes.gate, slopes.row(x), np.abs(residual).max()
    points = np.tile(x, (len(steps), 1))
    points[:, slopes.moving] -= steps[:, None] * slopes.units * residual / size
    points = gate.variables.project(points)
    rises = (gate.evaluate(points) - row) @ np.concatenate([[1.0], multipliers])
    deepest = np.nan_to_num(rises).argmin()
    if rises[deepest] < -resolution(row[0], gate.scales[0], 1e-6):
        return False, 100 * abs(steps[deepest])
    distance = np.abs((points[0] - x)[slopes.moving] / slopes.units).max()
    # The floor of a very narrow valley passes the first comparison, so the slope must be small in itself.
    small = size <= 1e-2 * abs(row[0]) + tolerance * min(gate.scales[0], 1e8)
    return small and size * distance <= tolerance * rises[0] + _EPSILON * abs(row[0]), 1.0
