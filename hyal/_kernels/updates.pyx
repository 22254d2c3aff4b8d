"""The built-in updates of multipliers and penalties. `_lagrangian` gives them their settings and names."""

from libc.math cimport INFINITY, pow
from libc.string cimport memcpy

import numpy as np

# A balanced penalty grows only if the offset has kept this share of its size since the last iteration.
cdef double SLOW_PROGRESS = 0.25
# This many of its own widths off a constraint, a population needs three steps of growth at once.
cdef double FAR_WIDTHS = 30


cdef class Update:
    """A rule that gives one number for each constraint. Calling it on a `LoopState` returns them."""

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        pass

    def __call__(self, given):
        cdef State state
        state.iteration, state.count = given.iteration, len(given.equality)
        state.equalities = np.count_nonzero(given.equality)
        table = np.zeros((6, state.count + 1))
        arrays = given.multipliers, given.penalties, given.constraints, given.previous, given.spread
        table[:5, :state.count] = arrays
        cdef double[:, ::1] rows = table
        state.multipliers, state.penalties, state.constraints = &rows[0, 0], &rows[1, 0], &rows[2, 0]
        state.previous, state.spread = &rows[3, 0], &rows[4, 0]
        self.apply(&state, &rows[5, 0])
        return table[5, :state.count]


cdef class SameMultipliers(Update):
    """The multipliers as they are."""

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        memcpy(out, state.multipliers, 8 * state.count)


cdef class SamePenalties(Update):
    """The penalties as they are."""

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        memcpy(out, state.penalties, 8 * state.count)


cdef class FirstOrder(Update):
    """lambda + rho h, and max(0, mu + rho g), held within a bound."""

    cdef double bound

    def __init__(self, double bound):
        self.bound = bound

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double moved
        for i in range(state.count):
            moved = state.multipliers[i] + state.penalties[i] * state.constraints[i]
            out[i] = min(max(moved, -self.bound if i < state.equalities else 0.0), self.bound)


cdef class Scheduled(Update):
    """initial (k + 1)^power in outer iteration k."""

    cdef double initial, power

    def __init__(self, double initial, double power):
        self.initial, self.power = initial, power

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(state.count):
            out[i] = self.initial * pow(state.iteration + 2, self.power)


cdef class Monotone(Update):
    """All penalties grow when the largest violation has not fallen by the factor `progress`."""

    cdef double growth, progress, threshold, maximum

    def __init__(self, double growth, double progress, double threshold, double maximum):
        self.growth, self.progress, self.threshold, self.maximum = growth, progress, threshold, maximum

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double now = 0, before = 0
        for i in range(state.count):
            now = max(now, violation(state, state.constraints, i))
            before = max(before, violation(state, state.previous, i))
        for i in range(state.count):
            out[i] = state.penalties[i]
            if now > max(self.progress * before, self.threshold):
                out[i] = max(min(self.growth * out[i], self.maximum), out[i])


cdef class Adaptive(Update):
    """Each penalty grows while its constraint is violated, and else shrinks."""

    cdef double minimum, maximum, growth, threshold

    def __init__(self, double minimum, double maximum, double growth, double threshold):
        self.minimum, self.maximum, self.growth, self.threshold = minimum, maximum, growth, threshold

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint violated
        for i in range(state.count):
            violated = violation(state, state.constraints, i) > self.threshold
            out[i] = state.penalties[i] * (self.growth if violated else 1 / self.growth)
            out[i] = min(max(out[i], self.minimum), self.maximum)


cdef class Balanced(Update):
    """Each penalty grows while the whole population stays on one side of its constraint, and else decays."""

    cdef double minimum, maximum, growth, decay

    def __init__(self, double minimum, double maximum, double growth, double decay):
        self.minimum, self.maximum, self.growth, self.decay = minimum, maximum, growth, decay

    cdef void apply(self, const State* state, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double floor, offset, factor, now, before
        for i in range(state.count):
            now, before = state.constraints[i], state.previous[i]
            # How far the multiplier is about to move, in the constraint's units: 0 for a slack inequality.
            floor = -INFINITY if i < state.equalities else -state.multipliers[i] / state.penalties[i]
            offset = abs(max(now, floor))
            if now * before > 0 and offset > state.spread[i] and offset > SLOW_PROGRESS * abs(before):
                factor = pow(self.growth, 3) if offset > FAR_WIDTHS * state.spread[i] else self.growth
            else:
                factor = self.decay if offset > 0 else 1.0
            out[i] = min(max(state.penalties[i] * factor, self.minimum), self.maximum)
