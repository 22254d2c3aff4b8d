"""A `LocalModel` as the interior-point kernel wants it: its derivatives as plain arrays in fixed patterns."""

import functools
from typing import Any, NamedTuple

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._kernels.interior import Pattern
from hyal._local.ordering import assembly_tree
from hyal._local.quasi_newton import DampedBFGS
from hyal._model.contracts import LocalModel

REMEMBERED_PATTERNS = 2  # a problem's own, and that of its relaxation


class Entries(NamedTuple):
    """A sparse matrix, without the cost of making one of SciPy's."""

    rows: Indices
    columns: Indices
    data: Floats


def row_indices(starts: Indices) -> Indices:
    """The row of each entry of a matrix in compressed rows."""
    return np.repeat(np.arange(starts.size - 1, dtype=np.int32), starts[1:] - starts[:-1])


def entries(matrix: Any, first_row: int = 0) -> Entries:
    """The entries of a CSR matrix from one row on."""
    starts = matrix.indptr[first_row:]
    return Entries(row_indices(starts), matrix.indices[starts[0] :], matrix.data[starts[0] :])


def plan(
    n: int, starts: Indices, columns: Indices, hessian_rows: Indices, hessian_columns: Indices
) -> Pattern:
    """The pattern of a Jacobian of [f, h, g] in compressed rows, and of one triangle of a Hessian."""
    diagonal = np.arange(n + len(starts) - 2)
    rows = np.concatenate([hessian_rows, n + row_indices(starts[1:]), diagonal])
    others = np.concatenate([hessian_columns, columns[starts[1] :], diagonal])
    return Pattern(starts, columns, assembly_tree(len(diagonal), rows, others))


@functools.lru_cache(REMEMBERED_PATTERNS)
def _remembered_plan(n: int, *indices: bytes) -> Pattern:
    return plan(n, *(np.frombuffer(part, np.int32) for part in indices))


class PatternGrewError(Exception):
    """The model's Hessian has an entry that the plan has no place for."""


class ModelEntries:
    """The source for `Callbacks`. Where the model has no Hessian, one is estimated from its gradients."""

    def __init__(self, model: LocalModel, x: Floats) -> None:
        self._model, self._n = model, len(x)
        self.values = model.values
        self._jacobian = model.sparse_jacobian(x.copy())
        self._last: tuple[Floats, Any] | None = None
        hessian = model.hessian(x.copy(), np.ones(self._jacobian.shape[0]))
        self._estimate = DampedBFGS(self._n) if hessian is None else None
        self._keys = self._estimate.keys if self._estimate else np.unique(self._lower_triangle(hessian)[0])

    def pattern(self) -> Pattern:
        """The plan for the entries met so far."""
        indices = self._jacobian.indptr, self._jacobian.indices, *np.divmod(self._keys, self._n)
        return _remembered_plan(self._n, *(part.astype(np.int32).tobytes() for part in indices))

    def jacobian(self, x: Floats) -> Floats:
        self._jacobian = self._model.sparse_jacobian(x)
        return self._jacobian.data

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        if self._estimate is not None:
            if self._last is not None:
                self._estimate.update(x - self._last[0], weights @ self._jacobian - weights @ self._last[1])
            self._last = x, self._jacobian.copy()
            return self._estimate.entries()
        keys, data = self._lower_triangle(self._model.hessian(x, weights))
        data = np.where(np.isfinite(data), data, 0)
        if np.array_equal(keys, self._keys):
            return data
        if not np.isin(keys, self._keys).all():
            self._keys = np.union1d(keys, self._keys)
            raise PatternGrewError
        return np.bincount(np.searchsorted(self._keys, keys), data, len(self._keys)).astype(float)

    def _lower_triangle(self, hessian: Any) -> tuple[Indices, Floats]:
        """The entries' places in the matrix by rows, and their values."""
        rows, columns, data = entries(hessian.tocsr())
        kept = columns <= rows
        return rows[kept].astype(np.int64) * self._n + columns[kept], data[kept]
