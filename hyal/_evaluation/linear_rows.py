"""The rows of a black box that its user declared linear, as with SciPy's `LinearConstraint`."""

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from hyal._arrays import Flags, Floats
from hyal._model.functions import Functions, Layout


def linear_rows(functions: Functions, layout: Layout, x: Floats) -> tuple[csr_array, Flags]:
    """The coefficients of [f, h, g] in all the variables, and which rows are declared. The others are 0."""
    blocks, declared = [], []
    for piece, size in zip(functions.pieces, layout.sizes, strict=True):
        blocks.append(csr_array(piece.jac(x) if piece.linear and piece.jac else (size, len(x)), dtype=float))
        declared += [piece.linear] * size
    matrix = diags_array(layout.sign) @ csr_array(vstack(blocks))[layout.source]
    return csr_array(matrix), np.array(declared)[layout.source]
