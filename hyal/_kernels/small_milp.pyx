"""Depth-first branch and bound for a small MILP, with no presolve and no cuts.

It proves far less than HiGHS does, but it starts at once and its nodes are cheaper. That suits the many
small neighbourhoods of a search.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, fdim, floor, fmax, fmin, rint
from libc.string cimport memcpy

import numpy as np

include "dual_simplex.pxi"

cdef double WHOLE = 1e-6  # an integer this near a whole number is whole
cdef double LEAST_CHANGE = 1e-3  # in cost that a branch is taken to make, as a share of the mean
cdef double LEAST_MOVE = 0.01  # a shorter one would give a pseudocost that says little of a whole step
cdef Py_ssize_t KEPT = 8  # the latest solutions
cdef Py_ssize_t DEPTH_AN_INTEGER = 32  # a wide integer may be branched on again and again


cdef struct Branch:
    Py_ssize_t column
    double value, cost  # of the parent's solution
    double lower, upper  # the column's bounds in the parent
    int up, second  # which child is being searched, and whether the other has been


@cython.final
cdef class Tree(DualSimplex):
    """The first `guide.size` columns are integers. A branch goes first towards `guide`, or up if that is NaN.

    `pseudocosts[0, side, j]` sums the cost's changes for a unit move of column j, down or up, and
    `pseudocosts[1]` counts them. The search adds to both.
    """

    cdef const double[::1] guide
    cdef double[:, :, ::1] pseudocosts
    cdef double[:, ::1] solutions
    cdef double[::1] room
    cdef Branch *path
    cdef Py_ssize_t depth, deepest, found
    cdef readonly Py_ssize_t nodes

    def __init__(self, matrix, costs, lower, upper, guide, pseudocosts):
        DualSimplex.__init__(self, matrix, costs, lower, upper)
        self.guide, self.pseudocosts, self.solutions = guide, pseudocosts, np.empty((KEPT, self.n))
        if len(guide) > self.n or pseudocosts.shape != (2, 2, len(guide)):
            raise ValueError("give a guide and pseudocosts for each integer column")
        self.deepest = DEPTH_AN_INTEGER * len(guide)
        self.room = np.empty((self.deepest + 1) * sizeof(Branch) // sizeof(double) + 1)
        self.path = <Branch *>&self.room[0]

    def search(self, double cutoff, double gap, double most_work):
        """Solutions below the cutoff, the best first; and whether the whole tree was searched.

        Each solution lowers the cutoff to its own cost, less `gap` times the size of that.
        """
        cdef double cost
        cdef Py_ssize_t column
        cdef bint complete = False
        with nogil:
            while self.work < most_work and not complete:
                cost = self.solve(cutoff)
                self.nodes += 1
                if self.depth:
                    self.learn(&self.path[self.depth - 1], fmin(cost, cutoff))
                column = self.branching_column() if cost < INFINITY else -1
                if column >= 0 and self.depth < self.deepest:
                    self.descend(column, cost)
                    continue
                if column < 0 and cost < INFINITY:
                    memcpy(&self.solutions[self.found % KEPT, 0], &self.values[0], self.n * sizeof(double))
                    self.found += 1
                    cutoff = cost - gap * fabs(cost) - OPTIMAL
                complete = not self.backtrack(cutoff)
        latest = (self.found - 1 - np.arange(min(self.found, KEPT))) % KEPT
        return np.asarray(self.solutions)[latest], complete

    cdef void learn(self, Branch *branch, double cost) noexcept nogil:
        cdef double moved = fabs((ceil(branch.value) if branch.up else floor(branch.value)) - branch.value)
        if cost < INFINITY:
            self.pseudocosts[0, branch.up, branch.column] += fdim(cost, branch.cost) / fmax(moved, LEAST_MOVE)
            self.pseudocosts[1, branch.up, branch.column] += 1

    cdef Py_ssize_t branching_column(self) noexcept nogil:
        """The fractional one whose children should raise the cost most, by the product rule; or -1."""
        cdef Py_ssize_t j, side, best = -1
        cdef double share, score, rate, most = -1, total = 0, count = 0
        for side in range(2):
            for j in range(self.guide.shape[0]):
                total, count = total + self.pseudocosts[0, side, j], count + self.pseudocosts[1, side, j]
        cdef double mean = total / count if total > 0 else 1.0
        for j in range(self.guide.shape[0]):
            if fabs(self.values[j] - rint(self.values[j])) > WHOLE:
                share = self.values[j] - floor(self.values[j])
                score = share * (1 - share)
                for side in range(2):
                    count = self.pseudocosts[1, side, j]
                    rate = self.pseudocosts[0, side, j] / count if count else mean
                    score *= fmax(rate, LEAST_CHANGE * mean)
                if score > most:
                    best, most = j, score
        self.work += 20 * self.guide.shape[0] + 4 * (self.m + self.n)
        return best

    cdef void descend(self, Py_ssize_t column, double cost) noexcept nogil:
        cdef double value = self.values[column]
        cdef int up = not self.guide[column] < value
        self.path[self.depth] = Branch(column, value, cost, self.lower[column], self.upper[column], up, False)
        self.depth += 1
        self.enter(&self.path[self.depth - 1])

    cdef inline void enter(self, Branch *branch) noexcept nogil:
        self.lower[branch.column] = ceil(branch.value) if branch.up else branch.lower
        self.upper[branch.column] = branch.upper if branch.up else floor(branch.value)

    cdef bint backtrack(self, double cutoff) noexcept nogil:
        """Go to the deepest child that is still to be searched, if there is one."""
        cdef Branch *branch
        while self.depth:
            branch = &self.path[self.depth - 1]
            if not branch.second and branch.cost <= cutoff:
                branch.up, branch.second = not branch.up, True
                self.enter(branch)
                return True
            self.lower[branch.column], self.upper[branch.column] = branch.lower, branch.upper
            self.depth -= 1
        return False
