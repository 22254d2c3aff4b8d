# The filter line search of Wächter and Biegler (2006), whose constants these are.

# One step may take this share of a gap. With more, a gap can close so far that its dual never catches up.
cdef double GAP_SHARE = 0.99

cdef enum:
    MAX_CORNERS = 256  # beyond these, the filter forgets its oldest points
    MAX_CORRECTIONS = 3


cdef inline double longest_step(
    const double* values, const double* step, Py_ssize_t count, double share
) noexcept nogil:
    """The largest length up to 1 that takes at most `share` of each positive value."""
    cdef double length = 1
    cdef Py_ssize_t i
    for i in range(count):
        if length * step[i] < -share * values[i]:
            length = -share * values[i] / step[i]
    return length


@cython.final
cdef class Filter:
    """Accepts a point that improves, in violation or in barrier value, on each point remembered."""

    cdef Barrier barrier
    cdef NewtonSystem system
    cdef double small, large, noise  # violations
    cdef double damping  # curvature to add, so that the next step is about as long as the last was cut to
    cdef double[MAX_CORNERS] violations, values
    cdef Py_ssize_t corners
    # What `search` found: the next point, the full steps in z, gaps and multipliers, and the length taken.
    cdef Point trial
    cdef double* step
    cdef double* gap_step
    cdef double* change
    cdef double length
    cdef double* bent
    cdef double* bent_change
    cdef double* residual

    def __init__(self, Barrier barrier, NewtonSystem system):
        self.barrier, self.system, self.trial = barrier, system, barrier.new_point()
        self.step, self.bent, self.gap_step = barrier.by_unknown(), barrier.by_unknown(), barrier.by_gap()
        self.change, self.bent_change = barrier.by_output(), barrier.by_output()
        self.residual, self.noise = barrier.by_output(), 1e-14 * barrier.m

    cdef bint accept(self, const Point* point, double slope, double length) noexcept nogil:
        cdef double before = self.barrier.value(point), value = self.barrier.value(&self.trial)
        cdef double violation = self.trial.violation
        cdef Py_ssize_t k
        if not (violation <= self.large and isfinite(value)):
            return False
        for k in range(min(self.corners, MAX_CORNERS)):
            if violation > self.violations[k] and value > self.values[k]:
                return False
        cdef double gain = before - value + 2e-15 * max(1, fabs(before))
        if point.violation <= self.small and slope < 0:
            if length * pow(-slope, 2.3) > pow(point.violation, 1.1):
                return gain >= -1e-4 * length * slope
        if violation < (1 - 1e-5) * point.violation or gain >= 1e-8 * point.violation:
            k, self.corners = self.corners % MAX_CORNERS, self.corners + 1
            self.violations[k] = max((1 - 1e-5) * point.violation, self.noise)
            self.values[k] = before - 1e-8 * point.violation
            return True
        return False

    cdef double reach(self, const Point* point, const double* step) noexcept nogil:
        self.barrier.gap_step(step, self.gap_step)
        return longest_step(point.gaps, self.gap_step, self.barrier.n_gaps, GAP_SHARE)

    cdef int search(self, const Point* point, const double* gradient, const double* descent) except -1 nogil:
        """Whether there is a next point, given the gradients of the Lagrangian and of the objective."""
        cdef Py_ssize_t i, size = self.barrier.size
        if not self.system.descend(point, gradient, self.damping, self.step, self.change):
            return False
        cdef double slope = dot(descent, self.step, size), square = dot(self.step, self.step, self.barrier.n)
        if not isfinite(slope):
            return False
        cdef double first = self.reach(point, self.step), length = first, relative = 1e-12
        for i in range(size):
            relative = max(relative, fabs(self.step[i]) / (1 + fabs(point.z[i])))
        cdef double shortest = max(1e-12 / relative, 1e-4 * first if point.violation > self.small else 0)
        self.damping *= 0.1
        while True:
            self.barrier.move(point, self.step, length, &self.trial)
            if self.accept(point, slope, length):
                # Damping shortens only a step along the constraints, not one towards them.
                if length < 0.3 * first and square > 1e-8:
                    if square > 1e4 * dot(point.residual, point.residual, self.barrier.m):
                        self.damping = max(-slope, 0) / (length * square)
                self.length = length
                self.barrier.gap_step(self.step, self.gap_step)
                return True
            if length == first and self.trial.violation > max(point.violation, self.noise):
                if self.correct(point, gradient, slope, length):
                    return True
            length *= 0.5 if length > 0.1 * first else 0.2
            if not length >= shortest:
                return False

    cdef int correct(
        self, const Point* point, const double* gradient, double slope, double length
    ) except -1 nogil:
        """Second-order corrections, for a good step that curved constraints spoil."""
        cdef Py_ssize_t i
        cdef double before, reach = length
        memcpy(self.residual, point.residual, self.barrier.m * sizeof(double))
        for _ in range(MAX_CORRECTIONS):
            before = self.trial.violation
            for i in range(self.barrier.m):
                self.residual[i] = reach * self.residual[i] + self.trial.residual[i]
            self.system.solve(gradient, self.residual, self.bent, self.bent_change)
            if not isfinite(dot(self.bent, self.bent, self.barrier.size)):
                break
            reach = self.reach(point, self.bent)
            self.barrier.move(point, self.bent, reach, &self.trial)
            if self.accept(point, slope, length):
                self.step, self.bent, self.length = self.bent, self.step, reach
                self.change, self.bent_change = self.bent_change, self.change
                return True
            if not self.trial.violation < 0.9 * before:
                break
        return False
