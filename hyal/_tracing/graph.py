"""The straight-line program that a trace records."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._kernels.graphs import needed
from hyal._tracing.tape import Tape


@dataclass(frozen=True, eq=False)
class Graph:
    """T nodes, each after its operands. Every node but an input is needed by an output.

    Attributes:
        n_inputs: the first nodes are the free variables, in order, used or not.
        ops: each node's `Op`.
        operands: shape (T, 3); node numbers, and -1 where the operation takes fewer.
        constants: the value of each `Op.CONST` node.
        outputs: the node of each entry of the row [f, h, g]. Any node may be one, and more than once.
    """

    n_inputs: int
    ops: Indices
    operands: Indices
    constants: Floats
    outputs: Indices


def extract(tape: Tape, outputs: Sequence[int]) -> Graph:
    """The nodes that the outputs need, depth first, so that a value is made shortly before its use."""
    nodes, n_inputs = tape.nodes, len(tape.point)
    table = np.fromiter(chain.from_iterable(nodes), np.int32, 4 * len(nodes)).reshape(-1, 4)
    operands = table[:, 1:].copy()
    kept = np.concatenate([np.arange(n_inputs), needed(operands, n_inputs, np.array(outputs, np.int32))])
    # The extra last entry stands for the operand -1.
    numbers = np.full(len(nodes) + 1, -1, dtype=np.int32)
    numbers[kept] = np.arange(kept.size)
    constants = np.zeros(len(nodes))
    constants[list(tape.constants)] = list(tape.constants.values())
    return Graph(
        n_inputs, table[kept, 0], numbers.take(operands[kept]), constants[kept], numbers.take(outputs)
    )
