"""Passes over a traced graph: which nodes are needed, their degrees, and lowering to a register program."""

from libc.math cimport fabs, frexp
from libc.stdint cimport int32_t, uint8_t

from hyal._kernels.operations cimport Fused, Op

import numpy as np


def needed(const int32_t[:, ::1] reads, Py_ssize_t inputs, const int32_t[::1] outputs):
    """The nodes but inputs that the outputs need, depth first. A node's `reads` are visited in order."""
    cdef Py_ssize_t size = reads.shape[0], top = 0, count = 0, k
    cdef int32_t node
    order = np.empty(size, np.int32)
    cdef int32_t[::1] found = order, stack = np.empty(4 * size + outputs.shape[0], np.int32)
    cdef uint8_t[::1] seen = np.zeros(size, np.uint8)
    for k in range(outputs.shape[0] - 1, -1, -1):
        stack[top] = outputs[k]
        top += 1
    while top:
        top -= 1
        node = stack[top]
        if node < 0:
            found[count] = ~node
            count += 1
        elif node >= inputs and not seen[node]:
            seen[node] = True
            stack[top] = ~node
            top += 1
            for k in range(2, -1, -1):
                if reads[node, k] >= 0:
                    stack[top] = reads[node, k]
                    top += 1
    return order[:count]


def degrees(const int32_t[::1] ops, const int32_t[:, ::1] operands):
    """Each node's degree as a polynomial in the inputs, with 3 for any that is not at most quadratic."""
    result = np.zeros(ops.shape[0], np.int32)
    cdef int32_t[::1] degree = result
    cdef int32_t op, a, b
    cdef Py_ssize_t node
    for node in range(ops.shape[0]):
        op = ops[node]
        if op == Op.INPUT or op == Op.CONST:
            degree[node] = op == Op.INPUT
            continue
        a = degree[operands[node, 0]]
        b = degree[operands[node, 1]] if op >= Op.ADD else a
        if op == Op.ADD or op == Op.SUB or op == Op.NEG or (op == Op.DIV and b == 0):
            degree[node] = max(a, b)
        else:
            degree[node] = min(a + b, 3) if op == Op.MUL or op == Op.SQUARE else 3
    return result


