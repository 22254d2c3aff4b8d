"""A job on a relaxation, whose points must not be taken for the problem's own."""

from hyal._kernels.job cimport Job


cdef class RelaxedJob(Job):
    """Runs another job, and counts as it does, but offers no candidates."""

    cdef Job inner

    def __init__(self, Job inner not None):
        self.inner, self.allowance, self.finished = inner, inner.allowance, inner.finished

    cdef void advance(self, double until) noexcept nogil:
        self.inner.allowance, self.inner.threads = self.allowance, self.threads
        self.inner.advance(until)
        self.finished = self.inner.finished
        self.evaluations, self.work = self.inner.evaluations, self.inner.work

    def candidates(self):
        points, rows = self.inner.candidates()
        return points[:0], rows[:0]
