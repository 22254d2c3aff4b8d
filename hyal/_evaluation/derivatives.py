"""Exact derivatives of a traced problem."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hyal._arrays import Floats, Indices
from hyal._errors import InputError
from hyal._kernels.graphs import degrees
from hyal._kernels.tape import Tape
from hyal._tracing.graph import Graph

MAX_JACOBIAN_ENTRIES = 2**31 - 1
MAX_HESSIAN_ENTRIES = 4096**2


class Derivatives:
    """Derivatives of a graph's outputs by its inputs, for one thread at a time.

    At a kink they are those of one side, or 0 for |x|. An infinite slope gives inf or NaN in the entries
    that depend on it. Sparse results keep one pattern at every x, with sorted indices.
    """

    def __init__(self, graph: Graph) -> None:
        self.tape = Tape(graph.n_inputs, graph.ops, graph.operands, graph.constants, graph.outputs)
        self._graph, self._size = graph, graph.n_inputs

    def jacobian(self, x: Floats) -> Floats:
        """Dense, with one row for each output."""
        return self.tape.jacobian(np.ascontiguousarray(x, float))

    def sparse_jacobian(self, x: Floats) -> csr_array:
        """The same as `jacobian`."""
        indices, indptr = self.jacobian_pattern
        data = self.tape.entries(np.ascontiguousarray(x, float), None, indices, indptr)
        return self._matrix(data, indices, indptr)

    def hessian(self, x: Floats, weights: Floats) -> csr_array | None:
        """The second derivative of `weights @ outputs`, or None at every x if it has too many entries."""
        if self.hessian_pattern is None:
            return None
        indices, indptr, mirror = self.hessian_pattern
        x, weights = np.ascontiguousarray(x, float), np.ascontiguousarray(weights, float)
        if not weights[1:].any() and self.objective_hessian is not None:
            return self._matrix(weights[0] * self.objective_hessian, indices, indptr)
        return self._matrix(self.tape.entries(x, weights, indices, indptr)[mirror], indices, indptr)

    @cached_property
    def objective_hessian(self) -> Floats | None:
        """Its entries in `hessian_pattern`, if the objective is quadratic. They are the same at every x."""
        graph = self._graph
        if degrees(graph.ops, graph.operands)[graph.outputs[0]] != 2 or self.hessian_pattern is None:
            return None
        indices, indptr, mirror = self.hessian_pattern
        weights = np.eye(1, len(graph.outputs))[0]
        return self.tape.entries(np.zeros(self._size), weights, indices, indptr)[mirror]

    def rounding(self, x: Floats) -> Floats:
        """A first-order bound on each output's absolute rounding error, that of x included.

        An infinite slope adds nothing to it, so that it never excuses an unlimited violation.
        """
        return self.tape.rounding(np.ascontiguousarray(x, float))

    def _matrix(self, data: Floats, indices: Indices, indptr: Indices) -> csr_array:
        # Copies, because SciPy's in-place methods would rewrite the pattern.
        return csr_array((data, indices.copy(), indptr.copy()), shape=(indptr.size - 1, self._size))

    @cached_property
    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        """The indices and the index pointers of the compressed rows."""
        pattern = self.tape.pattern(False, MAX_JACOBIAN_ENTRIES)
        if pattern is None:
            raise InputError(f"the Jacobian has more than {MAX_JACOBIAN_ENTRIES:,} entries")
        return pattern

    @cached_property
    def hessian_pattern(self) -> tuple[Indices, Indices, Indices] | None:
        """With `mirror`, which reads both (i, j) and (j, i) from one entry, so that symmetry is exact."""
        pattern = self.tape.pattern(True, MAX_HESSIAN_ENTRIES)
        if pattern is None:
            return None
        transposed = np.argsort(pattern[0], kind="stable").astype(np.int32)
        return *pattern, np.minimum(transposed, np.arange(transposed.size, dtype=np.int32))
