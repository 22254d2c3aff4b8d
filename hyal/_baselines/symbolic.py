"""A traced problem as casadi expressions."""

import math
import operator
from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from hyal._errors import InputError
from hyal._kernels.operations import Op
from hyal._model.problem import Problem
from hyal._tracing.trace import Untraceable, trace

# Any other operation is casadi's function of the same name.
_RENAMED: dict[Op, Callable[..., Any]] = {
    Op.NEG: operator.neg,
    Op.ABS: casadi.fabs,
    Op.SQUARE: lambda a: a * a,
    Op.RINT: lambda a: casadi.floor(a + 0.5),  # differs at ties only
    Op.TRUNC: lambda a: casadi.sign(a) * casadi.floor(casadi.fabs(a)),
    Op.LOG2: lambda a: casadi.log(a) / math.log(2),
    Op.CBRT: lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    Op.ERFC: lambda a: 1 - casadi.erf(a),
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.MIN: casadi.fmin,
    Op.MAX: casadi.fmax,
    Op.POW: operator.pow,
    Op.WHERE: casadi.if_else,
}


def symbolic(problem: Problem) -> tuple[Any, Any, int]:
    """The variables, the column [f, h, g], and the number of equalities."""
    if problem.integrality.any():
        raise InputError("IPOPT takes no integer variables")
    if problem.compile is False:
        raise InputError("IPOPT needs exact derivatives, which a black box does not give")
    try:
        traced = trace(problem._functions, problem.lower, problem.upper, problem.vectorized)
    except Untraceable as reason:
        raise InputError(
            f"IPOPT needs exact derivatives, but the problem cannot be traced: {reason}"
        ) from None
    graph = traced.graph
    x = casadi.SX.sym("x", problem.lower.size)
    nodes = [x[i] for i in np.flatnonzero(problem.lower != problem.upper).tolist()]
    for index in range(graph.n_inputs, len(graph.ops)):
        op = Op(int(graph.ops[index]))
        if op == Op.CONST:
            nodes.append(casadi.SX(float(graph.constants[index])))
        else:
            function = _RENAMED.get(op) or getattr(casadi, op.name.lower())
            nodes.append(function(*(nodes[i] for i in graph.operands[index].tolist() if i >= 0)))
    return x, casadi.vertcat(*(nodes[i] for i in graph.outputs.tolist())), traced.layout.n_eq
