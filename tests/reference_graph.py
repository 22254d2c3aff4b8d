"""A traced graph, interpreted in plain NumPy."""

import numpy as np
from scipy import special

from hyal._kernels.operations import Op

SAME_NAME = (
    *("abs", "square", "sqrt", "floor", "ceil", "rint", "trunc", "sign", "sin", "cos", "exp", "log", "tan"),
    *("sinh", "cosh", "tanh", "expm1", "log1p", "log2", "log10", "cbrt", "add", "hypot", "fmod", "copysign"),
)
FUNCTIONS = {Op[name.upper()]: getattr(np, name) for name in SAME_NAME} | {
    Op.NEG: np.negative,
    Op.ASIN: np.arcsin,
    Op.ACOS: np.arccos,
    Op.ATAN: np.arctan,
    Op.ASINH: np.arcsinh,
    Op.ACOSH: np.arccosh,
    Op.ATANH: np.arctanh,
    Op.ERF: special.erf,
    Op.ERFC: special.erfc,
    Op.SUB: np.subtract,
    Op.MUL: np.multiply,
    Op.DIV: np.divide,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.LT: np.less,
    Op.LE: np.less_equal,
    Op.EQ: np.equal,
    Op.NE: np.not_equal,
    Op.POW: np.power,
    Op.ATAN2: np.arctan2,
    Op.WHERE: lambda condition, a, b: np.where(condition != 0, a, b),
}


def evaluate(graph, points):
    """Rows [f, h, g], shape (S, 1 + m), at points of shape (S, n)."""
    points = np.asarray(points, dtype=float)
    values = np.empty((len(graph.ops), len(points)))
    values[: graph.n_inputs] = points.T
    with np.errstate(all="ignore"):
        for node in range(graph.n_inputs, len(graph.ops)):
            if graph.ops[node] == Op.CONST:
                values[node] = graph.constants[node]
            else:
                operands = [values[operand] for operand in graph.operands[node] if operand >= 0]
                values[node] = FUNCTIONS[Op(graph.ops[node])](*operands)
    return values[graph.outputs].T.copy()
