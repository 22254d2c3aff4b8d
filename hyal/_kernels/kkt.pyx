"""The multipliers and first-order residuals of a point, and the Newton step onto its constraints.

Both are projections, so both are QPs with B = I.
"""

from libc.math cimport INFINITY, fabs

from hyal._kernels.dense cimport Arena, add_multiple, copy, fill, largest, violation
from hyal._kernels.iterate cimport linearize, moved
from hyal._kernels.qp cimport FAILED, qp_factor, qp_forget, qp_lay_out, qp_solve

import numpy as np

# A bound or an inequality within this many units of the point counts as active.
cdef double ACTIVE = 1e-7
# The largest multiplier of a unit normal, over the slope of f. Only nearly parallel normals need more, and
# what they then prove is rounding error.
cdef double LARGEST_MULTIPLIER = 1e10


cdef void fit_signed(QP* qp) noexcept nogil:
    """The u of the right signs that makes g + A'u least, where bounds and offsets of 0 mark what is active.

    This is the dual of projecting -g onto the cone of the active constraints. It leaves the residual in
    `step`, without the entries that the bounds hold.
    """
    cdef Py_ssize_t i, j, n = qp.n
    cdef double size = largest(qp.gradient, n)
    if size == 0:
        size = 1
    for j in range(n):
        qp.gradient[j] /= size
    fill(qp.slack, 1e-10, qp.m)
    qp.cap, qp.floor = LARGEST_MULTIPLIER, max(qp.precision, 1e-14)
    qp_factor(qp, NULL, 1, 0)
    if qp_solve(qp) == FAILED:  # the multipliers so far are still of the right signs
        qp_forget(qp)
    qp.floor = 0
    for j in range(n):
        qp.step[j] = qp.gradient[j] * size
    for i in range(qp.m):
        qp.multipliers[i] = size * (qp.multipliers[i] if i < qp.n_eq else max(qp.multipliers[i], 0.0))
        if qp.multipliers[i] != 0:
            add_multiple(qp.step, qp.multipliers[i], qp.normals + i * n, n)
    for j in range(n):
        if (qp.lower[j] == 0 and qp.step[j] > 0) or (qp.upper[j] == 0 and qp.step[j] < 0):
            qp.step[j] = 0


cdef Fit fit_multipliers(Iterate* at, QP* qp, double* multipliers, double* residual) noexcept nogil:
    """Write the best multipliers in the user's units, and the residual that they leave in `units`."""
    cdef Py_ssize_t i, j
    cdef Fit fit = Fit(0, 0, 0, 0, 0, 0)
    cdef bint active
    cdef double slope
    linearize(at, qp, 0)
    for i in range(at.m):
        active = i < at.n_eq or at.row[1 + i] >= -max(ACTIVE * at.lengths[i], at.tolerances[i])
        qp.offsets[i] = 0 if active else -INFINITY
    for j in range(at.n):
        qp.gradient[j] = at.jacobian[j] * at.units[j]
        qp.lower[j] = 0 if qp.lower[j] >= -ACTIVE else -INFINITY
        qp.upper[j] = 0 if qp.upper[j] <= ACTIVE else INFINITY
        if qp.lower[j] < 0 < qp.upper[j]:
            fit.slope = max(fit.slope, fabs(qp.gradient[j]))
    fit_signed(qp)
    for j in range(at.n):
        residual[j] = qp.step[j] if qp.step[j] == qp.step[j] else INFINITY
        fit.residual = max(fit.residual, fabs(residual[j]))
        fit.stationarity = max(fit.stationarity, fabs(residual[j]) / at.units[j])
    for i in range(at.m):
        multipliers[i] = qp.multipliers[i] / at.lengths[i]
        fit.feasibility = max(fit.feasibility, violation(at.row[1 + i], i < at.n_eq))
        if i >= at.n_eq:
            fit.complementarity = max(fit.complementarity, fabs(multipliers[i] * at.row[1 + i]))
            fit.gap += multipliers[i] * max(-at.row[1 + i], 0.0)
    for j in range(at.n):
        if qp.lower[j] == 0 or qp.upper[j] == 0:
            slope = at.jacobian[j]
            for i in range(at.m):
                slope += multipliers[i] * at.jacobian[(1 + i) * at.n + j]
            if residual[j] == 0 and (qp.lower[j] if slope > 0 else qp.upper[j]) == 0:
                fit.gap += slope * (at.x[j] - (at.lower[j] if slope > 0 else at.upper[j]))
    return fit


cdef bint restoring_step(Iterate* at, QP* qp, double* point) noexcept nogil:
    """Write the nearest point at which the linearized constraints hold, and return whether there is one.

    Variables stay on their bounds if they can. Aiming inside an inequality by half its rounding error lands
    on its feasible side.
    """
    cdef Py_ssize_t i, j, attempt
    for attempt in range(2):
        linearize(at, qp, 0)
        fill(qp.gradient, 0, at.n)
        if attempt == 0:
            for i in range(at.n_eq, at.m):
                qp.offsets[i] += 0.5 * at.noise[1 + i] / at.lengths[i]
            for j in range(at.n):
                if qp.lower[j] == 0 or qp.upper[j] == 0:
                    qp.lower[j] = qp.upper[j] = 0
        qp.cap = INFINITY
        qp_factor(qp, NULL, 1, 0)
        if qp_solve(qp) != FAILED and (attempt or largest(qp.step, at.n) <= 1e3 * largest_gap(qp)):
            for j in range(at.n):
                point[j] = moved(at, j, qp.step[j])
            return True
        qp_forget(qp)
    return False


cdef inline double largest_gap(QP* qp) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gap = 0
    for i in range(qp.m):
        gap = max(gap, violation(qp.offsets[i], i < qp.n_eq))
    return gap


def signed_multipliers(
    const double[::1] gradient, const double[:, ::1] normals, Py_ssize_t n_eq, at_lower, at_upper,
    double precision=0
):
    """The weights w that make `gradient + w @ normals` least, and that residual.

    The normals are those of the active constraints, about 1 long, with the `n_eq` equalities first; the other
    weights are not negative. Entries that the flagged bounds hold count as 0. `precision` is the normals'
    relative error, within which a normal counts as a combination of others.
    """
    cdef QP qp
    cdef Arena arena = Arena(0, 0)
    cdef Py_ssize_t j, n = gradient.shape[0], m = normals.shape[0]
    cdef const unsigned char[:] low = at_lower.view("B"), high = at_upper.view("B")
    if not (0 < n == normals.shape[1] == low.shape[0] == high.shape[0] and 0 <= n_eq <= m):
        raise ValueError("the gradient, the normals and the bounds differ in size")
    qp_lay_out(&qp, &arena, n, m, n_eq)
    block = np.zeros(arena.used // sizeof(double))
    cdef double[::1] memory = block
    cdef double* first = &memory[0]
    arena = Arena(<size_t>first, 0)
    qp_lay_out(&qp, &arena, n, m, n_eq)
    copy(qp.gradient, &gradient[0], n)
    if m:
        copy(qp.normals, &normals[0, 0], m * n)
    for j in range(n):
        qp.lower[j], qp.upper[j] = 0 if low[j] else -INFINITY, 0 if high[j] else INFINITY
    qp.precision = precision
    with nogil:
        fit_signed(&qp)
    return block[qp.multipliers - first :][:m].copy(), block[qp.step - first :][:n].copy()
