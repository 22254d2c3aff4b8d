from hyal._kernels.dense cimport Arena
from hyal._kernels.iterate cimport Iterate
from hyal._kernels.qp cimport QP


cpdef enum Wants:
    NOTHING  # it has ended, and `jacobian` is that of x
    VALUES  # the row at `trial`, in `trial_row`
    JACOBIAN  # at x
    HESSIAN  # of f + multipliers @ constraints at x, in `hessian`


cpdef enum Ending:
    CONVERGED  # the step, or what it would gain, is negligible
    STALLED  # no step lowers the merit function: a kink, noise, or wrong derivatives
    INFEASIBLE  # the violation cannot be lowered from here
    EXHAUSTED  # by the limit on iterations
    OVERFLOWED


cdef struct SQP:
    Iterate at
    QP qp
    # Settings, which may change between iterations.
    double shortest  # the shortest step that the derivatives can guide, in units
    double negligible  # a change in f
    Py_ssize_t max_iterations
    bint newton  # whether to ask for Hessians
    # The exchange with the caller.
    Wants wants
    Ending ending
    double* trial
    double* trial_row
    double* hessian
    double* multipliers  # in the user's units
    Py_ssize_t iterations
    # Below, f is multiplied by `weight` and steps are in units.
    double weight, reach
    double* gradient
    double* bfgs  # B
    double* curvature  # the Hessian
    double* last_step
    double* last_slope  # the Lagrangian's gradient before that step
    double* scratch
    Py_ssize_t age  # the steps since B was the identity
    double shift  # the multiple of I added to the Hessian
    bint has_hessian  # whether `curvature` is that of x
    bint is_newton_step
    int wait, patience  # the BFGS steps before the next Hessian, and those after its next failure
    bint elastic  # whether the last QP left a row violated
    double price  # the QP's cap, over the slope of f
    double marked_violation  # at the last step that lowered it well, or was not elastic
    Py_ssize_t marked_iteration
    # The line search.
    double* penalties  # of each constraint's violation in the merit function
    double* correction
    double size, radius  # of the QP's step, and the most that a first trial may be
    double fraction  # of the QP's step
    double gain  # the fall in merit that the linear model predicts for all of it
    double last_size
    int trials
    int slight  # the steps in a row whose gain was negligible
    int blind  # those too small for the merit function to judge, and which did not shrink
    int crossings  # the uphill steps since the merit last fell on balance
    double fall  # the fall in merit since then


cdef void sqp_lay_out(SQP* s, Arena* arena, Py_ssize_t n, Py_ssize_t m, Py_ssize_t n_eq) noexcept nogil
cdef void sqp_begin(SQP* s, double reach) noexcept nogil
cdef void sqp_resume(SQP* s) noexcept nogil
cdef void sqp_advance(SQP* s) noexcept nogil
cdef bint sqp_is_saddle(SQP* s) noexcept nogil
cdef double sqp_decrement(SQP* s) noexcept nogil
