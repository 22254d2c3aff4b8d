from libc.stdint cimport int64_t

cdef extern from "clock.h" nogil:
    double clock_seconds()


cdef class Job:
    cdef readonly bint finished
    cdef readonly int64_t evaluations
    cdef readonly double work
    cdef public int64_t allowance
    cdef public int threads

    cdef void advance(self, double until) noexcept nogil
