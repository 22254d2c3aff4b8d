# The loop as its updates see it. Arrays run over equalities, then inequalities, and are scaled.
cdef struct State:
    Py_ssize_t iteration, count, equalities
    double* multipliers  # lambda, mu
    double* penalties  # rho
    double* constraints  # h, g at the iterate
    double* previous  # h, g at the iterate before it
    double* spread  # the standard deviation of h, g over the population


cdef inline double violation(const State* state, const double* constraints, Py_ssize_t i) noexcept nogil:
    return abs(constraints[i]) if i < state.equalities else max(constraints[i], 0.0)


cdef class Update:
    cdef void apply(self, const State* state, double* out) noexcept nogil
