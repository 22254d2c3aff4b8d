# The simple genetic algorithm. Each elite x_i has one child, which replaces one of the worst members:
#
#   child = x_i + mutation * width * N(0, I) + crossover * N(0, 1) * (x_j - x_i)
#
# A block draws one cyclic shift of the elites, and x_j lies at that distance from x_i.


@cython.final
cdef class Genetic(Population):
    cdef double mutation, crossover
    cdef Py_ssize_t elites
    cdef int[:, ::1] lists  # the elites, the weak, and room to work

    def configure(self, elites, mutation, crossover):
        require(2 <= elites <= self.size // 2, "elites")
        self.elites, self.mutation, self.crossover = elites, mutation, crossover
        self.lists = new_lists(3, self.size)

    cdef void prepare(self) noexcept nogil:
        cdef const vec* values = self.members.values.data
        self.pending = self.elites
        split(values, self.size, self.elites, &self.lists[0, 0], &self.lists[1, 0])
        if 2 * self.elites < self.size:
            split(values, self.size, self.size - self.elites, &self.lists[2, 0], &self.lists[1, 0])
        cdef Py_ssize_t i
        for i in range(BLOCK):  # so that any 64 elites in a row go round after the last
            self.lists[0, self.elites + i] = self.lists[0, i]

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef int64_t parents[BLOCK]
        cdef int64_t mates[BLOCK]
        cdef vec blending[VECS]
        cdef vec* child
        cdef const double* members
        cdef vec low, high, mutation, parent, mate
        cdef Py_ssize_t own = block * BLOCK, shift, j
        cdef int v
        uniform_row(self.stream(block), blending)
        shift = 1 + <Py_ssize_t>((<double*>blending)[0] * (self.elites - 1))
        self.members.x.locate(&self.lists[0, own], parents)
        self.members.x.locate(&self.lists[0, (own + shift) % self.elites], mates)
        normal_row(self.stream(block), blending)
        for j in range(self.variables):
            child, low, high = self.trials.x.row(block, j), splat(self.lower[j]), splat(self.upper[j])
            members, mutation = self.members.x.cell(0, j), self.mutation * (high - low)
            normal_row(self.stream(block), child)
            for v in range(VECS):
                parent, mate = gather(members, parents + v * LANES), gather(members, mates + v * LANES)
                child[v] = vfma(self.crossover * blending[v], mate - parent, vfma(mutation, child[v], parent))
                child[v] = clip(child[v], low, high)

    cdef void accept(self, Py_ssize_t block) noexcept nogil:
        # No block reads a weak member, so children can take their places at once.
        cdef const int* weak = &self.lists[1, block * BLOCK]
        cdef Py_ssize_t count = filled(self.pending, block)
        scatter(self.members.x, weak, count, self.trials.x, block)
        scatter(self.members.values, weak, count, self.trials.values, block)
        scatter(self.members.rows, weak, count, self.trials.rows, block)

    cdef void adapt(self) noexcept nogil:
        if self.generation == 0:
            self.members.swap(self.trials)


cdef inline void scatter(
    Table target, const int* points, Py_ssize_t count, Table source, Py_ssize_t block
) noexcept nogil:
    cdef Py_ssize_t offsets[BLOCK]
    cdef const double* numbers
    cdef double* out
    cdef Py_ssize_t i, j
    for i in range(count if target.rows else 0):
        offsets[i] = target.offset(points[i])
    for j in range(target.rows):
        out, numbers = target.cell(0, j), <const double*>source.row(block, j)
        for i in range(count):
            out[offsets[i]] = numbers[i]
