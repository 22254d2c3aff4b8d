# Whole outer iterations of the Augmented Lagrangian loop on a compiled problem, outside the GIL.

from hyal._kernels.loop_state cimport Iterate, Members
from hyal._kernels.updates cimport Update


@cython.final
cdef class OuterIterations(InnerRun):
    """Inner runs and updates in turn, for as long as the population serves and the run has no news.

    It stops after at most `iterations`, or when the run has ended, diverges, has come to a known value,
    or has a population narrower than `narrow`.

    Attributes:
        log: for each iteration done, the iterate's snapshot and then the evaluations so far.
    """

    cdef Iterate iterate
    cdef Update multiplier, penalty
    cdef Form form
    cdef Py_ssize_t done
    cdef double narrow
    cdef bint fresh
    cdef object entries
    cdef double[:, ::1] written
    cdef Table room  # for the members, one a row

    def follow(
        self, Iterate iterate not None, Form form, Update multiplier not None, Update penalty not None,
        Py_ssize_t iterations, double narrow,
    ):
        """Call once, before it runs."""
        cdef Population population = self.population
        require(iterate.variables == population.variables and iterations > 0, "parts")
        require(iterate.state.count + 1 == self.program.outputs, "parts")
        self.iterate, self.form, self.multiplier, self.penalty = iterate, form, multiplier, penalty
        self.narrow, self.fresh = narrow, population.generation == 0
        self.written = self.entries = empty((iterations, iterate.variables + 3 * iterate.state.count + 2))
        self.room = Table(population.size, population.variables + population.outputs + 2)
        self.allowance = min(self.allowance, MOST_EVALUATIONS // iterations) * iterations
        self.begin_iteration()

    @property
    def log(self):
        return self.entries[:self.done]

    cdef void begin_iteration(self) noexcept nogil:
        self.merit.follow(self.form, &self.iterate.state, self.iterate.scales)
        if self.population.generation:
            self.population.rank_again(self.merit)
        self.last = self.population.generation + self.generations

    cdef void end_inner_run(self) noexcept nogil:
        cdef Members members
        cdef Members* surveyed = self.list_members(&members) if self.population.outputs else NULL
        cdef const double* x = &self.population.leader[0]
        cdef const double* row = self.leader_row()
        # A search that ignores its warm start may not lose it.
        if self.fresh and self.value_of(self.iterate.values) < self.value_of(row):
            x, row = self.iterate.point, self.iterate.values
        if self.iterate.move(x, row, surveyed):
            self.iterate.update(self.multiplier, self.penalty)
        self.iterate.write(&self.written[self.done, 0])
        self.written[self.done, self.written.shape[1] - 1] = self.evaluations
        self.done, self.fresh = self.done + 1, False
        self.finished = (
            self.done == self.written.shape[0] or self.iterate.needs_population or self.iterate.has_ended()
            or self.iterate.diverging or self.iterate.at_known_value > 1 or self.iterate.share < self.narrow
        )
        if not self.finished:
            self.begin_iteration()

    cdef double value_of(self, const double* row) noexcept nogil:
        cdef vec values[VECS]
        self.referee.block.put(0, row)
        self.merit.score(self.referee.block.data, values)
        return (<double*>values)[0]

    cdef Members* list_members(self, Members* out) noexcept nogil:
        cdef Py_ssize_t size = self.population.size, n = self.population.variables, i
        cdef Py_ssize_t outputs = self.population.outputs
        cdef double* points = <double*>self.room.data
        cdef double* rows = points + size * n
        cdef double* values = rows + size * outputs
        for i in range(size):
            self.population.members.x.get(i, points + i * n)
            self.population.members.rows.get(i, rows + i * outputs)
            values[i] = self.population.members.value(i)
        out[0] = Members(size, points, rows, values, values + size)
        return out
