"""From a traced graph to the register program that the kernels interpret: fuse, order, allocate."""

import math
from dataclasses import dataclass

import numpy as np

from hyal._arrays import Floats, Indices
from hyal._kernels.operations import Fused, Op
from hyal._tracing.graph import Graph

# An instruction's code, its constant k, and the nodes that it reads.
Instruction = tuple[int, float, tuple[int, ...]]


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
    outputs = graph.outputs.tolist()
    instructions = _fuse(graph, outputs)
    return _allocate(instructions, _order(instructions, outputs, graph.n_inputs), outputs, graph.n_inputs)


def _fuse(graph: Graph, outputs: list[int]) -> list[Instruction]:
    """One instruction a node. A constant operand moves into it, and so does a term that only it reads."""
    readers = np.bincount(graph.operands.ravel() + 1, minlength=len(graph.ops) + 1)[1:].tolist()
    for node in outputs:
        readers[node] += 1
    const, add, sub, mul, div, square = map(int, (Op.CONST, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.SQUARE))
    shift, scale, shift_square = int(Fused.SHIFT), int(Fused.SCALE), int(Fused.SHIFT_SQUARE)
    with_addend = {
        scale: int(Fused.SCALE_ADD),
        mul: int(Fused.MUL_ADD),
        square: int(Fused.MUL_ADD),
        shift_square: int(Fused.SHIFT_SQUARE_ADD),
    }
    done: list[Instruction] = []

    def fused(op: int, a: int, b: int) -> Instruction | None:
        (first, first_k, first_reads), (second, second_k, second_reads) = done[a], done[b]
        if op == div:
            if second != const:
                return None
            exact = abs(math.frexp(second_k)[0]) == 0.5 and 1e-300 < abs(second_k) < 1e300
            return (scale, 1 / second_k, (a,)) if exact else (Fused.DIVIDE, second_k, (a,))
        if second == const:
            return (scale if op == mul else shift), (-second_k if op == sub else second_k), (a,)
        if first == const:
            return (scale if op == mul else shift if op == add else Fused.REFLECT), first_k, (b,)
        if op == add:
            for term, other in ((b, a), (a, b)):
                code, k, reads = done[term]
                if readers[term] == 1 and code in with_addend:
                    return with_addend[code], k, (*reads * (2 if code == square else 1), other)
        elif op == sub and second == scale and readers[b] == 1:
            return Fused.SCALE_ADD, -second_k, (*second_reads, a)
        elif op == sub and first == scale and readers[a] == 1:
            return Fused.SCALE_SUB, first_k, (*first_reads, b)
        return None

    arithmetic = {add, sub, mul, div}
    nodes = zip(graph.ops.tolist(), graph.constants.tolist(), graph.operands.tolist(), strict=True)
    for op, k, (a, b, c) in nodes:
        if op in arithmetic:
            done.append(fused(op, a, b) or (op, k, (a, b)))
        elif op == square and done[a][0] == shift and readers[a] == 1:
            done.append((shift_square, done[a][1], done[a][2]))
        else:
            done.append((op, k, () if a < 0 else (a,) if b < 0 else (a, b) if c < 0 else (a, b, c)))
    return done


def _order(instructions: list[Instruction], outputs: list[int], inputs: int) -> list[int]:
    """The nodes to compute, depth first and the deepest operand first, which keeps few values alive."""
    seen = bytearray(len(instructions))
    seen[:inputs] = b"\1" * inputs
    order, stack = [], outputs[::-1]
    depth = [0] * len(instructions)
    for node, (_, _, reads) in enumerate(instructions):
        if reads:
            depth[node] = 1 + max([depth[read] for read in reads])
    while stack:
        node = stack.pop()
        if node < 0:
            order.append(~node)
        elif not seen[node]:
            seen[node] = 1
            stack.append(~node)
            stack += sorted(instructions[node][2], key=depth.__getitem__)
    return order


def _allocate(instructions: list[Instruction], order: list[int], outputs: list[int], inputs: int) -> Code:
    last_reader = {read: node for node in order for read in instructions[node][2]}
    slots = {node: inputs + position for position, node in enumerate(outputs)} | {i: i for i in range(inputs)}
    first_register = next_register = inputs + len(outputs)
    free: list[int] = []
    steps, constants = [], []
    for node in order:
        code, k, reads = instructions[node]
        sources = [slots[read] for read in reads]
        for read in reads:
            if last_reader[read] == node and slots[read] >= first_register:
                last_reader[read] = -1
                free.append(slots[read])
        if node not in slots:
            slots[node] = free.pop() if free else next_register
            next_register = max(next_register, slots[node] + 1)
        steps += [code, slots[node], *sources, 0, 0, 0][:5]
        constants.append(k)
    for position, node in enumerate(outputs, inputs):
        if slots[node] != position:  # an input, or a node that is more than one output
            steps += [Fused.COPY, position, slots[node], 0, 0]
            constants.append(0.0)
    table = np.array(steps, np.int32).reshape(-1, 5)
    return Code(table, np.array(constants), inputs, len(outputs), next_register - first_register)
