"""Graphs made node by node, with no function to trace."""

import operator
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from hyal._kernels.operations import Op
from hyal._tracing.graph import Graph
from hyal._tracing.tape import MEANINGS

# Plain integers, since an enum's members are slow to look up and to hash.
INPUT, CONST, NEG, SQUARE, SQRT = map(int, (Op.INPUT, Op.CONST, Op.NEG, Op.SQUARE, Op.SQRT))
ADD, SUB, MUL, DIV, POW, WHERE = map(int, (Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.POW, Op.WHERE))
# Python's operators are several times quicker on one number than NumPy's, and these four never raise.
ARITHMETIC: dict[int, Any] = {ADD: operator.add, SUB: operator.sub, MUL: operator.mul, NEG: operator.neg}
# Whole powers up to this one are quicker as products, and lose at most a few roundings.
_LARGEST_MULTIPLIED_POWER = 12


class Builder:
    """Nodes (op, a, b, c) after the inputs. Each expression is made once, and constants are folded."""

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = n_inputs
        self.nodes = [(INPUT, -1, -1, -1)] * n_inputs
        self.constants: dict[int, float] = {}
        self._known: dict[object, int] = {}

    def constant(self, value: float) -> int:
        """The node for a number."""
        count = len(self.nodes)
        node = self._known.setdefault(value if value == value else "nan", count)
        if node == count:
            self.nodes.append((CONST, -1, -1, -1))
            self.constants[node] = value + 0.0  # -0.0 has the key of 0.0
        return node

    def apply(self, op: int, a: int, b: int = -1, c: int = -1) -> int:
        """The node for an operation on nodes."""
        constants = self.constants
        if a in constants:
            if op == WHERE:
                return b if constants[a] else c
            if b < 0 or b in constants:
                values = [constants[i] for i in (a, b) if i >= 0]
                if op in ARITHMETIC:
                    return self.constant(ARITHMETIC[op](*values))
                with np.errstate(all="ignore"):
                    return self.constant(float(MEANINGS[op](*values)))
            if op in (ADD, MUL):
                a, b = b, a
        if b in constants:
            value = constants[b]
            if (value == 0 and op in (ADD, SUB)) or (value == 1 and op in (MUL, DIV, POW)):
                return a
            if value == -1 and op == MUL:
                return self.apply(NEG, a)
            if op == POW and (node := self._power(a, value)) is not None:
                return node
        elif op == NEG and self.nodes[a][0] == NEG:
            return self.nodes[a][1]
        elif op in (ADD, SUB) and self.nodes[b][0] == NEG:
            op, b = ADD + SUB - op, self.nodes[b][1]
        elif op == MUL and a == b:
            op, b = SQUARE, -1
        elif op == MUL and b < a:
            a, b = b, a
        entry, count = (op, a, b, c), len(self.nodes)
        node = self._known.setdefault(entry, count)
        if node == count:
            self.nodes.append(entry)
        return node

    def add_terms(self, node: int, terms: Iterable[tuple[int, float]]) -> int:
        """`node` plus a sum of (node, coefficient) terms."""
        for term, coefficient in terms:
            if coefficient:
                node = self.apply(ADD, node, self.apply(MUL, term, self.constant(coefficient)))
        return node

    def copy(self, graph: Graph, inputs: Sequence[int] | None = None) -> list[int]:
        """Make another graph's nodes here, on these nodes as its inputs, and return the number of each."""
        first = graph.n_inputs
        nodes = [*(range(first) if inputs is None else inputs), *[-1] * (len(graph.ops) - first + 1)]
        steps = zip(
            *(part[first:].tolist() for part in (graph.ops, graph.constants, graph.operands)), strict=True
        )
        for node, (op, value, (a, b, c)) in enumerate(steps, first):
            nodes[node] = (
                self.constant(value) if op == CONST else self.apply(op, nodes[a], nodes[b], nodes[c])
            )
        return nodes

    def graph(self, outputs: Sequence[int]) -> Graph:
        """The inputs, and the nodes that the outputs need."""
        nodes, n_inputs = self.nodes, self.n_inputs
        needed = bytearray(len(nodes) + 1)  # the last entry stands for the operand -1
        needed[:n_inputs] = b"\1" * n_inputs
        for node in outputs:
            needed[node] = 1
        for node in range(max(outputs, default=0), n_inputs - 1, -1):
            if needed[node]:
                _, a, b, c = nodes[node]
                needed[a] = needed[b] = needed[c] = 1
        kept = np.flatnonzero(np.frombuffer(needed, np.uint8)[:-1])
        numbers = np.full(len(nodes) + 1, -1, np.int32)
        numbers[kept] = np.arange(kept.size)
        rows = chain.from_iterable(map(nodes.__getitem__, kept.tolist()))
        table = np.fromiter(rows, np.int32, 4 * kept.size).reshape(-1, 4)
        constants = np.zeros(len(nodes))
        constants[list(self.constants)] = list(self.constants.values())
        ends = numbers[np.array(outputs, np.intp)]
        return Graph(n_inputs, table[:, 0].copy(), numbers[table[:, 1:]], constants[kept], ends)

    def _power(self, a: int, exponent: float) -> int | None:
        if exponent == 0.5:
            return self.apply(SQRT, a)
        if not (abs(exponent) <= _LARGEST_MULTIPLIED_POWER and exponent == int(exponent)):
            return None
        if exponent == 0:
            return self.constant(1.0)
        if exponent < 0:
            return self.apply(DIV, self.constant(1.0), self.apply(POW, a, self.constant(-exponent)))
        square = self.apply(SQUARE, self.apply(POW, a, self.constant(exponent // 2)))
        return self.apply(MUL, square, a) if exponent % 2 else square
