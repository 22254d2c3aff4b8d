"""The interior-point method's view of a compiled problem, planned once for each set of moving variables."""

import weakref
from typing import NamedTuple

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._evaluation.derivatives import Derivatives
from hyal._kernels.interior import Pattern
from hyal._local.entries import plan, row_indices

REMEMBERED_SETS = 4  # such as all variables, and all but the integers


class TracedPattern(NamedTuple):
    """With the lower triangle of the Hessian in compressed rows, and a quadratic objective's entries."""

    pattern: Pattern
    hessian_starts: Indices
    hessian_columns: Indices
    objective_hessian: Floats | None


_planned: weakref.WeakKeyDictionary[Derivatives, dict[bytes, TracedPattern]] = weakref.WeakKeyDictionary()


def traced_pattern(derivatives: Derivatives, size: int, moving: Indices) -> TracedPattern | None:
    """For these of `size` variables; None if the Hessian has too many entries."""
    if derivatives.hessian_pattern is None:
        return None
    known, key = _planned.setdefault(derivatives, {}), moving.tobytes()
    found = known.pop(key, None)
    if found is None:
        place = np.full(size, -1, np.int32)
        place[moving] = np.arange(len(moving))
        indices, indptr = derivatives.jacobian_pattern
        kept = np.flatnonzero(place[indices] >= 0)
        jacobian = np.searchsorted(kept, indptr).astype(np.int32), place[indices[kept]]
        indices, indptr, _ = derivatives.hessian_pattern
        rows, columns = place[row_indices(indptr)], place[indices]
        lower = (columns >= 0) & (columns <= rows)
        rows, columns = rows[lower], columns[lower]
        starts = np.searchsorted(rows, np.arange(len(moving) + 1)).astype(np.int32)
        constant = None if derivatives.objective_hessian is None else derivatives.objective_hessian[lower]
        found = TracedPattern(plan(len(moving), *jacobian, rows, columns), starts, columns, constant)
        if len(known) == REMEMBERED_SETS:
            del known[next(iter(known))]
    known[key] = found
    return found
