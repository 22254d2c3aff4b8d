"""A model's rows in two forms: a graph for the kernels, and a plain Python function that checks it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hyal._arrays import Floats
from hyal._model.functions import Layout
from hyal._structure.builder import ARITHMETIC, CONST, WHERE
from hyal._tracing.graph import Graph
from hyal._tracing.tape import MEANINGS
from hyal._tracing.trace import Trace

_FUNCTIONS = MEANINGS | ARITHMETIC


@dataclass(frozen=True, eq=False)
class Rows:
    """`nonlinear(x) + linear @ x`. The result is NaN or inf where an expression has no value."""

    nonlinear: Graph
    linear: csr_array

    def __call__(self, x: Floats) -> Floats:
        graph, first = self.nonlinear, self.nonlinear.n_inputs
        values = [*x.tolist(), *graph.constants[first:].tolist()]
        made = first + np.flatnonzero(graph.ops[first:] != CONST)
        steps = zip(made.tolist(), graph.ops[made].tolist(), *graph.operands[made].T.tolist(), strict=True)
        with np.errstate(all="ignore"):
            for node, op, a, b, c in steps:
                if b < 0:
                    values[node] = _FUNCTIONS[op](values[a])
                elif op != WHERE:
                    values[node] = (
                        _FUNCTIONS[op](values[a], values[b]) * 1.0
                    )  # a truth value becomes a number
                else:
                    values[node] = values[b if values[a] else c]
            return np.array([values[node] for node in graph.outputs.tolist()], float) + self.linear @ x


@dataclass(frozen=True, eq=False)
class Recorded:
    """The graph of the row [f, h, g] in all the variables. A call gives what a trace would."""

    graph: Graph
    layout: Layout

    def __call__(self, lower: Floats, upper: Floats) -> Trace:
        """The variables with equal bounds become constants, just after the others."""
        graph, fixed = self.graph, lower == upper
        if not fixed.any():
            return Trace(graph, self.layout)
        read = np.zeros(len(graph.ops) + 1, bool)
        read[graph.operands], read[graph.outputs] = True, True
        held = np.flatnonzero(fixed & read[: graph.n_inputs])
        free = np.flatnonzero(~fixed)
        kept = np.concatenate([free, held, np.arange(graph.n_inputs, len(graph.ops))])
        numbers = np.full(len(graph.ops) + 1, -1, np.int32)
        numbers[kept] = np.arange(kept.size)
        ops, constants = graph.ops[kept], graph.constants[kept]
        ops[numbers[held]], constants[numbers[held]] = CONST, lower[held]
        operands = numbers[graph.operands[kept]]
        return Trace(Graph(free.size, ops, operands, constants, numbers[graph.outputs]), self.layout)
