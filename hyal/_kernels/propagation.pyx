"""Bounds that follow from the constraints, by interval arithmetic on a graph (Benhamou and others, 1999).

A forward sweep encloses each node's value. The constraints then cut their outputs' intervals, and a backward
sweep carries the cuts down to the variables. An operation with no rule here encloses everything and passes
nothing back, so the bounds are always valid, to within the tolerances that the constraints are given.
"""

cimport cython
from libc cimport math
from libc.math cimport INFINITY, fabs, fmax, fmin
from libc.stdint cimport int32_t, uint8_t

from hyal._kernels.operations cimport Op

import numpy as np

# Rounding is not directed, so a cut is widened by this share of its ends.
cdef double ROUNDING = 1e-12
# A bound this near a whole number is taken to be that number.
cdef double WHOLE = 1e-6
# Another round follows if some variable's range lost this share.
cdef double PROGRESS = 0.05


cdef struct Span:
    double low, high


cdef inline Span span(double low, double high) noexcept nogil:
    """NaN, as from inf - inf, becomes an open side."""
    return Span(low if low == low else -INFINITY, high if high == high else INFINITY)


cdef inline Span negated(Span a) noexcept nogil:
    return Span(-a.high, -a.low)


cdef inline Span plus(Span a, Span b) noexcept nogil:
    return span(a.low + b.low, a.high + b.high)


cdef inline double product(double a, double b) noexcept nogil:
    return 0.0 if a == 0 or b == 0 else a * b


cdef inline Span times(Span a, Span b) noexcept nogil:
    cdef double p = product(a.low, b.low), q = product(a.low, b.high)
    cdef double r = product(a.high, b.low), s = product(a.high, b.high)
    return Span(min(p, q, r, s), max(p, q, r, s))


cdef inline bint holds_zero(Span a) noexcept nogil:
    return a.low <= 0 <= a.high


cdef inline Span over(Span a, Span b) noexcept nogil:
    """Every x with x * b = a."""
    if b.low < 0 < b.high or (holds_zero(a) and holds_zero(b)):
        return Span(-INFINITY, INFINITY)
    return times(a, Span(1 / b.high if b.high else -INFINITY, 1 / b.low if b.low else INFINITY))


cdef inline Span magnitude(Span a) noexcept nogil:
    return Span(max(a.low, -a.high, 0.0), max(-a.low, a.high))


cdef inline Span signed(Span size, Span a) noexcept nogil:
    """The part of `a` whose magnitude is within `size`."""
    return Span(size.low if a.low > -size.low else -size.high, -size.low if a.high < size.low else size.high)


cdef inline Span raised(Span a, double exponent) noexcept nogil:
    """The power of the part of `a` that is not negative."""
    cdef double low = math.pow(fabs(fmax(a.low, 0)), exponent)
    cdef double high = math.pow(fabs(fmax(a.high, 0)), exponent)
    return Span(low, high) if exponent > 0 else Span(high, low)


cdef inline Span logarithm(Span a) noexcept nogil:
    return span(math.log(fmax(a.low, 0)), math.log(a.high))


cdef inline Span exponential(Span a) noexcept nogil:
    return Span(math.exp(a.low), math.exp(a.high))


cdef inline bint has_positive_base(Span base, Span exponent) noexcept nogil:
    """Whether a power has a constant exponent, and a value only where its base is not negative."""
    return exponent.low == exponent.high != 0 and (base.low >= 0 or exponent.low != math.floor(exponent.low))


cdef Span enclose(int op, Span a, Span b, Span c) noexcept nogil:
    if op == Op.ADD:
        return plus(a, b)
    elif op == Op.SUB:
        return plus(a, negated(b))
    elif op == Op.MUL:
        return times(a, b)
    elif op == Op.DIV:
        return over(a, b)
    elif op == Op.NEG:
        return negated(a)
    elif op == Op.ABS:
        return magnitude(a)
    elif op == Op.SQUARE:
        return times(magnitude(a), magnitude(a))
    elif op == Op.SQRT:
        return raised(a, 0.5)
    elif op == Op.POW and has_positive_base(a, b):
        return raised(a, b.low)
    elif op == Op.EXP:
        return exponential(a)
    elif op == Op.LOG:
        return logarithm(a)
    elif op == Op.MIN:
        return Span(fmin(a.low, b.low), fmin(a.high, b.high))
    elif op == Op.MAX:
        return Span(fmax(a.low, b.low), fmax(a.high, b.high))
    elif op == Op.WHERE:
        return Span(fmin(b.low, c.low), fmax(b.high, c.high))
    elif op in (Op.SIN, Op.COS, Op.TANH, Op.ERF, Op.SIGN):
        return Span(-1, 1)
    elif op in (Op.LT, Op.LE, Op.EQ, Op.NE):
        return Span(0, 1)
    return Span(-INFINITY, INFINITY)


