"""A primal-dual interior-point method for large sparse problems, after Wächter and Biegler (2006)."""

import numpy as np

from hyal._arrays import Floats
from hyal._local.barrier import Barrier, Point, Slopes
from hyal._local.line_search import Filter, advance_duals
from hyal._local.newton_system import Entries, entries
from hyal._local.quasi_newton import DampedBFGS
from hyal._model.contracts import LocalModel
from hyal._registry.settings import Settings, count, positive

PATIENCE = 30  # iterations without progress
MAX_SHORT_STEPS = 8  # in a row, before the steps count as stuck
MAX_RESTORATIONS = 10
RESOLUTION = 1e-14  # a step below this is rounding
FAR = 1e20  # an iterate beyond this is running away


class InteriorPoint(Settings):
    """Interior-point steps on sparse derivatives, for large problems.

    Args:
        tolerance: on the scaled KKT error. Unset, 1e-10 with exact derivatives and 1e-7 without.
        barrier: the barrier's first weight, mu, over the objective's slope. Less stays nearer the start.
        max_iterations: the most Newton steps in one solve.
    """

    tolerance: float | None = positive(None)
    barrier: float = positive(1e-3)
    max_iterations: int = count(1000)

    def solve(self, model: LocalModel, x: Floats) -> Floats:
        """The point reached from `x`: a KKT point, or the last before progress stopped."""
        barrier = Barrier(model)
        # Overflow is expected on the way, and is caught by tests on the results.
        with np.errstate(all="ignore"):
            first = barrier.start(x, min(10 * self.barrier, 1e-2))
            if not np.isfinite(first.fun):
                return x
            run = _Run(barrier, first, self.barrier, self.tolerance or (1e-10 if model.exact else 1e-7))
            for _ in range(self.max_iterations):
                if run.finished() or not run.advance():
                    break
        return run.point.z[: barrier.n]


