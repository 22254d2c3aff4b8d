# A point of a smooth problem with its first-order model, which the SQP iteration and the KKT test share.
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from hyal._kernels.dense cimport Arena, doubles, length, violation
from hyal._kernels.qp cimport QP


# All in the user's units. A step d is measured in `units`, so that it moves x by units * d.
cdef struct Iterate:
    Py_ssize_t n, m, n_eq
    double* lower
    double* upper
    double* units
    double* tolerances  # the violation allowed in each constraint
    double* noise  # the absolute error of each of [f, h, g]
    double* x
    double* row  # [f, h, g] at x
    double* jacobian  # of the row, by rows
    double* lengths  # by which `linearize` divided each constraint


cdef inline void lay_out_iterate(
    Iterate* at, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq
) noexcept nogil:
    at.n, at.m, at.n_eq = n, m, n_eq
    at.lower, at.upper, at.units = doubles(arena, n), doubles(arena, n), doubles(arena, n)
    at.tolerances, at.noise, at.lengths = doubles(arena, m), doubles(arena, 1 + m), doubles(arena, m)
    at.x, at.row, at.jacobian = doubles(arena, n), doubles(arena, 1 + m), doubles(arena, (1 + m) * n)


cdef inline void linearize(Iterate* at, QP* qp, double share) noexcept nogil:
    """Write the constraints and bounds on a step into the QP.

    Each row is divided by its slope, or by `share` of its violation if that is more.
    """
    cdef Py_ssize_t i, j, n = at.n
    cdef double size
    cdef double* normal
    for i in range(at.m):
        normal = qp.normals + i * n
        for j in range(n):
            normal[j] = at.jacobian[(1 + i) * n + j] * at.units[j]
        size = max(length(normal, n), share * violation(at.row[1 + i], i < at.n_eq))
        at.lengths[i] = size if size > 1e-300 else 1.0
        size = 1 / at.lengths[i]
        for j in range(n):
            normal[j] *= size
        qp.offsets[i] = at.row[1 + i] * size
        qp.slack[i] = max(0.1 * at.tolerances[i], 4 * at.noise[1 + i]) * size
    for j in range(n):
        qp.lower[j] = (at.lower[j] - at.x[j]) / at.units[j]
        qp.upper[j] = (at.upper[j] - at.x[j]) / at.units[j]
    qp.work += 3 * (at.m + 4) * (n + 4)


cdef inline double moved(Iterate* at, Py_ssize_t j, double step) noexcept nogil:
    """x[j] after a step. It stays within its bounds, and a step onto one ends exactly on it."""
    step *= at.units[j]
    cdef double slack = 64 * DBL_EPSILON * fabs(step)
    if not step > at.lower[j] - at.x[j] + slack:
        return at.lower[j]
    if step >= at.upper[j] - at.x[j] - slack:
        return at.upper[j]
    return min(max(at.x[j] + step, at.lower[j]), at.upper[j])


cdef inline double excess_over(
    const double* tolerances, const double* row, Py_ssize_t m, Py_ssize_t n_eq
) noexcept nogil:
    """The largest violation over its tolerance."""
    cdef Py_ssize_t i
    cdef double amount, worst = 0
    for i in range(m):
        amount = violation(row[1 + i], i < n_eq)
        if amount > 0 and amount / tolerances[i] > worst:
            worst = amount / tolerances[i]
    return worst


cdef inline double excess(Iterate* at, const double* row) noexcept nogil:
    return excess_over(at.tolerances, row, at.m, at.n_eq)
