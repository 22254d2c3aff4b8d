"""Exact first and second derivatives of a traced graph at one point.

A forward sweep stores each node's value and its partials by its own operands. Every other sweep
follows a queue or a list, so that it visits only the nodes that it affects. A row of the Jacobian is one
reverse sweep; a row of the Hessian is a forward sweep of one input's tangent, then a reverse sweep.

Zero times anything is zero here, so neither a branch that is not taken nor an infinite slope reaches
an entry that does not depend on it.
"""

cimport cython
from libc cimport math
from libc.float cimport DBL_EPSILON
from libc.stdint cimport uint8_t

from hyal._kernels.dense cimport doubles, fill, ints
from hyal._kernels.operations cimport Op

import numpy as np


cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static int lowest_bit(unsigned __int64 w) { unsigned long i; _BitScanForward64(&i, w); return (int)i; }
    #else
    #define lowest_bit __builtin_ctzll
    #endif
    """
    int lowest_bit(uint64_t word) noexcept nogil


cdef inline double times(double left, double right) noexcept nogil:
    return 0.0 if left == 0 or right == 0 else left * right


cdef inline Jet jet(
    double value, double a=0, double aa=0, double b=0, double ab=0, double bb=0
) noexcept nogil:
    return Jet(value, a, b, aa, ab, bb)


cdef inline Jet either(bint first, double a, double b) noexcept nogil:
    return jet(a, 1) if first else jet(b, 0, 0, 1)


cdef Jet unary(int op, double a) noexcept nogil:
    cdef double v, d
    if op == Op.NEG:
        return jet(-a, -1)
    elif op == Op.ABS:
        return jet(math.fabs(a), <int>(a > 0) - <int>(a < 0))
    elif op == Op.SQUARE:
        return jet(a * a, 2 * a, 2)
    elif op == Op.SQRT:
        v = math.sqrt(a)
        d = 0.5 / math.fabs(v)  # the root of -0.0 is -0.0
        return jet(v, d, -2 * d * d * d)
    elif op == Op.FLOOR:
        return jet(math.floor(a))
    elif op == Op.CEIL:
        return jet(math.ceil(a))
    elif op == Op.RINT:
        return jet(math.rint(a))
    elif op == Op.TRUNC:
        return jet(math.trunc(a))
    elif op == Op.SIGN:
        return jet(a if a != a else <int>(a > 0) - <int>(a < 0))
    elif op == Op.SIN:
        v = math.sin(a)
        return jet(v, math.cos(a), -v)
    elif op == Op.COS:
        v = math.cos(a)
        return jet(v, -math.sin(a), -v)
    elif op == Op.EXP:
        v = math.exp(a)
        return jet(v, v, v)
    elif op == Op.LOG:
        return jet(math.log(a), 1 / a, -1 / (a * a))
    elif op == Op.TAN:
        v = math.tan(a)
        d = 1 + v * v
        return jet(v, d, 2 * v * d)
    elif op == Op.ASIN:
        d = 1 / math.sqrt((1 - a) * (1 + a))
        return jet(math.asin(a), d, a * d * d * d)
    elif op == Op.ACOS:
        d = -1 / math.sqrt((1 - a) * (1 + a))
        return jet(math.acos(a), d, a * d * d * d)
    elif op == Op.ATAN:
        d = 1 / (1 + a * a)
        return jet(math.atan(a), d, -2 * a * d * d)
    elif op == Op.SINH:
        v = math.sinh(a)
        return jet(v, math.cosh(a), v)
    elif op == Op.COSH:
        v = math.cosh(a)
        return jet(v, math.sinh(a), v)
    elif op == Op.TANH:
        v, d = math.tanh(a), 1 / math.cosh(a)
        return jet(v, d * d, -2 * v * d * d)
    elif op == Op.ASINH:
        d = 1 / math.hypot(a, 1)
        return jet(math.asinh(a), d, -a * d * d * d)
    elif op == Op.ACOSH:
        d = 1 / (math.sqrt(a - 1) * math.sqrt(a + 1))
        return jet(math.acosh(a), d, -a * d * d * d)
    elif op == Op.ATANH:
        d = 1 / ((1 - a) * (1 + a))
        return jet(math.atanh(a), d, 2 * a * d * d)
    elif op == Op.EXPM1:
        d = math.exp(a)
        return jet(math.expm1(a), d, d)
    elif op == Op.LOG1P:
        d = 1 / (1 + a)
        return jet(math.log1p(a), d, -d * d)
    elif op == Op.LOG2:
        d = math.M_LOG2E / a
        return jet(math.log2(a), d, -d / a)
    elif op == Op.LOG10:
        d = math.M_LOG10E / a
        return jet(math.log10(a), d, -d / a)
    elif op == Op.CBRT:
        v = math.cbrt(a)
        d = 1 / (3 * v * v)
        return jet(v, d, -2 * d / (3 * a))
    elif op == Op.ERF:
        d = math.M_2_SQRTPI * math.exp(-a * a)
        return jet(math.erf(a), d, -2 * a * d)
    elif op == Op.ERFC:
        d = -math.M_2_SQRTPI * math.exp(-a * a)
        return jet(math.erfc(a), d, -2 * a * d)
    return jet(math.NAN)


cdef inline Jet binary(int op, double a, double b) noexcept nogil:
    cdef double v, d, p, q
    if op == Op.ADD:
        return jet(a + b, 1, 0, 1)
    elif op == Op.SUB:
        return jet(a - b, 1, 0, -1)
    elif op == Op.MUL:
        return jet(a * b, b, 0, a, 1)
    elif op == Op.DIV:
        v, d = a / b, 1 / b
        return jet(v, d, 0, -v * d, -d * d, 2 * v * d * d)
    elif op == Op.MIN:
        return either(a <= b or a != a, a, b)
    elif op == Op.MAX:
        return either(a >= b or a != a, a, b)
    elif op == Op.LT:
        return jet(a < b)
    elif op == Op.LE:
        return jet(a <= b)
    elif op == Op.EQ:
        return jet(a == b)
    elif op == Op.NE:
        return jet(a != b)
    elif op == Op.POW:
        v, d, p = math.pow(a, b), math.pow(a, b - 1), math.log(a)
        q = times(b * (b - 1), math.pow(a, b - 2))
        return jet(v, times(b, d), q, times(v, p), times(d, 1 + times(b, p)), times(v, p * p))
    elif op == Op.ATAN2:
        d = 1 / math.hypot(a, b)
        p, q = a * d * d, b * d * d
        return jet(math.atan2(a, b), q, -2 * p * q, -p, p * p - q * q, 2 * p * q)
    elif op == Op.HYPOT:
        v = math.hypot(a, b)
        if v == 0:
            return jet(v)
        p, q = a / v, b / v
        return jet(v, p, q * q / v, q, -p * q / v, p * p / v)
    elif op == Op.FMOD:
        v = math.fmod(a, b)
        return jet(v, 1, 0, math.rint((v - a) / b))
    elif op == Op.COPYSIGN:
        return jet(math.copysign(a, b), math.copysign(1, a) * math.copysign(1, b))
    return jet(math.NAN)


cdef inline Jet possible(int op) noexcept nogil:
    """1 for each partial that is other than zero somewhere."""
    if op in (Op.INPUT, Op.CONST, Op.FLOOR, Op.CEIL, Op.RINT, Op.TRUNC, Op.SIGN, Op.LT, Op.LE, Op.EQ, Op.NE):
        return jet(0)
    elif op in (Op.NEG, Op.ABS, Op.COPYSIGN):
        return jet(0, 1)
    elif op in (Op.ADD, Op.SUB, Op.MIN, Op.MAX, Op.FMOD, Op.WHERE):
        return jet(0, 1, 0, 1)
    elif op == Op.MUL:
        return jet(0, 1, 0, 1, 1)
    elif op == Op.DIV:
        return jet(0, 1, 0, 1, 1, 1)
    elif op in (Op.POW, Op.ATAN2, Op.HYPOT):
        return jet(0, 1, 1, 1, 1, 1)
    return jet(0, 1, 1)


include "sweeps.pxi"

# The most nodes that the outputs' lists may hold in all. Outputs that share much would need far more.
cdef Py_ssize_t MAX_LISTED = 1 << 18


@cython.final
cdef class Tape:
    """A graph, which any number of jobs may share, and one thread's room for the methods that Python calls.

    `second` picks the Hessian of `weights @ outputs` over the Jacobian.
    """

    def __init__(self, n_inputs, ops, operands, constants, outputs):
        cdef Py_ssize_t node, side, operand
        cdef Jet shape
        cdef Graph* graph = &self.graph
        cdef Arena arena = Arena(0, 0)
        self.n_inputs, self.size = n_inputs, len(ops)
        self.ops, self.operands, self.constants, self.outputs = ops, operands, constants, outputs
        self.indices = np.full(7 * self.size, -1, np.int32)
        graph.n_inputs, graph.n_outputs, graph.size = self.n_inputs, self.outputs.shape[0], self.size
        graph.ops, graph.operands = &self.ops[0], &self.operands[0, 0]
        graph.constants, graph.outputs = &self.constants[0], &self.outputs[0]
        graph.links, graph.next_edge = &self.indices[0], &self.indices[2 * self.size]
        graph.first_edge, graph.computed = &self.indices[4 * self.size], &self.indices[5 * self.size]
        graph.curved = &self.indices[6 * self.size]
        graph.n_computed = graph.n_curved = graph.n_costly = 0
        for node in range(self.size):
            shape = possible(self.ops[node])
            for side in range(2):
                operand = self.operands[node, side + (self.ops[node] == Op.WHERE)]
                if (shape.b if side else shape.a) != 0 and self.ops[operand] != Op.CONST:
                    graph.links[2 * node + side] = <int32_t>operand
        list_nodes(graph)
        list_edges(graph)
        lay_out_sweeps(&self.own, &arena, graph)
        self.room = np.zeros(arena.used // sizeof(double))
        arena = Arena(<size_t>&self.room[0], 0)
        lay_out_sweeps(&self.own, &arena, graph)
        self.list_rows()

    cdef int list_rows(self) except -1:
        cdef Sweeps* s = &self.own
        cdef Py_ssize_t node, row, k, count, rows = self.outputs.shape[0], used = rows + 1
        cdef int32_t[::1] lists = np.empty(used + min(rows * self.size, MAX_LISTED), np.int32)
        self.graph.row_nodes = NULL
        for node in range(self.size):
            s.jets[node] = possible(self.ops[node])
        for row in range(rows):
            lists[row], count = <int32_t>used, sweep(s, row, False)
            if used + count > lists.shape[0]:
                return 0
            for k in range(count):
                lists[used + k] = s.visited[k]
            used += count
        lists[rows] = <int32_t>used
        self.row_lists = lists[:used].copy()
        self.graph.row_nodes = self.graph.row_starts = &self.row_lists[0]
        return 0

    cdef int evaluate(self, const double[::1] x) except -1 nogil:
        cdef Py_ssize_t node
        if x.shape[0] != self.n_inputs:
            raise ValueError("x needs one number for each input")
        if not self.is_prepared:
            prepare_sweeps(&self.own)
            self.is_prepared = True
        for node in range(self.n_inputs):
            self.own.values[node] = x[node]
        sweep_values(&self.own)
        sweep_partials(&self.own)
        return 0

    cdef int weigh(self, const double[::1] weights) except -1 nogil:
        if weights.shape[0] != self.outputs.shape[0]:
            raise ValueError("weights needs one number for each output")
        weigh_outputs(&self.own, &weights[0])
        return 0

    def pattern(self, bint second, Py_ssize_t limit):
        """CSR (indices, indptr) of the entries that can be other than zero, or None past `limit` of them."""
        cdef Sweeps* s = &self.own
        cdef Py_ssize_t node, row, k, used = 0, rows = self.n_inputs if second else self.outputs.shape[0]
        indices, indptr = np.empty(self.n_inputs, np.int32), np.zeros(rows + 1, np.int32)
        cdef int32_t[::1] columns = indices, starts = indptr
        self.is_prepared = False
        # With no negative partial, nothing cancels.
        for node in range(self.size):
            s.jets[node] = possible(self.ops[node])
        if second:
            self.weigh(np.ones(self.outputs.shape[0]))
        for row in range(rows):
            if used + self.n_inputs > columns.shape[0]:
                columns = indices = np.concatenate([indices, indices])
            k = sweep(s, row, second) - 1
            while k >= 0 and s.visited[k] < self.n_inputs:
                columns[used] = s.visited[k]
                used += 1
                k -= 1
            if used > limit:
                return None
            starts[row + 1] = <int32_t>used
        return indices[:used].copy(), indptr

    def entries(
        self, const double[::1] x, const double[::1] weights, const int32_t[::1] indices,
        const int32_t[::1] indptr
    ):
        """The data for a pattern from this tape: the Hessian's, or the Jacobian's if `weights` is None."""
        cdef Sweeps* s = &self.own
        cdef Py_ssize_t row, entry, k
        cdef bint second = weights is not None
        result = np.zeros(indices.shape[0])
        cdef double[::1] data = result
        with nogil:
            self.evaluate(x)
            if second:
                self.weigh(weights)
            for row in range(indptr.shape[0] - 1):
                k = sweep(s, row, second) - 1
                for entry in range(indptr[row], indptr[row + 1]):
                    if k >= 0 and s.visited[k] == indices[entry]:
                        data[entry] = s.pulled[k]
                        k -= 1
        return result

    def jacobian(self, const double[::1] x):
        """The dense Jacobian."""
        cdef Sweeps* s = &self.own
        cdef Py_ssize_t row, k
        result = np.zeros((self.outputs.shape[0], self.n_inputs))
        cdef double[:, ::1] matrix = result
        with nogil:
            self.evaluate(x)
            for row in range(matrix.shape[0]):
                k = sweep(s, row, False) - 1
                while k >= 0 and s.visited[k] < self.n_inputs:
                    matrix[row, s.visited[k]] = s.pulled[k]
                    k -= 1
        return result

    def rounding(self, const double[::1] x):
        """eps * sum |adjoint * value| over each output's nodes, less the terms that are not finite."""
        cdef Sweeps* s = &self.own
        cdef Py_ssize_t row, k
        cdef double term
        result = np.zeros(self.outputs.shape[0])
        cdef double[::1] errors = result
        with nogil:
            self.evaluate(x)
            for row in range(errors.shape[0]):
                for k in range(sweep(s, row, False)):
                    term = DBL_EPSILON * math.fabs(s.pulled[k] * s.values[s.visited[k]])
                    if math.isfinite(term):
                        errors[row] += term
        return result
