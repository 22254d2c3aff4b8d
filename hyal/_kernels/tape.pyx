"""Exact first and second derivatives of a traced graph at one point.

A forward sweep stores each node's value and its partials by its own operands. Every other sweep
follows a queue, so that it visits only the nodes that it affects. A row of the Jacobian is one reverse
sweep; a row of the Hessian is a forward sweep of one input's tangent, then a reverse sweep.

Zero times anything is zero here, so neither a branch that is not taken nor an infinite slope reaches
an entry that does not depend on it.
"""

cimport cython
from libc cimport math
from libc.float cimport DBL_EPSILON
from libc.stdint cimport int32_t, uint8_t, uint64_t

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


# A node's value, and its partials by its operands a and b. Those of WHERE are its two branches.
cdef struct Jet:
    double value, a, b, aa, ab, bb

JET = np.dtype([(name, np.float64) for name in ("value", "a", "b", "aa", "ab", "bb")])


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


@cython.final
cdef class Queue:
    """Sums that wait under keys, and come out lowest key first. Two levels of bits mark the keys."""

    cdef double[::1] sums
    cdef uint64_t[::1] words, summary
    cdef Py_ssize_t cursor  # no word of the summary before this one has a bit set
    cdef double amount  # of the key that came out last

    def __init__(self, Py_ssize_t size):
        self.sums = np.zeros(size)
        self.words = np.zeros(size // 64 + 1, np.uint64)
        self.summary = np.zeros(size // 4096 + 1, np.uint64)

    cdef inline void add(self, Py_ssize_t key, double amount) noexcept nogil:
        if amount != 0:
            self.sums[key] += amount
            self.words[key >> 6] |= <uint64_t>1 << (key & 63)
            self.summary[key >> 12] |= <uint64_t>1 << (key >> 6 & 63)
            self.cursor = min(self.cursor, key >> 12)

    cdef inline Py_ssize_t pop(self) noexcept nogil:
        """The lowest key, or -1."""
        cdef Py_ssize_t word, key
        while self.cursor < self.summary.shape[0] and self.summary[self.cursor] == 0:
            self.cursor += 1
        if self.cursor == self.summary.shape[0]:
            return -1
        word = self.cursor << 6 | lowest_bit(self.summary[self.cursor])
        key = word << 6 | lowest_bit(self.words[word])
        self.words[word] &= self.words[word] - 1
        if self.words[word] == 0:
            self.summary[self.cursor] &= self.summary[self.cursor] - 1
        self.amount = self.sums[key]
        self.sums[key] = 0
        return key


@cython.final
cdef class Tape:
    """A graph with the room for its sweeps, so one thread at a time may use it.

    `second` picks the Hessian of `weights @ outputs` over the Jacobian.
    """

    cdef Py_ssize_t n_inputs, size
    cdef const int32_t[::1] ops, outputs
    cdef const int32_t[:, ::1] operands
    cdef const double[::1] constants
    cdef int32_t[::1] links  # at the edges 2 * node and 2 * node + 1: the operands a and b, or -1
    cdef Jet[::1] jets
    cdef Queue adjoints  # keyed from the last node down
    cdef int32_t[::1] visited  # by the last reverse sweep, in falling order, so the inputs come last
    cdef double[::1] pulled  # their adjoints
    # For second derivatives only.
    cdef Queue tangents
    cdef double[::1] weighted  # each node's adjoint for `weights @ outputs`
    cdef int32_t[::1] first_edge, next_edge  # lists of the edges by which a node feeds some curvature

    def __init__(self, n_inputs, ops, operands, constants, outputs):
        cdef Py_ssize_t node, side, operand
        cdef Jet shape
        self.n_inputs, self.size = n_inputs, len(ops)
        self.ops, self.operands, self.constants, self.outputs = ops, operands, constants, outputs
        self.links = np.empty(2 * self.size, np.int32)
        self.jets = np.empty(self.size, JET)
        self.adjoints = Queue(self.size)
        self.visited, self.pulled = np.empty(self.size, np.int32), np.empty(self.size)
        for node in range(self.size):
            shape = possible(self.ops[node])
            for side in range(2):
                operand = self.operands[node, side + (self.ops[node] == Op.WHERE)]
                if (shape.b if side else shape.a) == 0 or self.ops[operand] == Op.CONST:
                    operand = -1
                self.links[2 * node + side] = <int32_t>operand

    cdef int list_edges(self) except -1:
        cdef Py_ssize_t node, edge
        cdef uint8_t a, b
        cdef Jet shape
        self.tangents, self.weighted = Queue(self.size), np.empty(self.size)
        self.first_edge, self.next_edge = np.full(self.size, -1, np.int32), np.empty(2 * self.size, np.int32)
        for node in reversed(range(self.size)):
            shape, a, b = possible(self.ops[node]), self.links[2 * node] >= 0, self.links[2 * node + 1] >= 0
            if self.first_edge[node] >= 0 or a * shape.aa + a * b * shape.ab + b * shape.bb > 0:
                for edge in range(2 * node, 2 * node + 2):
                    if self.links[edge] >= 0:
                        self.next_edge[edge] = self.first_edge[self.links[edge]]
                        self.first_edge[self.links[edge]] = <int32_t>edge
        return 0

    cdef int evaluate(self, const double[::1] x) except -1 nogil:
        cdef Py_ssize_t node
        cdef int op
        cdef double a, b
        if x.shape[0] != self.n_inputs:
            raise ValueError("x needs one number for each input")
        for node in range(self.n_inputs):
            self.jets[node] = jet(x[node])
        for node in range(self.n_inputs, self.size):
            op = self.ops[node]
            if op == Op.CONST:
                self.jets[node] = jet(self.constants[node])
                continue
            a = self.jets[self.operands[node, 0]].value
            if op < Op.ADD:
                self.jets[node] = unary(op, a)
                continue
            b = self.jets[self.operands[node, 1]].value
            if op == Op.WHERE:
                self.jets[node] = either(a != 0, b, self.jets[self.operands[node, 2]].value)
            else:
                self.jets[node] = binary(op, a, b)
        return 0

    cdef inline void seed(self, Py_ssize_t node, double adjoint, double partial) noexcept nogil:
        if node >= 0:
            self.adjoints.add(self.size - 1 - node, times(adjoint, partial))

    cdef Py_ssize_t pull_back(self) noexcept nogil:
        """Carry the seeded adjoints down to the inputs, and count the nodes visited."""
        cdef Py_ssize_t node, count = 0, key = self.adjoints.pop()
        cdef double adjoint
        while key >= 0:
            node, adjoint = self.size - 1 - key, self.adjoints.amount
            self.visited[count], self.pulled[count] = <int32_t>node, adjoint
            count += 1
            self.seed(self.links[2 * node], adjoint, self.jets[node].a)
            self.seed(self.links[2 * node + 1], adjoint, self.jets[node].b)
            key = self.adjoints.pop()
        return count

    cdef void push_forward(self, Py_ssize_t node) noexcept nogil:
        """Carry one input's tangent up, and seed the change that it makes in each adjoint."""
        cdef Py_ssize_t edge, user
        cdef double tangent, weight
        cdef Jet *at
        self.tangents.add(node, 1)
        node = self.tangents.pop()
        while node >= 0:
            tangent, edge = self.tangents.amount, self.first_edge[node]
            while edge >= 0:
                user = edge >> 1
                at, weight = &self.jets[user], times(tangent, self.weighted[user])
                self.tangents.add(user, times(tangent, at.b if edge & 1 else at.a))
                self.seed(self.links[2 * user], weight, at.ab if edge & 1 else at.aa)
                self.seed(self.links[2 * user + 1], weight, at.bb if edge & 1 else at.ab)
                edge = self.next_edge[edge]
            node = self.tangents.pop()

    cdef inline Py_ssize_t sweep(self, Py_ssize_t row, bint second) noexcept nogil:
        if second:
            self.push_forward(row)
        else:
            self.seed(self.outputs[row], 1, 1)
        return self.pull_back()

    cdef int weigh(self, const double[::1] weights) except -1 nogil:
        cdef Py_ssize_t k
        if weights.shape[0] != self.outputs.shape[0]:
            raise ValueError("weights needs one number for each output")
        for k in range(weights.shape[0]):
            self.seed(self.outputs[k], weights[k], 1)
        self.weighted[:] = 0
        for k in range(self.pull_back()):
            self.weighted[self.visited[k]] = self.pulled[k]
        return 0

    def pattern(self, bint second, Py_ssize_t limit):
        """CSR (indices, indptr) of the entries that can be other than zero, or None past `limit` of them."""
        cdef Py_ssize_t node, row, k, used = 0, rows = self.n_inputs if second else self.outputs.shape[0]
        indices, indptr = np.empty(self.n_inputs, np.int32), np.zeros(rows + 1, np.int32)
        cdef int32_t[::1] columns = indices, starts = indptr
        # With no negative partial, nothing cancels.
        for node in range(self.size):
            self.jets[node] = possible(self.ops[node])
        if second:
            self.list_edges()
            self.weigh(np.ones(self.outputs.shape[0]))
        for row in range(rows):
            if used + self.n_inputs > columns.shape[0]:
                columns = indices = np.concatenate([indices, indices])
            k = self.sweep(row, second) - 1
            while k >= 0 and self.visited[k] < self.n_inputs:
                columns[used] = self.visited[k]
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
        cdef Py_ssize_t row, entry, k
        cdef bint second = weights is not None
        result = np.zeros(indices.shape[0])
        cdef double[::1] data = result
        with nogil:
            self.evaluate(x)
            if second:
                self.weigh(weights)
            for row in range(indptr.shape[0] - 1):
                k = self.sweep(row, second) - 1
                for entry in range(indptr[row], indptr[row + 1]):
                    if k >= 0 and self.visited[k] == indices[entry]:
                        data[entry] = self.pulled[k]
                        k -= 1
        return result

    def jacobian(self, const double[::1] x):
        """The dense Jacobian."""
        cdef Py_ssize_t row, k
        result = np.zeros((self.outputs.shape[0], self.n_inputs))
        cdef double[:, ::1] matrix = result
        with nogil:
            self.evaluate(x)
            for row in range(matrix.shape[0]):
                k = self.sweep(row, False) - 1
                while k >= 0 and self.visited[k] < self.n_inputs:
                    matrix[row, self.visited[k]] = self.pulled[k]
                    k -= 1
        return result

    def rounding(self, const double[::1] x):
        """eps * sum |adjoint * value| over each output's nodes, less the terms that are not finite."""
        cdef Py_ssize_t row, k
        cdef double term
        result = np.zeros(self.outputs.shape[0])
        cdef double[::1] errors = result
        with nogil:
            self.evaluate(x)
            for row in range(errors.shape[0]):
                for k in range(self.sweep(row, False)):
                    term = DBL_EPSILON * math.fabs(self.pulled[k] * self.jets[self.visited[k]].value)
                    if math.isfinite(term):
                        errors[row] += term
        return result
