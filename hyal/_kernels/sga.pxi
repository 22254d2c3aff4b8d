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
        self.lists = empty((3, self.size + 1), "i")

    cdef void prepare(self) noexcept nogil:
        cdef const vec* values = self.members.values.data
        self.pending = self.elites
        split(values, self.size, self.elites, &self.lists[0, 0], &self.lists[1, 0])
        if 2 * self.elites < self.size:
            split(values, self.size, self.size - self.elites, &self.lists[2, 0], &self.lists[1, 0])

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t parents[BLOCK]
        cdef Py_ssize_t mates[BLOCK]
        cdef vec parent[VECS]
        cdef vec mate[VECS]
        cdef vec blending[VECS]
        cdef vec* child
        cdef vec low, high, mutation
        cdef const int* elites = &self.lists[0, 0]
        cdef Py_ssize_t count = self.elites, own = block * BLOCK, other, j
        cdef int v
        uniform_row(self.stream(block), blending)
        other = (own + 1 + <Py_ssize_t>((<double*>blending)[0] * (count - 1))) % count
        for v in range(BLOCK):
            parents[v], mates[v] = self.members.x.offset(elites[own]), self.members.x.offset(elites[other])
            own = own + 1 if own + 1 < count else 0
            other = other + 1 if other + 1 < count else 0
        normal_row(self.stream(block), blending)
        for j in range(self.variables):
            child, low, high = self.trials.x.row(block, j), splat(self.lower[j]), splat(self.upper[j])
            mutation = self.mutation * (high - low)
            self.members.x.gather(j, parents, parent)
            self.members.x.gather(j, mates, mate)
            normal_row(self.stream(block), child)
            for v in range(VECS):
                child[v] = vfma(mutation, child[v], parent[v])
                child[v] = clip(vfma(self.crossover * blending[v], mate[v] - parent[v], child[v]), low, high)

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
