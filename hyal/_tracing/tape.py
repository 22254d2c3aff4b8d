"""The record of one trace: its nodes, and the first thing that it had to refuse."""

import math
import sys
from collections.abc import Callable
from contextvars import ContextVar
from traceback import walk_stack
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.user_code import place

MAX_NODES = 1_000_000

# What each operation means: the NumPy function of that name, unless it is spelt differently.
_SPELT: dict[str, Callable[..., Any]] = {
    "NEG": np.negative,
    "ABS": np.absolute,
    "ASIN": np.arcsin,
    "ACOS": np.arccos,
    "ATAN": np.arctan,
    "ASINH": np.arcsinh,
    "ACOSH": np.arccosh,
    "ATANH": np.arctanh,
    "ERF": math.erf,
    "ERFC": math.erfc,
    "SUB": np.subtract,
    "MUL": np.multiply,
    "DIV": np.divide,
    "MIN": np.minimum,
    "MAX": np.maximum,
    "LT": np.less,
    "LE": np.less_equal,
    "EQ": np.equal,
    "NE": np.not_equal,
    "POW": np.power,
    "ATAN2": np.arctan2,
}
MEANINGS = {int(op): _SPELT.get(op.name) or getattr(np, op.name.lower()) for op in Op if op > Op.CONST}
_COMMUTATIVE = frozenset(map(int, (Op.ADD, Op.MUL, Op.EQ, Op.NE)))
_CONSTANT = (int(Op.CONST), -1, -1, -1)


class Refusal(TypeError):
    """Raised into the user's function when it asks of a symbol what only a number can give."""


class Tape:
    """Nodes (op, a, b, c) in the order of their making, each expression once. The inputs come first.

    Once the tape is closed, a symbol that the user's code has kept stands for its value at `point`.
    """

    def __init__(self, point: list[float]) -> None:
        self.point = point
        self.nodes = [(int(Op.INPUT), -1, -1, -1)] * len(point)
        self.constants: dict[int, float] = {}
        self.refusal: tuple[str, str] | None = None
        self.full = False
        self.closed = False
        self._known: dict[object, int] = {}
        self._values: list[float] = []

    def record(self, op: int, a: int, b: int = -1, c: int = -1) -> int:
        """The node for an operation on nodes."""
        entry = (op, a, b, c)
        count = len(self.nodes)
        node = self._known.setdefault((op, b, a, c) if b < a and op in _COMMUTATIVE else entry, count)
        if node == count:
            self.nodes.append(entry)
            if count >= MAX_NODES:
                self.expect(count + 1)
        return node

    def constant(self, value: float) -> int:
        """The node for a number."""
        # As keys, 0.0 would equal -0.0, and NaN would not equal itself.
        key = value if value and value == value else repr(value)
        count = len(self.nodes)
        node = self._known.setdefault(key, count)
        if node == count:
            self.nodes.append(_CONSTANT)
            self.constants[node] = value
        return node

    def expect(self, count: int) -> None:
        """Refuse work that is too large, before it is done."""
        if count > MAX_NODES:
            self.full = True
            raise self.refuse(f"it takes more than {MAX_NODES:,} operations; use vectorized=True instead")

    def refuse(self, reason: str) -> Refusal:
        """The exception to raise. The tape remembers it, since the user's code may swallow it."""
        if self.refusal is None:
            self.refusal = place(walk_stack(sys._getframe())), reason
        return Refusal(reason)

    def close(self) -> None:
        self.closed = True
        self._known.clear()

    def value(self, node: int) -> float:
        """A node's value at `point`."""
        if not self._values:
            values = self.point.copy()
            with np.errstate(all="ignore"):
                for i, (op, *operands) in enumerate(self.nodes[len(values) :], len(values)):
                    arguments = [values[operand] for operand in operands if operand >= 0]
                    values.append(float(MEANINGS[op](*arguments)) if arguments else self.constants[i])
            self._values = values
        return self._values[node]


# The tape of the trace that this thread is running, if any.
CURRENT: ContextVar[Tape | None] = ContextVar("hyal_tape", default=None)
