"""Sequential quadratic programming by reverse communication: it says what it wants, and is called again.

Each step solves an elastic QP on a damped BFGS matrix. A line search then lowers the l1 merit function, with
Powell's (1978) penalties and a second-order correction. Where exact Hessians can be had, they take over once
the active set has settled, for as long as they are positive definite along it. Further out they cost more
than they save: making them convex shortens the step in every direction.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from hyal._kernels.dense cimport (
    add_multiple, all_finite, copy, dot, doubles, fill, largest, length, violation
)
from hyal._kernels.iterate cimport excess, lay_out_iterate, linearize, moved
from hyal._kernels.qp cimport (
    ELASTIC, FAILED, SOLVED, Outcome, qp_correct, qp_factor, qp_forget, qp_lay_out, qp_solve
)

include "curvature.pxi"
include "line_search.pxi"

# The longest first trial, in units.
cdef double FIRST_RADIUS = 2
# The price of violating a row in the QP, over the slope of f. It grows while elastic steps make no progress.
cdef double FIRST_PRICE = 1e4, LAST_PRICE = 1e10, PRICE_GROWTH = 100
# Elastic steps within NEARLY_FEASIBLE tolerances are a sign of nearly dependent constraints, whose huge
# multipliers would keep every step short. There the price falls tenfold a step, down to LEAST_PRICE.
cdef double NEARLY_FEASIBLE = 1e3, LEAST_PRICE = 10
# The shares of the violation whose removal counts as good progress, and as none.
cdef double PROGRESS = 0.1, NO_PROGRESS = 1e-4
# So many elastic steps that together make no good progress end the run.
cdef int STUCK_STEPS = 20
# A row is scaled by its slope, but by no less than this share of its violation.
cdef double FLAT = 1e-3


cdef void sqp_lay_out(SQP* s, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq) noexcept nogil:
    """The memory must be zero."""
    lay_out_iterate(&s.at, arena, n, m, n_eq)
    qp_lay_out(&s.qp, arena, n, m, n_eq)
    s.trial, s.trial_row = doubles(arena, n), doubles(arena, 1 + m)
    s.hessian, s.curvature = doubles(arena, n * n), doubles(arena, n * n)
    s.bfgs = doubles(arena, n * n)
    s.multipliers, s.penalties = doubles(arena, m), doubles(arena, m)
    s.gradient, s.last_step, s.last_slope = doubles(arena, n), doubles(arena, n), doubles(arena, n)
    s.correction, s.scratch = doubles(arena, n), doubles(arena, 2 * n + m)
    s.iterations = 0


cdef void sqp_begin(SQP* s, double reach) noexcept nogil:
    """Start afresh from x, whose row and Jacobian are known, with a first step of about `reach` units."""
    s.reach, s.radius, s.price = reach, FIRST_RADIUS, FIRST_PRICE
    s.elastic = False
    fill(s.multipliers, 0, s.at.m)
    reset(s)
    sqp_resume(s)


cdef void sqp_resume(SQP* s) noexcept nogil:
    """Go on after an ending, with the curvature learnt so far. The Jacobian or settings may be new."""
    s.blind, s.crossings, s.fall, s.last_size = 0, 0, 0, INFINITY
    s.slight, s.marked_violation, s.marked_iteration = s.age > 0, INFINITY, s.iterations
    take_gradient(s)
    plan(s)


cdef void sqp_advance(SQP* s) noexcept nogil:
    """Go on, now that the caller has written what was wanted."""
    if s.wants == VALUES:
        if not judge_trial(s):
            recover(s)
    elif s.wants == JACOBIAN:
        take_gradient(s)
        update_bfgs(s)
        if s.elastic and excess(&s.at, s.at.row) < NEARLY_FEASIBLE:
            s.price = max(0.1 * s.price, LEAST_PRICE)
        s.wait = max(s.wait - 1, 0)
        if s.newton and s.wait == 0 and not s.elastic and s.qp.changes == 0 and s.trials <= 2:
            s.wants = HESSIAN
        else:
            plan(s)
    elif s.wants == HESSIAN:
        take_hessian(s)
        plan(s)


cdef bint sqp_is_saddle(SQP* s) noexcept nogil:
    """Whether the Hessian curves down along the active constraints. Unless `has_hessian`, write it first."""
    if not s.has_hessian:
        take_hessian(s)
    cdef double size = largest(s.curvature, s.at.n * s.at.n)
    if size == 0:
        return False
    hold_active(s, STIFFNESS * size)
    return not qp_factor(&s.qp, s.hessian, FLAT_CURVATURE * size, STIFFNESS * size)


cdef double sqp_decrement(SQP* s) noexcept nogil:
    """What an unshifted Newton step from x would gain in f, given `hessian`; inf if the model has no minimum.

    Only `sqp_begin` may follow.
    """
    take_gradient(s)
    take_hessian(s)
    fill(s.penalties, 0, s.at.m)
    s.shift, s.qp.cap = 0, INFINITY
    return fabs(s.gain) / s.weight if find_newton_step(s) else INFINITY


cdef inline void end(SQP* s, Ending ending) noexcept nogil:
    s.wants, s.ending = NOTHING, ending


cdef void take_gradient(SQP* s) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(s.at.n):
        s.gradient[j] = s.weight * s.at.jacobian[j] * s.at.units[j]
    linearize(&s.at, &s.qp, FLAT)


cdef void reset(SQP* s) noexcept nogil:
    """Forget the curvature and the penalties, and weigh f so that the next step is about `reach` long."""
    cdef Py_ssize_t j, count = 0, n = s.at.n
    cdef double slope
    for j in range(n):
        slope = s.at.jacobian[j] * s.at.units[j]
        if (s.at.x[j] > s.at.lower[j] and slope > 0) or (s.at.x[j] < s.at.upper[j] and slope < 0):
            s.scratch[count] = fabs(slope)
            count += 1
    slope = typical_length(s.scratch, count)
    if slope == 0:
        for j in range(n):
            slope = max(slope, fabs(s.at.jacobian[j] * s.at.units[j]))
    s.weight = s.reach / slope if slope > 1e-290 else 1.0
    fill(s.bfgs, 0, n * n)
    for j in range(n):
        s.bfgs[j * (n + 1)] = 1
    fill(s.penalties, 0, s.at.m)
    qp_forget(&s.qp)
    s.age, s.shift, s.has_hessian, s.wait, s.patience = 0, FIRST_SHIFT, False, 0, 1


cdef double typical_length(double* sizes, Py_ssize_t count) noexcept nogil:
    """A vector's length if each entry were its median, so that a few steep variables do not slow the rest."""
    cdef Py_ssize_t i, j
    for i in range(1, count):
        j = i
        while j > 0 and sizes[j - 1] > sizes[j]:
            sizes[j - 1], sizes[j] = sizes[j], sizes[j - 1]
            j -= 1
    return max(sizes[(count - 1) // 2] * sqrt(count), 1e-4 * sizes[count - 1]) if count else 0.0


cdef void recover(SQP* s) noexcept nogil:
    """After a failed step, try BFGS in place of the Hessian, or else no curvature at all."""
    if s.is_newton_step:
        postpone_newton(s)
        plan(s)
        return
    if s.age < 2:
        end(s, STALLED)
        return
    s.reach = min(s.reach, max(10 * largest(s.last_step, s.at.n), 1e3 * s.shortest))
    reset(s)
    take_gradient(s)
    plan(s)


cdef void plan(SQP* s) noexcept nogil:
    """Find the next step and ask for its first trial, or end."""
    cdef QP* qp = &s.qp
    cdef bint feasible = excess(&s.at, s.at.row) <= 1
    cdef double progress
    if not (all_finite(s.gradient, qp.n) and all_finite(s.at.lengths, qp.m) and s.weight > 0):
        end(s, OVERFLOWED)
        return
    while True:
        qp.cap = s.price * max(largest(s.gradient, qp.n), s.reach)
        if not find_step(s):
            recover(s)
            return
        progress = linear_progress(qp) if s.elastic and not feasible else 1
        if progress > PROGRESS:
            break
        if s.price < LAST_PRICE:
            s.price *= PRICE_GROWTH
            if progress > NO_PROGRESS:
                break
        elif progress > NO_PROGRESS:
            break
        elif s.age > 0:  # the curvature may be what holds the step back
            reset(s)
            take_gradient(s)
            s.price = FIRST_PRICE
        else:
            end(s, INFEASIBLE)
            return
    s.size = largest(qp.step, qp.n)
    s.slight = s.slight + 1 if feasible and s.gain <= s.weight * s.negligible else 0
    if s.slight > 1 or (feasible and s.size <= s.shortest):
        end(s, CONVERGED)
    elif s.iterations >= s.max_iterations:
        end(s, EXHAUSTED)
    elif not feasible and is_stuck(s):
        end(s, INFEASIBLE)
    else:
        begin_search(s)


cdef double linear_progress(QP* qp) noexcept nogil:
    """The share of the violation that the QP's step removes from the linearized constraints."""
    cdef Py_ssize_t i
    cdef double before = 0, after = 0
    for i in range(qp.m):
        before += violation(qp.offsets[i], i < qp.n_eq)
        after += violation(qp.offsets[i] + dot(qp.normals + i * qp.n, qp.step, qp.n), i < qp.n_eq)
    return 1 - after / before if before > 0 else 0


cdef bint is_stuck(SQP* s) noexcept nogil:
    """Whether many elastic steps in a row have left the violation much as it was."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(s.at.m):
        total += violation(s.at.row[1 + i], i < s.at.n_eq) / max(s.at.tolerances[i], 1e-100)
    if not s.elastic or total < (1 - PROGRESS) * s.marked_violation:
        s.marked_violation, s.marked_iteration = total, s.iterations
    return s.iterations - s.marked_iteration > STUCK_STEPS


cdef bint find_step(SQP* s) noexcept nogil:
    """Solve the QP, and set the penalties so that its step lowers the merit function."""
    cdef Outcome outcome
    if s.has_hessian and s.age > 0 and s.wait == 0:
        s.is_newton_step = find_newton_step(s)
        if s.is_newton_step:
            return True
        postpone_newton(s)
    s.is_newton_step = False
    copy(s.qp.gradient, s.gradient, s.at.n)
    if not qp_factor(&s.qp, s.bfgs if s.age else NULL, 0 if s.age else 1, 0):
        return False
    outcome = qp_solve(&s.qp)
    if outcome == FAILED:
        return False
    s.elastic = outcome == ELASTIC
    set_penalties(s)
    return True
