# The linear system of a step, once s, r and the duals of the gaps are eliminated:
#
#     [ H + diag(stiffness) + shift                     J'                    ] [ dx ]
#     [             J               -diag(1 / penalty + 1 / slack stiffness)  ] [ dy ] = right
#
# The step descends if the matrix has exactly one negative eigenvalue for each constraint.

cdef double PIVOT_THRESHOLD = 1e-6  # at first: few pivots are delayed, and refinement makes up for the rest
cdef double INACCURATE = 1e-9  # a relative residual that calls for stricter pivots
# Added to 1 / penalty, times a row's squared length, so that rounding cannot make dependent rows singular.
cdef double LEAST_SOFTNESS = 1e-14, MOST_SOFTNESS = 1e-6
# Curvature given to every variable, over the largest force. Rounding would push x far along a flat valley.
cdef double LEAST_CURVATURE = 1e-10
cdef double FIRST_SHIFT = 1e-4, LEAST_SHIFT = 1e-20, MOST_SHIFT = 1e40


@cython.final
cdef class NewtonSystem:
    """Primal-dual Newton steps on a barrier problem."""

    cdef Barrier barrier
    cdef LDL factors
    cdef double shift  # the last that was needed
    cdef double softness
    cdef double force  # the largest slope of f or multiplier. In this unit of f, pivots compare fairly.
    cdef double* entries  # those of H, then of J, then the diagonal
    cdef double* diagonal
    cdef double* stiffness  # by z: the sum of dual / gap
    cdef double* squares  # of the length of each row of J
    cdef double* vector

    def __init__(self, Barrier barrier):
        self.barrier, self.factors = barrier, LDL(barrier.pattern.tree, PIVOT_THRESHOLD)
        self.entries = barrier.arrays.floats(self.factors.tree.entries)
        self.diagonal = self.entries + self.factors.tree.entries - self.factors.tree.size
        self.stiffness, self.vector = barrier.by_unknown(), barrier.by_unknown()
        self.squares = barrier.by_output()

    cdef int fill(self, const Point* point, const double* weights, const double* duals) except -1 nogil:
        """Take the derivatives at a point, with these weights on [f, h, g]."""
        cdef Py_ssize_t i, first, n = self.barrier.n, m = self.barrier.m
        cdef int32_t* starts = self.barrier.pattern.starts
        cdef double* jacobian = self.barrier.jacobian
        cdef Py_ssize_t count = self.barrier.pattern.jacobian_size - starts[1]
        self.barrier.functions.hessian(point.z, weights, self.entries)
        memcpy(self.diagonal - count, jacobian + starts[1], count * sizeof(double))
        for i in range(m):
            first = starts[1 + i]
            self.squares[i] = dot(jacobian + first, jacobian + first, starts[2 + i] - first) or 1
        self.force = max(largest(weights + 1, m), largest(jacobian, starts[1])) or 1
        for i in range(self.barrier.pattern.hessian_size):
            self.entries[i] /= self.force
        cdef double least = LEAST_CURVATURE * self.force
        for i in range(self.barrier.r):
            self.stiffness[i] = least / (1 + point.z[i] * point.z[i]) if i < n else 0
        for i in range(self.barrier.n_gaps):
            self.stiffness[self.barrier.index[i]] += duals[i] / point.gaps[i]
        return 0

    cdef bint factor(self, double shift) noexcept nogil:
        cdef Py_ssize_t i, n = self.barrier.n
        for i in range(n):
            self.diagonal[i] = (self.stiffness[i] + shift) / self.force
        for i in range(self.barrier.m):
            self.diagonal[n + i] = -self.force / self.barrier.penalty - self.softness * self.squares[i]
        for i in range(self.barrier.n_eq, self.barrier.m):
            self.diagonal[n + i] -= self.force / self.stiffness[self.barrier.s + i]
        return self.factors.factor(self.entries)

    cdef bint descend(
        self, const Point* point, const double* gradient, double damping, double* step, double* change
    ) noexcept nogil:
        """The step with about the least shift that makes it descend: algorithm IC of Wächter and Biegler."""
        cdef double error, shift = 0
        cdef bint regular
        self.softness = max(0.3 * self.softness, LEAST_SOFTNESS)
        while shift < MOST_SHIFT and not self.factors.out_of_memory:
            regular = self.factor(damping + shift)
            if regular and self.factors.negative == self.barrier.m:
                error = self.solve(gradient, point.residual, step, change)
                if not (error > INACCURATE and self.factors.threshold < 0.005):
                    self.shift = shift or self.shift
                    return True
                self.factors.threshold *= 100
            elif regular and self.factors.negative < self.barrier.m and self.softness < MOST_SOFTNESS:
                self.softness *= 100
            elif shift == 0:
                shift = max(self.shift / 3, LEAST_SHIFT) if self.shift else FIRST_SHIFT
            else:
                shift *= 6 if self.shift else 30
        return False

    cdef double solve(
        self, const double* gradient, const double* residual, double* step, double* change
    ) noexcept nogil:
        """The steps in z and in the multipliers, for the Lagrangian's gradient. Returns the solve's error."""
        cdef Py_ssize_t i, n = self.barrier.n, m = self.barrier.m, s = self.barrier.s, r = self.barrier.r
        for i in range(n):
            self.vector[i] = -gradient[i] / self.force
        for i in range(m):
            self.vector[n + i] = -residual[i] - gradient[r + i] / self.barrier.penalty
        for i in range(self.barrier.n_eq, m):
            self.vector[n + i] += gradient[s + i] / self.stiffness[s + i]
        cdef double error = self.factors.solve(self.vector)
        memcpy(step, self.vector, n * sizeof(double))
        for i in range(m):
            change[i] = self.vector[n + i] * self.force
            step[r + i] = (change[i] - gradient[r + i]) / self.barrier.penalty
        for i in range(self.barrier.n_eq, m):
            step[s + i] = -(gradient[s + i] + change[i]) / self.stiffness[s + i]
        return error
