# A job's memory, and its values and derivatives from the tape.

# Where a slope is infinite, as that of sqrt(x) at 0 is, the slope this many units beside the point is used.
cdef double BESIDE = 1e-10
# Nanoseconds for a multiplication that the QP counts, and for the rest of an iteration.
cdef double PRODUCT_WORK = 0.5, ITERATION_WORK = 700


cdef class TapeJob(Job):
    """The problem in the variables that move, as the SQP kernel wants it.

    The large scratch exists only from the first step to the last, so that a wave of thousands stays small.
    """

    cdef Tape tape
    cdef Py_ssize_t size, n, m, n_eq  # `size` counts all the variables, and `n` those that move
    cdef bint widens  # whether the tolerances may grow to what doubles resolve
    cdef bint out_of_memory
    cdef void* lasting
    cdef int* moving  # their indices
    cdef int* column  # each variable's place among them, or -1
    # For all the variables.
    cdef double* lower
    cdef double* upper
    cdef double* widths
    cdef double* sizes
    cdef double* points  # where it is now, then the best point met
    # For the outputs.
    cdef double* rows  # of those two points
    cdef double* tolerances  # as given, then as they hold at the end
    cdef double* multipliers
    cdef double best_excess
    cdef void* scratch
    cdef SQP sqp
    cdef Iterate* at
    cdef Sweeps sweeps
    cdef bint has_partials  # whether the sweeps hold them for the point that they were last given
    cdef double* weights
    cdef double* residual
    cdef double* saved  # a point and its row

    def __dealloc__(self):
        free(self.lasting)
        free(self.scratch)

    cdef void lay_out_lasting(self, Arena* arena) noexcept nogil:
        cdef Py_ssize_t size = self.size, m = self.m
        self.moving, self.column = ints(arena, size), ints(arena, size)
        self.lower, self.upper = doubles(arena, size), doubles(arena, size)
        self.widths, self.sizes = doubles(arena, size), doubles(arena, size)
        self.points, self.rows = doubles(arena, 2 * size), doubles(arena, 2 * (1 + m))
        self.tolerances, self.multipliers = doubles(arena, 2 * m), doubles(arena, m)

    cdef void lay_out_scratch(self, Arena* arena) noexcept nogil:
        sqp_lay_out(&self.sqp, arena, self.n, self.m, self.n_eq)
        lay_out_sweeps(&self.sweeps, arena, &self.tape.graph)
        self.weights, self.residual = doubles(arena, 1 + self.m), doubles(arena, self.n)
        self.saved = doubles(arena, self.n + 1 + self.m)

    cdef bint open_scratch(self) noexcept nogil:
        cdef Arena arena = Arena(0, 0)
        cdef Py_ssize_t j
        self.lay_out_scratch(&arena)
        self.scratch = calloc(arena.used, 1)
        if self.scratch == NULL:
            self.out_of_memory = True
            return False
        arena = Arena(<size_t>self.scratch, 0)
        self.lay_out_scratch(&arena)
        self.at = &self.sqp.at
        copy(self.sweeps.values, self.points, self.size)
        prepare_sweeps(&self.sweeps)
        for j in range(self.n):
            self.at.x[j] = self.points[self.moving[j]]
            self.at.lower[j], self.at.upper[j] = self.lower[self.moving[j]], self.upper[self.moving[j]]
        copy(self.at.tolerances, self.tolerances, self.m)
        self.at.row[0] = NAN
        return True

    cdef void publish(self) noexcept nogil:
        """Write where it is, and its work, to the memory that Python reads."""
        cdef Py_ssize_t j
        for j in range(self.n):
            self.points[self.moving[j]] = self.at.x[j]
        if all_finite(self.at.row, 1 + self.m):
            copy(self.rows, self.at.row, 1 + self.m)
        self.work = self.sweeps.work + PRODUCT_WORK * self.sqp.qp.work + ITERATION_WORK * self.evaluations

    cdef void sweep_at(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            self.sweeps.values[self.moving[j]] = x[j]
        sweep_values(&self.sweeps)
        self.has_partials = False

    cdef void partials_at(self, const double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.sweeps.values[self.moving[j]] != x[j]:
                self.sweep_at(x)
                break
        if not self.has_partials:
            sweep_partials(&self.sweeps)
            self.has_partials = True

    cdef bint evaluate(self, const double* x, double* row) noexcept nogil:
        """Write the row at x. If the allowance is spent, finish instead and return False."""
        cdef Py_ssize_t i
        cdef double amount
        if self.evaluations >= self.allowance:
            self.finished = True
            return False
        self.evaluations += 1
        self.sweep_at(x)
        for i in range(1 + self.m):
            row[i] = self.sweeps.values[self.tape.graph.outputs[i]]
        if not all_finite(row, 1 + self.m):
            fill(row, NAN, 1 + self.m)
            return True
        amount = max(self.given_excess(row), 1.0)
        if amount < self.best_excess or (amount == self.best_excess and not row[0] >= self.rows[1 + self.m]):
            self.best_excess = amount
            copy(self.points + self.size, self.sweeps.values, self.size)
            copy(self.rows + 1 + self.m, row, 1 + self.m)
        return True

    cdef inline double given_excess(self, const double* row) noexcept nogil:
        return excess_over(self.tolerances, row, self.m, self.n_eq)

    cdef double gather(self, Py_ssize_t row, bint second, double* entries) noexcept nogil:
        """Write a row of derivatives. For the Jacobian, return the nodes' sum of |adjoint * value|."""
        cdef Sweeps* s = &self.sweeps
        cdef Py_ssize_t k, count = sweep(s, row, second)
        cdef double term, total = 0
        fill(entries, 0, self.n)
        k = count - 1
        while k >= 0 and s.visited[k] < self.size:
            if self.column[s.visited[k]] >= 0:
                entries[self.column[s.visited[k]]] = s.pulled[k]
            k -= 1
        if not second:
            for k in range(count):
                term = fabs(s.pulled[k] * s.values[s.visited[k]])
                if term < INFINITY:
                    total += term
        return total

    cdef void differentiate(self) noexcept nogil:
        """Set the Jacobian at x, the outputs' rounding errors, and the tolerances that these allow."""
        cdef Iterate* at = self.at
        cdef Py_ssize_t i, j, n = self.n
        cdef double terms, moves
        self.partials_at(at.x)
        for i in range(1 + self.m):
            terms, moves = self.gather(i, False, at.jacobian + i * n), 0
            for j in range(n):  # x itself is known only to an ulp
                moves += fabs(at.jacobian[i * n + j] * at.x[j])
            at.noise[i] = DBL_EPSILON * (max(terms, 4 * moves) if moves < INFINITY else terms)
            if i and self.widens:
                at.tolerances[i - 1] = max(self.tolerances[i - 1], at.noise[i])
        if not all_finite(at.jacobian, (1 + self.m) * n):
            self.mend_slopes()

    cdef void mend_slopes(self) noexcept nogil:
        cdef Iterate* at = self.at
        cdef Py_ssize_t i, j, n = self.n
        cdef double* near = self.sqp.scratch
        cdef double* slopes = near + n
        for j in range(n):
            near[j] = moved(at, j, BESIDE if moved(at, j, BESIDE) < at.upper[j] else -BESIDE)
        self.partials_at(near)
        for i in range(1 + self.m):
            if not all_finite(at.jacobian + i * n, n):
                self.gather(i, False, slopes)
                for j in range(n):
                    if not isfinite(at.jacobian[i * n + j]):
                        at.jacobian[i * n + j] = slopes[j] if isfinite(slopes[j]) else 0

    cdef void differentiate_twice(self) noexcept nogil:
        """Set the Hessian of the Lagrangian at x."""
        cdef Py_ssize_t j
        self.partials_at(self.at.x)
        self.weights[0] = 1
        copy(self.weights + 1, self.sqp.multipliers, self.m)
        weigh_outputs(&self.sweeps, self.weights)
        for j in range(self.n):
            self.gather(self.moving[j], True, self.sqp.hessian + j * self.n)

    cdef void move_to_trial(self) noexcept nogil:
        copy(self.at.x, self.sqp.trial, self.n)
        copy(self.at.row, self.sqp.trial_row, 1 + self.m)
        self.differentiate()

    def candidates(self):
        """Where it is and the best point that it has met, if they are usable, with their rows."""
        if self.out_of_memory:
            raise MemoryError
        cdef Py_ssize_t first = isnan(self.rows[0]) != 0
        cdef Py_ssize_t count = 1 + (not isnan(self.rows[1 + self.m])) - first
        if count == 2 and memcmp(self.points, self.points + self.size, self.size * sizeof(double)) == 0:
            count = 1
        return (
            filled(empty((count, self.size)), self.points + first * self.size),
            filled(empty((count, 1 + self.m)), self.rows + first * (1 + self.m)),
        )
