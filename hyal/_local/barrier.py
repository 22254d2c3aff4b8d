"""The barrier problem of the interior-point method, and its Newton steps.

With z = [x, slacks], it is: minimize f(x) - mu * sum(log(gaps)) subject to [h(x), g(x) + slacks] = 0,
where the gaps are the distances of z from its finite bounds, and slacks >= 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyal._arrays import Floats
from hyal._local.newton_system import Entries, NewtonSystem, entries
from hyal._model.contracts import LocalModel

PULL = 1e-5  # a linear term beside each logarithm, or it would push a variable away from a lone bound forever


class Point(NamedTuple):
    """An iterate. At an unusable point its numbers are NaN, which fails every test."""

    z: Floats
    gaps: Floats
    fun: float
    residual: Floats
    violation: float  # the residual's 1-norm
    repulsion: float  # what mu multiplies


class Slopes(NamedTuple):
    """First derivatives at a point."""

    gradient: Floats  # of f, by z
    jacobian: Entries  # of h and g, by x
    squares: Floats  # of the length of each of its rows


# (gradient by z, residual) -> (step in z, step in the multipliers)
Newton = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Barrier:
    """The barrier problem of one model."""

    def __init__(self, model: LocalModel) -> None:
        self.model, self.n, self.n_eq, self.m = model, model.lower.size, model.n_eq, model.n_eq + model.n_ineq
        self.size = self.n + model.n_ineq
        # Gap k is sign[k] * (z[index[k]] - bound[k]). The slacks' gaps come last.
        low, high = np.flatnonzero(model.lower > -np.inf), np.flatnonzero(model.upper < np.inf)
        self.index = np.concatenate([high, low, np.arange(self.n, self.size)])
        self.bound = np.concatenate([model.upper[high], model.lower[low], np.zeros(model.n_ineq)])
        self.sign = np.where(np.arange(self.index.size) < high.size, -1.0, 1.0)
        self.first_slack = high.size + low.size
        self.system: NewtonSystem | None = None
        self.shift = 0.0  # the last that was needed

    def start(self, x: Floats, push: float) -> Point:
        """`x` moved inside its bounds by `push`, or by less if that point is unusable."""
        lower, upper = self.model.lower, self.model.upper
        for share in (1, 1e-3, 0):
            margin = share * push * np.minimum(1, upper - lower)
            z = np.concatenate(
                [np.clip(x, lower + margin, upper - margin), np.full(self.size - self.n, push)]
            )
            point = self._point(z, np.full(self.index.size, 1e-14))
            if np.isfinite(point.fun):
                break
        return point

    def move(self, point: Point, step: Floats) -> Point:
        """The point at the end of a step that stays inside the bounds."""
        return self._point(point.z + step, point.gaps + self.gap_step(step))

    def _point(self, z: Floats, expected_gaps: Floats) -> Point:
        n, n_eq = self.n, self.n_eq
        z[:n] = np.minimum(np.maximum(z[:n], self.model.lower), self.model.upper)
        values = self.model.values(z[:n].copy())
        z[n:] = np.maximum(z[n:], -values[1 + n_eq :])  # this lowers the violation and the barrier alike
        residual = values[1:].copy()
        residual[n_eq:] += z[n:]
        # A gap too small for z to resolve is carried along instead, so it never becomes 0.
        gaps = self.sign * (z[self.index] - self.bound)
        gaps = np.where(gaps > 1e-11 * np.abs(self.bound), gaps, expected_gaps)
        return Point(z, gaps, values[0], residual, np.abs(residual).sum(), (PULL * gaps - np.log(gaps)).sum())

    def gap_step(self, step: Floats) -> Floats:
        """How a step in z changes the gaps."""
        return self.sign * step[self.index]

    def spread(self, by_gap: Floats) -> Floats:
        """Sums, for each entry of z, over its gaps."""
        return np.bincount(self.index, by_gap, self.size).astype(float, copy=False)

    def repulsion_gradient(self, point: Point) -> Floats:
        """The gradient of `point.repulsion`."""
        return self.spread(self.sign * (PULL - 1 / point.gaps))

    def slopes(self, point: Point) -> Slopes:
        """Ask the model for its Jacobian."""
        matrix = self.model.sparse_jacobian(point.z[: self.n].copy())
        gradient, jacobian, end = np.zeros(self.size), entries(matrix, 1), matrix.indptr[1]
        gradient[matrix.indices[:end]] = matrix.data[:end]
        return Slopes(gradient, jacobian, np.bincount(jacobian.rows, jacobian.data**2, self.m).astype(float))

    def pull(self, slopes: Slopes, multipliers: Floats) -> Floats:
        """The gradient of `multipliers @ residual`."""
        rows, columns, data = slopes.jacobian
        return np.concatenate(
            [np.bincount(columns, data * multipliers[rows], self.n), multipliers[self.n_eq :]]
        )

    def newton(self, hessian: Entries, slopes: Slopes, stiffness: Floats, softness: Floats) -> Newton | None:
        """Steps for the curvature `hessian + diag(stiffness)`, with `softness * dy` left of the residual."""
        n, n_eq, slack_stiffness = self.n, self.n_eq, stiffness[self.n :]
        solve = self._system(hessian, slopes).factor(
            hessian.data, slopes.jacobian.data, stiffness[:n], self._dual(stiffness, softness)
        )
        if solve is None:
            return None

        def steps(gradient: Floats, residual: Floats) -> tuple[Floats, Floats]:
            right = -np.concatenate([gradient[:n], residual])
            right[n + n_eq :] += gradient[n:] / slack_stiffness
            found = solve(right)
            return np.concatenate([found[:n], -(gradient[n:] + found[n + n_eq :]) / slack_stiffness]), found[
                n:
            ]

        return steps

    def descending(
        self, hessian: Entries, slopes: Slopes, stiffness: Floats, gradient: Floats
    ) -> Newton | None:
        """Newton steps, with the Hessian shifted until it is positive definite along the constraints."""
        # A little softness keeps the system regular when the constraints' gradients are dependent.
        softness = 1e-13 * np.where(slopes.squares > 0, slopes.squares, 1)
        shift, shifted = 0.0, stiffness.copy()
        while shift < 1e30:
            shifted[: self.n] = stiffness[: self.n] + shift
            if self._convex(hessian, slopes, shifted) and (
                steps := self.newton(hessian, slopes, shifted, softness)
            ):
                # That test is blind to slight curvature, so measure it along the step that lowers f.
                along = steps(gradient, np.zeros(self.m))[0]
                noise = 1e-14 * (np.abs(gradient) @ np.abs(along))
                if 1e-22 * (along[: self.n] @ along[: self.n]) <= noise - gradient @ along < np.inf:
                    self.shift = shift or self.shift
                    return steps
            if shift == 0:
                shift = max(self.shift / 3, 1e-20) if self.shift else 1e-4
            else:
                shift *= 6 if self.shift else 30
        return None

    def _convex(self, hessian: Entries, slopes: Slopes, stiffness: Floats) -> bool:
        """Whether the curvature along the constraints is positive, to a millionth of the largest."""
        rows, columns, data = hessian
        dominance = np.bincount(rows, np.where(rows == columns, data, -np.abs(data)), self.n)
        if (dominance + stiffness[: self.n]).min() >= 0:  # Gershgorin's discs settle it
            return True
        largest = np.abs(data).max()
        dual = self._dual(stiffness, 1e-9 / largest * np.where(slopes.squares > 0, slopes.squares, 1))
        primal = stiffness[: self.n] + 1e-6 * largest
        return self._system(hessian, slopes).convex(data, slopes.jacobian.data, primal, dual)

    def _dual(self, stiffness: Floats, softness: Floats) -> Floats:
        """The lower diagonal, once the slacks are eliminated."""
        return softness + np.concatenate([np.zeros(self.n_eq), 1 / stiffness[self.n :]])

    def _system(self, hessian: Entries, slopes: Slopes) -> NewtonSystem:
        if self.system is None or not self.system.fits(hessian):
            self.system = NewtonSystem(self.n, self.m, hessian, slopes.jacobian)
        return self.system


def longest_step(values: Floats, step: Floats, share: float) -> float:
    """The largest length up to 1 that takes at most `share` of each positive value."""
    return share / max(share, (-step / values).max(initial=0))
