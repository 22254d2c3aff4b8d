"""The problem around one point, scaled for a local solver."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hyal._arrays import Floats
from hyal._evaluation.gate import Gate
from hyal._kernels.coordinates import Frame
from hyal._local.differences import differences

# A Jacobian with more entries than this is kept sparse, where the problem is compiled.
DENSE_ENTRIES = 40_000


class Slopes:
    """A problem's unscaled rows and derivatives in its continuous variables, remembered at the last point."""

    def __init__(self, gate: Gate, x: Floats, row: Floats) -> None:
        self.gate = gate
        self.moving = np.flatnonzero(~gate.variables.integer)
        self.whole = len(self.moving) == len(x)
        self.derivatives = None if gate.compiled is None else gate.compiled.derivatives
        self.exact = self.derivatives is not None or bool(gate.black_box.has_jac.all())
        self.sparse = self.derivatives is not None and len(x) * len(row) > DENSE_ENTRIES
        self.units = np.ones(len(self.moving))
        self.central = False
        self.derivative_count = 0
        self._rows = {x.tobytes(): row}
        self._jacobian: tuple[bytes, Any] = (b"", None)

    def refine(self, units: Floats, central: bool) -> None:
        """Take differences on this scale from now on."""
        if not self.exact and (central != self.central or not np.array_equal(units, self.units)):
            self._jacobian = (b"", None)
        self.units, self.central = units, central

    def row(self, x: Floats) -> Floats:
        """[f, h, g]; all NaN where unusable."""
        key = x.tobytes()
        if key not in self._rows:
            row = self.gate.evaluate(x[None])[0]
            self._rows[key] = row if 0 not in np.isfinite(row).tobytes() else np.full_like(row, np.nan)
        return self._rows[key]

    def resolution(self, x: Floats, jacobian: Any) -> Floats:
        """The change in each constraint that doubles cannot resolve: x itself is only known to an ulp."""
        moved = 4 * np.finfo(float).eps * (abs(jacobian) @ np.abs(x[self.moving]))
        return (moved if self.derivatives is None else np.maximum(moved, self.derivatives.rounding(x)))[1:]

    def excuse(self, x: Floats, resolution: Floats) -> None:
        """Count x as feasible if its violations are all below that."""
        self._rows[x.tobytes()] = self.gate.excuse(x, self.row(x), resolution)

    def jacobian(self, x: Floats) -> Any:
        """Finite; a `csr_array` if `sparse`."""
        key = x.tobytes()
        if self._jacobian[0] != key:
            self.derivative_count += 1
            self._jacobian = key, self.traced(x, self.sparse) if self.derivatives else self._measured(x)
        return self._jacobian[1]

    def traced(self, x: Floats, sparse: bool) -> Any:
        """The program's own derivative."""
        assert self.derivatives is not None
        derive = self.derivatives.sparse_jacobian if sparse else self.derivatives.jacobian
        jacobian: Any = derive(x)
        entries = jacobian.data if sparse else jacobian
        if not np.isfinite(entries).all():  # such as that of sqrt(x) at 0: take the slope just beside it
            nearby: Any = derive(self.beside(x))
            beside = np.nan_to_num(nearby.data if sparse else nearby, posinf=0.0, neginf=0.0)
            np.copyto(entries, beside, where=~np.isfinite(entries))
        return jacobian if self.whole else jacobian[:, self.moving]

    def beside(self, x: Floats) -> Floats:
        """A point very near x, within the bounds."""
        near, step = x.copy(), 1e-10 * self.units
        near[self.moving] += np.where(
            x[self.moving] + step < self.gate.variables.upper[self.moving], step, -step
        )
        return near

    def _measured(self, x: Floats) -> Floats:
        variables = self.gate.variables
        given = None
        if self.gate.black_box.has_jac.any():
            with np.errstate(**self.gate.user_errors):
                given = self.gate.black_box.jacobian(variables.expand(x))
        if given is not None and given[1].all():
            return given[0][:, variables.free[self.moving]]
        jacobian = differences(self.gate, x, self.row(x), self.moving, self.units, self.central)
        if given is not None:
            jacobian = np.where(given[1][:, None], given[0][:, variables.free[self.moving]], jacobian)
        finite = np.isfinite(jacobian)
        return np.where(finite, jacobian, 0.0) if 0 in finite.tobytes() else jacobian


