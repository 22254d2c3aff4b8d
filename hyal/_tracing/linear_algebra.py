"""Linear systems, distances, and library functions that are linear in the argument that depends on x."""

from collections.abc import Callable
from functools import partial, reduce
from inspect import signature
from typing import Any

import numpy as np

from hyal._tracing.arrays import live_tape, objects, plain, symbolic
from hyal._tracing.complex_numbers import Complex
from hyal._tracing.products import matmul
from hyal._tracing.symbols import Symbol, as_number, where
from hyal._tracing.tape import Unsupported, recording

Rows = list[list[Any]]
# NumPy handles about this many numbers in the time that recording one node takes.
_NUMBERS_PER_NODE = 100


def _rows(a: Any, b: Any = None) -> Rows:
    """The rows of the square matrix `a`, each followed by that of `b`."""
    a = objects(a)
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise Unsupported("only one square matrix is traced")
    table = a if b is None else np.column_stack([a, objects(b)])
    if tape := recording():
        tape.expect(len(a) * table.size)
        tape.may_raise = True
    return [list(map(as_number, row)) for row in table.tolist()]


def _is_zero(entry: Any) -> bool:
    return not isinstance(entry, Symbol) and entry == 0


def _is_complex(a: Any) -> bool:
    return any(isinstance(item, Complex | complex) for item in objects(a).flat)


def _eliminate(rows: Rows) -> Any:
    """Gaussian elimination in place, with partial pivoting done by `where`. Returns the determinant."""
    determinant: Any = 1.0
    for k, pivot in enumerate(rows):
        below = [row for row in rows[k + 1 :] if not _is_zero(row[k])]
        for row in below:
            swap = abs(row[k]) > abs(pivot[k])
            determinant = where(swap, -determinant, determinant)
            for j in range(k, len(row)):
                if not (_is_zero(pivot[j]) and _is_zero(row[j])):
                    pivot[j], row[j] = where(swap, row[j], pivot[j]), where(swap, pivot[j], row[j])
        for row in below:
            factor = where(pivot[k] == 0, 0.0, row[k] / pivot[k])
            for j in range(k + 1, len(row)):
                if not _is_zero(pivot[j]):
                    row[j] = row[j] - factor * pivot[j]
        determinant = determinant * pivot[k]
    return determinant


def _solve(a: Any, b: Any, *, assume_a: Any = None, check_finite: bool = True) -> Any:
    if not live_tape(a):
        return matmul(np.linalg.inv(plain(a)), b)
    if _is_complex(a) or _is_complex(b):  # As a real system of twice the size.
        a, b = symbolic(a), symbolic(b)
        doubled = np.vstack([np.hstack([a.real, -a.imag]), np.hstack([a.imag, a.real])])
        parts = _solve(doubled, np.concatenate([b.real, b.imag]))
        return parts[: len(a)] + 1j * parts[len(a) :]
    rows = _rows(a, b)
    _eliminate(rows)
    size = len(rows)
    for k in reversed(range(size)):
        row = rows[k]
        for j in range(size, len(row)):
            known = sum(row[i] * rows[i][j] for i in range(k + 1, size) if not _is_zero(row[i]))
            row[j] = (row[j] - known) / row[k]
    return symbolic([row[size:] for row in rows]).reshape(np.shape(b))


def _slogdet(a: Any) -> Any:
    determinant = _eliminate(_rows(a))
    return type(np.linalg.slogdet(np.eye(1)))(np.sign(determinant), np.log(abs(determinant)))


def _cholesky(a: Any) -> Any:
    rows = _rows(a)
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = row[j] - sum(row[k] * rows[j][k] for k in range(j))
            row[j] = np.sqrt(rest) if i == j else rest / rows[j][j]
        row[i + 1 :] = [0.0] * (len(rows) - i - 1)
    return symbolic(rows)


