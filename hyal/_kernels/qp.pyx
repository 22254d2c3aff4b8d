"""A strictly convex quadratic program, by the dual active-set method of Goldfarb and Idnani (1983).

    minimize  g'd + d'Bd / 2 + cap * (the sum of the rows' violations)
    rows      A d + c = 0 for the first n_eq, and <= 0 for the rest;  lower <= d <= upper always

Two departures from the paper. The l1 term is the bound |u| <= cap on the rows' multipliers, so elastic rows
need no slack variables: a row whose multiplier reaches the cap leaves the active set and stays violated.
And an equality enters only when it is violated, so redundant ones never do.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

from hyal._kernels.dense cimport add_multiple, all_finite, copy, dot, doubles, fill, ints, largest

import numpy as np

# A normal depends on the active ones if the squared sine of its angle to them, in B's metric, is below this.
cdef double DEPENDENT = 1e-22
# The same for a warm start, which can be choosy: what it leaves out enters later if it must.
cdef double NEARLY_DEPENDENT = 1e-12
# A pivot that cancellation has cut to this share of its diagonal entry is not known to be positive.
cdef double LOST_PIVOT = 1e-14
# The error that rounding leaves in a constraint's value, over the size of the step.
cdef double ROUNDING = 1e-14


cdef void qp_lay_out(QP* qp, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq) noexcept nogil:
    """The memory must be zero."""
    qp.n, qp.m, qp.n_eq, qp.count, qp.work = n, m, n_eq, 0, 0
    qp.cap, qp.precision, qp.floor = INFINITY, 0, 0
    qp.gradient, qp.lower, qp.upper = doubles(arena, n), doubles(arena, n), doubles(arena, n)
    qp.normals, qp.offsets, qp.slack = doubles(arena, m * n), doubles(arena, m), doubles(arena, m)
    qp.step, qp.multipliers = doubles(arena, n), doubles(arena, m + 2 * n)
    qp.active, qp.is_active, qp.order = ints(arena, n), ints(arena, m + 2 * n), ints(arena, n)
    qp.basis, qp.triangle = doubles(arena, n * n), doubles(arena, n * n)
    qp.image, qp.primal, qp.dual = doubles(arena, n), doubles(arena, n), doubles(arena, n)


cdef void qp_forget(QP* qp) noexcept nogil:
    """Make the next solve a cold start."""
    cdef Py_ssize_t k
    for k in range(qp.m + 2 * qp.n):
        qp.is_active[k] = 0
    qp.count = 0


cdef bint qp_factor(QP* qp, const double* hessian, double shift, double stiffness) noexcept nogil:
    """Prepare one solve with B = hessian + shift I, and return whether that is positive definite.

    A NULL Hessian is zero. `stiffness` is added to the diagonal for the variables on active bounds. These
    are eliminated last, which leaves J' N triangular for their bounds, so that they enter at no cost.
    """
    cdef Py_ssize_t i, j, n = qp.n, free = 0, last = qp.n
    cdef double entry, diagonal, pivot
    cdef double* row
    cdef double* factor = qp.triangle
    cdef double* column = qp.image
    for j in range(n):
        if qp.is_active[qp.m + 2 * j] > 0 or qp.is_active[qp.m + 2 * j + 1] > 0:
            last -= 1
            qp.order[last] = <int>j
        else:
            qp.order[free] = <int>j
            free += 1
    if hessian == NULL:
        fill(qp.basis, 0, n * n)
        for j in range(n):
            qp.basis[qp.order[j] * n + n - 1 - j] = 1 / sqrt(shift)
        return True
    for i in range(n):  # B = L L', with the reciprocals on L's diagonal
        row = factor + i * n
        for j in range(i):
            entry = hessian[qp.order[i] * n + qp.order[j]]
            row[j] = (entry - dot(row, factor + j * n, j)) * factor[j * n + j]
        diagonal = hessian[qp.order[i] * (n + 1)] + shift + (stiffness if i >= free else 0)
        pivot = diagonal - dot(row, row, i)
        qp.work += i * i / 2
        if not LOST_PIVOT * fabs(diagonal) < pivot < INFINITY:
            return False
        row[i] = 1 / sqrt(pivot)
    for j in range(n):  # J is the inverse of L', with its columns reversed
        row = qp.basis + qp.order[j] * n
        fill(row + n - j, 0, j)
        column[j] = row[n - 1 - j] = factor[j * n + j]
        for i in range(j + 1, n):
            column[i] = row[n - 1 - i] = -dot(factor + i * n + j, column + j, i - j) * factor[i * n + i]
    qp.work += n * n * n / 6
    return True


cdef inline double offset(QP* qp, Py_ssize_t k) noexcept nogil:
    if k < qp.m:
        return qp.offsets[k]
    k -= qp.m
    return -qp.upper[k >> 1] if k & 1 else qp.lower[k >> 1]


cdef inline double residual(QP* qp, Py_ssize_t k) noexcept nogil:
    if k < qp.m:
        return dot(qp.normals + k * qp.n, qp.step, qp.n) + qp.offsets[k]
    k -= qp.m
    return qp.step[k >> 1] - qp.upper[k >> 1] if k & 1 else qp.lower[k >> 1] - qp.step[k >> 1]


cdef inline double least(QP* qp, Py_ssize_t k) noexcept nogil:
    return -qp.cap if k < qp.n_eq else 0


cdef inline double most(QP* qp, Py_ssize_t k) noexcept nogil:
    return qp.cap if k < qp.m else INFINITY


cdef inline void map_vector(QP* qp, const double* a) noexcept nogil:
    """image = J' a"""
    cdef Py_ssize_t j, n = qp.n
    fill(qp.image, 0, n)
    for j in range(n):
        if a[j] != 0:
            add_multiple(qp.image, a[j], qp.basis + j * n, n)
            qp.work += n


