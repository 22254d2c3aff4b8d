"""The record of one call on symbols: its nodes, its branches, and the first thing that it had to refuse."""

import math
import operator
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.user_code import Site, current_site

MAX_NODES = 1_000_000
# The deadline is looked at after this many new nodes, a few milliseconds of work.
_NODES_BETWEEN_CHECKS = 4096
# Handing a black box its point and taking its values costs about as much as this many NumPy calls.
_CALLS_AROUND_AN_EVALUATION = 10


def _on_arrays_too(function: Callable[[float], float]) -> Callable[[Any], Any]:
    """Importing `scipy.special` for its ufunc would take longer than most solves."""
    loop = np.frompyfunc(function, 1, 1)
    return wraps(function)(lambda a: np.asarray(loop(a), float)[()])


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
    "ERF": _on_arrays_too(math.erf),
    "ERFC": _on_arrays_too(math.erfc),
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
# Python's own arithmetic is quicker than NumPy's, and these never raise.
_ON_FLOATS: dict[int, Any] = MEANINGS | {
    int(Op.ADD): operator.add,
    int(Op.SUB): operator.sub,
    int(Op.MUL): operator.mul,
}


class Unsupported(TypeError):
    """What symbols cannot do. It never reaches the user's code: the step is done again on numbers."""


@dataclass(frozen=True)
class Allowance:
    """What tracing may spend.

    Attributes:
        calls: of each function.
        elements_per_call: the mean size of array operations beyond which NumPy is left to do them.
        deadline: a `time.perf_counter()`.
    """

    calls: float = math.inf
    elements_per_call: float = math.inf
    deadline: float = math.inf


class Branch(NamedTuple):
    """A condition that Python asked about, the answer, who asked, and the library function if one did."""

    node: int
    taken: bool
    site: Site
    library: str


class Tape:
    """Nodes (op, a, b, c) in the order of their making, each expression once. The inputs come first.

    A symbol stands for its value at `point`. A refusal closes the tape, and symbols then act as those values,
    so that the user's function goes on to its end. A tape shares its nodes with an `earlier` one.

    Attributes:
        curves: by id, the interpolators that were made through symbols.
        library: the NumPy or SciPy function that is running, if any.
        may_raise: whether some step raises on numbers where its node gives NaN or inf.
        undefined: the node of such a step that has raised at `point`.
        indexed: whether Python has needed a symbol as an integer.
        has_arrays: whether the call has been given a stand-in for a new array of numbers.
    """

    def __init__(
        self, point: list[float], earlier: "Tape | None" = None, allowance: Allowance | None = None
    ) -> None:
        self.point = point
        self.nodes: list[tuple[int, int, int, int]] = (
            earlier.nodes if earlier else [(int(Op.INPUT), -1, -1, -1)] * len(point)
        )
        self.constants: dict[int, float] = earlier.constants if earlier else {}
        self._known: dict[object, int] = earlier._known if earlier else {}
        self.branches: dict[int, Branch] = {}
        self.curves: dict[int, tuple[Any, Any, list[Any]]] = {}
        self.refusal: tuple[str, str] | None = None
        self.library = ""
        self.closed = self.may_raise = self.indexed = self.has_arrays = False
        self.undefined: int | None = None
        self._allowance = allowance or Allowance()
        self._first = len(self.nodes)
        self._next_check = min(self._first + _NODES_BETWEEN_CHECKS, MAX_NODES)
        self._array_calls = self._elements = 0
        self._values: dict[int, float] = {}

    def record(self, op: int, a: int, b: int = -1, c: int = -1) -> int:
        """The node for an operation on nodes."""
        entry = (op, a, b, c)
        count = len(self.nodes)
        node = self._known.setdefault((op, b, a, c) if b < a and op in _COMMUTATIVE else entry, count)
        if node == count:
            self.nodes.append(entry)
            if count >= self._next_check:
                self._next_check = min(count + _NODES_BETWEEN_CHECKS, MAX_NODES)
                self._check(count + 1)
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

    @property
    def operations(self) -> int:
        """About how many steps Python and NumPy took in this call, an array operation being one."""
        return self._array_calls + max(len(self.nodes) - self._first - 2 * self._elements, 0)

    def affords(self, elements: int) -> bool:
        """Whether one more array operation of this size is worth recording."""
        calls = self.operations + _CALLS_AROUND_AN_EVALUATION
        return self._elements + elements <= min(self._allowance.elements_per_call * calls, MAX_NODES)

    def expect(self, elements: int) -> None:
        """Count an array operation, and raise `Unsupported` before it is done if it is too large."""
        self._check(len(self.nodes) + elements - 1)
        if not self.affords(elements) and self._elements + elements <= MAX_NODES:
            self.refuse(
                f"NumPy is already efficient on its arrays ({elements:,} operations in one call), "
                "so compiling would not pay; pass compile=True to compile it anyway",
                exact=True,
            )
        if self.closed:
            raise Unsupported("the trace has ended")
        self._array_calls += 1
        self._elements += elements

    def _check(self, count: int) -> None:
        if count > MAX_NODES:
            self.refuse(
                f"it takes more than {MAX_NODES:,} operations; use vectorized=True instead", exact=True
            )
        elif perf_counter() > self._allowance.deadline:
            self.refuse("max_time ran out while it was traced", exact=True)

    def refuse(self, reason: str, exact: bool = False) -> None:
        """End the recording. Unless `exact`, a library function that is running is named as the cause."""
        if not self.closed:
            if self.library and not exact:
                reason = f"{self.library} cannot be traced; write it out in NumPy's elementwise functions"
            self.refusal, self.closed = (str(current_site()), reason), True

    def decide(self, node: int) -> bool:
        """Whether a condition holds at `point`. The rest of the call is valid only where it is the same."""
        if node not in self.branches:
            self.branches[node] = Branch(node, self.value(node) != 0, current_site(), self.library)
        return self.branches[node].taken

    def value(self, node: int) -> float:
        """A node's value at `point`."""
        values = self._values
        if node in values:
            return values[node]
        stack = [node]
        with np.errstate(all="ignore"):
            while stack:
                top = stack[-1]
                op, a, b, c = self.nodes[top]
                if a < 0:
                    values[top] = self.point[top] if top < len(self.point) else self.constants[top]
                elif a not in values:
                    stack.append(a)
                    continue
                elif b < 0:
                    values[top] = float(_ON_FLOATS[op](values[a]))
                elif b not in values or (c >= 0 and c not in values):
                    stack.append(c if b in values else b)
                    continue
                elif c < 0:
                    values[top] = float(_ON_FLOATS[op](values[a], values[b]))
                else:
                    values[top] = values[b] if values[a] else values[c]
                stack.pop()
        return values[node]


# The tape of the call that this thread is tracing, if any.
CURRENT: ContextVar[Tape | None] = ContextVar("hyal_tape", default=None)


def recording() -> Tape | None:
    """This thread's tape, if it is still open."""
    tape = CURRENT.get()
    return None if tape is None or tape.closed else tape
