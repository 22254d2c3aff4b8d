"""How the interior-point method makes progress: a filter line search, and restoration where it fails.

The rules are those of Wächter and Biegler (2006). Restoration differs: it is Levenberg-Marquardt.
"""

import numpy as np

from hyal._arrays import Floats
from hyal._local.barrier import Barrier, Newton, Point, longest_step
from hyal._local.newton_system import Entries


class Filter:
    """Accepts a point that improves, in violation or barrier value, on each point remembered."""

    def __init__(self, barrier: Barrier, first: Point) -> None:
        self.barrier = barrier
        self.small, self.large = 1e-4 * max(1, first.violation), 1e2 * max(1, first.violation)
        self.noise = 1e-14 * barrier.m
        self.damping = 0.0  # curvature to add, so that the next step is about as long as the last was cut to
        self.restart(0.0)

    def restart(self, mu: float) -> None:
        """Begin on the barrier problem with this weight."""
        self.mu, self.share = mu, 1 - min(max(mu, 1e-8), 0.01)
        self.corners = [(self.large, -np.inf)]

    def value(self, point: Point) -> float:
        """The barrier problem's objective."""
        return point.fun + self.mu * point.repulsion

    def remember(self, point: Point) -> None:
        """Bar the way back to `point`."""
        self.corners.append(
            (max((1 - 1e-5) * point.violation, self.noise), self.value(point) - 1e-8 * point.violation)
        )

    def allows(self, point: Point) -> bool:
        """Whether no remembered point is better in both ways."""
        value = self.value(point)
        return all(point.violation <= violation or value <= bar for violation, bar in self.corners)

    def search(
        self, point: Point, newton: Newton, gradient: Floats, objective_gradient: Floats
    ) -> tuple[Point, Floats, Floats, float] | None:
        """The next point, the full steps in z and the multipliers, and the length taken. None if stuck."""
        barrier = self.barrier
        step, change = newton(gradient, point.residual)
        slope, square = float(objective_gradient @ step), float(step @ step)
        if not np.isfinite(slope):
            return None
        length = first = longest_step(point.gaps, barrier.gap_step(step), self.share)
        shortest = 1e-12 / max(np.abs(step / (1 + np.abs(point.z))).max(), 1e-12)
        self.damping *= 0.1
        while True:
            trial = barrier.move(point, length * step)
            if self._accept(point, trial, slope, length):
                # Damping shortens only a step along the constraints, not one towards them.
                if length < 0.3 * first and square > max(1e4 * np.sum(point.residual**2), 1e-8):
                    self.damping = max(-slope, 0) / (length * square)
                return trial, step, change, length
            if length == first and trial.violation > max(point.violation, self.noise):
                # Second-order corrections, for a good step that curved constraints spoil.
                residual, reach = point.residual, length
                for _ in range(3):
                    residual, before = reach * residual + trial.residual, trial.violation
                    bent, bent_change = newton(gradient, residual)
                    if not np.isfinite(bent).all():
                        break
                    reach = longest_step(point.gaps, barrier.gap_step(bent), self.share)
                    trial = barrier.move(point, reach * bent)
                    if self._accept(point, trial, slope, length):
                        return trial, bent, bent_change, reach
                    if not trial.violation < 0.9 * before:
                        break
            length *= 0.5 if length > 0.1 * first else 0.2
            if length < max(shortest, 1e-4 * first if point.violation > self.small else 0):
                return None

    def _accept(self, point: Point, trial: Point, slope: float, length: float) -> bool:
        if not self.allows(trial):
            return False
        gain = self.value(point) - self.value(trial) + 2e-15 * max(1, abs(self.value(point)))
        if point.violation <= self.small and slope < 0 and length * (-slope) ** 2.3 > point.violation**1.1:
            return gain >= -1e-4 * length * slope
        if trial.violation < (1 - 1e-5) * point.violation or gain >= 1e-8 * point.violation:
            self.remember(point)
            return True
        return False

    def restore(self, point: Point, hessian: Entries) -> Point | None:
        """A point of far less violation, or None if the violation is near a local minimum above zero."""
        barrier = self.barrier
        self.remember(point)
        goal, flat = 0.1 * point.violation, hessian._replace(data=np.zeros(hessian.data.size))
        mu, damping, duals, squares = np.inf, 1e-2, None, [np.inf] * 8
        for _ in range(200):
            squares.append(np.sum(point.residual**2))
            if squares[-1] > 0.97 * squares[-9]:
                break
            mu = min(mu, 1e-2 * squares[-1] / max(1, point.gaps.size))
            duals = mu / point.gaps if duals is None else duals
            slopes, repulsion = barrier.slopes(point), mu * barrier.repulsion_gradient(point)
            stiffness = barrier.spread(duals / point.gaps) + damping * squares[-1] ** 0.5
            if (newton := barrier.newton(flat, slopes, stiffness, np.ones(barrier.m))) is None:
                break
            step = newton(repulsion, point.residual)[0]
            slope, gap_step = (
                (repulsion + barrier.pull(slopes, point.residual)) @ step,
                barrier.gap_step(step),
            )
            if not -np.inf < slope < 0:
                break
            first = longest_step(point.gaps, gap_step, 0.99)
            for length in first * 0.3 ** np.arange(12):
                trial = barrier.move(point, length * step)
                gain = (squares[-1] - trial.residual @ trial.residual) / 2 + mu * (
                    point.repulsion - trial.repulsion
                )
                if gain >= -0.1 * length * slope:
                    break
            else:
                break
            damping *= 0.2 if length == first else 2 * first / length
            duals, point = advance_duals(duals, mu, point, trial, gap_step, 0.99), trial
            if point.violation <= goal and (self.allows(point) or point.violation <= 1e-3 * goal):
                return point
        return point if point.violation <= 5 * goal else None


def advance_duals(
    duals: Floats, mu: float, point: Point, new: Point, gap_step: Floats, share: float
) -> Floats:
    """A Newton step on `duals * gaps = mu`, kept positive and within reach of that equation."""
    step = (mu - duals * gap_step) / point.gaps - duals
    central = mu / new.gaps
    return np.minimum(
        np.maximum(duals + longest_step(duals, step, share) * step, 1e-10 * central), 1e10 * central
    )
