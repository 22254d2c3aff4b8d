"""The problem as one local solve sees it: its rows and derivatives, and what it has measured of them."""

import contextlib
import math
from typing import Any

import numpy as np

from hyal._arrays import Floats
from hyal._evaluation.blas import UsualBlasThreads
from hyal._evaluation.scales import Scales, resolution
from hyal._evaluation.steps import Steps
from hyal._evaluation.view import ProblemView
from hyal._local.finite_differences import Differences
from hyal._local.outcome import Start
from hyal._model.contracts import violation

# A Jacobian with more entries than this is kept sparse, where the problem is compiled.
_DENSE_ENTRIES = 40_000
# The rows of this many points are remembered: a solver returns to recent points only.
_REMEMBERED = 64
# Until multipliers are known, a violation is priced at this many times its scaled size.
_FIRST_PRICE = 100.0
EPSILON = float(np.finfo(float).eps)


class LocalProblem:
    """Unscaled rows [f, h, g] and their derivatives by the `moving` variables.

    Attributes:
        units: the length on which each moving variable acts. Steps and tests are relative to it.
        central: whether differences are central, which costs twice as much and is accurate to second order.
        foreign_error: the last exception that came from outside the solve, which must pass through it.
        holds_blas: whether a solver is running under `OneBlasThread`, which the user's `jac` must not.
    """

    def __init__(self, view: ProblemView, scales: Scales, start: Start) -> None:
        variables = view.variables
        self.view, self.scales, self.equality, self.n_eq = view, scales, view.equality, view.n_eq
        self.lower = variables.lower if start.lower is None else start.lower
        self.upper = variables.upper if start.upper is None else start.upper
        self.moving = np.flatnonzero(~variables.integer & (self.lower < self.upper))
        self.whole = len(self.moving) == variables.size
        self.derivatives = None if view.compiled is None else view.compiled.derivatives
        self.exact = self.derivatives is not None
        self.sparse = self.exact and variables.size * (1 + len(view.equality)) > _DENSE_ENTRIES
        self.units = start.width[self.moving]
        self.central = False
        self.tolerances = scales.tolerances
        self.jacobian_count = 0
        self.foreign_error: BaseException | None = None
        self.holds_blas = False
        self._prices = _FIRST_PRICE * scales.spreads[0] / scales.spreads[1:]
        self._widened: dict[bytes, Floats] = {}
        self._rows: dict[bytes, Floats] = {}
        self._jacobian: tuple[bytes, Any] = (b"", None)

    def project(self, points: Floats) -> Floats:
        """The nearest points within the bounds. NaN goes to a bound."""
        return np.fmin(np.fmax(points, self.lower), self.upper)

    def rescale(self, units: Floats, central: bool) -> None:
        """Take differences on this scale from now on."""
        if not self.exact and (central != self.central or not np.array_equal(units, self.units)):
            self._jacobian = (b"", None)
        self.units, self.central = units, central

    def row(self, x: Floats) -> Steps[Floats]:
        """[f, h, g]; all NaN where unusable."""
        key = x.tobytes()
        row = self._rows.get(key)
        if row is None:
            if len(self._rows) == _REMEMBERED:
                del self._rows[next(iter(self._rows))]
            row = self._rows[key] = (yield x[None])[0]
        return row

    def jacobian(self, x: Floats, row: Floats) -> Steps[Any]:
        """Finite; a `csr_array` if `sparse`."""
        key = x.tobytes()
        if self._jacobian[0] != key:
            self.jacobian_count += 1
            found = self.traced(x, self.sparse) if self.derivatives else (yield from self._measured(x, row))
            self._jacobian = key, found
        return self._jacobian[1]

    def gradient(self, x: Floats) -> Floats | None:
        """A black box's gradient by all the free variables, if the latest Jacobian was taken at x."""
        if self.derivatives is not None or self._jacobian[0] != x.tobytes():
            return None
        gradient = np.full(len(x), np.nan)
        gradient[self.moving] = self._jacobian[1][0]
        return gradient

    def traced(self, x: Floats, sparse: bool) -> Any:
        """The program's own derivative."""
        assert self.derivatives is not None
        derive = self.derivatives.sparse_jacobian if sparse else self.derivatives.jacobian
        jacobian: Any = derive(x)
        entries = jacobian.data if sparse else jacobian
        if not np.isfinite(entries).all():  # such as that of sqrt(x) at 0: take the slope just beside it
            near, step = x.copy(), 1e-10 * self.units
            near[self.moving] += np.where(x[self.moving] + step < self.upper[self.moving], step, -step)
            nearby: Any = derive(near)
            beside = np.nan_to_num(nearby.data if sparse else nearby, posinf=0.0, neginf=0.0)
            np.copyto(entries, beside, where=~np.isfinite(entries))
        return jacobian if self.whole else jacobian[:, self.moving]

    def _measured(self, x: Floats, row: Floats) -> Steps[Floats]:
        try:
            with UsualBlasThreads() if self.holds_blas else contextlib.nullcontext():
                given = None if self.view.jacobian is None else self.view.jacobian(x)
        except Exception as error:
            self.foreign_error = error
            raise
        self.exact = given is not None and bool(given[1].all())
        if given is not None and self.exact:
            return given[0][:, self.moving]
        # A large constant in f costs it digits, which longer steps win back.
        lost = min(max(0.1 * abs(row[0]) / self.scales.spreads[0], 1.0), 1e8) ** (1 / (2 + self.central))
        differences = Differences(self.moving, lost * self.units, self.lower, self.upper)
        jacobian = yield from differences.jacobian(x, row, self.central)
        if given is not None:
            jacobian = np.where(given[1][:, None], given[0][:, self.moving], jacobian)
        finite = np.isfinite(jacobian)
        return np.where(finite, jacobian, 0.0) if 0 in finite.tobytes() else jacobian

    def rounding(self, x: Floats, jacobian: Any) -> Floats:
        """The change in each constraint that doubles cannot resolve: x itself is only known to an ulp."""
        moved = 4 * EPSILON * (abs(jacobian) @ np.abs(x[self.moving]))
        return (moved if self.derivatives is None else np.maximum(moved, self.derivatives.rounding(x)))[1:]

    def widen_at(self, x: Floats, unresolved: Floats) -> None:
        """Allow violations this large at x, unless the user chose the tolerance."""
        if not self.view.tolerance_is_given:
            self._widened[x.tobytes()] = np.maximum(unresolved, self.tolerances)

    def tolerances_at(self, x: Floats) -> Floats:
        """The violations allowed at this very point."""
        return self._widened.get(x.tobytes(), self.tolerances) if self._widened else self.tolerances

    def standing(self, x: Floats, row: Floats) -> tuple[float, float]:
        """The largest violation in tolerances, or 0 if x is feasible; and f plus the price of violations."""
        if math.isnan(row[0]):
            return math.inf, math.inf
        if len(row) == 1:
            return 0.0, float(row[0])
        amounts = violation(row[1:], self.equality)
        excess = float((amounts / np.maximum(self.tolerances_at(x), 1e-150)).max())
        priced = (self._prices * np.minimum(amounts, self.tolerances)).sum()
        return excess if excess > 1 else 0.0, float(row[0] + priced)

    def is_feasible(self, x: Floats, row: Floats) -> bool:
        return self.standing(x, row)[0] == 0

    def negligible(self, f: float, tol: float) -> float:
        """The change in f that counts as none, to the relative tolerance `tol`."""
        return resolution(f, self.scales.spreads[0], tol)
