# Newton steps on one barrier problem, in the primal and the dual unknowns.

cdef double RESOLUTION = 1e-14  # a relative step below this is rounding
cdef double SHORT_STEP = 0.02  # a share of the Newton step
cdef int MAX_SHORT_STEPS = 8  # in a row, before the steps count as stuck
cdef double DUAL_SPREAD = 1e10  # how far a dual may be from mu / gap, as a factor


cdef struct Errors:  # of the optimality conditions
    double stationarity, residual, complementarity
    double mean_multiplier


@cython.final
cdef class PrimalDual:
    """An iterate. `duals` belong to the gaps, and `multipliers` to the constraints."""

    cdef Barrier barrier
    cdef NewtonSystem system
    cdef Filter filter
    cdef Point point
    cdef double* duals
    cdef double* dual_step
    cdef double* weights  # 1, and then the multipliers
    cdef double* multipliers
    cdef double* gradient
    cdef double* descent
    cdef int short_steps

    def __init__(self, Barrier barrier):
        self.barrier, self.system = barrier, NewtonSystem(barrier)
        self.filter, self.point = Filter(barrier, self.system), barrier.new_point()
        self.duals, self.dual_step, self.weights = barrier.by_gap(), barrier.by_gap(), barrier.by_output()
        self.weights[0], self.multipliers = 1, self.weights + 1
        self.gradient, self.descent = barrier.by_unknown(), barrier.by_unknown()

    cdef void centre(self) noexcept nogil:
        """Keep x, and give everything else the value that the barrier problem's conditions ask for."""
        cdef Py_ssize_t k
        self.barrier.absorb_residual(&self.point)
        for k in range(self.barrier.n_gaps):
            self.duals[k] = self.barrier.mu / self.point.gaps[k]
        for k in range(self.barrier.n_eq):
            self.multipliers[k] = self.barrier.estimates[k] + self.barrier.penalty * self.point.row[1 + k]
        self.share_duals()
        self.system.shift = self.filter.damping = 0

    cdef void share_duals(self) noexcept nogil:
        """An inequality's multiplier is its slack's dual, so it is positive."""
        cdef Py_ssize_t count = self.barrier.m - self.barrier.n_eq
        copy(self.multipliers + self.barrier.n_eq, self.duals + self.barrier.n_gaps - count, count)

    cdef Errors errors(self) noexcept nogil:
        cdef Py_ssize_t k, m = self.barrier.m, n_gaps = self.barrier.n_gaps
        cdef double total = 0, complementarity = 0
        self.barrier.cost_gradient(&self.point, self.gradient)
        self.barrier.add_pull(self.multipliers, self.gradient)
        for k in range(n_gaps):
            self.gradient[self.barrier.index[k]] -= self.barrier.sign[k] * self.duals[k]
            complementarity = max(complementarity, fabs(self.duals[k] * self.point.gaps[k] - self.barrier.mu))
            total += self.duals[k]
        for k in range(self.barrier.n_eq):
            total += fabs(self.multipliers[k])
        return Errors(
            largest(self.gradient, self.barrier.size),
            largest(self.point.residual, m),
            complementarity,
            total / max(1, n_gaps + self.barrier.n_eq),
        )

    cdef int advance(self) except -1 nogil:
        """Take one step if there is one, and say whether the steps still make way."""
        cdef Py_ssize_t k
        cdef Point* point = &self.point
        cdef Point* trial = &self.filter.trial
        cdef double moved = 0
        self.system.fill(point, self.weights, self.duals)
        self.barrier.cost_gradient(point, self.descent)
        self.barrier.add_repulsion_gradient(point, self.descent)
        memcpy(self.gradient, self.descent, self.barrier.size * sizeof(double))
        self.barrier.add_pull(self.multipliers, self.gradient)
        if not self.filter.search(point, self.gradient, self.descent):
            return False
        self.advance_duals()
        for k in range(self.barrier.size):
            moved = max(moved, fabs(trial.z[k] - point.z[k]) / (1 + fabs(point.z[k])))
        if moved < RESOLUTION:
            self.short_steps += MAX_SHORT_STEPS // 2
        else:
            self.short_steps = self.short_steps + 1 if self.filter.length < SHORT_STEP else 0
        point[0], trial[0] = trial[0], point[0]
        self.barrier.functions.jacobian(point.z, self.barrier.jacobian)
        return self.short_steps < MAX_SHORT_STEPS

    cdef void advance_duals(self) noexcept nogil:
        """A Newton step on duals * gaps = mu, kept positive and within reach of that equation."""
        cdef Py_ssize_t k
        cdef double* duals = self.duals
        cdef double central, mu = self.barrier.mu
        for k in range(self.barrier.n_gaps):
            self.dual_step[k] = (mu - duals[k] * self.filter.gap_step[k]) / self.point.gaps[k] - duals[k]
        cdef double length = longest_step(duals, self.dual_step, self.barrier.n_gaps, GAP_SHARE)
        for k in range(self.barrier.n_gaps):
            central = mu / self.filter.trial.gaps[k]
            duals[k] += length * self.dual_step[k]
            duals[k] = min(max(duals[k], central / DUAL_SPREAD), central * DUAL_SPREAD)
        # The penalty bounds this step, so it need not wait for x. The Hessian learns the sooner for it.
        for k in range(self.barrier.n_eq):
            self.multipliers[k] += max(length, self.filter.length) * self.filter.change[k]
        self.share_duals()
