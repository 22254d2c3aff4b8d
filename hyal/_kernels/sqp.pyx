"""Sequential quadratic programming by reverse communication: it says what it wants, and is called again.

Each step solves an elastic QP, on damped BFGS or on the exact Hessian. A line search then lowers the l1 merit
function, with Powell's (1978) penalties and a second-order correction.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from hyal._kernels.dense cimport add_multiple, all_finite, copy, dot, doubles, fill, largest, length, violation
from hyal._kernels.iterate cimport excess, lay_out_iterate, linearize, moved
from hyal._kernels.qp cimport (
    ELASTIC, FAILED, Outcome, qp_correct, qp_factor, qp_forget, qp_lay_out, qp_solve
)

include "tuning.pxi"
include "curvature.pxi"
include "line_search.pxi"


cdef void sqp_lay_out(SQP* s, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq) noexcept nogil:
    """The memory must be zero."""
    lay_out_iterate(&s.at, arena, n, m, n_eq)
    qp_lay_out(&s.qp, arena, n, m, n_eq)
    s.trial, s.trial_row = doubles(arena, n), doubles(arena, 1 + m)
    s.hessian, s.curvature = doubles(arena, n * n), doubles(arena, n * n)
    s.multipliers, s.penalties = doubles(arena, m), doubles(arena, m)
    s.gradient, s.last_step, s.last_slope = doubles(arena, n), doubles(arena, n), doubles(arena, n)
    s.correction, s.scratch = doubles(arena, n), doubles(arena, 2 * n + m)
    s.iterations = 0


cdef void sqp_begin(SQP* s, double reach) noexcept nogil:
    """Start afresh from x, whose row and Jacobian are known, with a first step of about `reach` units."""
    s.reach, s.radius, s.price = reach, FIRST_RADIUS, FIRST_PRICE
    s.indefinite = s.elastic = False
    fill(s.multipliers, 0, s.at.m)
    reset(s)
    sqp_resume(s)


cdef void sqp_resume(SQP* s) noexcept nogil:
    """Go on after an ending, with the curvature learnt so far. The Jacobian or settings may be new."""
    s.blind, s.crossings, s.fall, s.last_size = 0, 0, 0, INFINITY
    s.slight = s.age > 0
    take_gradient(s)
    plan(s)


cdef void sqp_advance(SQP* s) noexcept nogil:
    """Go on, now that the caller has written what was wanted."""
    if s.wants == VALUES:
        if not judge_trial(s):
            recover(s)
    elif s.wants == JACOBIAN:
        take_gradient(s)
        if s.newton:
            s.wants = HESSIAN
        else:
            update_bfgs(s)
            plan(s)
    elif s.wants == HESSIAN:
        take_hessian(s)
        plan(s)


cdef bint sqp_is_saddle(SQP* s) noexcept nogil:
    """After Newton steps have converged: whether the Hessian curves down along the active constraints."""
    cdef double size = largest(s.curvature, s.at.n * s.at.n)
    if not s.newton or s.age == 0 or size == 0 or s.qp.count == s.at.n:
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
    return fabs(s.gain) / s.weight if find_newton_step(s) and not s.indefinite else INFINITY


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
    fill(s.curvature, 0, n * n)
    for j in range(n):
        s.curvature[j * (n + 1)] = 1
    fill(s.penalties, 0, s.at.m)
    qp_forget(&s.qp)
    s.age, s.shift = 0, 0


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
    """After a failed step, try once more without the curvature, which may be to blame."""
    if s.age < 2:
        end(s, STALLED)
        return
    s.reach = min(s.reach, max(10 * largest(s.last_step, s.at.n), 1e3 * s.shortest))
    reset(s)
    take_gradient(s)
    plan(s)


cdef void plan(SQP* s) noexcept nogil:
    """Find the next step and ask for its first trial, or end."""
    cdef Py_ssize_t i
    cdef double before, after
    cdef QP* qp = &s.qp
    if not (all_finite(s.gradient, qp.n) and all_finite(s.at.lengths, qp.m) and s.weight > 0):
        end(s, OVERFLOWED)
        return
    while True:
        qp.cap = s.price * max(largest(s.gradient, qp.n), s.reach)
        if not find_step(s):
            recover(s)
            return
        s.size = largest(qp.step, qp.n)
        if not s.elastic:
            break
        before = after = 0
        for i in range(qp.m):
            before += violation(qp.offsets[i], i < qp.n_eq)
            after += violation(qp.offsets[i] + dot(qp.normals + i * qp.n, qp.step, qp.n), i < qp.n_eq)
        if before - after > PROGRESS * before:
            break
        if s.price >= LAST_PRICE:
            if before - after < NO_PROGRESS * before:
                if s.age > 0:  # the curvature may be what holds the step back
                    reset(s)
                    take_gradient(s)
                    s.price = FIRST_PRICE
                    continue
                end(s, INFEASIBLE if excess(&s.at, s.at.row) > 1 else STALLED)
                return
            break
        s.price *= 100
        if before - after > NO_PROGRESS * before:
            break
    cdef bint feasible = excess(&s.at, s.at.row) <= 1
    s.slight = s.slight + 1 if feasible and s.gain <= s.weight * s.negligible else 0
    if s.slight > 1 or (feasible and s.size <= s.shortest):
        end(s, CONVERGED)
    elif s.iterations >= s.max_iterations:
        end(s, EXHAUSTED)
    else:
        begin_search(s)


cdef bint find_step(SQP* s) noexcept nogil:
    """Solve the QP, and set the penalties so that its step lowers the merit function."""
    cdef Outcome outcome
    if s.newton and s.age > 0:
        return find_newton_step(s)
    copy(s.qp.gradient, s.gradient, s.at.n)
    if not qp_factor(&s.qp, s.curvature if s.age else NULL, 0 if s.age else 1, 0):
        return False
    outcome = qp_solve(&s.qp)
    if outcome == FAILED:
        return False
    s.elastic = outcome == ELASTIC
    set_penalties(s)
    return True
