# The dual simplex method on a dense tableau, which solves an LP again in a few pivots after a bound changes.
#
# Variables 0 to n - 1 are the columns z, and the next m are the rows A z. The tableau gives the m basic
# variables as linear functions of the n others, and its last row holds the reduced costs. Every column has
# finite bounds, so the sign of its reduced cost says at which one it sits, and the basis stays dual feasible.

cdef double FEASIBLE = 1e-7  # a bound may be passed by this much, in the scaled problem
cdef double OPTIMAL = 1e-9  # and a reduced cost may have the wrong sign by this much (Harris, 1973)
cdef double LEAST_PIVOT = 1e-6
cdef double NEGLIGIBLE = 1e-11  # what cancellation leaves of an entry
cdef Py_ssize_t FRESH_PIVOTS = 3000  # after these it starts again, to drop the tableau's rounding errors


cdef class DualSimplex:
    """An LP whose columns' bounds a subclass changes between solves.

    Attributes:
        work: the tableau's entries read or written so far.
    """

    cdef Py_ssize_t m, n, pivots
    cdef readonly double work
    cdef const double[:, ::1] original
    cdef const double[::1] costs
    cdef double[:, ::1] tableau
    cdef double[::1] lower, upper, values
    cdef Py_ssize_t[::1] basic, nonbasic, entries  # the last is room for a list of columns

    def __init__(self, matrix, costs, lower, upper):
        """`matrix` is A, then a row of slightly perturbed costs. The bounds are those of all variables."""
        self.costs = costs
        self.original, self.tableau = matrix, np.empty_like(matrix)
        self.m, self.n = matrix.shape[0] - 1, matrix.shape[1]
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        if not self.lower.shape[0] == self.upper.shape[0] == self.m + self.n or len(costs) != self.n:
            raise ValueError("give a cost for each column, and bounds for each column and each row")
        self.values = np.zeros(self.m + self.n)
        self.basic, self.nonbasic = np.empty(self.m, np.intp), np.empty(self.n, np.intp)
        self.entries, self.pivots = np.empty(self.n, np.intp), FRESH_PIVOTS

    cdef double solve(self, double cutoff) noexcept nogil:
        """The least cost; or inf if it is above the cutoff, no point is feasible, or the pivots stall."""
        cdef Py_ssize_t row, column, k
        cdef double target, cost
        self.place()
        for _ in range(10 * (self.n + 10)):
            cost = 0
            for column in range(self.n):
                cost += self.costs[column] * self.values[column]
            if not cost <= cutoff:
                break
            row = self.leaving_row()
            if row < 0:
                return cost
            k = self.basic[row]
            target = fmin(fmax(self.values[k], self.lower[k]), self.upper[k])
            column = self.entering_column(row, 1.0 if target > self.values[k] else -1.0)
            if column < 0:
                break
            self.pivot(row, column, target)
        return INFINITY

    cdef void place(self) noexcept nogil:
        """Put each nonbasic column on its bound."""
        cdef Py_ssize_t i, j, k
        cdef double value, reduced
        if self.pivots >= FRESH_PIVOTS:
            self.pivots = 0
            memcpy(&self.tableau[0, 0], &self.original[0, 0], (self.m + 1) * self.n * sizeof(double))
            for j in range(self.n):
                self.nonbasic[j], self.values[j] = j, 0
            for i in range(self.m):
                self.basic[i], self.values[self.n + i] = self.n + i, 0
        for j in range(self.n):
            k, reduced = self.nonbasic[j], self.tableau[self.m, j]
            if k < self.n:
                if fabs(reduced) <= OPTIMAL:  # either bound will do, so take the nearer
                    reduced = self.lower[k] + self.upper[k] - 2 * self.values[k]
                value = self.lower[k] if reduced >= 0 else self.upper[k]
                if value != self.values[k]:
                    self.shift(j, value - self.values[k])
                    self.values[k] = value

    cdef inline void shift(self, Py_ssize_t column, double change) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            self.values[self.basic[i]] += self.tableau[i, column] * change
        self.work += 4 * self.m

    cdef Py_ssize_t leaving_row(self) noexcept nogil:
        """The basic variable furthest outside its bounds, along the steepest edge; or -1."""
        cdef Py_ssize_t i, j, k, count = 0, best = -1
        cdef double excess, weight, most = 0
        for j in range(self.n):  # the rows that are nonbasic hold the inverse of the basis
            self.entries[count] = j
            count += self.nonbasic[j] >= self.n
        for i in range(self.m):
            k = self.basic[i]
            excess = max(self.lower[k] - self.values[k], self.values[k] - self.upper[k])
            if excess > FEASIBLE:
                weight = NEGLIGIBLE + (k >= self.n)
                for j in range(count):
                    weight += self.tableau[i, self.entries[j]] ** 2
                self.work += count
                if excess * excess > most * weight:
                    best, most = i, excess * excess / weight
        return best

    cdef inline double rate(self, Py_ssize_t row, Py_ssize_t j, double sign) noexcept nogil:
        """How fast a column that leaves its bound takes the row's variable towards its own."""
        cdef Py_ssize_t k = self.nonbasic[j]
        if self.lower[k] == self.upper[k]:
            return 0
        return sign * self.tableau[row, j] * (1 if self.values[k] == self.lower[k] else -1)

    cdef Py_ssize_t entering_column(self, Py_ssize_t row, double sign) noexcept nogil:
        """The largest pivot among those that nearly keep the reduced costs' signs; or -1."""
        cdef Py_ssize_t j, best = -1
        cdef double rate, longest = INFINITY, largest = LEAST_PIVOT
        for j in range(self.n):
            largest = max(largest, LEAST_PIVOT * fabs(self.tableau[row, j]))
        for j in range(self.n):
            rate = self.rate(row, j, sign)
            if rate > largest:
                if self.rate(self.m, j, 1) < 0:  # within the tolerance, but a small pivot would magnify it
                    self.tableau[self.m, j] = 0
                longest = min(longest, (fabs(self.tableau[self.m, j]) + OPTIMAL) / rate)
        for j in range(self.n):
            rate = self.rate(row, j, sign)
            if rate > largest and fabs(self.tableau[self.m, j]) <= longest * rate:
                best, largest = j, rate
        return best

    cdef void pivot(self, Py_ssize_t row, Py_ssize_t column, double target) noexcept nogil:
        """Exchange two variables, with the leaving one at `target`."""
        cdef Py_ssize_t i, j, count = 0, n = self.n
        cdef Py_ssize_t leaving = self.basic[row], entering = self.nonbasic[column]
        cdef double *source = &self.tableau[row, 0]
        cdef double *other
        cdef Py_ssize_t *entries = &self.entries[0]
        cdef double factor, inverse = 1 / source[column], change = (target - self.values[leaving]) * inverse
        self.shift(column, change)
        self.values[entering] += change
        self.values[leaving] = target
        self.basic[row], self.nonbasic[column] = entering, leaving
        for j in range(n):
            source[j] = -inverse * source[j] if fabs(source[j]) > NEGLIGIBLE else 0
            entries[count] = j
            count += source[j] != 0
        source[column] = inverse
        for i in range(self.m + 1):
            other = &self.tableau[i, 0]
            factor = other[column]
            if i == row:
                continue
            other[column] = 0
            if fabs(factor) > NEGLIGIBLE:
                for j in range(count):
                    other[entries[j]] += factor * source[entries[j]]
                self.work += count
        self.pivots += 1
        self.work += 8 * (self.m + 2 * n)
