"""The problem as one local solve sees it: its rows and derivatives, and what it has measured of them."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.blas import UsualBlasThreads
from hyal._evaluation.scales import FAILURE_GAP, LEAST_FAILURE, TINY, WIDEST_TOLERANCE, Scales, resolution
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
# A difference that changes an output by this share of its size and spread may have crossed a jump.
_JUMP_SHARE = 1e-3
_JUMP_STEPS = 30.0  # so may one that changes it by this many times what is usual over a noisy step
NOISE_ALLOWED = 4.0  # a violation of this many standard deviations cannot be told from none
# With more workers than this for each variable, there are enough to take each difference twice.
_HEDGING_WORKERS = 4
EPSILON = float(np.finfo(float).eps)
_BESIDE = 1e-10  # in units: where a slope is taken in place of an infinite one
# Steps lengthen once this share of f exceeds its spread. Past the second ratio, half its digits are gone.
_CONSTANT_SHARE, _MOST_LOST = 0.1, 1e8
ULPS = 4  # a step onto a constraint lands within this many roundings of x


class LocalProblem:
    """Unscaled rows [f, h, g] and their derivatives by the `moving` variables.

    Attributes:
        units: the length on which each moving variable acts. Steps and tests are relative to it.
        central: whether differences are central, which costs twice as much and is accurate to second order.
        noise: the standard deviation of each output. `relative_noise` is the largest, over its spread.
        is_blocked: whether a pass has given up at the edge of a region where evaluations fail.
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
        self.tolerances, self.spreads, self.jac_is_wrong = (
            scales.tolerances,
            scales.spreads,
            scales.jac_is_wrong,
        )
        if scales.responses is not None:
            self.spreads = scales.responses
        self.noise, self.relative_noise = np.zeros(len(scales.spreads)), 0.0
        self.saw_noise, self.roughness = False, scales.roughness
        self._seed = start.seed
        self._differences: Differences | None = None
        self.jacobian_count, self.is_blocked = 0, False
        self.foreign_error: BaseException | None = None
        self.holds_blas = False
        self._prices = _FIRST_PRICE * scales.spreads[0] / scales.spreads[1:]
        self._widened: dict[bytes, Floats] = {}
        self._rows: dict[bytes, Floats] = {}
        self._jacobian: tuple[bytes, Any] = (b"", None)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def project(self, points: Floats) -> Floats:
        """The nearest points within the bounds. NaN goes to a bound."""
        return np.fmin(np.fmax(points, self.lower), self.upper)

    def rescale(self, units: Floats, central: bool) -> None:
        """Take differences on this scale from now on."""
        if not self.exact and (central != self.central or not np.array_equal(units, self.units)):
            self._jacobian = (b"", None)
        self.units, self.central, self._differences = units, central, None

    def row(self, x: Floats) -> Steps[Floats]:
        """[f, h, g]; all NaN where unusable."""
        key = x.tobytes()
        row = self._rows.get(key)
        if row is None:
            if len(self._rows) == _REMEMBERED:
                del self._rows[next(iter(self._rows))]
            row = self._rows[key] = (yield x[None])[0]
        return row

    def has_failed(self, row: Floats) -> bool:
        """Whether a row is unusable, or holds a huge value that stands for a failed run."""
        failures = self.scales.failures
        return math.isnan(row[0]) or bool(failures and np.isin(row, failures).any())

    def leap(self, f: float) -> float:
        """The change in f that is so huge that it may be to a value that stands for a failed run."""
        return max(LEAST_FAILURE, FAILURE_GAP * (abs(f) + float(self.spreads[0])))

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
            near, step = x.copy(), _BESIDE * self.units
            near[self.moving] += np.where(x[self.moving] + step < self.upper[self.moving], step, -step)
            nearby: Any = derive(near)
            beside = np.nan_to_num(nearby.data if sparse else nearby, posinf=0.0, neginf=0.0)
            np.copyto(entries, beside, where=~np.isfinite(entries))
        return jacobian if self.whole else jacobian[:, self.moving]

    def hessian(self, x: Floats, weights: Floats) -> Any:
        """The program's sparse second derivative of `weights @ row`, finite; None if there is none."""
        hessian = None if self.derivatives is None else self.derivatives.hessian(x, weights)
        if hessian is None:
            return None
        np.nan_to_num(hessian.data, copy=False, posinf=0.0, neginf=0.0)
        return hessian if self.whole else hessian[self.moving][:, self.moving]

    def _measured(self, x: Floats, row: Floats) -> Steps[Floats]:
        given = self.given_jacobian(x)
        self.exact = given is not None and bool(given[1].all())
        if given is not None and self.exact:
            return given[0]
        jumps = _JUMP_SHARE * (np.abs(row) + self.spreads)
        if self.relative_noise:  # the steps are longer then, by the root of the noise
            jumps += _JUMP_STEPS * np.sqrt(self.noise * self.spreads)
        jacobian = yield from self.differences(row).jacobian(x, row, self.central, jumps)
        return jacobian if given is None else np.where(given[1][:, None], given[0], jacobian)

    def given_jacobian(self, x: Floats) -> tuple[Floats, Flags] | None:
        """The user's `jac` and the rows that it gives, unless there is none or it has proved wrong."""
        if self.view.jacobian is None or self.jac_is_wrong:
            return None
        try:
            with UsualBlasThreads() if self.holds_blas else contextlib.nullcontext():
                given = self.view.jacobian(x)
        except Exception as error:
            self.foreign_error = error
            raise
        return given and (given[0][:, self.moving], given[1])

    def differences(self, row: Floats) -> Differences:
        """With steps that suit the noise. They also win back the digits that a large constant in f costs."""
        if self._differences is None:
            lost = min(max(_CONSTANT_SHARE * abs(row[0]) / self.spreads[0], 1.0), _MOST_LOST)
            longer = max(lost, self.relative_noise / EPSILON) ** (1 / (2 + self.central))
            hedged = self.view.parallelism >= _HEDGING_WORKERS * len(self.moving) + 1
            self._differences = Differences(self.moving, longer * self.units, self.lower, self.upper, hedged)
        return self._differences

    def set_noise(self, noise: Floats) -> None:
        """Take steps and tolerances that suit this noise from now on."""
        noise = np.where(np.isfinite(noise), noise, 0.0)  # an overflow
        self.noise, self.relative_noise = noise, float((noise / self.spreads).max())
        self.saw_noise |= self.relative_noise > 0
        self.tolerances = self._widest(self.scales.tolerances, NOISE_ALLOWED * noise[1:])
        self._jacobian, self._differences = (b"", None), None

    def distrust_jac(self) -> None:
        """Take differences in place of the user's `jac` from now on."""
        self.jac_is_wrong, self.exact, self._jacobian = True, False, (b"", None)

    def _widest(self, tolerances: Floats, unresolved: Floats) -> Floats:
        if self.view.tolerance_is_given:
            return tolerances
        return np.maximum(tolerances, np.fmin(unresolved, WIDEST_TOLERANCE * self.spreads[1:]))

    def rounding(self, x: Floats, jacobian: Any) -> Floats:
        """The change in each constraint that doubles cannot resolve: x itself is only known to an ulp."""
        moved = ULPS * EPSILON * (abs(jacobian) @ np.abs(x[self.moving]))
        return (moved if self.derivatives is None else np.maximum(moved, self.derivatives.rounding(x)))[1:]

    def widen_at(self, x: Floats, unresolved: Floats) -> None:
        """Allow violations this large at x, unless the user chose the tolerance."""
        if self.derivatives is None:  # where a rounding of x spans a constraint's spread, its value is void
            unresolved = np.where(unresolved < self.spreads[1:], unresolved, 0.0)
        self._widened[x.tobytes()] = self._widest(self.tolerances, unresolved)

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
        excess = float((amounts / np.maximum(self.tolerances_at(x), TINY)).max())
        priced = (self._prices * np.minimum(amounts, self.tolerances)).sum()
        return excess if excess > 1 else 0.0, float(row[0] + priced)

    def is_feasible(self, x: Floats, row: Floats) -> bool:
        return self.standing(x, row)[0] == 0

    def negligible(self, f: float, tol: float) -> float:
        """The change in f that counts as none, to the relative tolerance `tol`."""
        return resolution(f, self.spreads[0], tol)
