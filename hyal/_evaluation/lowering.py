"""From a traced graph to the register program that the kernels interpret: fuse, order, allocate."""

from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._kernels.graphs import Lowering
from hyal._tracing.graph import Graph


@dataclass(frozen=True, eq=False)
class Code:
    """Each step is (code, target, a, b, c). Slots are the inputs, then the outputs, then registers."""

    steps: Indices
    constants: Floats
    inputs: int
    outputs: int
    registers: int


def lower(graph: Graph) -> Code:
    """The program that computes the graph's outputs."""
    ops, operands, outputs = (
        np.asarray(part, np.int32) for part in (graph.ops, graph.operands, graph.outputs)
    )
    steps, constants, registers = Lowering(graph.n_inputs, ops, operands, graph.constants, outputs).allocate()
    return Code(steps, constants, graph.n_inputs, len(outputs), registers)