cdef double map_normal(QP* qp, Py_ssize_t k, double dependent) noexcept nogil:
    """Set `image` for a constraint. Return its squared length outside the active span: 0 if it depends."""
    cdef Py_ssize_t j, n = qp.n, count = qp.count
    cdef double outside, sign
    if k < qp.m:
        map_vector(qp, qp.normals + k * n)
    else:
        sign = 1 if (k - qp.m) & 1 else -1
        for j in range(n):
            qp.image[j] = sign * qp.basis[((k - qp.m) >> 1) * n + j]
    outside = dot(qp.image + count, qp.image + count, n - count)
    return outside if outside > dependent * dot(qp.image, qp.image, count) else 0


cdef inline void find_primal(QP* qp) noexcept nogil:
    """primal = J2 image2, where 2 marks the part past the active constraints."""
    cdef Py_ssize_t j, n = qp.n, count = qp.count
    for j in range(n):
        qp.primal[j] = dot(qp.basis + j * n + count, qp.image + count, n - count)
    qp.work += n * (n - count + 4)


cdef inline void back_substitute(QP* qp, double* v) noexcept nogil:
    """v = inverse(R) v"""
    cdef Py_ssize_t i
    for i in range(qp.count - 1, -1, -1):
        v[i] /= qp.triangle[i * qp.n + i]
        add_multiple(v, -v[i], qp.triangle + i * qp.n, i)


cdef inline void forward_substitute(QP* qp, double* v) noexcept nogil:
    """v = inverse(R') v"""
    cdef Py_ssize_t i
    for i in range(qp.count):
        v[i] = (v[i] - dot(qp.triangle + i * qp.n, v, i)) / qp.triangle[i * qp.n + i]


cdef void enter(QP* qp, Py_ssize_t k, double outside, bint has_primal) noexcept nogil:
    """Make the mapped constraint active, by a Householder reflection of J2."""
    cdef Py_ssize_t j, n = qp.n, count = qp.count
    cdef double diagonal = qp.image[count], scale
    cdef double* row
    if largest(qp.image + count + 1, n - count - 1) > 0:
        if not has_primal:
            find_primal(qp)
        diagonal = -copysign(sqrt(outside), diagonal)
        qp.image[count] -= diagonal
        scale = 1 / (diagonal * qp.image[count])
        for j in range(n):
            row = qp.basis + j * n + count
            if qp.primal[j] != 0 or row[0] != 0:
                add_multiple(row, scale * (qp.primal[j] - diagonal * row[0]), qp.image + count, n - count)
        qp.work += n * (n - count + 4)
    copy(qp.triangle + count * n, qp.image, count)
    qp.triangle[count * n + count] = diagonal
    qp.active[count], qp.is_active[k] = <int>k, 1
    qp.count += 1


cdef inline void rotate(double* pair, Py_ssize_t count, Py_ssize_t stride, double c, double s) noexcept nogil:
    cdef Py_ssize_t _
    for _ in range(count):
        pair[0], pair[1] = c * pair[0] + s * pair[1], c * pair[1] - s * pair[0]
        pair += stride


