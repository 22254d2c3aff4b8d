from hyal._kernels.iterate cimport Iterate
from hyal._kernels.qp cimport QP


cdef struct Fit:
    double residual  # the largest entry of the Lagrangian's gradient that no bound holds, in units
    double slope  # the largest entry of f's gradient, in units, among the variables off their bounds
    double gap  # what f would gain if the constraints and bounds that count as active were met exactly
    double stationarity, feasibility, complementarity  # in the user's units


cdef Fit fit_multipliers(Iterate* at, QP* qp, double* multipliers, double* residual) noexcept nogil
cdef bint restoring_step(Iterate* at, QP* qp, double* point) noexcept nogil
