"""Small maps on single points and small batches, where NumPy's cost for each call would dominate."""

from libc.math cimport fabs, fmax, fmin, rint

from hyal._kernels.resolution cimport least_change


cdef class Projection:
    """The nearest points that are within the bounds and whole where they must be. NaN goes to a bound."""

    cdef const double[::1] lower, upper
    cdef const unsigned char[::1] integer

    def __init__(self, lower, upper, integer):
        if not len(lower) == len(upper) == len(integer):
            raise ValueError("the bounds have the wrong size")
        self.lower, self.upper, self.integer = lower, upper, integer.view("B")

    def __call__(self, points):
        projected = points.astype(float, order="C")
        cdef double[::1] x = projected.ravel()
        cdef Py_ssize_t i, j = 0, size = self.lower.shape[0]
        if projected.shape[projected.ndim - 1] != size:
            raise ValueError("the points have the wrong size")
        for i in range(x.shape[0]):
            x[i] = fmin(fmax(rint(x[i]) + 0.0 if self.integer[j] else x[i], self.lower[j]), self.upper[j])
            j = j + 1 if j + 1 < size else 0
        return projected


cdef class Frame:
    """The point origin + units * z, in the `moving` variables. On a bound of z it is exactly on the bound."""

    cdef object origin
    cdef const Py_ssize_t[::1] moving
    cdef const double[::1] units, lower, upper

    def __init__(self, origin, moving, units, lower, upper):
        if not len(origin) == len(lower) == len(upper) > moving.max() or len(units) != len(moving):
            raise ValueError("the frame's parts have the wrong size")
        self.origin, self.moving, self.units, self.lower, self.upper = origin, moving, units, lower, upper

    def __call__(self, const double[:] z):
        point = self.origin.copy()
        cdef double[::1] x = point
        cdef double step, slack
        cdef Py_ssize_t i, j
        if z.shape[0] != self.moving.shape[0]:
            raise ValueError(f"a point of this model has {self.moving.shape[0]} numbers, not {z.shape[0]}")
        for i in range(z.shape[0]):
            j, step = self.moving[i], self.units[i] * z[i]
            slack = 1e-14 * abs(step)
            if not step > self.lower[j] - x[j] + slack:
                x[j] = self.lower[j]
            elif step >= self.upper[j] - x[j] - slack:
                x[j] = self.upper[j]
            else:
                x[j] = fmin(fmax(x[j] + step, self.lower[j]), self.upper[j])
        return point


def resolution(double f, double spread, double tol):
    """The change in f that is negligible to the relative tolerance `tol`, as `resolution.pxd` defines it."""
    return least_change(f, spread, tol)


def is_within(const double[:] x, const double[:] centre, const double[:] reach):
    """Whether x is within `reach` of the centre in every variable."""
    cdef Py_ssize_t j
    if not x.shape[0] == centre.shape[0] == reach.shape[0]:
        raise ValueError("the points have the wrong size")
    for j in range(x.shape[0]):
        if not fabs(x[j] - centre[j]) <= reach[j]:
            return False
    return True
