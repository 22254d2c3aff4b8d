# The sequence of barrier problems: when one is solved, and which comes next.

# At first, the penalty pulls this much harder than f. With less, f lures x far outside the constraints;
# with more, the first steps jam against the bounds.
cdef double FIRST_PULL = 100
cdef double PENALTY_RAISE = 10, MOST_PENALTY = 1e30
cdef double VAIN = 0.9  # a raise is vain if it leaves this share of the violations
cdef int MAX_VAIN_RAISES = 2
cdef double SOLVED = 3  # a barrier problem is solved to this many times its mu
cdef double MULTIPLIER_SHARE = 0.3  # of the largest multiplier, in the force
cdef double LEAST_STEEPNESS = 1e-3
# The next level is level ** 1.5, within these factors. A deeper cut leaves degenerate problems off centre.
cdef double LEAST_CUT = 0.2, DEEPEST_CUT = 0.01
cdef double LATE = 1e-6  # a level below which the solution of a barrier problem is a fair answer
cdef int PATIENCE = 30, LATE_PATIENCE = 6  # steps without progress
cdef int MAX_RESTARTS = 10
cdef double RUNAWAY = 100  # growth of the infeasibility that shows f to be unbounded outside the constraints
cdef double FAR = 1e20  # an iterate beyond this shows f to be unbounded inside them


