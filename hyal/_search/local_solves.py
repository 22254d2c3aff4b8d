"""Local solves as a search uses them: where they start, and what becomes of their ends."""

import math

import numpy as np

from hyal._arrays import Floats
from hyal._local.descent import Descent, descend
from hyal._search.context import Context
from hyal._search.optima import Found
from hyal._search.stopping import Tally

# How far the first step goes from a start that is nowhere in particular, as a share of the region.
_FAR_REACH = 0.2


class LocalSolves:
    def __init__(self, context: Context) -> None:
        self._context, self._gate = context, context.gate
        self.iterations = 0
        self.starts = 0
        self.tally = Tally()

    def start_at(self, x: Floats, reach: float = _FAR_REACH, width: Floats | None = None) -> Found | None:
        """Solve from x, and return the optimum reached, if any."""
        context, gate = self._context, self._gate
        context.record.permit()
        x = gate.variables.project(x)
        row = gate.evaluate(x[None])[0]
        if not np.isfinite(row).all():
            return None
        width = context.region.width if width is None else width
        end = self._descend(x, row, width, reach)
        if gate.variables.has_integers and end.refined:
            end = self._step_integers(end, width)
        found = self._keep(end, width)
        context.record.add(end.x, end.row, end.certificate and end.certificate.multipliers, None)
        return found

    def restart(self, x: Floats | None = None) -> None:
        """Solve from the user's x; or else by turns from anywhere, the best of a few, or near the best."""
        context, turn = self._context, self.starts
        region = context.explored(turn)
        self.starts += 1
        reach = _FAR_REACH
        best = self._gate.best
        if x is None and turn % 3 == 2 and best is not None and self._rugged():
            reach = 10 ** context.rng.uniform(-2, -0.7)
            x = self._hop(best[0], reach * region.width)
        elif x is None:
            x = self._choose(region.sample(context.rng, self._candidates(turn)))
        solved = len(context.record)
        found = self.start_at(x, reach, region.width)
        if len(context.record) > solved:  # an unusable start says nothing about the optima
            self.tally.outcomes.append(math.nan if found is None else found.row[0])

    def _rugged(self) -> bool:
        return len(self._context.optima.found) != 1

    def _candidates(self, turn: int) -> int:
        if turn % 3 == 0:
            return 1
        return 64 if self._gate.compiled else 4

    def _choose(self, points: Floats) -> Floats:
        """The point with the lowest scaled objective plus violations."""
        if len(points) == 1:
            return points[0]
        gate = self._gate
        rows = gate.evaluate(points) / gate.scales
        rows[:, 1:] = np.where(gate.equality, np.abs(rows[:, 1:]), np.maximum(rows[:, 1:], 0.0))
        rows[~np.isfinite(rows)] = np.inf
        return points[rows.sum(axis=1).argmin()]

    def _hop(self, x: Floats, radius: Floats) -> Floats:
        rng, integer = self._context.rng, self._gate.variables.integer
        step = np.where(integer, np.maximum(radius, 0.7), radius) * rng.standard_normal(len(x))
        if rng.random() < 0.5:  # or a longer jump in a few variables
            step *= 3 * (rng.permutation(len(x)) < rng.integers(1, 4))
        return x + step

    def _descend(self, x: Floats, row: Floats, width: Floats, reach: float) -> Descent:
        solver, optima = self._context.method.local, self._context.optima
        assert solver is not None
        end = descend(self._gate, solver, x, row, width, reach, lambda x, row: optima.interest(x, row, width))
        self.iterations += end.iterations + 5
        return end

    def _step_integers(self, end: Descent, width: Floats) -> Descent:
        """Move one integer by one and solve for the rest again, for as long as any such move gains."""
        gate, optima = self._gate, self._context.optima
        moves = [(j, step) for j in np.flatnonzero(gate.variables.integer) for step in (1, -1)]
        turn = failures = 0
        while failures < len(moves):
            j, step = moves[turn % len(moves)]
            x = end.x.copy()
            x[j] += step
            score = optima.score(end.row)
            if gate.variables.lower[j] <= x[j] <= gate.variables.upper[j]:
                row = gate.evaluate(x[None])[0]
                other = self._descend(x, row, width, 0.05) if np.isfinite(row).all() else end
                if other.refined and optima.score(other.row) < score - optima.margin(score):
                    end, failures = other, 0
                    continue
            turn, failures = turn + 1, failures + 1
        return end

    def _keep(self, end: Descent, width: Floats) -> Found | None:
        optima, certificate = self._context.optima, end.certificate
        if optima.score(end.row) == math.inf:
            return None
        if certificate is not None and certificate.passed:
            return optima.add(Found(end.x, end.row, certificate.multipliers, certificate.residuals, end.refined), width)
        if (known := optima.match(end.x, end.row, width)) is not None:
            known.count += 1
        return known
