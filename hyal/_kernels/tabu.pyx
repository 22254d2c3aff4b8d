"""One walk of a tabu search (Glover, 1989), which proposes neighbours and is told their rows [f, h, g].

Move 2 i takes integer i up by one, and move 2 i + 1 takes it down. A pair is two moves at once.

A point's merit is f plus weighted violations, each in units of its typical change. The weights grow while
their constraints are violated and shrink at feasible points, so the walk goes in and out of the feasible set.
"""

cimport cython
from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite
from libc.stdint cimport int32_t, uint8_t, uint64_t

import numpy as np


@cython.final
cdef class Walk:
    """Call `singles`, `pairs` and `advance` in turn, once for each iteration.

    Args:
        places, lower, upper: the integers that move, and their bounds.
        couples: positions (i, j) among those of the integers that may move together.
        changes: what each move is known to add to the row. The walk overwrites it with what it measures.
        guarded: true for each output that is exactly linear, and whose violation no neighbour may add to.
        pair_counts: the most pairs that are evaluated in an iteration, and the most couples considered.
    """

    cdef const int32_t[::1] places
    cdef const int32_t[:, ::1] couples
    cdef const double[::1] lower, upper, tolerances, x, row
    cdef const uint8_t[::1] guarded
    cdef double[:, ::1] changes
    cdef double[::1] weights, units, gains, free_at, kept_merits
    cdef int32_t[:, ::1] touched, proposed  # the outputs that each move changes; the moves of each neighbour
    cdef int32_t[::1] touched_count
    cdef Py_ssize_t n_eq, most_pairs, most_couples, single_count, count, iteration
    cdef double tenure, growth, decay, least_weight, most_weight
    cdef bint has_guards
    cdef uint64_t state

    def __init__(
        self, places, lower, upper, couples, changes, guarded, Py_ssize_t n_eq, tolerances, pair_counts,
        double tenure, weight_factors, weight_limits, uint64_t seed
    ):
        moves, outputs = changes.shape
        self.places, self.lower, self.upper = places, lower, upper
        self.couples, self.changes = couples, changes
        self.guarded, self.has_guards = guarded.view(np.uint8), guarded.any()
        self.n_eq, self.tolerances, self.tenure, self.state = n_eq, tolerances, tenure, seed
        self.most_pairs, self.most_couples = pair_counts
        (self.growth, self.decay), (self.least_weight, self.most_weight) = weight_factors, weight_limits
        self.weights, self.units, self.gains = np.ones(outputs), np.zeros(outputs), np.zeros(moves)
        self.free_at, self.kept_merits = np.zeros(len(places)), np.zeros(self.most_pairs)
        self.touched, self.touched_count = np.zeros((moves, outputs), np.int32), np.zeros(moves, np.int32)
        self.proposed = np.zeros((moves + self.most_pairs, 2), np.int32)

    def singles(self, const double[::1] x, const double[::1] row):
        """The points that are one move from x."""
        cdef Py_ssize_t move
        self.x, self.row, self.count = x, row, 0
        for move in range(self.changes.shape[0]):
            if self.is_within_bounds(move) and self.is_let_through(move, -1):
                self.proposed[self.count, 0], self.proposed[self.count, 1] = <int32_t>move, -1
                self.count += 1
        self.single_count = self.count
        return self.points(0)

    def pairs(self, const double[:, ::1] rows):
        """Given the singles' rows: the pairs that would have the best merits if their changes added up."""
        cdef Py_ssize_t i, k, couple, first, second, total = self.couples.shape[0]
        for i in range(self.single_count):
            for k in range(self.row.shape[0]):
                self.changes[self.proposed[i, 0], k] = rows[i, k] - self.row[k]
        if not self.iteration:
            self.measure_units()
        if total:
            self.list_touched()
        for i in range(min(total, self.most_couples)):
            couple = i if total <= self.most_couples else <Py_ssize_t>(self.uniform() * total)
            first, second = self.couples[couple, 0], self.couples[couple, 1]
            if fmax(self.free_at[first], self.free_at[second]) <= self.iteration:
                for k in range(4):
                    self.consider(2 * first + (k & 1), 2 * second + (k >> 1))
        return self.points(self.single_count)

    def advance(self, const double[:, ::1] rows, Py_ssize_t chosen):
        """Given all the neighbours' rows, go to `chosen`; or if that is -1, to the best that is not tabu.

        Returns where it went. The integers that it moved then stay for a random number of iterations.
        """
        cdef Py_ssize_t i, k, ties = 0
        cdef double merit, least = INFINITY
        cdef bint feasible = True
        for i in range(self.count if chosen < 0 else 0):
            merit = 0
            for k in range(rows.shape[1]):
                merit += self.cost(k, rows[i, k])
            if not isfinite(merit) or self.free_at[self.proposed[i, 0] >> 1] > self.iteration:
                merit = INFINITY
            if merit <= least:
                ties, least = ties + 1 if merit == least else 1, merit
                if self.uniform() * ties < 1:
                    chosen = i
        self.iteration += 1
        for k in range(1 + (self.proposed[chosen, 1] >= 0)):
            self.free_at[self.proposed[chosen, k] >> 1] = self.iteration + 1 + self.tenure * self.uniform()
        for k in range(1, rows.shape[1]):
            if self.violation(k, rows[chosen, k]) > 0:
                self.weights[k], feasible = fmin(self.growth * self.weights[k], self.most_weight), False
        for k in range(1, rows.shape[1] if feasible else 0):
            self.weights[k] = fmax(self.decay * self.weights[k], self.least_weight)
        return chosen

    cdef inline double uniform(self) noexcept:
        """From the high bits of Knuth's linear congruential generator: ample for ties and tenures."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.state >> 11) / 9007199254740992.0

    cdef inline bint is_within_bounds(self, Py_ssize_t move) noexcept:
        cdef double value = self.x[self.places[move >> 1]]
        return value > self.lower[move >> 1] if move & 1 else value < self.upper[move >> 1]

    cdef inline double violation(self, Py_ssize_t k, double value) noexcept:
        value = (fabs(value) if k <= self.n_eq else value) - self.tolerances[k - 1]
        return value if value > 0 else 0.0

    cdef inline double cost(self, Py_ssize_t k, double value) noexcept:
        """Output k's part of the merit."""
        return (self.weights[k] * self.violation(k, value) if k else value) / self.units[k]

    cdef bint is_let_through(self, Py_ssize_t move, Py_ssize_t other) noexcept:
        cdef Py_ssize_t k
        cdef double added = 0, value
        for k in range(1, self.row.shape[0] if self.has_guards else 0):
            if self.guarded[k]:
                value = self.row[k] + self.changes[move, k] + (self.changes[other, k] if other >= 0 else 0.0)
                added += self.violation(k, value) - self.violation(k, self.row[k])
        return not added > 0

    cdef void measure_units(self) noexcept:
        """The mean size of each output's changes, among those that are finite and not zero; or 1."""
        cdef Py_ssize_t k, move, count
        cdef double total
        for k in range(self.row.shape[0]):
            total, count = 0, 0
            for move in range(self.changes.shape[0]):
                if isfinite(self.changes[move, k]) and self.changes[move, k] != 0:
                    total, count = total + fabs(self.changes[move, k]), count + 1
            self.units[k] = total / count if count else 1.0

    cdef void list_touched(self) noexcept:
        """Which outputs each move changes, and what that does to the merit."""
        cdef Py_ssize_t move, k
        for move in range(self.changes.shape[0]):
            self.gains[move], self.touched_count[move] = 0, 0
            for k in range(self.row.shape[0] if self.is_within_bounds(move) else 0):
                if self.changes[move, k] != 0:
                    self.gains[move] += self.cost(k, self.row[k] + self.changes[move, k])
                    self.gains[move] -= self.cost(k, self.row[k])
                    self.touched[move, self.touched_count[move]] = <int32_t>k
                    self.touched_count[move] += 1

    cdef void consider(self, Py_ssize_t move, Py_ssize_t other) noexcept:
        """Put a pair in its place among the best so far."""
        cdef Py_ssize_t i, k, first = self.single_count
        cdef double value, merit = self.gains[other]
        if not (self.is_within_bounds(move) and self.is_within_bounds(other)):
            return
        for i in range(self.touched_count[move]):
            k = self.touched[move, i]
            value = self.row[k] + self.changes[other, k]
            merit += self.cost(k, value + self.changes[move, k]) - self.cost(k, value)
        i = self.count - first
        if not isfinite(merit) or (i == self.most_pairs and merit >= self.kept_merits[i - 1]):
            return
        if not self.is_let_through(move, other):
            return
        i = min(i, self.most_pairs - 1)
        self.count = first + i + 1
        while i and self.kept_merits[i - 1] > merit:
            self.kept_merits[i] = self.kept_merits[i - 1]
            for k in range(2):
                self.proposed[first + i, k] = self.proposed[first + i - 1, k]
            i -= 1
        self.kept_merits[i] = merit
        self.proposed[first + i, 0], self.proposed[first + i, 1] = <int32_t>move, <int32_t>other

    cdef object points(self, Py_ssize_t first):
        cdef Py_ssize_t i, k, move
        result = np.empty((self.count - first, self.x.shape[0]))
        cdef double[:, ::1] points = result
        for i in range(self.count - first):
            for k in range(self.x.shape[0]):
                points[i, k] = self.x[k]
            for k in range(2):
                move = self.proposed[first + i, k]
                if move >= 0:
                    points[i, self.places[move >> 1]] += -1 if move & 1 else 1
        return result


def follow(
    double[:, ::1] points, double[:, ::1] rows, const int32_t[::1] places, const double[:, ::1] columns,
    const double[:, ::1] rates, const double[::1] signs, const double[::1] lower, const double[::1] upper
):
    """Move linear variables as far as their constraints allow, in place, and change the rows to match.

    Variable `places[j]` has the coefficients `columns[j]`, and the objective pushes `signs[j]` times it down.
    Output k stops that product at a change of `rates[j, k] * rows[:, k]`, unless its rate is 0.
    """
    cdef Py_ssize_t i, j, k
    cdef double step, old
    for i in range(points.shape[0]):
        for j in range(places.shape[0] if rows[i, 0] == rows[i, 0] else 0):
            step, old = -INFINITY, points[i, places[j]]
            for k in range(1, rows.shape[1]):
                if rates[j, k] != 0:
                    step = fmax(step, rates[j, k] * rows[i, k])
            points[i, places[j]] = fmin(fmax(old + signs[j] * step, lower[j]), upper[j])
            for k in range(rows.shape[1]):
                rows[i, k] += columns[j, k] * (points[i, places[j]] - old)
