"""A whole local solve on the tape, as one job.

A quick pass of SQP comes first. Its end is refined and fully tested only if it may be the best. Where that
test fails, further passes scale the problem afresh, since slopes at the start say little of those at the end.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, cos, fabs, isfinite, isnan
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp

from hyal._kernels.buffers cimport filled, read
from hyal._kernels.dense cimport Arena, all_finite, copy, dot, doubles, fill, ints, largest, violation
from hyal._kernels.iterate cimport Iterate, excess, excess_over, moved
from hyal._kernels.job cimport Job, clock_seconds
from hyal._kernels.kkt cimport Fit, fit_multipliers, restoring_step
from hyal._kernels.resolution cimport negligible_change
from hyal._kernels.sqp cimport (
    CONVERGED, HESSIAN, INFEASIBLE, NOTHING, SQP, VALUES, sqp_advance, sqp_begin,
    sqp_decrement, sqp_is_saddle, sqp_lay_out, sqp_resume
)
from hyal._kernels.tape cimport (
    Sweeps, Tape, lay_out_sweeps, prepare_sweeps, sweep, sweep_partials, sweep_values, weigh_outputs
)

from numpy import empty

include "tape_job.pxi"
include "end_test.pxi"
include "units.pxi"

# Of the quick pass, and of refinement: the negligible relative change in f, and the KKT test's tolerance.
cdef double QUICK_CHANGE = 1e-7, FINE_CHANGE = 1e-15
cdef double QUICK_TEST = 1e-2, FULL_TEST = 1e-4
# The step, in units, that ends the quick pass.
cdef double QUICK_STEP = 1e-8
# Nearly all solves take one pass or two. Each zoom in on a finer scale takes another.
cdef int MAX_PASSES = 6
# Too long a first step costs a few trials, but too short a one makes a quasi-Newton solver stop early.
cdef double LATER_REACH = 0.1
# How far it steps off a stationary point that may be a saddle, in units.
cdef double NUDGE = 1e-3
# A constraint is on a plateau if its slope would take this many units to meet it. A long step leaves it.
cdef double PLATEAU = 100, PLATEAU_NUDGE = 0.25
cdef int MAX_NUDGES = 2
# The share that is taken back of a step onto a plateau. Most often that is a bound, which any share leaves.
cdef double RETREAT = 0.1
# A bound this large stands for infinity, as in `variables.FAR`. A solve that passes it has diverged.
cdef double FAR = 1e30
# It is plainly ending at a known optimum if a step this short lands within this share of itself from it.
cdef double PLAIN_STEP = 0.02, PLAIN_MISS = 0.1
# The work between looks at the clock, in nanoseconds.
cdef double CLOCK_WORK = 1e5


@cython.final
cdef class LocalSolve(ScaledJob):
    """A local solve from x, in which the variables marked `held` and those with equal bounds stay.

    Attributes:
        stationary: the end is feasible, and passed at least the quick test.
        certified: it was refined, and passed the full test.
    """

    cdef readonly bint stationary, certified
    cdef const double[:, ::1] known_points
    cdef const double[::1] known_values
    cdef Py_ssize_t n_known, max_iterations
    cdef double reach, cutoff, shortest, phase
    cdef int passes, nudges
    cdef bint refining
    cdef double saved_excess
    cdef double last_f, last_excess  # where this pass began

    def __init__(
        self, Tape tape not None, Py_ssize_t n_eq, lower, upper, held, x, widths, sizes, tolerances,
        bint widens, double spread, double reach, known_points, known_values, double cutoff, double shortest,
        Py_ssize_t max_iterations, unsigned long long seed
    ):
        cdef Arena arena = Arena(0, 0)
        cdef Py_ssize_t j, size = tape.graph.n_inputs, m = tape.graph.n_outputs - 1
        cdef bytes flags = held.tobytes()
        if self.lasting != NULL or len(flags) != size or not 0 <= n_eq <= m:
            raise ValueError("a job is made once, with a flag for each variable and a row for each equality")
        self.tape, self.size, self.m, self.n_eq = tape, size, m, n_eq
        self.lay_out_lasting(&arena)
        self.lasting = calloc(arena.used, 1)
        if self.lasting == NULL:
            raise MemoryError
        arena = Arena(<size_t>self.lasting, 0)
        self.lay_out_lasting(&arena)
        read(self.lower, lower, size)
        read(self.upper, upper, size)
        read(self.points, x, size)
        read(self.widths, widths, size)
        read(self.sizes, sizes, size)
        read(self.tolerances, tolerances, m)
        copy(self.tolerances + m, self.tolerances, m)
        fill(self.rows, NAN, 2 * (1 + m))
        for j in range(size):
            self.points[j] = min(max(self.points[j], self.lower[j]), self.upper[j])
            self.column[j] = -1
            if not flags[j] and self.lower[j] < self.upper[j]:
                self.moving[self.n], self.column[j] = <int>j, <int>self.n
                self.n += 1
        if len(known_values):
            self.known_points, self.known_values = known_points, known_values
            if self.known_points.shape[0] != len(known_values) or self.known_points.shape[1] != size:
                raise ValueError("the known optima have the wrong size")
            self.n_known = len(known_values)
        self.widens, self.spread, self.reach, self.cutoff = widens, spread, reach, cutoff
        self.shortest, self.max_iterations = shortest, max_iterations or 100 + 10 * self.n
        self.phase, self.best_excess = seed % 1000, INFINITY
        self.allowance = 1 + 4 * MAX_PASSES * (min(self.max_iterations, 10**9) + 10) if self.n else 1

    cdef void advance(self, double until) noexcept nogil:
        cdef double look = self.sweeps.work + self.sqp.qp.work + (CLOCK_WORK if self.scratch == NULL else 0)
        if self.finished or (self.scratch == NULL and not self.open_scratch()):
            self.finished = True
            return
        if self.passes == 0:
            self.begin()
        while not self.finished:
            self.serve()
            if self.sweeps.work + self.sqp.qp.work > look:
                if clock_seconds() > until:
                    break
                look = self.sweeps.work + self.sqp.qp.work + CLOCK_WORK
        self.publish()
        if self.finished:
            if self.given_excess(self.at.row) > 1 and self.is_feasible():
                copy(self.tolerances + self.m, self.at.tolerances, self.m)
            free(self.scratch)
            self.scratch = NULL

    cdef void begin(self) noexcept nogil:
        if not self.evaluate(self.at.x, self.at.row) or isnan(self.at.row[0]):
            self.finished = True
            return
        self.choose_units(self.widths, 1)
        self.differentiate()
        self.shrink_units()
        if self.n == 0:
            self.finished = True
            self.stationary = self.certified = self.is_feasible() and self.is_stationary(FULL_TEST, 0)
        else:
            self.begin_pass(self.reach)

    cdef void serve(self) noexcept nogil:
        """Give the SQP iteration one thing that it wants."""
        cdef SQP* s = &self.sqp
        if s.wants == NOTHING:
            self.end_pass()
        elif s.wants == VALUES:
            if not (self.n_known and self.joins_known()) and self.evaluate(s.trial, s.trial_row):
                sqp_advance(s)
        elif s.wants == HESSIAN:
            self.differentiate_twice()
            sqp_advance(s)
        else:
            self.differentiate()
            if self.has_entered_plateau():
                self.retreat()
            self.set_goal()
            if not (self.finished or self.has_outgrown_units()):
                sqp_advance(s)

    cdef void set_goal(self) noexcept nogil:
        self.sqp.negligible = self.resolution(FINE_CHANGE if self.refining else QUICK_CHANGE)
        self.sqp.shortest = self.shortest if self.refining else max(self.shortest, QUICK_STEP)

    cdef void begin_pass(self, double reach) noexcept nogil:
        self.passes += 1
        self.last_f, self.last_excess = self.at.row[0], excess(self.at, self.at.row)
        self.is_fitted = False
        self.sqp.newton, self.sqp.max_iterations = True, self.sqp.iterations + self.max_iterations
        self.set_goal()
        sqp_begin(&self.sqp, reach)

    cdef bint has_outgrown_units(self) noexcept nogil:
        """If a variable with an open side has gone far past its unit, begin again in larger ones, or end."""
        cdef Iterate* at = self.at
        cdef Py_ssize_t j, k
        for j in range(self.n):
            if fabs(self.sqp.last_step[j]) > LOOSE and fabs(at.x[j]) > LOOSE * at.units[j]:
                if fabs(at.x[j]) >= FAR and at.upper[j] - at.lower[j] >= FAR > self.widths[self.moving[j]]:
                    self.finished = True
                    return True
                for k in range(self.n):
                    at.units[k] = max(at.units[k], min(fabs(at.x[k]), at.upper[k] - at.lower[k]))
                sqp_begin(&self.sqp, 1)
                return True
        return False

    cdef bint joins_known(self) noexcept nogil:
        """End at a known optimum, if the planned step plainly leads there."""
        cdef SQP* s = &self.sqp
        cdef Py_ssize_t j, k, place
        cdef double miss = PLAIN_MISS * s.size, change
        if s.trials or s.age < 2 or s.size > PLAIN_STEP or s.elastic or self.passes > 1:
            return False
        change = 2 * (fabs(s.gain) + fabs(dot(s.gradient, s.qp.step, self.n))) / s.weight  # in f, at most
        for k in range(self.n_known):
            if self.known_values[k] < self.cutoff or fabs(self.at.row[0] - self.known_values[k]) > change:
                continue
            for j in range(self.size):
                place = self.column[j]
                if place < 0 and self.known_points[k, j] != self.points[j]:
                    break
                if place >= 0 and not (
                    fabs(self.known_points[k, j] - s.trial[place]) <= miss * self.at.units[place]
                    and self.lower[j] <= self.known_points[k, j] <= self.upper[j]
                ):
                    break
            else:
                for j in range(self.n):
                    s.trial[j] = self.known_points[k, self.moving[j]]
                if self.evaluate(s.trial, s.trial_row) and not isnan(s.trial_row[0]):
                    self.move_to_trial()
                    self.stationary = self.is_feasible()
                self.finished = True
                return True
        return False

    cdef bint is_flat(self, Py_ssize_t i) noexcept nogil:
        """Whether a constraint is violated and has no slope, like a product of which two factors are 0."""
        cdef Iterate* at = self.at
        cdef Py_ssize_t j
        cdef double amount = violation(at.row[1 + i], i < self.n_eq)
        if amount <= at.tolerances[i]:
            return False
        for j in range(self.n):
            if PLATEAU * fabs(at.jacobian[(1 + i) * self.n + j]) * at.units[j] >= amount:
                return False
        return True

    cdef bint is_on_plateau(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            if self.is_flat(i):
                return True
        return False

    cdef bint has_entered_plateau(self) noexcept nogil:
        """Whether a constraint is flat at x that had a slope before the step, as the QP still shows."""
        cdef Py_ssize_t i, n = self.n
        for i in range(self.m):
            if self.is_flat(i):
                if PLATEAU * largest(self.sqp.qp.normals + i * n, n) > fabs(self.sqp.qp.offsets[i]):
                    return True
        return False

    cdef void retreat(self) noexcept nogil:
        """Shorten the step just taken. The line search has no price for a constraint that was inactive."""
        cdef SQP* s = &self.sqp
        cdef Py_ssize_t j
        for j in range(self.n):
            s.trial[j] = moved(self.at, j, -RETREAT * s.last_step[j])
        if self.evaluate(s.trial, s.trial_row) and not isnan(s.trial_row[0]):
            self.move_to_trial()
            for j in range(self.n):
                s.last_step[j] *= 1 - RETREAT

    cdef bint is_saddle(self) noexcept nogil:
        if self.sqp.qp.count == self.n:  # a vertex
            return False
        if not self.sqp.has_hessian:
            self.differentiate_twice()
        return sqp_is_saddle(&self.sqp)

    cdef bint steps_aside(self) noexcept nogil:
        """Begin a pass beside x, if x may be a saddle or a maximum, or is on a plateau."""
        cdef SQP* s = &self.sqp
        cdef Py_ssize_t j
        cdef double step, distance = NUDGE
        if self.nudges < MAX_NUDGES and self.is_on_plateau():
            distance = PLATEAU_NUDGE
        elif self.nudges or not (s.iterations == 0 or (s.ending == CONVERGED and self.is_saddle())):
            return False
        self.nudges += 1
        for j in range(self.n):
            step = distance * cos(self.phase + self.nudges * (2 * j + 1))
            s.trial[j] = moved(self.at, j, step)
            if not self.at.lower[j] < s.trial[j] < self.at.upper[j]:
                s.trial[j] = moved(self.at, j, -step)
        if not self.evaluate(s.trial, s.trial_row) or isnan(s.trial_row[0]):
            return self.finished
        self.save()
        self.move_to_trial()
        self.begin_pass(self.reach)
        return True

    cdef void save(self) noexcept nogil:
        """Keep x, to return to if the next pass ends worse."""
        self.saved_excess = max(excess(self.at, self.at.row), 1.0)
        copy(self.saved, self.at.x, self.n)
        copy(self.saved + self.n, self.at.row, 1 + self.m)

    cdef void keep_better(self) noexcept nogil:
        """Near an optimum f is too flat to show that a point is nearer, so only a clear loss counts."""
        cdef double loss = self.at.row[0] - self.saved[self.n] - self.resolution(1e-9) - 4 * self.at.noise[0]
        if self.passes > 1 and (
            excess(self.at, self.at.row) > self.saved_excess or (self.saved_excess == 1 and loss > 0)
        ):
            copy(self.at.x, self.saved, self.n)
            copy(self.at.row, self.saved + self.n, 1 + self.m)
            self.differentiate()

    cdef void end_pass(self) noexcept nogil:
        cdef SQP* s = &self.sqp
        cdef double within_reach = self.at.row[0] - fabs(s.gain / s.weight)
        cdef bint promising = self.at.row[0] < self.cutoff
        if s.ending == CONVERGED and not self.refining and within_reach < self.cutoff:
            self.refining = True
            self.set_goal()
            sqp_resume(s)
            return
        # A point that may be the best is restored before `save`, or a gain from the tolerances would be kept.
        if s.ending != INFEASIBLE and (self.refining or promising or not self.is_feasible()):
            self.restore()
        self.keep_better()
        if self.finished or self.steps_aside():
            return
        if not self.needs_pass() or self.finished or self.passes >= MAX_PASSES:
            self.finished = True
            return
        self.stationary = False
        self.save()
        self.begin_pass(LATER_REACH)

    cdef bint needs_pass(self) noexcept nogil:
        """Test x, and say whether another pass is worth its cost."""
        cdef SQP* s = &self.sqp
        cdef bint was_refined = self.refining, promising = self.at.row[0] < self.cutoff
        if self.rescale(1) and self.passes < MAX_PASSES:
            return True
        if not self.is_feasible():
            return s.ending != INFEASIBLE and excess(self.at, self.at.row) < 0.1 * self.last_excess
        if self.refining:
            self.stationary = self.certified = self.is_stationary(FULL_TEST, 7)
        else:
            self.stationary = self.is_stationary(QUICK_TEST, 1)
        if self.certified or not (promising or (s.ending == CONVERGED and not self.stationary)):
            return False
        self.refining = True
        if self.finer < 1:
            self.rescale(self.finer)
            return True
        if not was_refined:
            return True
        return self.last_excess > 1 or self.last_f - self.at.row[0] > self.resolution(1e-10)

    def outcome(self):
        """x, its row, the multipliers and residuals or None twice, and the tolerances that hold at x."""
        if self.out_of_memory:
            raise MemoryError
        cdef Fit* fit = &self.fit
        return (
            filled(empty(self.size), self.points),
            filled(empty(1 + self.m), self.rows),
            filled(empty(self.m), self.multipliers) if self.is_fitted else None,
            (fit.stationarity, fit.feasibility, fit.complementarity) if self.is_fitted else None,
            filled(empty(self.m), self.tolerances + self.m),
        )
