"""SciPy's curves through a table, as piecewise polynomials, and its linear tables on a grid."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hyal._tracing.arrays import elementwise, live_tape, objects, plain, symbolic
from hyal._tracing.symbols import as_number, checked, where
from hyal._tracing.tape import Tape, Unsupported


def _piece(breaks: list[float], columns: list[list[Any]], x: Any) -> list[Any]:
    """The column of the interval that holds x. The first and the last reach outwards."""
    if len(columns) == 1:
        return columns[0]
    half = len(columns) // 2
    left, right = _piece(breaks[: half + 1], columns[:half], x), _piece(breaks[half:], columns[half:], x)
    is_left = x < breaks[half]
    return [where(is_left, a, b) for a, b in zip(left, right, strict=True)]


def _polynomials(breaks: Any, coefficients: Any, x: Any, outside: Any = None) -> Any:
    """Coefficients are as in `PPoly`. `outside` gives the values below and above the table, if constant."""
    if coefficients.ndim > 2 and not any(map(np.ndim, outside or ())):  # A curve of several values.
        parts = [_polynomials(breaks, part, x, outside) for part in np.moveaxis(coefficients, 2, 0)]
        return symbolic(np.stack(list(map(objects, parts)), axis=np.ndim(x)))
    if coefficients.ndim != 2 or coefficients.dtype.kind != "f" or breaks[0] > breaks[-1]:
        raise Unsupported("only a real curve, on rising points, is traced")
    if tape := live_tape(x):
        tape.expect(np.size(x) * coefficients.size)
    (kept,) = np.nonzero(np.diff(breaks))
    edges = [*breaks[kept].tolist(), float(breaks[-1])]
    columns = np.vstack([breaks[kept], coefficients[:, kept]]).T.tolist()

    def element(x: Any) -> Any:
        start, value, *lower = _piece(edges, columns, x := as_number(x))
        for coefficient in lower:
            value = value * (x - start) + coefficient
        if outside is None:
            return value
        return where(x < edges[0], outside[0], where(x > edges[-1], outside[1], value))

    return elementwise(element, x)


def _ppoly(curve: Any, x: Any, nu: int = 0) -> Any:
    curve = curve.derivative(nu) if nu else curve
    if curve.extrapolate == "periodic":
        x = curve.x[0] + (symbolic(x) - curve.x[0]) % (curve.x[-1] - curve.x[0])
    return _polynomials(curve.x, curve.c, x, None if curve.extrapolate else (np.nan, np.nan))


def _sampled(curve: Any, breaks: Any, degree: int) -> Any:
    """A spline's coefficients, from its derivatives at the start of each interval."""
    return np.array([curve(breaks[:-1], nu) / math.factorial(nu) for nu in range(degree, -1, -1)])


def _bspline(curve: Any, x: Any, nu: int = 0) -> Any:
    curve = curve.derivative(nu) if nu else curve
    breaks = np.unique(curve.t[curve.k : len(curve.t) - curve.k])
    if curve.extrapolate == "periodic":
        x = breaks[0] + (symbolic(x) - breaks[0]) % (breaks[-1] - breaks[0])
    return _polynomials(
        breaks, _sampled(curve, breaks, curve.k), x, None if curve.extrapolate else (np.nan,) * 2
    )


def _univariate(curve: Any, x: Any) -> Any:
    breaks = curve.get_knots()
    degree = len(curve.get_coeffs()) - len(breaks) + 1
    outside = (None, (0.0, 0.0), (np.nan, np.nan), curve(breaks[[0, -1]]).tolist())[curve.ext]
    return _polynomials(breaks, _sampled(curve, breaks, degree), x, outside)


def _splev(x: Any, tck: Any, der: int = 0) -> Any:
    from scipy.interpolate import BSpline

    return _bspline(tck if isinstance(tck, BSpline) else BSpline(*tck), x, der)


def _interp1d(curve: Any, x: Any) -> Any:
    if isinstance(curve.fill_value, str):
        outside = None
    else:
        outside = (
            [np.nan] * 2 if curve.bounds_error else np.broadcast_to(np.ravel(curve.fill_value), 2).tolist()
        )
    if curve._kind == "linear":
        breaks, coefficients = curve.x, np.array([np.diff(curve.y) / np.diff(curve.x), curve.y[:-1]])
    elif curve._kind in ("spline", "slinear", "quadratic", "cubic"):
        breaks = np.unique(curve._spline.t)
        coefficients = _sampled(curve._spline, breaks, curve._spline.k)[..., 0]
    elif curve._kind in ("previous", "next", "nearest"):  # Constant between the points and their midpoints.
        ends = np.union1d(curve.x, (curve.x[1:] + curve.x[:-1]) / 2)
        ends = np.union1d(ends, np.nextafter(ends[:-1], np.inf))
        breaks, coefficients = np.append(ends, np.nextafter(ends[-1], np.inf)), curve(ends)[None]
        outside = outside or curve([ends[0] - 1, ends[-1] + 1]).tolist()
    else:
        raise Unsupported("this kind is not traced")
    if curve.y.ndim != 1:
        raise Unsupported("only one value is traced")
    value = _polynomials(np.asarray(breaks, float), coefficients, x, outside)
    if curve.bounds_error:
        for item, at in zip(objects(value).flat, objects(x).flat, strict=True):
            checked(item, curve, at)
    return value


