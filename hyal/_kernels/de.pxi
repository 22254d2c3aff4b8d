# Differential evolution, current-to-best/1 with binomial crossover:
#
#   y = x + attraction (best - x) + weight (x_r1 - x_r2)
#
# A block draws two distinct cyclic shifts, and member q takes r1 and r2 at those distances from q.
# Each member's pair is as uniform as with draws of its own, and the donors are read as whole rows.

from libc.string cimport memcpy


cdef class Greedy(Population):
    """A search whose trial replaces its parent unless it is worse."""

    cdef void accept(self, Py_ssize_t block) noexcept nogil:
        # Other blocks still read the members, so the survivors gather in the trials until adapt.
        cdef mask worse[VECS]
        cdef int v
        for v in range(VECS):
            worse[v] = less(self.members.values.row(block, 0)[v], self.trials.values.row(block, 0)[v])
        self.trials.copy_lanes(block, self.members, worse)


@cython.final
cdef class Differential(Greedy):
    cdef double crossover, weight, attraction

    def configure(self, crossover, weight, attraction):
        self.crossover, self.weight, self.attraction = crossover, weight, attraction

    cdef inline const double* donors(self, Py_ssize_t start, Py_ssize_t j, vec* buffer) noexcept nogil:
        """Variable j of the 64 members from `start` on, going round after the last."""
        cdef Py_ssize_t done = 0, run, v
        if start // BLOCK + 2 <= self.size // BLOCK:
            for v in range(VECS):
                buffer[v] = self.members.x.row(start // BLOCK, j)[v]
                buffer[VECS + v] = self.members.x.row(start // BLOCK + 1, j)[v]
            return <const double*>buffer + start % BLOCK
        while done < BLOCK:
            run = min(BLOCK - done, BLOCK - start % BLOCK, self.size - start)
            memcpy(<double*>buffer + done, self.members.x.cell(start, j), run * sizeof(double))
            done, start = done + run, start + run if start + run < self.size else 0
        return <const double*>buffer

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef Stream stream = self.stream(block)[0]
        cdef vec forced[VECS]
        cdef vec first_buffer[2 * VECS]
        cdef vec second_buffer[2 * VECS]
        cdef const double* first
        cdef const double* second
        cdef const vec* x
        cdef vec* trial
        cdef vec low, high, leader, mutant
        cdef vec crossover = splat(self.crossover), weight = splat(self.weight)
        cdef vec attraction = splat(self.attraction)
        cdef Py_ssize_t j, first_shift, second_shift
        cdef int v
        uniform_row(&stream, forced)
        first_shift = 1 + <Py_ssize_t>((<double*>forced)[0] * (self.size - 1))
        second_shift = 1 + <Py_ssize_t>((<double*>forced)[1] * (self.size - 2))
        second_shift += second_shift >= first_shift
        for v in range(VECS):  # the variable that always comes from the mutant
            forced[v] = vfloor(<double>self.variables * uniform(&stream))
        first_shift = (block * BLOCK + first_shift) % self.size
        second_shift = (block * BLOCK + second_shift) % self.size
        for j in range(self.variables):
            first = self.donors(first_shift, j, first_buffer)
            second = self.donors(second_shift, j, second_buffer)
            x, trial = self.members.x.row(block, j), self.trials.x.row(block, j)
            low, high, leader = splat(self.lower[j]), splat(self.upper[j]), splat(self.leader[j])
            for v in range(VECS):
                mutant = vfma(attraction, leader - x[v], x[v])
                mutant = vfma(weight, load(first + v * LANES) - load(second + v * LANES), mutant)
                trial[v] = where(
                    at_most(uniform(&stream), crossover) | equal(forced[v], splat(j)),
                    clip(mutant, low, high),
                    x[v],
                )
        self.stream(block)[0] = stream
