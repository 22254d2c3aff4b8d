"""Work that runs outside the GIL, and a wave of it on several threads."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cython.parallel cimport prange


cdef class Job:
    """A local solve or an Augmented Lagrangian run on a compiled problem.

    A job owns all the memory that it writes to, so its bits depend neither on the thread that runs it nor
    on where it was paused.

    Attributes:
        finished: whether it has ended, by its own rule or at its allowance.
        evaluations: the points evaluated so far.
        work: an estimate of its nanoseconds so far, made by counting and never by the clock.
        allowance: `evaluations` may not pass this. The job sets it to its own limit; the budget may lower it.
        threads: how many it may use itself. That is 1 unless it runs alone.
    """

    def __cinit__(self):
        self.threads = 1

    cdef void advance(self, double until) noexcept nogil:
        """Go on until `finished`, or pause soon after `clock_seconds()` passes `until`."""
        self.finished = True

    def candidates(self):
        """The best points that it has met and their rows, as two arrays. It may have been paused."""
        raise NotImplementedError


def run_wave(list jobs not None, int threads, double seconds):
    """Advance the jobs for about `seconds` at most, and return whether all have finished."""
    cdef list unfinished = [job for job in jobs if not (<Job?>job).finished]
    cdef Py_ssize_t i, count = len(unfinished)
    cdef void** waiting = <void**>PyMem_Malloc(count * sizeof(void*))
    if waiting == NULL:
        raise MemoryError
    for i in range(count):
        waiting[i] = <void*>unfinished[i]
        (<Job>waiting[i]).threads = threads if count == 1 else 1
    cdef double until = clock_seconds() + seconds
    with nogil:
        if threads > 1 and count > 1:
            for i in prange(count, num_threads=min(threads, count), schedule="dynamic"):
                (<Job>waiting[i]).advance(until)
        else:  # this path never enters OpenMP, which hangs in a forked child
            for i in range(count):
                (<Job>waiting[i]).advance(until)
    PyMem_Free(waiting)
    return all([job.finished for job in unfinished])