cdef void leave(QP* qp, Py_ssize_t place) noexcept nogil:
    """Drop an active constraint, and make R triangular again by Givens rotations."""
    cdef Py_ssize_t i, n = qp.n
    cdef double size, c, s
    cdef double* pair
    qp.is_active[qp.active[place]] = 0
    for i in range(qp.m + 2 * n):  # what was ignored may have depended on it
        qp.is_active[i] = max(qp.is_active[i], 0)
    qp.count -= 1
    qp.changes += 1
    for i in range(place, qp.count):
        qp.active[i] = qp.active[i + 1]
        copy(qp.triangle + i * n, qp.triangle + (i + 1) * n, i + 2)
    for i in range(place, qp.count):
        pair = qp.triangle + i * n + i
        size = sqrt(pair[0] * pair[0] + pair[1] * pair[1])
        c, s = pair[0] / size, pair[1] / size
        rotate(pair, qp.count - i, n, c, s)
        rotate(qp.basis + i, n, n, c, s)
        qp.work += 5 * n + 20


cdef void warm_start(QP* qp) noexcept nogil:
    """Hold the last active set, less the constraints whose multipliers are then out of range."""
    cdef Py_ssize_t i, j, k, worst, n = qp.n, m = qp.m
    cdef double outside, excess, amount
    qp.count = 0
    for i in range(m + 2 * n):
        k = m + i if i < 2 * n else i - 2 * n  # the bounds first, in the order that the factor suits
        qp.multipliers[k] = 0
        if qp.is_active[k] > 0:
            qp.is_active[k] = 0
            outside = map_normal(qp, k, NEARLY_DEPENDENT)
            if outside > 0 and fabs(offset(qp, k)) < INFINITY:
                enter(qp, k, outside, False)
        else:
            qp.is_active[k] = 0
    while True:  # d = -J [inverse(R') c; J2' g] and u = inverse(R) (inverse(R') c - J1' g)
        map_vector(qp, qp.gradient)
        for i in range(qp.count):
            qp.dual[i] = offset(qp, qp.active[i])
        forward_substitute(qp, qp.dual)
        for i in range(qp.count):
            qp.image[i], qp.dual[i] = qp.dual[i], qp.dual[i] - qp.image[i]
        back_substitute(qp, qp.dual)
        worst, excess = -1, 0
        for i in range(qp.count):
            amount = max(least(qp, qp.active[i]) - qp.dual[i], qp.dual[i] - most(qp, qp.active[i]))
            if amount > excess:
                worst, excess = i, amount
        qp.work += qp.count * qp.count
        if worst < 0:
            break
        leave(qp, worst)
    for i in range(qp.count):
        qp.multipliers[qp.active[i]] = qp.dual[i]
    for j in range(n):
        qp.step[j] = -dot(qp.basis + j * n, qp.image, n)


cdef void pull(QP* qp, double* step) noexcept nogil:
    """Add to `step` the least change, in B's norm, that removes the active residuals held in `dual`."""
    cdef Py_ssize_t j
    forward_substitute(qp, qp.dual)
    for j in range(qp.n):
        step[j] -= dot(qp.basis + j * qp.n, qp.dual, qp.count)
    qp.work += 2 * qp.n * qp.count


cdef void refine(QP* qp) noexcept nogil:
    """Remove the rounding error that long steps have left in the active constraints."""
    cdef Py_ssize_t i, k
    for i in range(qp.count):
        qp.dual[i] = residual(qp, qp.active[i])
    pull(qp, qp.step)
    for i in range(qp.count):
        k = qp.active[i] - qp.m
        if k >= 0:
            qp.step[k >> 1] = qp.upper[k >> 1] if k & 1 else qp.lower[k >> 1]


cdef Py_ssize_t most_violated(QP* qp) noexcept nogil:
    """The inactive constraint whose multiplier most needs to move, and can; or -1."""
    cdef Py_ssize_t k, found = -1
    cdef double value, worst = max(qp.floor, max(qp.precision, ROUNDING) * largest(qp.step, qp.n))
    for k in range(qp.m + 2 * qp.n):
        if qp.is_active[k] == 0:
            value = residual(qp, k)
            if value > worst and qp.multipliers[k] < most(qp, k):
                found, worst = k, value
            elif -value > worst and qp.multipliers[k] > least(qp, k):
                found, worst = k, -value
    qp.work += (qp.m + 4) * (qp.n + 4)
    return found


