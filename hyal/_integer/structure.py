"""What is known of the rows [f, h, g]: their linear parts, and which variables they share."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from hyal._arrays import Flags, Floats
from hyal._evaluation.view import ProblemView
from hyal._structure.blocks import Blocks, split


class Structure:
    """Row i is `linear[i] @ x + constants[i]`, plus the nonlinear blocks b with `block_rows[b] == i`.

    A graph shows all of that. Of a black box only the rows declared linear are known, and every other row is
    one block that may use any variable. `x` is a usable point, and `row` its values.

    Attributes:
        blocks: those of the graph; None for a black box.
        is_linear: true for each row that has no block.
    """

    def __init__(self, view: ProblemView, x: Floats, row: Floats) -> None:
        self._view = view
        self.blocks: Blocks | None = None
        self.block_rows: np.ndarray
        if view.compiled is not None:
            self.blocks = blocks = split(view.compiled.graph)
            self.linear, self.constants, self.block_rows = blocks.linear, blocks.constants, blocks.rows
        else:
            assert view.linear_rows is not None
            self.linear, declared = view.linear_rows()
            self.constants = np.where(declared, row - self.linear @ x, 0.0)
            self.block_rows = np.flatnonzero(~declared)
        self.is_linear: Flags = np.bincount(self.block_rows, minlength=len(row)) == 0

    @cached_property
    def uses(self) -> csr_array:
        """For each constraint, 1 at the variables that it is known to depend on."""
        pattern = abs(self.linear)
        if self.blocks is not None:
            count = len(self.block_rows)
            places = (np.ones(count), (self.block_rows, np.arange(count)))
            pattern = pattern + csr_array(places, shape=(pattern.shape[0], count)) @ self.blocks.uses
        return csr_array(pattern[1:] != 0, dtype=float)

    def pairs(self, integers: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
        """Positions (i, j) among the integers of those that may share a constraint: all, or a sample."""
        count = len(integers)
        if self.blocks is None and not self.is_linear[1:].all():
            uses = csr_array(np.ones((1, count)))
        else:
            uses = self.uses[:, integers]
        lengths = np.diff(uses.indptr).astype(float)
        if lengths @ lengths <= 100 * most:  # a bound on the product's size
            found = sparse.triu(uses.T @ uses, 1).tocoo()
            return np.stack([found.row, found.col], axis=1)[rng.permutation(found.nnz)[:most]]
        rows = rng.choice(len(lengths), most, p=lengths / lengths.sum())
        entries = uses.indptr[rows, None] + (lengths[rows, None] * rng.random((most, 2))).astype(int)
        drawn = uses.indices[entries]
        return drawn[drawn[:, 0] != drawn[:, 1]]