def _on_grid(table: Any, xi: Any) -> Any:
    """Multilinear interpolation, as one linear interpolation along each axis in turn."""
    axes = len(table.grid)
    if table.method != "linear" or table.values.ndim != axes or table.fill_value is None:
        raise Unsupported("only linear tables of one value, with no extrapolation, are traced")
    if isinstance(xi, tuple):
        points = np.stack(np.broadcast_arrays(*map(objects, xi)), axis=-1)
    else:
        points = objects(xi).reshape(-1, axes) if np.ndim(xi) == 1 else objects(xi)

    def element(*point: Any) -> Any:
        values, inside = np.asarray(table.values, object), True
        for grid, x in zip(table.grid, map(as_number, point), strict=True):
            edges, rows = grid.tolist(), values.reshape(len(grid), -1).tolist()
            cells = [[*edges[i : i + 2], *rows[i], *rows[i + 1]] for i in range(len(edges) - 1)]
            start, end, *corners = _piece(edges, cells, x)
            low, high = symbolic(corners).reshape(2, -1)
            values = objects(low + (high - low) * ((x - start) / (end - start)))
            inside = (x >= edges[0]) & (x <= edges[-1]) & inside
        value = where(inside, values.item(), np.nan if table.bounds_error else table.fill_value)
        return checked(value, lambda *at: table(at), *point) if table.bounds_error else value

    if tape := live_tape(xi):
        tape.expect(points.size * table.values.size)
    return elementwise(element, *np.moveaxis(points, -1, 0))


def _bivariate(surface: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    """The coefficients times each axis's B-splines. Past the knots, the surface is as at the edge."""
    from scipy.interpolate import BSpline

    bases = []
    for at, knots, degree, order in zip((x, y), surface.get_knots(), surface.degrees, (dx, dy), strict=True):
        basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
        at = symbolic(np.clip(symbolic(at), knots[0], knots[-1]))
        bases.append(_bspline(basis, at.ravel() if grid else at, order))
    along_x = bases[0] @ surface.get_coeffs().reshape(bases[0].shape[-1], -1)
    return along_x @ bases[1].T if grid else (along_x * bases[1]).sum(axis=-1)


def _interpn(points: Any, values: Any, xi: Any, *args: Any, **options: Any) -> Any:
    from scipy.interpolate import RegularGridInterpolator

    if live_tape((points, values)):
        raise Unsupported("only the place in the table may depend on x")
    return _on_grid(RegularGridInterpolator(plain(points), plain(values), *args, **options), xi)


def _through_symbols(curve: Any, x: Any, y: Any, *args: Any, **options: Any) -> None:
    """Make a curve whose values depend on x. It gets their numbers, and the tape notes the symbols."""
    tape, values = live_tape(y), objects(y).copy()
    if tape is None or values.ndim != 1 or live_tape((x, args, options)):
        raise Unsupported("only the values of a curve may depend on x")
    tape.expect(len(values) ** 2)
    kind, x = type(curve), plain(x)
    kind.__init__(curve, x, plain(symbolic(values)), *args, **options)
    through = [kind(x, unit, *args, **options) for unit in np.eye(len(values) + 1, len(values))]
    tape.curves[id(curve)] = curve, values, through


def evaluate_through(tape: Tape, curve: Any, *args: Any, **options: Any) -> Any:
    """The sum of each value times the curve through its unit vector. The last curve goes through zeros."""
    _, values, through = tape.curves[id(curve)]
    *units, offset = (symbolic(basis(*args, **options)) for basis in through)
    return sum((value * (unit - offset) for value, unit in zip(values, units, strict=True)), offset)


INTERPOLATORS: dict[str, Callable[..., Any]] = {
    "scipy.interp1d.__call__": _interp1d,
    "scipy.interp1d.__init__": _through_symbols,
    "scipy.CubicSpline.__init__": _through_symbols,
    "scipy.PPoly.__call__": _ppoly,
    "scipy.BSpline.__call__": _bspline,
    "scipy.UnivariateSpline.__call__": _univariate,
    "scipy.RegularGridInterpolator.__call__": _on_grid,
    "scipy.BivariateSpline.__call__": _bivariate,
    "scipy.BivariateSpline.ev": lambda surface, x, y, dx=0, dy=0: _bivariate(surface, x, y, dx, dy, False),
    "scipy.interpn": _interpn,
    "scipy.splev": _splev,
}