def scaled(jacobian: Any, rows: Floats, columns: Floats) -> Any:
    """diag(rows) @ jacobian @ diag(columns), dense or sparse, with the same pattern."""
    if isinstance(jacobian, np.ndarray):
        return jacobian * columns * rows[:, None]
    data = jacobian.data * columns[jacobian.indices] * np.repeat(rows, np.diff(jacobian.indptr))
    return csr_array((data, jacobian.indices, jacobian.indptr), shape=jacobian.shape)


def row_lengths(jacobian: Any, columns: Floats) -> Floats:
    """The 2-norm of each row of jacobian @ diag(columns)."""
    with np.errstate(over="ignore", under="ignore"):
        return np.minimum(np.sqrt((jacobian * jacobian) @ (columns * columns)), 1e150)


def _typical_length(gradient: Floats) -> float:
    """Its length if every entry were the median one, so that a few steep variables do not slow the rest."""
    sizes = np.sort(np.abs(gradient))
    return max(sizes[(len(sizes) - 1) // 2] * math.sqrt(len(sizes)), 1e-4 * sizes[-1]) if len(sizes) else 0.0


class Model:
    """A `LocalModel` in the coordinates z = (x - origin) / units.

    At the origin each constraint has slope 1, and the objective slope `reach`, which is about how far a
    quasi-Newton solver's first step goes.
    """

    def __init__(self, slopes: Slopes, origin: Floats, reach: float) -> None:
        self._slopes, self._units = slopes, slopes.units
        gate, moving = slopes.gate, slopes.moving
        lower, upper = gate.variables.lower, gate.variables.upper
        self._frame = Frame(origin, moving, self._units, lower, upper)
        self.lower, self.upper = (
            (lower - origin)[moving] / self._units,
            (upper - origin)[moving] / self._units,
        )
        self.lower[self.lower < -1e15], self.upper[self.upper > 1e15] = -np.inf, np.inf
        self.n_eq, self.n_ineq = gate.n_eq, len(gate.equality) - gate.n_eq
        self.exact = slopes.exact
        row, jacobian = slopes.row(origin), slopes.jacobian(origin)
        lengths = row_lengths(jacobian, self._units)
        gradient = (jacobian[[0]].toarray() if slopes.sparse else jacobian)[0] * self._units
        unblocked = np.where(gradient > 0, self.lower < -1e-12, self.upper > 1e-12)
        lengths[0] = (_typical_length(gradient[unblocked]) or lengths[0]) / reach
        lengths[1:] = np.maximum(lengths[1:], 0.1 * np.abs(row[1:]))
        self._weights = 1 / np.where(lengths > 1e-150, lengths, gate.scales)
        self._shift = np.zeros_like(row)
        self._shift[0] = row[0]
        self._key, self._x = b"", origin
        self._values: Floats | None = None
        self._jacobian: Any = None

    def point(self, z: Floats) -> Floats:
        """The point that z stands for."""
        z = np.asarray(z, float)
        if (key := z.tobytes()) != self._key:
            self._key, self._x, self._values, self._jacobian = key, self._frame(z), None, None
        return self._x

    def values(self, x: Floats) -> Floats:
        point = self.point(x)
        if self._values is None:
            self._values = (self._slopes.row(point) - self._shift) * self._weights
        return self._values

    def jacobian(self, x: Floats) -> Floats:
        point = self.point(x)
        if self._jacobian is None:
            jacobian = scaled(self._slopes.jacobian(point), self._weights, self._units)
            self._jacobian = jacobian.toarray() if self._slopes.sparse else jacobian
        return self._jacobian

    def sparse_jacobian(self, x: Floats) -> csr_array:
        if self._slopes.derivatives is not None:
            self._slopes.derivative_count += 1
            return scaled(self._slopes.traced(self.point(x), sparse=True), self._weights, self._units)
        dense = self.jacobian(x)
        rows, columns = dense.shape
        return csr_array((dense.ravel(), np.tile(np.arange(columns), rows), columns * np.arange(rows + 1)))

    def hessian(self, x: Floats, weights: Floats) -> csr_array | None:
        slopes = self._slopes
        if slopes.derivatives is None:
            return None
        hessian = slopes.derivatives.hessian(self.point(x), weights * self._weights)
        if hessian is None:
            return None
        np.nan_to_num(hessian.data, copy=False, posinf=0.0, neginf=0.0)
        return scaled(
            hessian if slopes.whole else hessian[slopes.moving][:, slopes.moving], self._units, self._units
        )