@cython.final
cdef class Iteration:
    """One solve, from x.

    The barrier's weight is mu = level * force. The force is f's largest slope at the start, or a share of
    the largest multiplier if that is more. So the level is a length, about that of an active gap.
    """

    cdef Barrier barrier
    cdef PrimalDual iterate
    cdef Point* point
    cdef double* fallback  # the start, and then the solutions of late barrier problems
    cdef double fallback_infeasibility
    cdef double tolerance, steepness, force, level, first_level, first_infeasibility
    cdef double last_shortfall  # the 2-norm of the violations, when the penalty was last found too small
    cdef double least_error, least_violation, least_value  # on this barrier problem
    cdef bint is_last, is_late
    cdef int idle_steps, vain_raises, restarts
    cdef readonly int64_t steps, max_steps

    def __init__(
        self, Functions functions not None, lower, upper, n_eq, x, double level, double tolerance, max_steps
    ):
        if not len(lower) == len(upper) == len(x) == functions.pattern.n or n_eq > functions.pattern.m:
            raise ValueError("the sizes are not those of the pattern")
        self.barrier = Barrier(functions, lower, upper, n_eq)
        self.iterate = PrimalDual(self.barrier)
        self.point, self.fallback = &self.iterate.point, copied(self.barrier.arrays, x)
        self.level, self.tolerance, self.max_steps = level, tolerance, min(max_steps, INT32_MAX)

    def run(self):
        """Go on to a KKT point, or until progress stops."""
        while self.step():
            PyErr_CheckSignals()

    def answer(self):
        """The point reached."""
        if self.iterate.system.factors.out_of_memory:
            raise MemoryError("the factors of the interior-point method's linear system do not fit in memory")
        strayed = self.is_late and self.point.infeasibility > max(self.fallback_infeasibility, self.tolerance)
        return to_array(self.fallback if strayed or not self.first_level else self.point.z, self.barrier.n)

    cdef int step(self) except -1 nogil:
        """Do one iteration, and say whether there is another."""
        self.steps += 1
        if self.steps == 1 and not self.begin():
            return False
        return self.steps <= self.max_steps and self.review() and (self.iterate.advance() or self.recover())

    cdef int begin(self) except -1 nogil:
        cdef double push = min(10 * self.level, 1e-2)
        cdef Py_ssize_t k
        for k in range(3):  # by less, and then not at all, while the point is unusable
            self.barrier.start(self.point, self.fallback, push)
            if isfinite(self.point.row[0]):
                break
            push = 1e-3 * push if k == 0 else 0
        else:
            return False
        self.barrier.functions.jacobian(self.point.z, self.barrier.jacobian)
        self.steepness = max(largest(self.barrier.jacobian, self.barrier.pattern.starts[1]), LEAST_STEEPNESS)
        # Far from the constraints there is no basin to stay in, and a larger mu keeps clear of the bounds.
        self.level = self.first_level = self.level * min(max(100 * self.point.infeasibility, 1), 30)
        self.first_infeasibility = max(self.point.infeasibility, 1)
        self.iterate.filter.small = 1e-4 * max(1, self.point.violation)
        self.iterate.filter.large = max(0.1 * self.barrier.m, 1) * self.first_infeasibility
        self.barrier.penalty = self.last_shortfall = INFINITY
        self.restart()
        # Duals that could balance the gradient keep the first steps from running far past the bounds.
        for k in range(self.barrier.n_gaps - self.barrier.m + self.barrier.n_eq):
            self.iterate.duals[k] = max(self.iterate.duals[k], self.steepness)
        return True

    cdef void restart(self) noexcept nogil:
        """Begin afresh from x, with a penalty and a level that suit its infeasibility."""
        cdef double pull = max(FIRST_PULL * self.steepness, largest(self.barrier.estimates, self.barrier.m))
        self.barrier.penalty = min(self.barrier.penalty, pull / max(self.point.infeasibility, self.level))
        copy(self.iterate.multipliers, self.barrier.estimates, self.barrier.m)
        # A level far below the infeasibility would jam the next steps against the bounds again.
        self.set_level(max(self.level, min(self.first_level, 0.1 * self.point.infeasibility)))
        self.iterate.centre()

    cdef void set_level(self, double level) noexcept nogil:
        """Begin a barrier problem."""
        cdef double force = MULTIPLIER_SHARE * largest(self.iterate.multipliers, self.barrier.m)
        # Where there is no interior, the multipliers grow with mu, so they must not feed it on the way down.
        self.force = max(self.steepness, min(force, self.force) if level < self.level else force)
        # The last mu is far below the tolerance, so that a bound with a small dual is still plainly active.
        cdef double least = 1e-5 * self.tolerance * max(1 / self.force, 0.1)
        self.level, self.is_last = max(level, least), level <= least
        self.barrier.mu = self.level * self.force
        self.least_error = self.least_violation = self.least_value = INFINITY
        self.idle_steps = self.iterate.short_steps = self.iterate.filter.corners = 0

    cdef void stiffen(self, double factor) noexcept nogil:
        """Raise the penalty, and take the multipliers as the new estimates."""
        copy(self.barrier.estimates, self.iterate.multipliers, self.barrier.m)
        fill(self.point.z + self.barrier.r, 0, self.barrier.m)
        self.barrier.penalty *= factor
        self.barrier.measure(self.point)

    cdef inline bint is_feasible_enough(self) noexcept nogil:
        return self.point.infeasibility <= max(self.tolerance, SOLVED * self.level)

    cdef bint next_problem(self) noexcept nogil:
        """Lower the barrier, or first raise the penalty if x is too infeasible for that. False at the end."""
        cdef double level = self.level
        if not self.is_feasible_enough():
            return self.raise_penalty()
        if self.is_last:
            return False
        self.set_level(level * min(max(sqrt(level), DEEPEST_CUT), LEAST_CUT))
        self.stiffen(level / self.level)
        return True

    cdef bint raise_penalty(self) noexcept nogil:
        """False once that has stopped lessening the violations: they are near a local minimum."""
        cdef double shortfall = 0, price = 0
        cdef Py_ssize_t i
        for i in range(self.barrier.m):
            shortfall = hypot(shortfall, self.barrier.shortfall(self.point, i))
            price += fabs(self.iterate.multipliers[i]) * self.barrier.shortfall(self.point, i)
        cdef bint vain = shortfall > VAIN * self.last_shortfall
        # The barrier may be what keeps x out, since it can add mu for each gap to the violations' price.
        cdef bint barred = vain and not self.is_last and self.barrier.n_gaps * self.barrier.mu > price
        self.vain_raises = self.vain_raises + (not barred) if vain else 0
        self.last_shortfall = shortfall
        self.stiffen(PENALTY_RAISE)
        self.set_level(self.level / PENALTY_RAISE if barred else self.level)
        return self.vain_raises < MAX_VAIN_RAISES and self.barrier.penalty < MOST_PENALTY

    cdef bint review(self) noexcept nogil:
        """Go on to the next barrier problem if this one is solved or has stalled. False at the end."""
        cdef Errors errors = self.iterate.errors()
        cdef double scale = 0.01 * errors.mean_multiplier  # s_d of Wächter and Biegler
        cdef double allowed = SOLVED * self.level * max(self.force, scale)
        cdef double error = max(errors.stationarity / max(1, scale, 1e-4 * self.force), errors.residual)
        cdef bint near = errors.stationarity <= allowed and errors.residual <= SOLVED * self.level
        if errors.complementarity <= allowed and (near or error <= self.tolerance):
            if self.level < LATE and self.is_feasible_enough():
                copy(self.fallback, self.point.z, self.barrier.n)
                self.is_late, self.fallback_infeasibility = True, self.point.infeasibility
            return self.next_problem()
        if self.point.infeasibility > RUNAWAY * self.first_infeasibility:
            self.last_shortfall = INFINITY
            return self.raise_penalty()
        if self.has_stalled(error):
            return self.point.infeasibility > 10 * self.tolerance and self.recover()
        return largest(self.point.z, self.barrier.size) < FAR

    cdef bint has_stalled(self, double error) noexcept nogil:
        cdef double value = self.barrier.value(self.point)
        cdef double violation = max(self.point.violation, self.tolerance)
        self.idle_steps += 1
        if 1.1 * error < self.least_error:
            self.least_error, self.idle_steps = error, 0
        if 1.1 * violation < self.least_violation:
            self.least_violation, self.idle_steps = violation, 0
        if value + 1e-9 * max(1, fabs(value)) < self.least_value:
            self.least_value, self.idle_steps = value, 0
        return self.idle_steps > (LATE_PATIENCE if self.is_late else PATIENCE)

    cdef bint recover(self) noexcept nogil:
        """After the steps have failed: change the barrier problem, or return False."""
        if self.iterate.system.factors.out_of_memory:
            return False
        cdef bint on_constraints = largest(self.point.residual, self.barrier.m) <= 10 * self.tolerance
        if self.is_late or on_constraints or self.restarts == MAX_RESTARTS:
            return self.next_problem()
        self.restarts += 1
        self.restart()
        return True
