"""Local solves as a search uses them: where they start, and what becomes of their ends."""

import math

import numpy as np

from hyal._arrays import Floats
from hyal._local.descent import Descent, descend
from hyal._model.contracts import violation
from hyal._search.context import Context
from hyal._search.optima import Found
from hyal._search.stopping import Tally

# How far the first step of a restart goes, as a share of the region. Long steps suit nearly linear and
# concave problems, and short ones stay in the valley of the start, so restarts take turns.
_REACHES = (0.3, 10.0, 1.0, 3.0, 0.3)
# With more optima than this, starts from anywhere seldom beat the best, and most go near it instead.
_MANY_OPTIMA = 12


class LocalSolves:
    def __init__(self, context: Context) -> None:
        self._context, self._gate = context, context.gate
        self.iterations = 0
        self.starts = 0
        self.tally = Tally()

    def start_at(self, x: Floats, reach: float, width: Floats, even: bool = False) -> Found | None:
        """Solve from x, and return the optimum reached, if any."""
        context, gate = self._context, self._gate
        context.record.permit()
        x = gate.variables.project(x)
        row = gate.evaluate(x[None])[0]
        if not np.isfinite(row).all():
            return None
        end = self._descend(x, row, width, reach, even)
        if gate.variables.has_integers and end.refined:
            end = self._step_integers(end, width)
        found = self._keep(end, width)
        context.record.add(end.x, end.row, end.certificate.multipliers if end.certificate else None, None)
        return found

    def restart(self, x: Floats | None = None) -> None:
        """Solve from the user's x; or else by turns from anywhere, the best of a few, or near the best."""
        context, turn = self._context, self.starts
        region, optima = context.explored(turn), len(context.optima.found)
        self.starts += 1
        reach, best = _REACHES[turn % len(_REACHES)], self._gate.best
        hops = (turn > 3 and turn % 3 == 2) or (optima > _MANY_OPTIMA and turn % 6 > 1)
        hops = hops and x is None and optima != 1
        if hops and best is not None:
            x = self._hop(best[0], region.width)
            reach = 10 ** context.rng.uniform(-2, -1)
        elif x is None:
            candidates = 1 if turn % 3 == 2 or turn % 6 == 3 else 64 if self._gate.compiled else 3
            x = self._choose(region.sample(context.rng, candidates) if turn else self._gate.probed()[0])
        solved = len(context.record)
        found = self.start_at(x, reach, region.width, even=turn % 3 == 1)
        if len(context.record) > solved:  # an unusable start says nothing about the optima
            self.tally.outcomes.append(math.nan if found is None else found.row[0])
            if not hops:
                self.tally.independent.append(self.tally.outcomes[-1])

    def _choose(self, points: Floats) -> Floats:
        """The point with the lowest scaled objective plus violations."""
        if len(points) == 1:
            return points[0]
        gate = self._gate
        rows = gate.evaluate(points) / gate.scales
        rows[:, 1:] = violation(rows[:, 1:], gate.equality)
        rows[~np.isfinite(rows)] = np.inf
        return points[rows.sum(axis=1).argmin()]

    def _hop(self, x: Floats, width: Floats) -> Floats:
        """A start that bets on good optima lying near each other."""
        rng, kind = self._context.rng, self._context.rng.random()
        if kind < 0.7 and len(optima := self._context.optima.ranked()) > 3:
            good = np.array([found.x for found in optima[: rng.integers(3, min(len(optima), 20) + 1)]])
            if kind < 0.35:  # the middle of a funnel
                return rng.dirichlet(np.ones(len(good))) @ good
            # The step between two neighbouring optima, which on a regular landscape leads to a third.
            steps = good[rng.integers(len(good))] - good
            lengths = np.linalg.norm(steps / width, axis=1)
            return x + rng.choice((-1, 1)) * steps[np.argsort(lengths)[rng.integers(1, 3)]]
        radius = 10 ** rng.uniform(-2, -0.7) * width
        step = np.where(self._gate.variables.integer, np.maximum(radius, 0.7), radius) * rng.standard_normal(
            len(x)
        )
        if rng.random() < 0.5:  # or a longer jump in a few variables
            step *= 3 * (rng.permutation(len(x)) < rng.integers(1, 4))
        return x + step

    def _descend(self, x: Floats, row: Floats, width: Floats, reach: float, even: bool = False) -> Descent:
        solver, optima = self._context.method.local, self._context.optima
        assert solver is not None
        end = descend(
            self._gate, solver, x, row, width, reach, even, lambda x, row: optima.interest(x, row, width)
        )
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
            return optima.add(
                Found(end.x, end.row, certificate.multipliers, certificate.residuals, end.refined), width
            )
        if (known := optima.match(end.x, end.row, width)) is not None:
            known.count += 1
        return known
