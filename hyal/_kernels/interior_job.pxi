# An interior-point solve of a compiled problem, as one job outside the GIL.

cdef double STEP_WORK = 60  # nanoseconds of a step for each unknown, besides its sweeps and its factors
# A step takes one to four evaluations on average, but a single one may take dozens.
cdef int EVALUATIONS_A_STEP = 10, SPARE_STEPS = 5


@cython.final
cdef class TapeFunctions(Functions):
    """A tape's outputs as (row - shift) * weights, in the coordinates (x - origin)[moving] / units.

    An entry of a derivative that is not finite counts as 0.
    """

    cdef Tape tape
    cdef Arrays arrays
    cdef Sweeps sweeps
    cdef int64_t evaluations, allowance
    cdef int32_t* moving
    cdef int32_t* hessian_starts  # its lower triangle, by compressed rows
    cdef int32_t* hessian_columns
    cdef int32_t* is_curved  # by node
    cdef int32_t* is_constant  # by row of the Jacobian, once it has been swept
    cdef double* objective_hessian  # unscaled, if it is the same at every x; or else NULL
    cdef double* origin
    cdef double* units
    cdef double* lower
    cdef double* upper
    cdef double* shift
    cdef double* weights
    cdef double* output_weights
    cdef double* iterate  # x and its unscaled row, where the Jacobian was last taken

    def __init__(
        self, Tape tape not None, Pattern pattern not None, hessian_starts, hessian_columns,
        objective_hessian, moving, origin, units, lower, upper, shift, weights,
    ):
        cdef Arena arena = Arena(0, 0)
        cdef Arrays arrays = Arrays()
        cdef Py_ssize_t k
        self.tape, self.pattern, self.arrays, self.moving = tape, pattern, arrays, arrays.copy(moving)
        self.hessian_starts, self.hessian_columns = arrays.copy(hessian_starts), arrays.copy(hessian_columns)
        self.origin, self.units = copied(arrays, origin[moving]), copied(arrays, units)
        self.lower, self.upper = copied(arrays, lower[moving]), copied(arrays, upper[moving])
        self.shift, self.weights = copied(arrays, shift), copied(arrays, weights)
        self.objective_hessian = NULL if objective_hessian is None else copied(arrays, objective_hessian)
        self.output_weights = arrays.floats(1 + pattern.m)
        self.iterate = copied(arrays, np.full(tape.n_inputs + 1 + pattern.m, np.nan))
        self.is_curved, self.is_constant = arrays.integers(tape.size), arrays.integers(1 + pattern.m)
        for k in range(tape.graph.n_curved):
            self.is_curved[tape.graph.curved[k]] = True
        lay_out_sweeps(&self.sweeps, &arena, &tape.graph)
        arena = Arena(<size_t>arrays.floats(arena.used // sizeof(double)), 0)
        lay_out_sweeps(&self.sweeps, &arena, &tape.graph)
        prepare_sweeps(&self.sweeps)
        from_array(origin, self.sweeps.values, tape.n_inputs)

    cdef int values(self, const double* x, double* row) except -1 nogil:
        cdef Py_ssize_t i
        if self.evaluations < self.allowance:
            self.evaluations += 1
            for i in range(self.pattern.n):
                self.sweeps.values[self.moving[i]] = min(
                    max(self.origin[i] + x[i] * self.units[i], self.lower[i]), self.upper[i]
                )
            sweep_values(&self.sweeps)
            for i in range(1 + self.pattern.m):
                row[i] = (self.sweeps.values[self.sweeps.graph.outputs[i]] - self.shift[i]) * self.weights[i]
            if all_finite(row, 1 + self.pattern.m):
                return 0
        fill(row, NAN, 1 + self.pattern.m)
        return 0

    cdef int jacobian(self, const double* x, double* entries) except -1 nogil:
        cdef Py_ssize_t i, k, count, n_inputs = self.sweeps.graph.n_inputs
        copy(self.iterate, self.sweeps.values, n_inputs)
        sweep_partials(&self.sweeps)
        for i in range(1 + self.pattern.m):
            self.iterate[n_inputs + i] = self.sweeps.values[self.sweeps.graph.outputs[i]]
            if not self.is_constant[i]:
                count = sweep(&self.sweeps, i, False)
                self.gather(count, self.pattern.starts + i, self.pattern.columns, self.weights[i], entries)
                self.is_constant[i] = True
                for k in range(count):
                    if self.is_curved[self.sweeps.visited[k]]:
                        self.is_constant[i] = False
                        break
        return 0

    cdef int hessian(self, const double* x, const double* weights, double* entries) except -1 nogil:
        cdef Py_ssize_t i, entry, count
        cdef bint is_known = self.objective_hessian != NULL, varies = False
        cdef double factor, unit
        for i in range(1 + self.pattern.m):
            self.output_weights[i] = weights[i] * self.weights[i]
            if self.is_constant[i] or (is_known and i == 0):
                self.output_weights[i] = 0
            varies |= self.output_weights[i] != 0
        weigh_outputs(&self.sweeps, self.output_weights)
        for i in range(self.pattern.n):
            if self.hessian_starts[i] < self.hessian_starts[i + 1]:
                count = sweep(&self.sweeps, self.moving[i], True) if varies else 0
                self.gather(count, self.hessian_starts + i, self.hessian_columns, self.units[i], entries)
            if is_known:
                factor = weights[0] * self.weights[0] * self.units[i]
                for entry in range(self.hessian_starts[i], self.hessian_starts[i + 1]):
                    unit = self.units[self.hessian_columns[entry]]
                    entries[entry] += factor * self.objective_hessian[entry] * unit
        return 0

    cdef void gather(
        self, Py_ssize_t count, const int32_t* starts, const int32_t* columns, double factor, double* entries
    ) noexcept nogil:
        """Scale the row that a sweep has just left, in falling order, into its place in a pattern."""
        cdef Py_ssize_t entry, k = count - 1
        cdef int32_t node
        cdef double value
        for entry in range(starts[0], starts[1]):
            node, value = self.moving[columns[entry]], 0
            while k >= 0 and self.sweeps.visited[k] < node:
                k -= 1
            if k >= 0 and self.sweeps.visited[k] == node:
                value = factor * self.sweeps.pulled[k] * self.units[columns[entry]]
            entries[entry] = value if isfinite(value) else 0


@cython.final
cdef class InteriorJob(Job):
    """Runs an `Iteration` on `TapeFunctions`."""

    cdef Iteration iteration
    cdef TapeFunctions functions

    def __init__(self, Iteration iteration not None):
        self.iteration, self.functions = iteration, <TapeFunctions?>iteration.barrier.functions
        self.allowance = EVALUATIONS_A_STEP * (iteration.max_steps + SPARE_STEPS)

    cdef void advance(self, double until) noexcept nogil:
        self.functions.allowance = self.allowance
        while not self.finished:
            self.finished = not self.iteration.step() or self.functions.evaluations >= self.allowance
            if clock_seconds() > until:
                break
        self.evaluations = self.functions.evaluations
        self.work = self.functions.sweeps.work + self.iteration.iterate.system.factors.work
        self.work += STEP_WORK * self.iteration.steps * self.iteration.barrier.size

    def candidates(self):
        """The last iterate and its row, if there is one."""
        size = self.functions.tape.n_inputs
        found = to_array(self.functions.iterate, size + 1 + self.functions.pattern.m)[None]
        found = found[~np.isnan(found[:, size])]
        return found[:, :size], found[:, size:]
