# The barrier problem, in z = [x, s, r], with a slack s >= 0 for each inequality and a free r for every row:
#
#     minimize    f(x) + estimates @ r + penalty / 2 * r @ r - mu * sum(log(gaps))
#     subject to  [h(x), g(x) + s] - r = 0
#
# A gap is the distance of an entry of z from one of its finite bounds. Whatever the user's problem is like,
# this one is feasible, has an interior, and has independent rows.

cdef double PULL = 1e-5  # a linear term beside each logarithm, or a lone bound would repel x forever


cdef struct Point:
    double* z
    double* gaps
    double* row  # [f, h, g]; NaN at an unusable point, which fails every test
    double* residual
    double violation  # the residual's 1-norm
    double infeasibility  # the largest violation of the user's constraints
    double cost  # the objective without its logarithms
    double repulsion  # what mu multiplies


@cython.final
cdef class Barrier:
    """The barrier problem of some functions, and their first derivatives at the present point."""

    cdef Functions functions
    cdef Pattern pattern
    cdef Arrays arrays
    cdef Py_ssize_t n, m, n_eq, n_gaps, size
    cdef Py_ssize_t s, r  # the slack of constraint i is z[s + i], and its relaxation is z[r + i]
    cdef double mu, penalty
    cdef double* estimates
    cdef double* lower
    cdef double* upper
    # Gap k is sign[k] * (z[index[k]] - bound[k]). The slacks' gaps come last.
    cdef int32_t* index
    cdef double* sign
    cdef double* bound
    cdef double* jacobian

    def __init__(self, Functions functions, lower, upper, Py_ssize_t n_eq):
        cdef Py_ssize_t k
        self.functions, self.pattern, self.arrays = functions, functions.pattern, Arrays()
        self.n, self.m, self.n_eq = self.pattern.n, self.pattern.m, n_eq
        self.s = self.n - n_eq
        self.r = self.s + self.m
        self.size = self.r + self.m
        self.lower, self.upper = copied(self.arrays, lower), copied(self.arrays, upper)
        self.index = self.arrays.integers(self.n + self.r)
        self.sign, self.bound = self.by_gap(), self.by_gap()
        for k in range(self.n):
            if self.lower[k] > -INFINITY:
                self.add_gap(k, 1, self.lower[k])
            if self.upper[k] < INFINITY:
                self.add_gap(k, -1, self.upper[k])
        for k in range(self.n, self.r):
            self.add_gap(k, 1, 0)
        self.estimates, self.jacobian = self.by_output(), self.arrays.floats(self.pattern.jacobian_size)

    cdef void add_gap(self, Py_ssize_t index, double sign, double bound) noexcept:
        self.index[self.n_gaps], self.sign[self.n_gaps], self.bound[self.n_gaps] = <int32_t>index, sign, bound
        self.n_gaps += 1

    cdef double* by_gap(self) except NULL:
        return self.arrays.floats(self.n + self.r)

    cdef double* by_unknown(self) except NULL:
        return self.arrays.floats(self.size)

    cdef double* by_output(self) except NULL:
        return self.arrays.floats(1 + self.m)

    cdef Point new_point(self):
        return Point(self.by_unknown(), self.by_gap(), self.by_output(), self.by_output(), 0, 0, 0, 0)

    cdef inline double value(self, const Point* point) noexcept nogil:
        return point.cost + self.mu * point.repulsion

    cdef int start(self, Point* point, const double* x, double push) except -1 nogil:
        """`x` moved inside its bounds by `push`."""
        cdef Py_ssize_t i
        cdef double margin
        for i in range(self.n):
            margin = push * min(1, self.upper[i] - self.lower[i])
            point.z[i] = min(max(x[i], self.lower[i] + margin), self.upper[i] - margin)
        for i in range(self.n_gaps):
            point.gaps[i] = 1e-14
        self.functions.values(point.z, point.row)
        self.measure(point)
        return 0

    cdef int move(self, const Point* point, const double* step, double length, Point* end) except -1 nogil:
        """Evaluate the end of a step that stays inside the bounds."""
        cdef Py_ssize_t i
        for i in range(self.n):
            end.z[i] = min(max(point.z[i] + length * step[i], self.lower[i]), self.upper[i])
        for i in range(self.n, self.size):
            end.z[i] = point.z[i] + length * step[i]
        for i in range(self.n_gaps):
            end.gaps[i] = point.gaps[i] + length * self.sign[i] * step[self.index[i]]
        self.functions.values(end.z, end.row)
        self.measure(end)
        return 0

    cdef void absorb_residual(self, Point* point) noexcept nogil:
        """Take the best s and r for this x. A slack solves s * (estimate + penalty * (g + s)) = mu."""
        cdef Py_ssize_t i
        cdef double half, square = self.mu / self.penalty
        for i in range(self.m):
            point.z[self.r + i] = point.row[1 + i]
            if i >= self.n_eq:
                half = (point.row[1 + i] + self.estimates[i] / self.penalty) / 2
                point.z[self.s + i] = square / (hypot(half, sqrt(square)) + fabs(half)) + max(-2 * half, 0)
                point.z[self.r + i] += point.z[self.s + i]
        self.measure(point)

    cdef void measure(self, Point* point) noexcept nogil:
        """Complete a point from its z and its row. Its gaps hold what they are expected to be."""
        cdef Py_ssize_t i
        cdef double gap, relaxation, residual, product = 1, price = 0
        point.violation = point.infeasibility = point.repulsion = 0
        for i in range(self.m):
            relaxation = point.z[self.r + i]
            residual = point.row[1 + i] - relaxation
            if i >= self.n_eq:
                # A larger slack lowers the violation and the barrier alike.
                point.z[self.s + i] = max(point.z[self.s + i], -residual)
                residual += point.z[self.s + i]
            point.residual[i] = residual
            point.violation += fabs(residual)
            point.infeasibility = max(point.infeasibility, self.shortfall(point, i))
            price += relaxation * (self.estimates[i] + 0.5 * self.penalty * relaxation)
        point.cost = point.row[0] + price
        for i in range(self.n_gaps):
            gap = self.sign[i] * (point.z[self.index[i]] - self.bound[i])
            if gap > 1e-11 * fabs(self.bound[i]):  # a gap too small for z to resolve is carried along instead
                point.gaps[i] = gap
            point.repulsion += PULL * point.gaps[i]
            product *= point.gaps[i]
            if not 1e-100 < product < 1e100:  # one logarithm serves many gaps
                point.repulsion -= log(product)
                product = 1
        point.repulsion -= log(product)

    cdef inline double shortfall(self, const Point* point, Py_ssize_t i) noexcept nogil:
        """The violation of one of the user's constraints."""
        return fabs(point.row[1 + i]) if i < self.n_eq else max(point.row[1 + i], 0)

    cdef void gap_step(self, const double* step, double* out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_gaps):
            out[k] = self.sign[k] * step[self.index[k]]

    cdef void cost_gradient(self, const Point* point, double* out) noexcept nogil:
        cdef Py_ssize_t k
        memset(out, 0, self.r * sizeof(double))
        for k in range(self.pattern.starts[1]):
            out[self.pattern.columns[k]] += self.jacobian[k]
        for k in range(self.m):
            out[self.r + k] = self.estimates[k] + self.penalty * point.z[self.r + k]

    cdef void add_repulsion_gradient(self, const Point* point, double* out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_gaps):
            out[self.index[k]] += self.mu * self.sign[k] * (PULL - 1 / point.gaps[k])

    cdef void add_pull(self, const double* multipliers, double* out) noexcept nogil:
        """Add the gradient of `multipliers @ residual`."""
        cdef Py_ssize_t i, k
        for i in range(self.m):
            for k in range(self.pattern.starts[1 + i], self.pattern.starts[2 + i]):
                out[self.pattern.columns[k]] += multipliers[i] * self.jacobian[k]
            if i >= self.n_eq:
                out[self.s + i] += multipliers[i]
            out[self.r + i] -= multipliers[i]