@cython.final
cdef class Propagator:
    """A graph with the room for its sweeps, so one thread at a time may use it."""

    cdef const int32_t[::1] ops, outputs
    cdef const int32_t[:, ::1] operands
    cdef const double[::1] constants
    cdef const uint8_t[::1] integer
    cdef Py_ssize_t n_eq
    cdef Span[::1] spans  # the last one stands for the operand -1
    cdef uint8_t[::1] was_cut
    cdef bint empty

    def __init__(self, ops, operands, constants, outputs, Py_ssize_t n_eq, integer):
        self.ops, self.operands, self.constants, self.outputs = ops, operands, constants, outputs
        self.n_eq, self.integer = n_eq, integer.view(np.uint8)
        self.spans = np.zeros(len(ops) + 1, [("low", float), ("high", float)])
        self.was_cut = np.zeros(len(ops), np.uint8)

    def tighten(self, lower, upper, const double[::1] tolerances, double cutoff, int rounds):
        """New bounds that hold every feasible point with f <= cutoff, or None if there is no such point."""
        lower, upper = np.array(lower, float), np.array(upper, float)
        cdef double[::1] lows = lower, highs = upper
        cdef double least
        cdef Py_ssize_t i, size = self.integer.shape[0]
        if not lows.shape[0] == highs.shape[0] == size or tolerances.shape[0] != self.outputs.shape[0] - 1:
            raise ValueError("give bounds for each variable, and a tolerance for each constraint")
        with nogil:
            self.empty = False
            for _ in range(rounds):
                for i in range(size):
                    self.spans[i] = Span(lows[i], highs[i])
                self.forward()
                self.cut(self.outputs[0], Span(-INFINITY, cutoff))
                for i in range(tolerances.shape[0]):
                    least = -tolerances[i] if i < self.n_eq else -INFINITY
                    self.cut(self.outputs[1 + i], Span(least, tolerances[i]))
                self.backward()
                if self.empty or not self.take(lows, highs):
                    break
        return None if self.empty else (lower, upper)

    cdef inline Span operand(self, Py_ssize_t node, Py_ssize_t side) noexcept nogil:
        return self.spans[self.operands[node, side] if self.operands[node, side] >= 0 else self.ops.shape[0]]

    cdef void forward(self) noexcept nogil:
        cdef Py_ssize_t node
        for node in range(self.integer.shape[0], self.ops.shape[0]):
            self.was_cut[node] = False
            if self.ops[node] == Op.CONST:
                self.spans[node] = span(self.constants[node], self.constants[node])
            else:
                self.spans[node] = enclose(
                    self.ops[node], self.operand(node, 0), self.operand(node, 1), self.operand(node, 2)
                )

    cdef inline void cut(self, Py_ssize_t node, Span allowed) noexcept nogil:
        cdef Span *own = &self.spans[node]
        cdef double low = allowed.low - ROUNDING * fabs(allowed.low)
        cdef double high = allowed.high + ROUNDING * fabs(allowed.high)
        if low > own.low:
            own.low, self.was_cut[node] = low, True
        if high < own.high:
            own.high, self.was_cut[node] = high, True
        self.empty |= own.low > own.high

    cdef void backward(self) noexcept nogil:
        cdef Py_ssize_t node, left, right
        cdef int op
        cdef Span v, a, b
        for node in range(self.ops.shape[0] - 1, self.integer.shape[0] - 1, -1):
            if self.empty:
                return
            if not self.was_cut[node]:
                continue
            op, left, right = self.ops[node], self.operands[node, 0], self.operands[node, 1]
            v, a, b = self.spans[node], self.operand(node, 0), self.operand(node, 1)
            if op == Op.ADD:
                self.cut(left, plus(v, negated(b)))
                self.cut(right, plus(v, negated(a)))
            elif op == Op.SUB:
                self.cut(left, plus(v, b))
                self.cut(right, plus(a, negated(v)))
            elif op == Op.MUL:
                self.cut(left, over(v, b))
                self.cut(right, over(v, a))
            elif op == Op.DIV:
                self.cut(left, times(v, b))
                self.cut(right, over(a, v))
            elif op == Op.NEG:
                self.cut(left, negated(v))
            elif op == Op.ABS:
                self.cut(left, signed(v, a))
            elif op == Op.SQUARE:
                self.cut(left, signed(raised(v, 0.5), a))
            elif op == Op.SQRT:
                self.cut(left, raised(v, 2))
            elif op == Op.POW and has_positive_base(a, b):
                self.cut(left, raised(v, 1 / b.low))
            elif op == Op.EXP:
                self.cut(left, logarithm(v))
            elif op == Op.LOG:
                self.cut(left, exponential(v))
            elif op == Op.MIN or op == Op.MAX:
                v = Span(v.low, INFINITY) if op == Op.MIN else Span(-INFINITY, v.high)
                self.cut(left, v)
                self.cut(right, v)

    cdef bint take(self, double[::1] lows, double[::1] highs) noexcept nogil:
        """Make the variables' intervals their bounds, and return whether another round is worth it."""
        cdef Py_ssize_t i
        cdef bint progress = False
        cdef Span own
        for i in range(lows.shape[0]):
            own = self.spans[i]
            if self.integer[i]:
                own = Span(math.ceil(own.low - WHOLE) + 0.0, math.floor(own.high + WHOLE))
            self.empty |= own.low > own.high
            progress |= own.high - own.low < (1 - PROGRESS) * (highs[i] - lows[i])
            progress |= (own.low > -INFINITY == lows[i]) or (own.high < INFINITY == highs[i])
            lows[i], highs[i] = own.low, own.high
        return progress and not self.empty
