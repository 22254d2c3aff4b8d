"""The arithmetic of finite differences around one point, inside the bounds."""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, fmax, fmin, isfinite

from numpy import cbrt, empty, sqrt


cdef class Stencil:
    """Steps from x in the `moving` variables, each of which changes on the scale of its unit."""

    cdef const Py_ssize_t[:] moving
    cdef const double[:] units, lower, upper

    def __init__(self, moving, units, lower, upper):
        if len(lower) != len(upper) or len(units) != len(moving):
            raise ValueError("the stencil's parts have the wrong size")
        self.moving, self.units, self.lower, self.upper = moving, units, lower, upper

    cdef Py_ssize_t checked(self, Py_ssize_t variable) except -1:
        if not 0 <= variable < self.lower.shape[0]:
            raise ValueError("there is no such variable")
        return variable

    def steps(self, const double[:] x, bint central):
        """A step for each variable, upward where there is room; if `central`, then a second for each."""
        cdef Py_ssize_t i, j, count = self.moving.shape[0]
        cdef double above, below, step
        if x.shape[0] != self.lower.shape[0]:
            raise ValueError("the point has the wrong size")
        steps = empty(2 * count if central else count)
        cdef double[::1] out = steps
        for i in range(count):  # the rounding of x, in units
            out[i] = DBL_EPSILON * fmax(fabs(x[self.checked(self.moving[i])]) / self.units[i], 1.0)
        rounding = steps[:count]
        (cbrt if central else sqrt)(rounding, rounding)
        for i in range(count):
            j = self.moving[i]
            above, below = self.upper[j] - x[j], x[j] - self.lower[j]
            step = fmin(self.units[i] * ((0.2 if central else 0.5) * out[i]), 0.5 * fmax(above, below))
            out[i] = step if above >= 2 * step else -step
            if central:
                out[count + i] = -out[i] if fmin(above, below) >= step else 2 * out[i]
        return steps

    def neighbours(self, const double[:] x, const Py_ssize_t[:] variables, const double[:] steps):
        """The point after each step, and a column of the steps as rounding and the bounds left them.

        `variables` repeats if there are more steps. A step of which nothing is left becomes NaN.
        """
        cdef Py_ssize_t i, j, count = steps.shape[0], size = x.shape[0]
        if size != self.lower.shape[0] or (count and not variables.shape[0]):
            raise ValueError("the steps have the wrong size")
        neighbours, taken = empty((count, size)), empty((count, 1))
        cdef double[:, ::1] points = neighbours, left = taken
        for i in range(count):
            for j in range(size):
                points[i, j] = x[j]
            j = self.checked(variables[i % variables.shape[0]])
            points[i, j] = fmin(fmax(x[j] + steps[i], self.lower[j]), self.upper[j])
            left[i, 0] = points[i, j] - x[j] if points[i, j] != x[j] else NAN
        return neighbours, taken


def fit_parabolas(const double[:, ::1] slopes, const double[:, ::1] steps):
    """The slope at x of the parabola through x and its two neighbours; or else one side's finite slope.

    Each variable's first step is in the upper half of the rows, and its second in the lower half.
    """
    cdef Py_ssize_t i, j, count = slopes.shape[0] // 2
    cdef double a, b, one, other, slope
    if steps.shape[0] != slopes.shape[0] or steps.shape[1] != 1:
        raise ValueError("the steps have the wrong size")
    fitted = empty((count, slopes.shape[1]))
    cdef double[:, ::1] out = fitted
    for i in range(count):
        a, b = steps[i, 0], steps[count + i, 0]
        for j in range(slopes.shape[1]):
            one, other = slopes[i, j], slopes[count + i, j]
            slope = (b * one - a * other) / (b - a)
            out[i, j] = slope if isfinite(slope) else one if isfinite(one) else other
    return fitted


def plain_slopes(
    const double[:, :] rows, const double[:] row, const double[:, :] steps, const double[:] jumps
):
    """(rows - row) / steps, and whether each is finite and its change within its entry of `jumps`."""
    cdef Py_ssize_t i, j
    cdef bint plain = True
    if not rows.shape[1] == row.shape[0] == jumps.shape[0] or steps.shape[0] != rows.shape[0]:
        raise ValueError("the rows have the wrong size")
    slopes = empty((rows.shape[0], rows.shape[1]))
    cdef double[:, ::1] out = slopes
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = (rows[i, j] - row[j]) / steps[i, 0]
            plain = plain and fabs(rows[i, j] - row[j]) <= jumps[j] and isfinite(out[i, j])
    return slopes, plain
