"""The active constraints at a point to first order: their multipliers, and Newton steps onto them."""

from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import bmat, identity
from scipy.sparse.linalg import splu

from hyal._arrays import Flags, Floats
from hyal._evaluation.blas import OneBlasThread
from hyal._evaluation.steps import Steps
from hyal._local.local_problem import EPSILON, NOISE_ALLOWED, ULPS, LocalProblem
from hyal._local.scaled_model import row_lengths, scaled
from hyal._model.contracts import violation

# A bound or an inequality within this many units of the point counts as active.
ACTIVE = 1e-7
# The exact fit of signed multipliers is cubic in time, so it is kept to matrices with this many entries.
_SIGNED_FIT_ENTRIES = 250_000
# Violations are reduced to this share of their tolerance, where they no longer show in f.
_RESTORED = 1e-5
_NEWTON_STEPS = 17  # where constraints touch, a step may only halve the violation
_NEWTON_GAIN = 0.5  # a Newton step that leaves more than this share of the violation is not converging
_INSET = 0.5  # the share of its rounding by which an inequality is aimed inside
_ROUNDING_MARGIN = 2.0  # a change over a few roundings of x is itself rounded, by up to this factor
_SIGN_ROUNDS = 5  # of dropping multipliers of the wrong sign; each is a fit, and few are left after these
NNLS_STEPS = 30  # for each column: ten times SciPy's default, which degenerate constraints exhaust
# Normals that are independent by less than this count as dependent: in a dense fit, and in a sparse one.
_DENSE_CUTOFF, _DAMPING = 1e-10, 1e-9
_DIFFERENCES_CUTOFF = 1e-6  # differences of dependent constraints can be independent by nearly this much


class Tangent:
    """The constraints at x to first order, each with slope 1 in units of the variables."""

    def __init__(self, problem: LocalProblem, x: Floats, row: Floats, jacobian: Any) -> None:
        units, at = problem.units, x[problem.moving]
        lengths = row_lengths(jacobian, units)
        lengths[0] = 1.0
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        matrix = scaled(jacobian, 1 / self.lengths, units)
        self.gradient = (matrix[[0]].toarray() if problem.sparse else matrix)[0]
        near = row[1:] >= -np.maximum(ACTIVE * lengths[1:], problem.tolerances)
        self.active = np.flatnonzero((problem.equality | near) & (lengths[1:] > 0))
        self.normals = matrix[1 + self.active]
        self.signed = self.active >= problem.n_eq
        self.at_lower = at - problem.lower[problem.moving] <= ACTIVE * units
        self.at_upper = problem.upper[problem.moving] - at <= ACTIVE * units
        self.inside = ~(self.at_lower | self.at_upper)

    def unheld(self, gradient: Floats) -> Floats:
        """A gradient, less what the active bounds hold."""
        held = (self.at_lower & (gradient > 0)) | (self.at_upper & (gradient < 0))
        return np.where(held, 0.0, gradient)

    def multipliers(self) -> Floats:
        """One for each constraint, in the user's units: of the right signs, and with the least residual."""
        multipliers = np.zeros(len(self.lengths) - 1)
        if len(self.active):
            with OneBlasThread():
                multipliers[self.active] = self._weights() / self.lengths[1 + self.active]
        return multipliers

    def newton_step(self, gaps: Floats) -> Floats:
        """The shortest step, in units, that lowers the active constraints by `gaps` and leaves no bound."""
        step = np.zeros(len(self.inside))
        with OneBlasThread():
            step[self.inside] = least_squares(
                self.normals[:, self.inside], -gaps / self.lengths[1 + self.active]
            )
        return step

    def compromise_step(self, gaps: Floats, tolerances: Floats) -> Floats | None:
        """A step for dependent constraints that disagree: each gives way by its share of the tolerances.

        None if they are independent, or if no step brings them all within their tolerances.
        """
        if not (isinstance(self.normals, np.ndarray) and len(self.active) and self.inside.any()):
            return None
        normals, allowed = self.normals[:, self.inside], tolerances[self.active]
        weighted = normals * (self.lengths[1 + self.active] / allowed)[:, None]
        if not (np.isfinite(weighted).all() and are_dependent(normals)):
            return None
        step = np.zeros(len(self.inside))
        with OneBlasThread():
            step[self.inside] = least_squares(weighted, -gaps / allowed, _DIFFERENCES_CUTOFF)
            return step if np.abs(weighted @ step[self.inside] + gaps / allowed).max() <= 1 else None

    def _weights(self) -> Floats:
        used = np.ones(len(self.active), bool)
        weights = self._fit(used)
        entries = len(self.inside) * (2 * len(used) + np.count_nonzero(~self.inside))
        if isinstance(self.normals, np.ndarray) and entries <= _SIGNED_FIT_ENTRIES:
            pulled = self.unheld(self.gradient + weights @ self.normals)[~self.inside].any()
            return self._fit_with_signs(weights) if pulled or (weights[self.signed] < 0).any() else weights
        for _ in range(_SIGN_ROUNDS):  # too large for that: drop the inequalities that pull the wrong way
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
        held = np.concatenate([np.flatnonzero(self.at_lower), np.flatnonzero(self.at_upper)])
        axes = np.zeros((len(held), len(self.gradient)))
        axes[np.arange(len(held)), held] = np.where(np.arange(len(held)) < self.at_lower.sum(), -1.0, 1.0)
        columns = np.vstack([self.normals, -self.normals[~self.signed], axes])
        size = np.abs(self.gradient).max()
        try:
            found = size * nnls(columns.T, -self.gradient / size, maxiter=NNLS_STEPS * len(columns))[0]
        except (RuntimeError, ValueError):  # no convergence, a singular matrix, or an overflow
            return np.where(self.signed, np.maximum(fallback, 0.0), fallback)
        weights = found[: len(self.active)]
        weights[~self.signed] -= found[len(weights) : len(weights) + np.count_nonzero(~self.signed)]
        return weights


