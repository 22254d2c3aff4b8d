# The length by which a job measures each variable.

# A width this many times a variable's own size, as of bounds like +-1e9, says nothing of its scale.
cdef double LOOSE = 1e3


cdef class ScaledJob(TestedJob):
    """A job that can choose its units."""

    cdef void choose_units(self, const double* lengths, double share) noexcept nogil:
        """Take them from a share of these lengths, or from x where it belies them."""
        cdef Iterate* at = self.at
        cdef Py_ssize_t j
        cdef double unit, own
        for j in range(self.n):
            unit, own = share * lengths[self.moving[j]], 10 * max(fabs(at.x[j]), 1.0)
            if not 0 < unit < LOOSE * own:
                unit = own
            if not at.upper[j] - at.lower[j] < 1e19:
                unit = max(unit, share * fabs(at.x[j]))
            at.units[j] = min(unit, at.upper[j] - at.lower[j], 1e300)

    cdef void shrink_units(self) noexcept nogil:
        """Measure a tiny variable by itself, if the outputs show that it acts on that scale."""
        cdef Iterate* at = self.at
        cdef Py_ssize_t i, j, n = self.n
        cdef bint acts, has_hessian = False
        cdef double size, change
        for j in range(n):
            size = fabs(at.x[j])
            if 0 < LOOSE * LOOSE * size < at.units[j]:
                if not has_hessian:
                    self.differentiate_twice()
                    has_hessian = True
                change = (fabs(at.jacobian[j]) + fabs(self.sqp.hessian[j * n + j]) * size) * size
                acts = change > self.resolution(1e-3) + LOOSE * at.noise[0]
                for i in range(self.m):
                    acts |= fabs(at.jacobian[(1 + i) * n + j]) * size > LOOSE * at.tolerances[i]
                if acts:
                    at.units[j] = 10 * size

    cdef bint rescale(self, double share) noexcept nogil:
        """Choose the units for a test or a later pass, and return whether any is far smaller than it was."""
        cdef Py_ssize_t j
        copy(self.residual, self.at.units, self.n)
        self.choose_units(self.sizes, share)
        self.shrink_units()
        for j in range(self.n):
            if LOOSE * self.at.units[j] < self.residual[j]:
                return True
        return False
