"""The distinct feasible points where searches have converged, and the one definition of "the same"."""

import bisect
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.scales import Scales, resolution
from hyal._kernels.coordinates import is_within
from hyal._local.outcome import Known, LocalEnd
from hyal._model.contracts import violation
from hyal._model.variables import Variables, nearby

MAX_KEPT = 500
# Relative changes in f: the least that a refined solve resolves, and the least that any search does.
_MARGIN, _GAP = 1e-8, 1e-6
# A quick local solve ends within this share of the region, and this many gaps, of its optimum.
_SAME_SHARE, _SAME_GAPS = 1e-3, 100
# A converged search ends within this share.
_TOUCHING_SHARE = 1e-5
# The luckiest of thousands of noisy samples lies about four deviations below the true value, and the measure
# of a deviation may be a third too low.
LUCKY_DEVIATIONS = 6


@dataclass(eq=False)
class Found:
    """An optimum: the best end that reached it, and how many searches did."""

    end: LocalEnd
    score: float  # f, plus each violation at twice its multiplier
    reach: Floats  # how far from it, in each variable, a quick solve may end
    count: int = 1
    runs: int = 0  # evolutionary runs among them
    solves: int = 0  # local solves among them that did not start near a known optimum


class Optima:
    """Kept in rising order of score.

    Attributes:
        best: the best of those that are certified.
    """

    def __init__(self, variables: Variables, equality: np.ndarray, scales: Scales, tol: float) -> None:
        self._variables, self._equality, self._tol = variables, equality, tol
        self.found: list[Found] = []
        self.best: Found | None = None
        self._scores: list[float] = []
        self.rescale(scales)

    def rescale(self, scales: Scales) -> None:
        """Compare by these scales from now on."""
        self._spread, self._luck = float(scales.spreads[0]), 0.0
        if scales.noisy:  # a lucky constraint lets f fall by its multiplier times the luck
            multipliers = None if self.best is None else self.best.end.multipliers
            priced = 0.0 if multipliers is None else np.nansum(np.abs(multipliers) * scales.noise[1:])
            self._luck = LUCKY_DEVIATIONS * float(scales.noise[0] + priced)
        self._known: Known | None = None
        self._variety: int | None = None

    def margin(self, score: float) -> float:
        """Scores closer than this are the same value."""
        return resolution(score, self._spread, max(self._tol, _MARGIN)) + self._luck

    def gap(self, score: float) -> float:
        """Optima whose values are further apart than this differ by more than a search's inaccuracy."""
        return resolution(score, self._spread, max(self._tol, _GAP)) + 1e-13 * abs(score) + self._luck

    @property
    def known(self) -> Known:
        """What a local solve is told."""
        if self._known is None:
            points = np.array([found.end.x for found in self.found]).reshape(-1, self._variables.size)
            cutoff = math.inf if self.best is None else self.best.score - self.margin(self.best.score)
            cutoff += self._luck  # a local solve judges the noise for itself
            self._known = Known(points, np.array(self._scores), cutoff)
        return self._known

    @property
    def variety(self) -> int:
        """The number of different values among them."""
        if self._variety is None:
            steps = sum(high - low > self.gap(low) for low, high in pairwise(self._scores))
            self._variety = steps + bool(self._scores)
        return self._variety

    def at_best_value(self) -> list[Found]:
        """The best, and those that tie with it, such as its mirror images."""
        return [] if self.best is None else self._within(self.best.score, self.gap(self.best.score))

    def match(self, x: Floats, f: float) -> Found | None:
        """The optimum that this point is, to the accuracy of a quick local solve."""
        for found in self._within(f, _SAME_GAPS * self.gap(f)):
            if is_within(x, found.end.x, found.reach):
                return found
        return None

    def touches(self, x: Floats, width: Floats) -> bool:
        """Whether x is at the best optimum, to the accuracy of a converged search."""
        if self.best is None:
            return False
        return is_within(x, self.best.end.x, nearby(x, _TOUCHING_SHARE * width))

    def explains(self, x: Floats, score: float, width: Floats) -> bool:
        """Whether a point is no better than the best optimum, but for the inaccuracy of that."""
        if self.best is None:
            return False
        lead = self.best.score - score
        return lead <= self.margin(score) or (lead <= self.gap(score) and self.touches(x, width))

    def add(self, end: LocalEnd, width: Floats) -> Found:
        """Keep a stationary end, or count it towards the optimum that it is."""
        kept = self.match(end.x, float(end.row[0]))
        if kept is not None:
            kept.count += 1
            if not end.certified:
                return kept
        score = self.score(end)
        if kept is None:
            reach = np.where(self._variables.integer, 0.0, nearby(end.x, _SAME_SHARE * width))
            kept = Found(end, score, reach)
        elif self._improves(end, score, kept):
            position = self.found.index(kept)
            del self.found[position], self._scores[position]
            kept.end, kept.score = end, score
        else:
            return kept
        position = bisect.bisect_right(self._scores, score)
        self.found.insert(position, kept)
        self._scores.insert(position, score)
        if end.certified and (self.best is None or score < self.best.score):
            self.best = kept
        if len(self.found) > MAX_KEPT:
            position = -2 if self.found[-1] is self.best else -1
            del self.found[position], self._scores[position]
        self._known = self._variety = None
        return kept

    def _within(self, score: float, distance: float) -> list[Found]:
        first = bisect.bisect_left(self._scores, score - distance)
        return self.found[first : bisect.bisect_right(self._scores, score + distance)]

    def score(self, end: LocalEnd) -> float:
        """What ends are compared by. Under noise it is the value of a regression, which luck moves less."""
        if end.smoothed is not None:
            return end.smoothed[0] + end.smoothed[1]  # or the least certain end would often win
        if end.multipliers is None or not len(self._equality):
            return float(end.row[0])
        charge = 2 * float(np.add.reduce(np.abs(end.multipliers) * violation(end.row[1:], self._equality)))
        return float(end.row[0]) + (charge if math.isfinite(charge) else 0.0)

    def _improves(self, new: LocalEnd, score: float, old: Found) -> bool:
        if new.certified != old.end.certified:
            return new.certified
        gain = old.score - score
        if (new.residuals is None) == (old.end.residuals is None):
            return gain > 0
        # A KKT point has the better multipliers, so it stands unless a population clearly beats it.
        return gain > self.margin(old.score) * (1 if new.residuals is None else -1)