class _Run:
    """The state of one solve. `duals` belong to the gaps; a slack's is its inequality's multiplier."""

    duals: Floats

    def __init__(self, barrier: Barrier, point: Point, mu: float, tolerance: float) -> None:
        self.barrier, self.tolerance, self.least_mu = barrier, tolerance, 1e-5 * tolerance
        self.filter = Filter(barrier, point)
        self.estimate: DampedBFGS | None = None
        slopes = barrier.slopes(point)
        steepness = max(np.abs(slopes.gradient).max(), 1e-3)
        # Far from the constraints there is no basin to stay in, and a larger mu keeps clear of the bounds.
        remoteness = np.clip(100 * np.abs(point.residual).max(initial=0), 1, 30)
        self.first_mu, self.restorations = mu * steepness * remoteness, 0
        self._set_mu(self.first_mu)
        self._begin(point, slopes)
        # Duals that could balance the gradient keep the first steps from running far past the bounds.
        self.duals = np.maximum(self.duals, steepness)

    def _set_mu(self, mu: float) -> None:
        self.filter.restart(max(mu, self.least_mu))
        self.records, self.idle, self.short_steps = np.full(3, np.inf), 0, 0

    def _lower_mu(self) -> None:
        self._set_mu(min(0.2 * self.filter.mu, self.filter.mu**1.5))

    def _begin(self, point: Point, slopes: Slopes) -> None:
        self.point, self.slopes = point, slopes
        self.duals, self.eq_multipliers = self.filter.mu / point.gaps, np.zeros(self.barrier.n_eq)
        self.short_steps, self.barrier.shift, self.filter.damping = 0, 0.0, 0.0

    def _multipliers(self) -> Floats:
        return np.concatenate([self.eq_multipliers, self.duals[self.barrier.first_slack :]])

    def finished(self) -> bool:
        """Lower mu while its problem is solved, and say whether the run has converged or stalled."""
        barrier, point, multipliers = self.barrier, self.point, self._multipliers()
        self.pull = barrier.pull(self.slopes, multipliers)
        stationarity = self.slopes.gradient + self.pull - barrier.spread(barrier.sign * self.duals)
        scale = max(
            1, 0.01 * (np.abs(multipliers).sum() + self.duals.sum()) / max(1, barrier.m + self.duals.size)
        )
        error = max(np.abs(stationarity).max() / scale, np.abs(point.residual).max(initial=0))
        products = self.duals * point.gaps
        while self.filter.mu > self.least_mu:
            if max(error, np.abs(products - self.filter.mu).max(initial=0) / scale) > 10 * self.filter.mu:
                break
            self._lower_mu()
        if error <= self.tolerance and products.max(initial=0) <= 10 * self.least_mu * scale:
            return True
        value = self.filter.value(point)
        now = np.array([error, max(point.violation, self.tolerance), value])
        better = now + np.array([0.1 * now[0], 0.1 * now[1], 1e-9 * max(1, abs(value))]) < self.records
        self.records, self.idle = np.where(better, now, self.records), 0 if better.any() else self.idle + 1
        return self.idle > PATIENCE or not np.abs(point.z).max() < FAR

    def _hessian(self) -> Entries:
        if self.estimate is None:
            weights = np.concatenate([[1.0], self._multipliers()])
            exact = self.barrier.model.hessian(self.point.z[: self.barrier.n].copy(), weights)
            if exact is not None:
                found = entries(exact.tocsr())
                return found._replace(data=np.where(np.isfinite(found.data), found.data, 0))
            self.estimate = DampedBFGS(self.barrier.n)
        return self.estimate.entries()

    def advance(self) -> bool:
        """Take one step, or say that there is none."""
        barrier, point, slopes, mu = self.barrier, self.point, self.slopes, self.filter.mu
        hessian = self._hessian()
        if self.short_steps >= MAX_SHORT_STEPS:
            return self._recover(hessian)
        objective_gradient = slopes.gradient + mu * barrier.repulsion_gradient(point)
        gradient = objective_gradient + self.pull
        stiffness = barrier.spread(self.duals / point.gaps)
        stiffness[: barrier.n] += self.filter.damping
        newton = barrier.descending(hessian, slopes, stiffness, gradient)
        if newton is None or not (found := self.filter.search(point, newton, gradient, objective_gradient)):
            return self._recover(hessian)
        self.point, step, change, length = found
        if np.abs((self.point.z - point.z) / (1 + np.abs(point.z))).max() < RESOLUTION:
            self.short_steps += MAX_SHORT_STEPS // 2
        elif length < 0.02 and point.violation > self.filter.small:
            self.short_steps += 1
        else:
            self.short_steps = 0
        self.duals = advance_duals(
            self.duals, mu, point, self.point, barrier.gap_step(step), self.filter.share
        )
        self.eq_multipliers = self.eq_multipliers + length * change[: barrier.n_eq]
        self.slopes = barrier.slopes(self.point)
        if self.estimate is not None:
            multipliers = self._multipliers()
            before, after = (at.gradient + barrier.pull(at, multipliers) for at in (slopes, self.slopes))
            self.estimate.update((self.point.z - point.z)[: barrier.n], (after - before)[: barrier.n])
        return True

    def _recover(self, hessian: Entries) -> bool:
        """After a failed step: restore feasibility, or else go on to a smaller mu."""
        if np.abs(self.point.residual).max(initial=0) > 10 * self.tolerance:
            self.restorations += 1
            if self.restorations > MAX_RESTORATIONS or not (
                restored := self.filter.restore(self.point, hessian)
            ):
                return False
            # A mu far below the violation would jam the next steps against the bounds again.
            mu = max(self.filter.mu, min(self.first_mu, restored.violation))
            if mu > self.filter.mu or not self.filter.allows(restored):
                self._set_mu(mu)
            self._begin(restored, self.barrier.slopes(restored))
        elif self.filter.mu > self.least_mu:
            self._lower_mu()
            return True
        else:
            return False
        if self.estimate is not None:
            self.estimate.reset()
        return True
