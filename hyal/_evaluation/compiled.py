"""A problem that runs in the kernels."""

from functools import cached_property

import numpy as np

from hyal._arrays import Flags, Floats
from hyal._evaluation.derivatives import Derivatives
from hyal._evaluation.lowering import lower
from hyal._kernels.dispatch import kernels
from hyal._kernels.operations import Op
from hyal._kernels.propagation import Propagator
from hyal._model.problem import Problem
from hyal._model.variables import Variables
from hyal._tracing.graph import Graph
from hyal._tracing.trace import Trace, trace
from hyal._tracing.verify import agree_closely, disagreement

# About the nanoseconds that a search spends on one point: so many in any case, so many for each instruction,
# and so many for each variable and output.
_BASE_COST, _STEP_COST, _NUMBER_COST = 20.0, 0.5, 4.0
# Bound propagation: few rounds after the first ones gain anything, and this slack covers its rounding.
_ROUNDS, _LEAST_SLACK = 8, 1e-6


class Compiled:
    """The traced program of a problem's free variables. Raises `Untraceable` if there is none.

    Attributes:
        cost: an estimate of the nanoseconds for one point of a population.
    """

    def __init__(self, problem: Problem, variables: Variables, traced: Trace | None = None) -> None:
        if traced is None:
            traced = trace(problem._functions, variables.all_lower, variables.all_upper, problem.vectorized)
        self.graph = traced.graph
        self.layout, self._integer = traced.layout, variables.integer
        code = lower(_rounding(traced.graph, variables.integer) if variables.has_integers else traced.graph)
        self.program = kernels.Program(code)
        self.steps = len(code.steps)
        self.cost = _BASE_COST + _STEP_COST * self.steps + _NUMBER_COST * (code.inputs + code.outputs)

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.graph)

    def tighten(
        self, lower: Floats, upper: Floats, tolerances: Floats, cutoff: float = np.inf
    ) -> tuple[Floats, Floats] | None:
        """The part of a box that may hold a feasible point with f <= cutoff; None if no part may."""
        return self._propagator.tighten(lower, upper, np.maximum(tolerances, _LEAST_SLACK), cutoff, _ROUNDS)

    @cached_property
    def _propagator(self) -> Propagator:
        graph = self.graph
        return Propagator(
            graph.ops, graph.operands, graph.constants, graph.outputs, self.layout.n_eq, self._integer
        )

    def fault(self, points: Floats, real: Floats) -> str | None:
        """How the program differs from the real functions' rows at these points, if it does."""
        traced = self.program.evaluate(points)
        if real.shape == traced.shape and agree_closely(real, traced):
            return None
        return disagreement(real, traced, np.array([self.derivatives.rounding(x) for x in points]))


def _rounding(graph: Graph, integer: Flags) -> Graph:
    """The graph with its integer inputs rounded first, since searches propose any number for them."""
    inputs, rounded = graph.n_inputs, np.flatnonzero(integer)
    added = len(rounded)
    moved = np.arange(len(graph.ops) + 1, dtype=np.int32)
    moved[inputs:] += added
    moved[rounded] = inputs + np.arange(added)
    moved[-1] = -1  # an unused operand stays unused
    operands = np.full((added, 3), -1, np.int32)
    operands[:, 0] = rounded
    return Graph(
        inputs,
        np.insert(graph.ops, inputs, [Op.RINT] * added),
        np.insert(moved[graph.operands], inputs, operands, axis=0),
        np.insert(graph.constants, inputs, np.zeros(added)),
        moved[graph.outputs],
    )
