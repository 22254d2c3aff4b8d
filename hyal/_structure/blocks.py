"""Each row of [f, h, g] as a linear part plus nonlinear blocks that share no variable."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hyal._arrays import Floats, Indices
from hyal._kernels.operations import Op
from hyal._kernels.tape import Tape
from hyal._structure.builder import Builder
from hyal._tracing.graph import Graph

_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Blocks:
    """Row i is `linear[i] @ x`, plus a constant, plus the blocks b with `rows[b] == i`.

    Attributes:
        graph: has one output for each block.
        uses: for each block, 1 at the variables that it depends on.
    """

    linear: csr_array
    constants: Floats
    rows: Indices
    graph: Graph
    uses: csr_array


def split(graph: Graph) -> Blocks:
    """Separate the sums at the top of the graph from the nonlinear terms that they add up."""
    size, ops = graph.n_inputs, graph.ops
    left, right = (ops[graph.operands[:, side]] == Op.CONST for side in range(2))
    is_affine = np.isin(ops, (Op.INPUT, Op.CONST, Op.ADD, Op.SUB, Op.NEG))
    is_affine |= ((ops == Op.MUL) & (left | right)) | ((ops == Op.DIV) & right)
    terms = np.flatnonzero(~is_affine)
    # With every nonlinear node made an input, the graph is affine, and its Jacobian holds the coefficients.
    order = np.concatenate([np.arange(size), terms, size + np.flatnonzero(is_affine[size:])])
    numbers = np.full(len(ops) + 1, -1, np.int32)
    numbers[order] = np.arange(len(ops))
    inputs = size + len(terms)
    affine = Graph(
        inputs, ops[order], numbers[graph.operands[order]], graph.constants[order], numbers[graph.outputs]
    )
    affine.ops[:inputs], affine.operands[:inputs] = Op.INPUT, -1
    coefficients = _jacobian(affine, np.zeros(inputs))
    coefficients.eliminate_zeros()
    entries = coefficients[:, size:].tocoo()  # one for each term of each row
    term_uses = _pattern(
        Graph(size, ops, graph.operands, graph.constants, terms[entries.col].astype(np.int32))
    )
    labels = _components(entries.row, term_uses)

    builder = Builder(size)
    nodes = builder.copy(graph)
    sums = [builder.constant(0.0)] * (int(labels.max(initial=-1)) + 1)
    for block, term, weight in zip(
        labels.tolist(), terms[entries.col].tolist(), entries.data.tolist(), strict=True
    ):
        sums[block] = builder.add_terms(sums[block], [(nodes[term], weight)])
    rows = np.zeros(len(sums), np.int32)
    rows[labels] = entries.row
    blocks = builder.graph(sums)
    return Blocks(coefficients[:, :size], _at_zero(affine), rows, blocks, _pattern(blocks))


def _components(rows: Indices, uses: csr_array) -> np.ndarray:
    """A label for each term, the same for those of one row that are linked by shared variables."""
    count, places = len(rows), uses.tocoo()
    _, links = np.unique(rows[places.row].astype(np.int64) * uses.shape[1] + places.col, return_inverse=True)
    total = count + int(links.max(initial=-1)) + 1
    if not total:
        return np.zeros(0, np.int32)
    edges = csr_array((places.data, (places.row, count + links)), shape=(total, total))
    return np.unique(connected_components(edges, directed=False)[1][:count], return_inverse=True)[1]


def _at_zero(affine: Graph) -> Floats:
    builder = Builder(0)
    nodes = builder.copy(affine, [builder.constant(0.0)] * affine.n_inputs)
    return np.array([builder.constants[nodes[output]] for output in affine.outputs.tolist()])


def _tape(graph: Graph) -> tuple[Tape, Indices, Indices]:
    tape = Tape(graph.n_inputs, graph.ops, graph.operands, graph.constants, graph.outputs)
    pattern = tape.pattern(False, _NO_LIMIT)
    assert pattern is not None
    return tape, *pattern


def _pattern(graph: Graph) -> csr_array:
    _, indices, indptr = _tape(graph)
    return csr_array((np.ones(len(indices)), indices, indptr), shape=(len(graph.outputs), graph.n_inputs))


def _jacobian(graph: Graph, x: Floats) -> csr_array:
    tape, indices, indptr = _tape(graph)
    data = tape.entries(x, None, indices, indptr)
    return csr_array((data, indices, indptr), shape=(len(graph.outputs), graph.n_inputs))
