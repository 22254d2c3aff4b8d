"""What a run has found: the incumbent, the local optima, and the best point that it was given."""

import math

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.scales import Scales
from hyal._kernels.dispatch import kernels
from hyal._local.outcome import LocalEnd
from hyal._model.contracts import violation
from hyal._model.variables import Variables
from hyal._search.optima import Found, Optima

# Until multipliers are known, a violation is priced at this many times its scaled size.
_FIRST_PRICE = 100.0

Point = tuple[Floats, Floats]  # x and its row


class Archive:
    """`_kernels/referee.pxi` has the one definition of "better": a lower (excess, score).

    Attributes:
        adopted: the best of the points that no activity asked for: another run's, or a user's own.
    """

    def __init__(
        self, variables: Variables, equality: Flags, scales: Scales, tol: float, target: float
    ) -> None:
        self._variables, self._equality, self._scales = variables, equality, scales
        self._leading: LocalEnd | None = None  # the best feasible end under noise
        self.optima = Optima(variables, equality, scales, tol)
        self.adopted: Point | None = None
        self.referee = kernels.Referee(variables.size, int(equality.sum()), scales.tolerances, self._prices())
        self.referee.target = target
        self.offer = self.referee.offer

    def rescale(self, scales: Scales) -> None:
        """Judge by these scales from now on."""
        self._scales = scales
        self.optima.rescale(scales)
        self.referee.rule(scales.tolerances, self._prices())

    @property
    def standing(self) -> tuple[float, float]:
        """(excess, score) of the incumbent. The excess is 0 if it is feasible, and inf if there is none."""
        standing, optimum = self.referee.standing, self.optima.best
        return standing if optimum is None else min(standing, (0.0, optimum.score))

    @property
    def feasible(self) -> bool:
        """Whether the incumbent is."""
        return self.standing[0] == 0

    @property
    def incumbent(self) -> Point | None:
        """The best point. An optimum competes under the tolerances that were measured at it."""
        optimum = self.optima.best
        if optimum is not None and (0.0, optimum.score) < self.referee.standing:
            return optimum.end.x, optimum.end.row
        point = self.referee.point
        return point and (self._variables.project(point[0]), point[1])

    @property
    def best_end(self) -> LocalEnd | None:
        """The best optimum's end; or, under noise, one that is clearly better though it has not converged."""
        best, leading = self.optima.best, self._leading
        if best is None or leading is None:
            return leading if best is None else best.end
        return (
            leading if self.optima.score(leading) < best.score - self.optima.margin(best.score) else best.end
        )

    @property
    def best_value(self) -> float:
        """f at the incumbent if that is feasible, and else NaN."""
        optimum, standing = self.optima.best, self.referee.standing
        if optimum is not None and (0.0, optimum.score) < standing:
            return float(optimum.end.row[0])
        return math.nan if standing[0] else self.referee.value

    def score(self, row: Floats) -> float:
        """The referee's score, or inf if the row is infeasible."""
        excess, score = self.referee.judge(row)
        return math.inf if excess else score

    def unexplained(self, width: Floats) -> Floats | None:
        """The incumbent, if no search has converged on it."""
        point = self.incumbent
        return None if point is None or self.optima.explains(point[0], self.standing[1], width) else point[0]

    def adopt(self, points: Floats, rows: Floats) -> None:
        """Take points that no activity asked for."""
        self.offer(points, rows)
        best = self.referee.best_of(rows)
        rival = (math.inf, math.inf) if self.adopted is None else self.referee.judge(self.adopted[1])
        if self.referee.judge(rows[best]) < rival:
            self.adopted = points[best].copy(), rows[best].copy()

    def add(self, end: LocalEnd, width: Floats) -> Found | None:
        """File the end of a search. Returns the optimum that it is, if any."""
        optima = self.optima
        if end.noise is not None and (violation(end.row[1:], self._equality) <= end.tolerances).all():
            self._leading = min(self._leading or end, end, key=optima.score)
        if not end.stationary:
            if self.score(end.row) < math.inf and (known := optima.match(end.x, float(end.row[0]))):
                known.count += 1
                return known
            return None
        found = optima.add(end, width)
        if found is optima.best and found.end is end:
            self.referee.rule(self._scales.tolerances, self._prices())
            self.offer(end.x[None], end.row[None])
        return found

    def _prices(self) -> Floats:
        """At least twice the best optimum's multipliers, which is more than a violation can gain."""
        spreads, best = self._scales.spreads, self.optima.best
        first = _FIRST_PRICE * spreads[0] / spreads[1:]
        if best is None or best.end.multipliers is None:
            return first
        prices = np.where(np.isfinite(best.end.multipliers), 2 * np.abs(best.end.multipliers), first)
        # A mirror image of the optimum has the same multipliers on other constraints.
        mirrored = (prices * spreads[1:]).max(initial=0.0) / spreads[1:]
        return np.maximum(prices, np.minimum(mirrored, first))  # one exponential's spread may be 1e30