cdef class Lowering:
    """One instruction for each node: its code, its constant k, and the nodes that it reads."""

    cdef int32_t[::1] codes, readers
    cdef int32_t[:, ::1] reads
    cdef double[::1] constants
    cdef const int32_t[::1] outputs
    cdef Py_ssize_t inputs

    def __init__(self, inputs, ops, operands, constants, outputs):
        cdef Py_ssize_t node, k
        self.inputs, self.outputs = inputs, outputs
        self.codes, self.reads, self.constants = ops.copy(), operands.copy(), constants.copy()
        self.readers = np.zeros(len(ops), np.int32)
        for node in range(self.codes.shape[0]):
            for k in range(3):
                if self.reads[node, k] >= 0:
                    self.readers[self.reads[node, k]] += 1
        for k in range(self.outputs.shape[0]):
            self.readers[self.outputs[k]] += 1
        for node in range(self.inputs, self.codes.shape[0]):
            self.fuse(node)

    cdef void rewrite(self, Py_ssize_t node, int code, double k, int a, int b=-1, int c=-1) noexcept:
        self.codes[node], self.constants[node] = code, k
        self.reads[node, 0], self.reads[node, 1], self.reads[node, 2] = a, b, c

    cdef void fuse(self, Py_ssize_t node) noexcept:
        """A constant operand moves into the instruction, and so does a term that only it reads."""
        cdef int op = self.codes[node], a = self.reads[node, 0], b = self.reads[node, 1], exponent
        cdef double k
        if op == Op.SQUARE and self.is_lone(a, Fused.SHIFT):
            self.rewrite(node, Fused.SHIFT_SQUARE, self.constants[a], self.reads[a, 0])
        if not Op.ADD <= op <= Op.DIV:
            return
        if self.codes[b] == Op.CONST:
            k = self.constants[b]
            if op == Op.MUL:
                self.rewrite(node, Fused.SCALE, k, a)
            elif op != Op.DIV:
                self.shift(node, k if op == Op.ADD else -k, a)
            elif fabs(frexp(k, &exponent)) == 0.5 and 1e-300 < fabs(k) < 1e300:  # its reciprocal is exact
                self.rewrite(node, Fused.SCALE, 1 / k, a)
            else:
                self.rewrite(node, Fused.DIVIDE, k, a)
        elif self.codes[a] == Op.CONST and op == Op.ADD:
            self.shift(node, self.constants[a], b)
        elif self.codes[a] == Op.CONST and op != Op.DIV:
            self.rewrite(node, Fused.SCALE if op == Op.MUL else Fused.REFLECT, self.constants[a], b)
        elif op == Op.ADD:
            if not self.fuse_term(node, b, a):
                self.fuse_term(node, a, b)
        elif op == Op.SUB and self.is_lone(b, Fused.SCALE):
            self.rewrite(node, Fused.SCALE_ADD, -self.constants[b], self.reads[b, 0], a)
        elif op == Op.SUB and self.is_lone(a, Fused.SCALE):
            self.rewrite(node, Fused.SCALE_SUB, self.constants[a], self.reads[a, 0], b)
        elif op == Op.SUB and self.is_lone(b, Fused.SHIFT_SQUARE):
            self.rewrite(node, Fused.SHIFT_SQUARE_FROM, self.constants[b], self.reads[b, 0], a)
        elif op == Op.SUB and self.is_lone(a, Fused.REFLECT):
            self.rewrite(node, Fused.REFLECT_SUB, self.constants[a], self.reads[a, 0], b)

    cdef void shift(self, Py_ssize_t node, double k, int a) noexcept:
        if self.is_lone(a, Op.ADD):
            self.rewrite(node, Fused.ADD_SHIFT, k, self.reads[a, 0], self.reads[a, 1])
        elif self.is_lone(a, Op.SUB):
            self.rewrite(node, Fused.SUB_SHIFT, k, self.reads[a, 0], self.reads[a, 1])
        else:
            self.rewrite(node, Fused.SHIFT, k, a)

    cdef inline bint is_lone(self, int node, int code) noexcept:
        return self.codes[node] == code and self.readers[node] == 1

    cdef bint fuse_term(self, Py_ssize_t node, int term, int addend) noexcept:
        cdef int a = self.reads[term, 0]
        if self.is_lone(term, Fused.SCALE):
            self.rewrite(node, Fused.SCALE_ADD, self.constants[term], a, addend)
        elif self.is_lone(term, Fused.SHIFT_SQUARE):
            self.rewrite(node, Fused.SHIFT_SQUARE_ADD, self.constants[term], a, addend)
        elif self.is_lone(term, Op.MUL):
            self.rewrite(node, Fused.MUL_ADD, 0, a, self.reads[term, 1], addend)
        elif self.is_lone(term, Op.SQUARE):
            self.rewrite(node, Fused.MUL_ADD, 0, a, a, addend)
        else:
            return False
        return True

    cdef order(self):
        """The nodes to compute, depth first and the deepest operand first, which keeps few values alive."""
        cdef Py_ssize_t size = self.codes.shape[0], node, i, j
        cdef int32_t[::1] depth = np.zeros(size, np.int32)
        cdef int32_t[:, ::1] ranked = np.full((size, 3), -1, np.int32)
        cdef int32_t read
        for node in range(size):
            for i in range(3):
                read, j = self.reads[node, i], i
                if read < 0:
                    break
                depth[node] = max(depth[node], depth[read] + 1)
                while j and depth[ranked[node, j - 1]] <= depth[read]:
                    ranked[node, j] = ranked[node, j - 1]
                    j -= 1
                ranked[node, j] = read
        return needed(ranked, self.inputs, self.outputs)

    def allocate(self):
        """The steps (code, target, a, b, c), their constants, and the number of registers."""
        cdef const int32_t[::1] order = self.order()
        cdef Py_ssize_t size = self.codes.shape[0], count = order.shape[0], spare = 0, i, k
        cdef int32_t node, read, first = self.inputs + self.outputs.shape[0], end = first
        table, numbers = np.zeros((count + first, 5), np.int32), np.zeros(count + first)
        cdef int32_t[:, ::1] steps = table, scratch = np.full((3, size), -1, np.int32)
        cdef int32_t[::1] slots = scratch[0], last_reader = scratch[1], free = scratch[2]
        cdef double[::1] constants = numbers
        for i in range(self.outputs.shape[0]):
            slots[self.outputs[i]] = self.inputs + i
        for i in range(self.inputs):
            slots[i] = i
        for i in range(count):
            for k in range(3):
                if self.reads[order[i], k] >= 0:
                    last_reader[self.reads[order[i], k]] = order[i]
        for i in range(count):
            node = order[i]
            for k in range(3):
                read = self.reads[node, k]
                if read >= 0:
                    steps[i, 2 + k] = slots[read]
                    if last_reader[read] == node and slots[read] >= first:
                        last_reader[read], free[spare] = -1, slots[read]
                        spare += 1
            if slots[node] < 0 and spare:
                spare -= 1
                slots[node] = free[spare]
            elif slots[node] < 0:
                slots[node] = end
                end += 1
            steps[i, 0], steps[i, 1], constants[i] = self.codes[node], slots[node], self.constants[node]
        for i in range(self.outputs.shape[0]):
            read = slots[self.outputs[i]]
            if read != self.inputs + i:  # an input, or a node that is more than one output
                steps[count, 0], steps[count, 1], steps[count, 2] = Fused.COPY, self.inputs + i, read
                count += 1
        return table[:count], numbers[:count], end - first