cdef bint satisfy(QP* qp, Py_ssize_t k) noexcept nogil:
    """Move a multiplier until its constraint holds or it reaches a limit. False if neither can happen."""
    cdef Py_ssize_t i, blocking
    cdef double outside, full, distance, limit, room, blocked_at = 0
    cdef double sign = copysign(1, residual(qp, k)), gap = fabs(residual(qp, k))
    cdef double end = most(qp, k) if sign > 0 else least(qp, k)
    cdef double* u = qp.multipliers
    cdef double slack = qp.slack[k] if k < qp.m else 1e3 * max(qp.floor, ROUNDING * largest(qp.step, qp.n))
    while True:
        outside = map_normal(qp, k, DEPENDENT)
        if outside == 0 and gap <= slack:
            qp.is_active[k] = -1
            return True
        slack = -1  # once the multiplier has moved, it must go on
        copy(qp.dual, qp.image, qp.count)
        back_substitute(qp, qp.dual)
        qp.work += qp.count * (qp.count + 8)
        full = gap / outside if outside > 0 else INFINITY
        distance, blocking = min(full, fabs(end - u[k])), -1
        room = 16 * DBL_EPSILON * largest(qp.dual, qp.count) if outside == 0 else 0
        for i in range(qp.count):
            if fabs(qp.dual[i]) > room:
                limit = least(qp, qp.active[i]) if sign * qp.dual[i] > 0 else most(qp, qp.active[i])
                if (u[qp.active[i]] - limit) / (sign * qp.dual[i]) < distance:
                    distance = max((u[qp.active[i]] - limit) / (sign * qp.dual[i]), 0.0)
                    blocking, blocked_at = i, limit
        if not distance < INFINITY:
            return False
        for i in range(qp.count):
            u[qp.active[i]] -= sign * distance * qp.dual[i]
        u[k] += sign * distance
        if outside > 0:
            find_primal(qp)
            add_multiple(qp.step, -sign * distance, qp.primal, qp.n)
            gap = max(gap - distance * outside, 0.0)
        if blocking >= 0:
            u[qp.active[blocking]] = blocked_at
            leave(qp, blocking)
        elif distance == full:
            enter(qp, k, outside, True)
            return True
        else:
            u[k] = end
            return True


cdef Outcome qp_solve(QP* qp) noexcept nogil:
    """Solve from the last active set. `qp_factor` must come first, each time."""
    cdef Py_ssize_t _, j, k
    qp.changes = 0
    warm_start(qp)
    for _ in range(20 + 10 * (qp.n + qp.m)):  # only rounding errors can make it cycle
        k = most_violated(qp)
        # Rounding errors must not decide the end, a slight violation, or the move from a vertex.
        if k < 0 or (k < qp.m and fabs(residual(qp, k)) < 1e-6 * largest(qp.step, qp.n)) or qp.count == qp.n:
            refine(qp)
            k = most_violated(qp)
        if k < 0:
            break
        qp.changes += 1
        if not satisfy(qp, k):
            return FAILED
    else:
        return FAILED
    if not (all_finite(qp.step, qp.n) and all_finite(qp.multipliers, qp.m)):
        return FAILED
    for j in range(qp.n):
        qp.step[j] = min(max(qp.step[j], qp.lower[j]), qp.upper[j])
    for k in range(qp.m):
        if qp.is_active[k] == 0 and fabs(qp.multipliers[k]) == qp.cap:
            return ELASTIC
    return SOLVED


cdef void qp_correct(QP* qp, const double* residuals, double* correction) noexcept nogil:
    """The change in the solution if the active rows' offsets grew by `residuals`."""
    cdef Py_ssize_t i
    for i in range(qp.count):
        qp.dual[i] = residuals[qp.active[i]] if qp.active[i] < qp.m else 0
    fill(correction, 0, qp.n)
    pull(qp, correction)
    for i in range(qp.count):
        if qp.active[i] >= qp.m:
            correction[(qp.active[i] - qp.m) >> 1] = 0


def solve_qp(hessian, gradient, normals, offsets, Py_ssize_t n_eq, lower, upper, double cap, start=()):
    """The step and the multipliers of all constraints, or None. `start` lists those guessed to be active."""
    cdef QP qp
    cdef Arena arena = Arena(0, 0)
    cdef Py_ssize_t k, n = len(gradient), m = len(offsets)
    cdef const double[::1] matrix = np.ascontiguousarray(hessian, float).reshape(n * n)
    parts = gradient, np.reshape(lower, n), np.reshape(upper, n), np.reshape(normals, m * n), offsets
    cdef const double[::1] data = np.concatenate(parts, dtype=float)
    qp_lay_out(&qp, &arena, n, m, n_eq)
    cdef double[::1] memory = np.zeros(arena.used // sizeof(double))
    arena = Arena(<size_t>&memory[0], 0)
    qp_lay_out(&qp, &arena, n, m, n_eq)
    copy(qp.gradient, &data[0], data.shape[0])  # they are laid out in this order
    fill(qp.slack, 1e-11, m)
    qp.cap = cap
    for k in np.arange(m + 2 * n)[list(start)]:
        qp.is_active[k] = 1
    if not qp_factor(&qp, &matrix[0], 0, 0) or qp_solve(&qp) == FAILED:
        return None
    return np.array([qp.step[k] for k in range(n)]), np.array([qp.multipliers[k] for k in range(m + 2 * n)])
