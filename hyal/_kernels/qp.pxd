from hyal._kernels.dense cimport Arena


cdef enum Outcome:
    SOLVED
    ELASTIC  # solved, with some row violated and its multiplier at the cap
    FAILED  # infeasible with no cap, or lost to rounding or overflow


# Constraints are numbered: the m rows, then the lower and the upper bound of each variable in turn.
cdef struct QP:
    Py_ssize_t n, m, n_eq
    # The problem, which the caller writes.
    double* gradient  # g
    double* normals  # A, by rows, each about 1 long or shorter
    double* offsets  # c
    double* slack  # the violation that is ignored in a row that depends on the active ones
    double* lower
    double* upper
    double cap  # the price of violating a row; inf makes the rows hard
    double precision  # the relative error of the normals
    double floor  # a violation this small is none
    # The solution.
    double* step  # d
    double* multipliers  # u, for every constraint
    int* active  # the `count` active constraints, from which the next solve starts
    int* is_active  # 1 if it is; -1 while it is ignored
    Py_ssize_t count
    Py_ssize_t changes  # how often the last solve changed them
    double work  # multiplications so far
    # With N the active normals: J J' is the inverse of B, and J' N = [R; 0].
    double* basis  # J, by rows
    double* triangle  # R, by columns; the Cholesky factor of B passes through it
    double* image  # J' a, for the normal a that is entering
    double* primal  # the change in d for each unit of its multiplier
    double* dual  # and that in the active multipliers
    int* order


cdef void qp_lay_out(QP* qp, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq) noexcept nogil
cdef void qp_forget(QP* qp) noexcept nogil
cdef bint qp_factor(QP* qp, const double* hessian, double shift, double stiffness) noexcept nogil
cdef Outcome qp_solve(QP* qp) noexcept nogil
cdef void qp_correct(QP* qp, const double* residuals, double* correction) noexcept nogil
