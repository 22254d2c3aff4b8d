# The cross-entropy method. Trials are N(mean, deviation^2), projected onto the box. Then, over the elites,
#
#   deviation <- sqrt(average (x - mean)^2)   with the old mean, so a moving search stays wide
#   mean <- average x


@cython.final
cdef class CrossEntropy(Population):
    cdef Py_ssize_t elites
    cdef double[:, ::1] moments  # the mean, the deviation, and the two sums that give the next ones
    cdef int[:, ::1] lists

    def configure(self, elites, spread):
        require(1 <= elites <= self.size, "elites")
        self.elites, self.lists = elites, new_lists(2, self.size)
        self.members = self.trials  # no point outlives its generation
        self.moments = empty((4, self.variables))
        cdef Py_ssize_t j
        for j in range(self.variables):
            self.moments[0, j], self.moments[1, j] = self.leader[j], spread * (self.upper[j] - self.lower[j])

    cdef void begin(self, Py_ssize_t block) noexcept nogil:
        self.propose(block)
        if block == 0:
            self.trials.x.put(0, &self.leader[0])

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef vec* x
        cdef vec low, high, mean, deviation
        cdef Py_ssize_t j
        cdef int v
        for j in range(self.variables):
            x, low, high = self.trials.x.row(block, j), splat(self.lower[j]), splat(self.upper[j])
            mean, deviation = splat(self.moments[0, j]), splat(self.moments[1, j])
            normal_row(self.stream(block), x)
            for v in range(VECS):
                x[v] = clip(vfma(deviation, x[v], mean), low, high)

    cdef void adapt(self) noexcept nogil:
        cdef double* mean = &self.moments[0, 0]
        cdef double* total = &self.moments[2, 0]
        cdef double* squares = &self.moments[3, 0]
        cdef const double* x
        cdef double step
        cdef Py_ssize_t i, j
        if self.leader_value == INFINITY:  # nothing usable yet, so nothing to learn from
            return
        split(self.members.values.data, self.size, self.elites, &self.lists[0, 0], &self.lists[1, 0])
        for j in range(self.variables):
            total[j] = squares[j] = 0
        for i in range(self.elites):
            x = self.members.x.cell(self.lists[0, i], 0)
            for j in range(self.variables):
                step = x[j * BLOCK] - mean[j]
                total[j] += step
                squares[j] += step * step
        for j in range(self.variables):
            mean[j] += total[j] / self.elites
            self.moments[1, j] = math.sqrt(squares[j] / self.elites)
