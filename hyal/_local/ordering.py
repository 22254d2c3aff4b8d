"""The order in which a sparse symmetric matrix is factored, found once for a pattern."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import spilu

from hyal._arrays import Indices
from hyal._kernels.ldl import AssemblyTree

# A row with more entries than this many times the root of the size goes last, as in AMD.
# Minimum degree would put it there too, after quadratic time.
LONG_ROW = 10
SMALL = 12  # up to this size, the order is not worth finding


def assembly_tree(size: int, rows: Indices, columns: Indices) -> AssemblyTree:
    """For the matrix with these entries in one triangle, ordered by minimum degree."""
    if size <= SMALL:
        return AssemblyTree(rows, columns, np.arange(size, dtype=np.int32))
    lengths = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    long = lengths > LONG_ROW * size**0.5
    kept, diagonal = ~(long[rows] | long[columns]) & (rows != columns), np.arange(size)
    indices = tuple(np.concatenate([side[kept], diagonal]).astype(np.intc) for side in (rows, columns))
    outline = csc_array(((indices[0] == indices[1]) + 1e-9, indices), shape=(size, size))
    # SciPy gives SuperLU's ordering only with a factorization, so ask for one that drops every entry.
    factors = spilu(
        outline, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    )
    order = np.argsort(factors.perm_c + size * long.astype(np.int64))
    return AssemblyTree(rows, columns, np.argsort(order).astype(np.int32))
