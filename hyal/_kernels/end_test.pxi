# What is done where a pass ends: Newton steps onto the constraints, and the test of local optimality.

# Restoration aims this far inside the tolerances, so that f gains nothing from them.
cdef double RESTORED = 1e-5
# Where constraints touch, a step may only halve the violation. That aim is then so many steps away.
cdef int RESTORING_STEPS = 17
# Steps against the residual, in units. The short ones go both ways, since its sign may then be wrong.
cdef double[7] PROBES = [1e-2, 1e-6, -1e-6, 1e-8, -1e-8, 1e-11, -1e-11]
# A test's tolerance on the slope, times this, is its tolerance on a change in f.
cdef double FALL_SHARE = 1e-2


cdef class TestedJob(TapeJob):
    """A job that can judge its point."""

    cdef double spread  # of f over the region
    cdef Fit fit
    cdef bint is_fitted  # whether `fit` and the multipliers are those of x
    cdef double finer  # below 1 if the last test saw f fall on a scale this much smaller than the units

    cdef inline double resolution(self, double tol) noexcept nogil:
        return negligible_change(self.at.row[0], self.spread, tol)

    cdef inline bint is_feasible(self) noexcept nogil:
        return excess(self.at, self.at.row) <= 1

    cdef void restore(self) noexcept nogil:
        """Take Newton steps onto the constraints, for as long as each halves the violation."""
        cdef int _
        cdef double amount
        for _ in range(RESTORING_STEPS):
            amount = self.given_excess(self.at.row)
            if amount <= RESTORED or not restoring_step(self.at, &self.sqp.qp, self.sqp.trial):
                return
            if not self.evaluate(self.sqp.trial, self.sqp.trial_row) or isnan(self.sqp.trial_row[0]):
                return
            if not self.given_excess(self.sqp.trial_row) < 0.5 * amount:
                return
            self.move_to_trial()

    cdef bint is_stationary(self, double tolerance, int probes) noexcept nogil:
        """Whether the residual is slight beside the slope of f or, where that vanishes too, by the probes."""
        self.fit = fit_multipliers(self.at, &self.sqp.qp, self.multipliers, self.residual)
        self.is_fitted, self.finer = True, 1
        cdef double slight = self.resolution(FALL_SHARE * tolerance) + 4 * self.at.noise[0]
        cdef Py_ssize_t i
        for i in range(self.m):
            slight += 4 * fabs(self.multipliers[i]) * self.at.noise[1 + i]
        if not (self.fit.gap <= slight and self.fit.residual < INFINITY):
            return False
        if self.fit.residual <= tolerance * self.fit.slope:
            return True
        return self.passes_probes(tolerance, probes, slight)

    cdef bint passes_probes(self, double tolerance, int probes, double slight) noexcept nogil:
        """Judge the residual by the Lagrangian along it.

        It must be far below the slope a hundredth of a unit away, which fails at a kink whatever the scale.
        And no much shorter step may go downhill, as one does where the units are far too large.
        """
        cdef Iterate* at = self.at
        cdef double* point = self.sqp.trial
        cdef double* row = self.sqp.trial_row
        cdef Py_ssize_t i, j, k
        cdef double rise, first_rise = 0, deepest = -slight, distance = 0, size = self.fit.residual
        for k in range(probes):
            for j in range(self.n):
                point[j] = moved(at, j, -PROBES[k] * (self.residual[j] / size))
                distance = max(distance, fabs(point[j] - at.x[j]) / at.units[j])
            if not self.evaluate(point, row):
                return False
            rise = row[0] - at.row[0]
            for i in range(self.m):
                rise += self.multipliers[i] * (row[1 + i] - at.row[1 + i])
            if k == 0:
                first_rise = rise
            # It may curve down across the constraints, so only a fall that its slope explains counts.
            if rise < deepest and (self.m == 0 or rise > -10 * self.n * size * fabs(PROBES[k])):
                deepest, self.finer = rise, min(100 * fabs(PROBES[k]), 0.5)
        if self.finer < 1:
            return False
        # The floor of a very narrow valley passes the comparison, so the slope must be small in itself.
        if size <= 1e-2 * fabs(at.row[0]) + tolerance * min(self.spread, 1e8):
            if size * distance <= tolerance * first_rise + DBL_EPSILON * fabs(at.row[0]):
                return True
        return self.newton_gain() <= 1e-6 * tolerance * min(fabs(at.row[0]), self.spread) + 4 * at.noise[0]

    cdef double newton_gain(self) noexcept nogil:
        """What an undamped Newton step would gain, which no choice of units changes; inf at a saddle."""
        copy(self.sqp.multipliers, self.multipliers, self.m)
        self.differentiate_twice()
        return sqp_decrement(&self.sqp)
