"""The expressions of a .nl file, which come operator first, as nodes of a graph."""

from collections.abc import Callable
from functools import reduce

from hyal._ampl.header import MAX_OPERATIONS
from hyal._ampl.records import Damaged, Records
from hyal._kernels.operations import Op
from hyal._structure.builder import Builder

Rule = Callable[..., int]
_COUNTED = -1  # in place of a number of operands: the next record gives it
_PIECEWISE = 64


def _plain(op: Op) -> Rule:
    code = int(op)
    return lambda graph, *operands: graph.apply(code, *operands)


def _swapped(op: Op) -> Rule:
    return lambda graph, a, b: graph.apply(int(op), b, a)


def _folded(op: Op) -> Rule:
    code = int(op)
    return lambda graph, *operands: reduce(lambda a, b: graph.apply(code, a, b), operands)


_add, _subtract, _multiply, _divide, _maximum = map(_plain, (Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.MAX))


def _truth(graph: Builder, a: int) -> int:
    return graph.apply(int(Op.NE), a, graph.constant(0.0))


def _logical(op: Op) -> Rule:
    fold = _folded(op)
    return lambda graph, *operands: fold(graph, *(_truth(graph, a) for a in operands))


def _excess(graph: Builder, a: int, b: int) -> int:
    return _maximum(graph, _subtract(graph, a, b), graph.constant(0.0))


def _to_decimals(op: Op) -> Rule:
    def rule(graph: Builder, a: int, decimals: int) -> int:
        factor = graph.apply(int(Op.POW), graph.constant(10.0), decimals)
        return _divide(graph, graph.apply(int(op), _multiply(graph, a, factor)), factor)

    return rule


def _piecewise(graph: Builder, *operands: int) -> int:
    """Slopes and breakpoints by turns, then x. The function is continuous, and 0 at x = 0."""
    slopes, breakpoints, x = operands[:-1:2], operands[1:-1:2], operands[-1]
    total = _multiply(graph, slopes[0], x)
    for before, after, at in zip(slopes, slopes[1:], breakpoints, strict=False):
        ramp = _subtract(graph, _excess(graph, x, at), _excess(graph, graph.constant(0.0), at))
        total = _add(graph, total, _multiply(graph, _subtract(graph, after, before), ramp))
    return total


_UNARY = {
    **{13: Op.FLOOR, 14: Op.CEIL, 15: Op.ABS, 16: Op.NEG, 37: Op.TANH, 38: Op.TAN, 39: Op.SQRT, 40: Op.SINH},
    **{41: Op.SIN, 42: Op.LOG10, 43: Op.LOG, 44: Op.EXP, 45: Op.COSH, 46: Op.COS, 47: Op.ATANH, 49: Op.ATAN},
    **{50: Op.ASINH, 51: Op.ASIN, 52: Op.ACOSH, 53: Op.ACOS, 77: Op.SQUARE},
}
_BINARY = {
    **{0: Op.ADD, 1: Op.SUB, 2: Op.MUL, 3: Op.DIV, 4: Op.FMOD, 5: Op.POW, 22: Op.LT, 23: Op.LE, 24: Op.EQ},
    **{30: Op.NE, 48: Op.ATAN2, 76: Op.POW, 78: Op.POW},
}
# Each operator's number of operands, and how its node is made.
_OPERATORS: dict[int, tuple[int, Rule]] = {
    **{code: (1, _plain(op)) for code, op in _UNARY.items()},
    **{code: (2, _plain(op)) for code, op in _BINARY.items()},
    6: (2, _excess),  # less
    11: (_COUNTED, _folded(Op.MIN)),
    12: (_COUNTED, _folded(Op.MAX)),
    20: (2, _logical(Op.MAX)),  # or
    21: (2, _logical(Op.MIN)),  # and
    28: (2, _swapped(Op.LE)),
    29: (2, _swapped(Op.LT)),
    34: (1, lambda graph, a: graph.apply(int(Op.EQ), a, graph.constant(0.0))),  # not
    35: (3, _plain(Op.WHERE)),  # if
    54: (_COUNTED, _folded(Op.ADD)),
    55: (2, lambda graph, a, b: graph.apply(int(Op.TRUNC), _divide(graph, a, b))),  # div
    57: (2, _to_decimals(Op.RINT)),
    58: (2, _to_decimals(Op.TRUNC)),
    59: (_COUNTED, _logical(Op.ADD)),  # count
    _PIECEWISE: (_COUNTED, _piecewise),
    70: (_COUNTED, _logical(Op.MIN)),  # forall
    71: (_COUNTED, _logical(Op.MAX)),  # exists
    72: (3, _plain(Op.WHERE)),  # implies, else
    73: (2, _logical(Op.EQ)),  # if and only if
}
_UNSUPPORTED = {
    **{56: "precision", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 65: "if, on strings"},
    **{66: "exactly", 67: "not atleast", 68: "not atmost", 69: "not exactly", 74: "alldiff"},
    **{75: "not alldiff"},
}


def read_expression(records: Records, graph: Builder, defined: dict[int, int]) -> int:
    """The node of the next expression. `defined` has the node of each defined variable so far.

    Operators wait on a list, not on Python's stack, so any depth can be read.
    """
    waiting: list[tuple[int, Rule, list[int]]] = []
    while True:
        key = records.key()
        if key == "o":
            waiting.append(_operator(records))
            check_size(len(waiting))
            continue
        node = _leaf(records, key, graph, defined)
        while waiting:
            count, rule, operands = waiting[-1]
            operands.append(node)
            if len(operands) < count:
                break
            waiting.pop()
            node = rule(graph, *operands)
            check_size(len(graph.nodes))
        else:
            return node


def check_size(operations: int) -> None:
    """Refuse a model past the limit."""
    if operations > MAX_OPERATIONS:
        raise Damaged(f"the model has more than the limit of {MAX_OPERATIONS:,} operations")


def _operator(records: Records) -> tuple[int, Rule, list[int]]:
    code = records.integer()
    if code in _UNSUPPORTED:
        raise Damaged(f"hyal does not support the operator {_UNSUPPORTED[code]!r} (o{code})")
    if code not in _OPERATORS:
        raise Damaged(f"o{code} is not an operator that hyal knows")
    count, rule = _OPERATORS[code]
    if count == _COUNTED:
        (count,) = records.record("i")
        if count < 1:
            raise Damaged(f"o{code} has {count} operands")
        count *= 2 if code == _PIECEWISE else 1
        check_size(count)
    return count, rule, []


def _leaf(records: Records, key: str, graph: Builder, defined: dict[int, int]) -> int:
    if key == "v":
        return variable(records.integer(), graph, defined)
    if key in "nsl":
        if (value := records.number(key)) != value:
            raise Damaged("a constant is NaN")
        return graph.constant(value)
    if key in "fh":
        raise Damaged(f"hyal does not support {'external functions' if key == 'f' else 'strings'}")
    raise Damaged(f"expected an operator, a variable or a number, but found {key!r}")


def variable(index: int, graph: Builder, defined: dict[int, int]) -> int:
    """The node of a variable, or of a defined variable."""
    if 0 <= index < graph.n_inputs:
        return index
    if index not in defined:
        raise Damaged(f"there is no variable {index}, or it is used before its definition")
    return defined[index]
