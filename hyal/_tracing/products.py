"""Matrix products. Constant zeros are left out, so that a sparse matrix gives a sparse program.

This departs from NumPy only where a zero meets NaN or inf, and in the sign of a zero sum.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hyal._tracing.arrays import bare, objects, wrap
from hyal._tracing.symbols import Symbol, add, multiply
from hyal._tracing.tape import recording


def matmul(a: Any, b: Any) -> Any:
    """`a @ b`, where either may be one of SciPy's sparse matrices."""
    a, b = bare(a), bare(b)
    if is_sparse(b):
        return np.transpose(matmul(b.T, np.transpose(objects(a))))[()]
    a, b = a if is_sparse(a) or _is_floats(a) else objects(a), b if _is_floats(b) else objects(b)
    if not (1 <= a.ndim <= 2 and 1 <= b.ndim <= 2 and a.shape[-1] == b.shape[0]):
        return wrap(np.matmul(objects(a), objects(b)))
    if _is_floats(b) and not _is_floats(a) and not is_sparse(a):
        product = matmul(b.T, a.T)
        return product.T if isinstance(product, np.ndarray) else product
    columns = b.T.tolist() if b.ndim == 2 else [b.tolist()]
    if tape := recording():
        entries = a.nnz if is_sparse(a) else int(np.count_nonzero(a)) if _is_floats(a) else a.size
        tape.expect(entries * len(columns))
    sums = [_inner(row, column) for row in _rows(a) for column in columns]
    product = np.fromiter(sums, object, len(sums)).reshape(a.shape[:-1] + b.shape[1:])
    return wrap(product[()])


def is_sparse(value: Any) -> bool:
    return hasattr(type(value), "tocsr")


def _is_floats(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == float


def _rows(a: Any) -> Iterable[list[tuple[int, Any]]]:
    """Each row's (column, entry) pairs, but for zeros."""
    if is_sparse(a):
        a = a.tocsr().reshape((-1, a.shape[-1])).tocsr()
        for start, end in zip(a.indptr[:-1], a.indptr[1:], strict=True):
            yield list(zip(a.indices[start:end].tolist(), a.data[start:end].tolist(), strict=True))
    elif _is_floats(a):
        for row in np.atleast_2d(a):
            (kept,) = row.nonzero()
            yield list(zip(kept.tolist(), row[kept].tolist(), strict=True))
    else:
        for row in np.atleast_2d(a).tolist():
            yield [(j, entry) for j, entry in enumerate(row) if isinstance(entry, Symbol) or entry != 0]


def _inner(row: list[tuple[int, Any]], column: list[Any]) -> Any:
    total = None
    for j, entry in row:
        factor = column[j]
        if isinstance(factor, Symbol) or factor != 0:
            term = multiply(entry, factor)
            total = term if total is None else add(total, term)
    return np.float64(0.0) if total is None else total
