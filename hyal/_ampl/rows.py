"""A model's rows in two forms: a graph for the kernels, and a plain Python function that checks it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hyal._arrays import Floats
from hyal._model.functions import Layout
from hyal._structure.builder import ARITHMETIC, CONST, SQUARE
from hyal._tracing.graph import Graph
from hyal._tracing.tape import MEANINGS
from hyal._tracing.trace import Trace

_FUNCTIONS = MEANINGS | ARITHMETIC | {SQUARE: lambda a: a * a}


@dataclass(frozen=True, eq=False)
class Rows:
    """`nonlinear(x) + linear @ x`. The result is NaN or inf where an expression has no value."""

    nonlinear: Graph
    linear: csr_array

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (self.nonlinear, self.linear)

    @cached_property
    def _steps(self) -> list[tuple[int, Any, int, int, int]]:
        graph = self.nonlinear
        made = graph.n_inputs + np.flatnonzero(graph.ops[graph.n_inputs :] != CONST)
        functions = map(_FUNCTIONS.get, graph.ops[made].tolist())
        return list(zip(made.tolist(), functions, *graph.operands[made].T.tolist(), strict=True))

    def __call__(self, x: Floats) -> Floats:
        graph = self.nonlinear
        values = [*x.tolist(), *graph.constants[graph.n_inputs :].tolist()]
        with np.errstate(all="ignore"):
            for node, function, a, b, c in self._steps:
                if b < 0:
                    values[node] = float(function(values[a]))
                elif c < 0:
                    values[node] = float(function(values[a], values[b]))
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
