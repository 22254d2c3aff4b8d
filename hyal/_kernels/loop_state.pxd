from hyal._kernels.updates cimport State, Update


# A population, one member a row.
cdef struct Members:
    Py_ssize_t size
    const double* points
    const double* rows
    const double* values
    double* scratch  # room for `size` numbers


cdef class Iterate:
    cdef State state
    cdef Py_ssize_t variables
    cdef object numbers  # owns all the arrays below
    cdef double* point
    cdef double* values  # [f, h, g] at the point
    cdef double* scales
    cdef double* tolerances
    cdef double* width
    cdef double* lowest
    cdef double* highest
    cdef double* extent
    cdef double* scratch
    cdef bint scaling, converge_on_x, collapsed
    cdef double tol, f_spread, f_noise
    cdef Py_ssize_t patience, calm, unmoved, idle, populations
    cdef double least_violation, least_share, least_value
    cdef readonly double share
    cdef readonly bint diverging
    cdef public bint needs_population
    cdef public double best_score, known_value, known_gap
    cdef readonly Py_ssize_t at_known_value

    cdef bint move(self, const double* x, const double* row, Members* members) noexcept nogil
    cdef void update(self, Update multiplier, Update penalty) noexcept nogil
    cdef void conclude(self, const double* multipliers, const double* penalties) noexcept nogil
    cdef void write(self, double* out) noexcept nogil
    cdef bint has_ended(self) noexcept nogil
    cdef void survey(self, Members* members, double f) noexcept nogil
    cdef double resolution(self, double f) noexcept nogil
    cdef bint at_rest(self, const double* x, const double* row) noexcept nogil
    cdef bint breaks(self, Py_ssize_t i) noexcept nogil
    cdef bint is_stranded(self) noexcept nogil
    cdef bint is_diverging(self) noexcept nogil
    cdef void note_progress(self) noexcept nogil
