"""The distinct feasible points where searches have converged."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate
from hyal._evaluation.scales import resolution
from hyal._local.descent import Interest
from hyal._model.result import KKT
from hyal._model.variables import nearby

MAX_KEPT = 500


@dataclass(eq=False)
class Found:
    x: Floats
    row: Floats
    multipliers: Floats
    residuals: KKT | None  # None where a population settled
    final: bool  # converged to full accuracy, so fit to be called a success
    count: int = 1


class Optima:
    def __init__(self, gate: Gate, tol: float) -> None:
        self._gate, self._tol = gate, tol
        self.found: list[Found] = []
        self.best: Found | None = None  # among the final ones
        self._points = np.empty((0, gate.variables.size))

    def score(self, row: Floats) -> float:
        """The referee's score, or inf if the row is infeasible."""
        excess, score = self._gate.referee.judge(row)
        return np.inf if excess else score

    def margin(self, score: float) -> float:
        """Scores closer than this are the same value."""
        return resolution(score, self._gate.scales[0], max(self._tol, 1e-8))

    def gap(self, score: float) -> float:
        """Optima whose values are further apart than this differ by more than a search's inaccuracy."""
        return resolution(score, self._gate.scales[0], max(self._tol, 1e-6)) + 1e-13 * abs(score)

    def near(self, x: Floats, reach: Floats) -> list[Found]:
        """Those within `reach` of x in every variable."""
        return [self.found[i] for i in np.flatnonzero((np.abs(self._points - x) <= reach).all(axis=1))]

    def match(self, x: Floats, row: Floats, width: Floats) -> Found | None:
        """The optimum that this point is, to the accuracy of a quick local solve."""
        for found in self.near(x, np.where(self._gate.variables.integer, 0.0, nearby(x, 1e-3 * width))):
            if abs(row[0] - found.row[0]) <= 100 * self.gap(row[0]):
                return found
        return None

    def interest(self, x: Floats, row: Floats, width: Floats) -> Interest:
        """What the end of a quick local solve is worth."""
        if self.best is None:
            return Interest.PROMISING
        score, best = self.score(row), self.score(self.best.row)
        if score < best - self.margin(best):
            return Interest.PROMISING
        if self.match(x, row, width) is not None:
            return Interest.KNOWN
        close = self.margin(best) < score - best < 1e-7 * self._gate.scales[0]
        return Interest.PROMISING if close else Interest.NEW

    def explains(self, x: Floats, row: Floats, width: Floats) -> bool:
        """Whether a point is no better than the best optimum, but for the inaccuracy of that."""
        if self.best is None:
            return False
        allowed = self.gap if self.touches(x, width) else self.margin
        return self.score(self.best.row) - self.score(row) <= allowed(row[0])

    def touches(self, x: Floats, width: Floats) -> bool:
        """Whether x is at the best optimum, to the accuracy of a converged search."""
        return self.best is not None and bool((np.abs(x - self.best.x) <= nearby(x, 1e-5 * width)).all())

    def add(self, new: Found, width: Floats) -> Found:
        """Keep a converged point, or count it towards the optimum that it is."""
        kept = self.match(new.x, new.row, width)
        if kept is None:
            kept = new
            self.found.append(new)
        else:
            kept.count += 1
            if self._improves(new, kept):
                new.count = kept.count
                vars(kept).update(vars(new))
        if kept.final and (self.best in (None, kept) or self.score(kept.row) < self.score(self.best.row)):
            self.best = kept
            self._gate.price(kept.multipliers)
        if len(self.found) > MAX_KEPT:
            self.found = [
                found for i, found in enumerate(self.ranked()) if i < MAX_KEPT // 2 or found is self.best
            ]
        self._points = np.array([found.x for found in self.found])
        return kept

    def _improves(self, new: Found, old: Found) -> bool:
        if new.final != old.final:
            return new.final
        gain = self.score(old.row) - self.score(new.row)
        if (new.residuals is None) == (old.residuals is None):
            return gain > 0
        # A KKT point has the better multipliers, so it stands unless a population clearly beats it.
        return gain > self.margin(old.row[0]) * (1 if new.residuals is None else -1)

    def ranked(self) -> list[Found]:
        """Best first."""
        return sorted(self.found, key=lambda found: self.score(found.row))