def are_dependent(normals: Floats) -> bool:
    """Whether these rows, of length about 1, are linearly dependent as far as differences can tell."""
    if not np.isfinite(normals).all():
        return False
    with OneBlasThread():
        return bool(np.linalg.matrix_rank(normals, _DIFFERENCES_CUTOFF) < len(normals))


def least_squares(matrix: Any, wanted: Floats, cutoff: float = _DENSE_CUTOFF) -> Floats:
    """The shortest of the vectors that bring `matrix @ vector` nearest to `wanted`; 0 after an overflow."""
    rows, columns = matrix.shape
    dense = isinstance(matrix, np.ndarray)
    if not (
        rows and columns and np.isfinite(matrix if dense else matrix.data).all() and np.isfinite(wanted).all()
    ):
        return np.zeros(columns)
    try:
        if dense:
            return np.asarray(np.linalg.lstsq(matrix, wanted, rcond=cutoff)[0], float)
        system = bmat(
            [[_DAMPING * identity(rows), matrix], [matrix.T, -_DAMPING * identity(columns)]], format="csc"
        )
        return splu(system).solve(np.concatenate([wanted, np.zeros(columns)]))[rows:]
    except (RuntimeError, np.linalg.LinAlgError):
        return np.zeros(columns)


def restore(
    problem: LocalProblem, x: Floats, row: Floats, jacobian: Any = None
) -> Steps[tuple[Floats, Floats]]:
    """x and its row after Newton steps onto its active constraints, while they lessen the violation."""
    unresolved = np.minimum(problem.tolerances, NOISE_ALLOWED * problem.noise[1:])

    def excess_of(row: Floats) -> float:
        amounts = violation(row[1:], problem.equality)
        return float(((amounts > unresolved) * amounts / problem.tolerances).max(initial=0.0))

    excess = excess_of(row)
    if not excess > _RESTORED:
        return x, row
    if jacobian is None:
        jacobian = yield from problem.jacobian(x, row)
    # Aiming inside an inequality by its error lands on its feasible side.
    inset = _INSET * problem.rounding(x, jacobian)
    inset += np.maximum(2 * problem.noise[1:] - problem.tolerances, 0.0)
    stale = False
    for _ in range(_NEWTON_STEPS):
        tangent = Tangent(problem, x, row, jacobian)
        gaps = np.where(problem.equality, row[1:], np.maximum(row[1:] + inset, 0.0))[tangent.active]
        step = tangent.compromise_step(gaps, problem.tolerances) if excess > 1 else None
        moved = x.copy()
        moved[problem.moving] += (tangent.newton_step(gaps) if step is None else step) * problem.units
        moved = problem.project(moved)
        new_row = yield from problem.row(moved)
        new_excess = excess_of(new_row)
        if gained := new_excess < _NEWTON_GAIN * excess:
            x, row, excess = moved, new_row, new_excess
            if excess <= _RESTORED:
                return x, row
        elif not stale:
            break
        # Differences are costly, so they are only taken again once a step on the old ones has failed.
        if not (stale := gained and not problem.exact):
            jacobian = yield from problem.jacobian(x, row)
    if excess > 1:
        problem.widen_at(x, (yield from _confirmed_rounding(problem, x, row, jacobian)))
    return x, row


def _confirmed_rounding(problem: LocalProblem, x: Floats, row: Floats, jacobian: Any) -> Steps[Floats]:
    """The rounding of the constraints, as far as values bear it out: a failed run can inflate any slope."""
    rounding, amounts = problem.rounding(x, jacobian), violation(row[1:], problem.equality)
    violated = np.flatnonzero(amounts > problem.tolerances)
    if problem.derivatives is not None or (amounts > rounding)[violated].any():
        return rounding
    for i in violated:
        shift = ULPS * EPSILON * np.abs(x[problem.moving]) * np.sign(jacobian[1 + i])
        points = np.tile(x, (2, 1))
        points[:, problem.moving] += [shift, -shift]
        changes = np.abs((yield problem.project(points))[:, 1 + i] - row[1 + i])
        least = changes[changes > 0].min(initial=np.inf)
        rounding[i] = min(rounding[i], _ROUNDING_MARGIN * least) if least < np.inf else 0.0
    return rounding