def _cho_factor(a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    """As in SciPy, the other triangle keeps the entries of `a`."""
    a = symbolic(a) if lower else symbolic(a).T
    factor = symbolic(np.where(np.tri(len(a), dtype=bool), _cholesky(a), a))
    return factor if lower else factor.T, lower


def _substituted(a: Any, b: Any, lower: bool) -> Any:
    """The solution of a triangular system. The other triangle is not read."""
    rows, solution = _rows(a), symbolic(b).copy()
    order = list(range(len(rows)))[:: 1 if lower else -1]
    for count, i in enumerate(order):
        known = sum(rows[i][j] * solution[j] for j in order[:count] if not _is_zero(rows[i][j]))
        solution[i] = (solution[i] - known) / rows[i][i]
    return solution


def _solve_triangular(function: Any, a: Any, b: Any, *args: Any, **options: Any) -> Any:
    if args or not live_tape(a) or options.keys() - {"lower", "check_finite"}:
        return _linear("b", function, a, b, *args, **options)
    return _substituted(a, b, options.get("lower", False))


def _cho_solve(function: Any, factored: Any, b: Any, **options: Any) -> Any:
    if not live_tape(factored):
        return _linear("b", function, factored, b, **options)
    factor = symbolic(factored[0]) if factored[1] else symbolic(factored[0]).T
    return _substituted(factor.T, _substituted(factor, b, True), False)


def _lstsq(function: Any, a: Any, b: Any, *args: Any, **options: Any) -> Any:
    tape = live_tape(b)
    if tape is None or live_tape(a):
        raise Unsupported("only its b may depend on x")
    a = np.asarray(plain(a), float)
    tape.expect(a.size + len(a) ** 2 // _NUMBERS_PER_NODE)
    inverse, _, *rest = function(a, np.eye(len(a)), *args, **options)
    solution = matmul(inverse, b)
    overdetermined = rest[0] == a.shape[1] < a.shape[0]
    squares = ((matmul(a, solution) - symbolic(b)) ** 2).sum(axis=0)
    if function.__module__.startswith("numpy"):
        squares = np.atleast_1d(squares)
    return solution, squares if overdetermined else np.empty(0), *rest


def _cov(m: Any, y: Any = None, rowvar: bool = True, *, ddof: int = 1) -> Any:
    parts = [np.atleast_2d(symbolic(part)) for part in (m, y) if part is not None]
    rows = np.vstack([part if rowvar or len(part) == 1 else part.T for part in parts])
    rows = rows - rows.mean(axis=1, keepdims=True)
    return (symbolic(matmul(rows, rows.T)) / (rows.shape[1] - ddof)).squeeze()[()]


def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _cov(x, y, rowvar)
    deviations = np.sqrt(np.diag(covariance))
    return covariance / deviations[:, None] / deviations


def _p_value(r: Any, freedom: int) -> Any:
    """Of a correlation, by the finite series for Student's t (Abramowitz and Stegun, 26.7.3 and 26.7.4)."""
    odd, cosine_squared = freedom % 2, 1 - r * r
    total, term = 0.0, np.sqrt(cosine_squared) if odd else 1.0
    for power in range(odd, freedom - 1, 2):
        total, term = total + term, term * cosine_squared * ((power + 1) / (power + 2))
    return 1 - (2 / np.pi * (np.arcsin(abs(r)) + abs(r) * total) if odd else abs(r) * total)


def _fit_series(function: Any, x: Any, y: Any, *args: Any, **options: Any) -> Any:
    """`Polynomial.fit`, and that of the other bases."""
    real = function(plain(x), plain(y), *args, **options)
    coefficients = _linear("y", lambda x, y: function(x, y, *args, **options).coef, x, y)
    return type(real)(objects(coefficients), real.domain, real.window)


def _linregress(function: Any, x: Any, y: Any) -> Any:
    (xx, xy), (_, yy) = _cov(x, y, ddof=0)
    count, mean, slope, r = len(x), np.mean(symbolic(x)), xy / xx, xy / np.sqrt(xx * yy)
    error = np.sqrt((1 - r * r) * yy / xx / (count - 2))
    real = function(plain(x), plain(y))
    line = slope, np.mean(symbolic(y)) - slope * mean, r, _p_value(r, count - 2), error
    return type(real)(*line, intercept_stderr=error * np.sqrt(xx + mean * mean))


def _linear(parameter: str, function: Any, *args: Any, **options: Any) -> Any:
    """A function that is linear in one parameter, as the matrix of its values at the unit vectors."""
    bound = signature(function).bind(*args, **options)
    vector = objects(bound.arguments.pop(parameter))
    tape = live_tape(vector)
    if tape is None or live_tape(bound.arguments):
        raise Unsupported(f"only its {parameter} may depend on x")
    tape.expect(vector.size + vector.size**2 // _NUMBERS_PER_NODE)
    bound.arguments.update(plain(bound.arguments))
    columns = []
    for unit in np.eye(vector.size):
        bound.arguments[parameter] = unit.reshape(vector.shape)
        columns.append(function(*bound.args, **bound.kwargs))
    if not isinstance(columns[0], np.ndarray | float):
        raise Unsupported("it returns more than an array")
    matrix = np.array(columns)
    product = symbolic(vector.ravel()) @ matrix.reshape(vector.size, -1)
    return product.reshape(matrix.shape[1:])[()]


_METRICS: dict[str, Callable[[Any], Any]] = {
    "euclidean": lambda gaps: np.sqrt((gaps * gaps).sum(axis=-1)),
    "sqeuclidean": lambda gaps: (gaps * gaps).sum(axis=-1),
    "cityblock": lambda gaps: abs(gaps).sum(axis=-1),
    "chebyshev": lambda gaps: abs(gaps).max(axis=-1),
}


def _cdist(a: Any, b: Any, metric: str = "euclidean") -> Any:
    return _METRICS[metric](symbolic(a)[:, None] - symbolic(b))


def _pdist(points: Any, metric: str = "euclidean") -> Any:
    first, second = np.triu_indices(len(points), 1)
    return _METRICS[metric](symbolic(points)[first] - symbolic(points)[second])


def _squareform(distances: Any) -> Any:
    distances = objects(distances)
    if distances.ndim == 2:
        return symbolic(distances[np.triu_indices(len(distances), 1)])
    size = round((2 * len(distances)) ** 0.5 + 0.5)
    square, (first, second) = np.full((size, size), 0.0, object), np.triu_indices(size, 1)
    square[first, second] = square[second, first] = distances
    return symbolic(square)


LINEAR_ALGEBRA: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("numpy.solve", "scipy.solve"), _solve),
    **dict.fromkeys(("numpy.inv", "scipy.inv"), lambda a: _solve(a, np.eye(len(a)))),
    **dict.fromkeys(("numpy.det", "scipy.det"), lambda a: _eliminate(_rows(a))),
    "numpy.multi_dot": lambda arrays: reduce(matmul, arrays),
    "numpy.cov": _cov,
    "numpy.corrcoef": _corrcoef,
    "numpy.bincount": lambda x, weights, minlength=0: matmul(
        1.0 * np.equal.outer(np.arange(max(np.max(x) + 1, minlength)), plain(x)), weights
    ),
    "numpy.slogdet": _slogdet,
    "numpy.cholesky": _cholesky,
    "scipy.cholesky": lambda a, lower=False: _cholesky(a) if lower else _cholesky(symbolic(a).T).T,
    "scipy.cho_factor": _cho_factor,
    "scipy.cosine": lambda u, v: 1 - matmul(u, v) / np.sqrt(matmul(u, u) * matmul(v, v)),
    "scipy.cdist": _cdist,
    "scipy.pdist": _pdist,
    "scipy.squareform": _squareform,
    "scipy.distance_matrix": _cdist,
    **{f"scipy.{name}": lambda u, v, f=f: f(symbolic(u) - symbolic(v)) for name, f in _METRICS.items()},
}
_LINEAR_IN = {
    "y": ("numpy.polyfit", "scipy.simpson"),
    "b": (
        "scipy.lu_solve",
        "scipy.solve_banded",
        "scipy.spsolve",
    ),
    "a": ("numpy.fft", "numpy.ifft", "numpy.rfft"),
    "x": ("scipy.fft", "scipy.ifft", "scipy.rfft", "scipy.dct", "scipy.lfilter", "scipy.savgol_filter"),
    "input": ("scipy.gaussian_filter1d", "scipy.gaussian_filter", "scipy.uniform_filter1d"),
}
# These rules take the library's function as their first argument.
USING_THE_FUNCTION: dict[str, Callable[..., Any]] = {
    "numpy.lstsq": _lstsq,
    "scipy.lstsq": _lstsq,
    "scipy.solve_triangular": _solve_triangular,
    "scipy.cho_solve": _cho_solve,
    "numpy.fit": _fit_series,
    "scipy.linregress": _linregress,
    "scipy.SuperLU.solve": lambda function, rhs: matmul(function(np.eye(len(rhs))), rhs),
    **{name: partial(_linear, parameter) for parameter, names in _LINEAR_IN.items() for name in names},
}
