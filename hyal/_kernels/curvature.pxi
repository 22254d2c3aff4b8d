# The QP's matrix: damped BFGS, or the exact Hessian.

# Powell's damping keeps at least this share of the curvature along the step.
cdef double LEAST_KEPT = 0.2
# A full step that finds less curvature than expected scales all of B down, by this at most (Al-Baali, 1998).
cdef double LEAST_SCALE = 0.1
# Negative curvature below this share of the Hessian's largest entry counts as none.
cdef double FLAT_CURVATURE = 1e-7
# The weight that holds the active constraints, over the Hessian's largest entry.
cdef double STIFFNESS = 1e4
# The shift damps Newton steps. It starts at this multiple of the first B, and falls by these factors at
# each full Newton step and at each BFGS step.
cdef double FIRST_SHIFT = 0.01, NEWTON_DECAY = 0.03, BFGS_DECAY = 0.3
# The most BFGS steps between Hessians that fail.
cdef int MAX_PATIENCE = 8
# The least shift, over the slope of f. Less would lose a linear program's step in rounding.
cdef double LEAST_SHIFT = 1e-9


cdef void lagrangian_slope(SQP* s, double* slope) noexcept nogil:
    cdef Py_ssize_t i, n = s.at.n
    copy(slope, s.gradient, n)
    for i in range(s.at.m):
        if s.multipliers[i] != 0:
            add_multiple(slope, s.weight * s.multipliers[i] * s.at.lengths[i], s.qp.normals + i * n, n)


cdef void update_bfgs(SQP* s) noexcept nogil:
    """B += y y' / s'y - B s s'B / s'B s, for the step s and the change y in the Lagrangian's gradient."""
    cdef Py_ssize_t i, j, n = s.at.n
    cdef double* change = s.scratch
    cdef double* image = s.scratch + n
    cdef double measured, expected, share, scale = 1
    lagrangian_slope(s, change)
    add_multiple(change, -1, s.last_slope, n)
    for i in range(n):
        image[i] = dot(s.bfgs + i * n, s.last_step, n)
    measured, expected = dot(change, s.last_step, n), dot(image, s.last_step, n)
    if not (0 < expected < INFINITY and fabs(measured) < INFINITY):
        return
    if measured < expected and s.fraction == 1:
        scale = max(measured / expected, LEAST_SCALE)
    if scale != 1:
        expected *= scale
        for i in range(n):
            image[i] *= scale
        for i in range(n * n):
            s.bfgs[i] *= scale
    if measured < LEAST_KEPT * expected:
        share = (1 - LEAST_KEPT) * expected / (expected - measured)
        for i in range(n):
            change[i] = share * change[i] + (1 - share) * image[i]
        measured = LEAST_KEPT * expected
    measured, expected = 1 / sqrt(measured), 1 / sqrt(expected)
    for i in range(n):
        change[i] *= measured
        image[i] *= expected
    for i in range(n):
        for j in range(n):
            s.bfgs[i * n + j] += change[i] * change[j] - image[i] * image[j]
    s.qp.work += 3 * n * n


cdef void take_hessian(SQP* s) noexcept nogil:
    """Scale it. An infinite curvature counts as none, and leaves the step to the shift."""
    cdef Py_ssize_t i, j, n = s.at.n
    cdef double entry
    for i in range(n):
        for j in range(i + 1):
            entry = s.weight * s.at.units[i] * s.hessian[i * n + j] * s.at.units[j]
            s.curvature[i * n + j] = s.curvature[j * n + i] = entry if entry - entry == 0 else 0
    s.qp.work += 2 * n * n
    s.has_hessian = True


cdef void postpone_newton(SQP* s) noexcept nogil:
    """The Hessian did not serve, so wait longer each time before paying for another."""
    s.wait, s.patience = s.patience, min(2 * s.patience, MAX_PATIENCE)


cdef void hold_active(SQP* s, double stiffness) noexcept nogil:
    """Add stiffness / 2 times each active residual's square to the objective. Its matrix is `hessian`."""
    cdef QP* qp = &s.qp
    cdef Py_ssize_t j, k, n = qp.n
    cdef double* normal
    copy(s.hessian, s.curvature, n * n)
    copy(qp.gradient, s.gradient, n)
    for k in range(qp.m):
        if qp.is_active[k] > 0:
            normal = qp.normals + k * n
            add_multiple(qp.gradient, stiffness * qp.offsets[k], normal, n)
            for j in range(n):
                if normal[j] != 0:
                    add_multiple(s.hessian + j * n, stiffness * normal[j], normal, n)
                    qp.work += n
    for j in range(n):
        if qp.is_active[qp.m + 2 * j] > 0:
            qp.gradient[j] -= stiffness * qp.lower[j]
        elif qp.is_active[qp.m + 2 * j + 1] > 0:
            qp.gradient[j] -= stiffness * qp.upper[j]


cdef bint find_newton_step(SQP* s) noexcept nogil:
    """Solve the QP on the Hessian plus shift * I, if that is positive definite along the active constraints.

    Holding those by a stiff quadratic term makes the QP convex, and changes neither the step nor the
    multipliers while they stay active. If one does not, the QP is solved again without holding it.
    """
    cdef QP* qp = &s.qp
    cdef Py_ssize_t _, k, total = qp.m + 2 * qp.n
    cdef double stiffness = STIFFNESS * largest(s.curvature, qp.n * qp.n)
    cdef double* held = s.scratch
    cdef bint released, holds
    s.shift = max(s.shift, LEAST_SHIFT * largest(s.gradient, qp.n), 1e-100)
    for _ in range(3):
        copy(qp.gradient, s.gradient, qp.n)
        holds = not qp_factor(qp, s.curvature, s.shift, 0)
        if holds:
            hold_active(s, stiffness)
            if qp.count == 0 or not qp_factor(qp, s.hessian, s.shift, stiffness):
                return False
        for k in range(total):
            held[k] = holds and qp.is_active[k] > 0
        if qp_solve(qp) != SOLVED:
            return False
        released = False
        for k in range(total):
            released |= held[k] != 0 and qp.is_active[k] == 0
        if not released:
            s.elastic = False
            set_penalties(s)
            return s.gain > -merit_noise(s)
        for k in range(total):
            qp.is_active[k] = held[k] != 0 and qp.is_active[k] > 0
    return False
