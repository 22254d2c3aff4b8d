from libc.math cimport fabs


cdef inline double negligible_change(double f, double spread, double tol) noexcept nogil:
    """The change in f that is negligible to the relative tolerance `tol`, apart from rounding.

    Neither |f| nor the spread may set it alone: an added constant inflates the one, and a stiff term or
    loose bounds the other. Near f = 0 a thousandth of the spread stands in, but no more than 0.1.
    """
    return tol * (min(fabs(f), spread) + 1e-3 * min(spread, 100.0))


cdef inline double least_change(double f, double spread, double tol) noexcept nogil:
    """The same, plus some ten roundings of f."""
    return negligible_change(f, spread, tol) + 2e-15 * fabs(f)
