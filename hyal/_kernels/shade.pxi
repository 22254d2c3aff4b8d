# Success-history differential evolution with a shrinking population (L-SHADE; Tanabe and Fukunaga, 2014):
#
#   y = x + F (x_elite - x) + F (x_r1 - x_r2)
#
# x_r2 may come from an archive of replaced parents. F is Cauchy and the crossover rate Gaussian, each
# around a remembered mean of values that succeeded. A mutant that leaves the box goes half way from its
# parent to the bound. The published method shrinks over a known budget; here that is `lifetime` evaluations.

cdef enum:
    MEMORY = 6


@cython.final
cdef class SuccessHistory(Greedy):
    cdef double elite_share, lifetime, spent
    cdef Py_ssize_t first_size, last_size, archived, slot, elites
    cdef double weights[MEMORY]
    cdef double rates[MEMORY]
    cdef Table used  # each trial's F and crossover rate
    # The members, then the archive, one a row: a random donor then costs few cache lines.
    cdef double[:, ::1] donors
    cdef int[:, ::1] lists

    def configure(self, elite_share, last_size, lifetime):
        require(4 <= last_size <= self.size, "last members")
        self.elite_share, self.lifetime = elite_share, lifetime
        self.first_size, self.last_size = self.size, last_size
        self.donors, self.used = empty((2 * self.size, self.variables)), Table(self.size, 2)
        self.lists = new_lists(2, self.size)
        for slot in range(MEMORY):
            self.weights[slot] = self.rates[slot] = 0.5

    @property
    def memory(self):
        """The remembered means of F and of the crossover rate."""
        return self.weights, self.rates

    cdef void prepare(self) noexcept nogil:
        self.elites = max(2, <Py_ssize_t>(self.elite_share * self.size + 0.5))
        split(self.members.values.data, self.size, self.elites, &self.lists[0, 0], &self.lists[1, 0])
        cdef Py_ssize_t i
        for i in range(self.size):
            self.members.x.get(i, &self.donors[i, 0])

    cdef void draw_settings(self, Py_ssize_t block) noexcept nogil:
        cdef vec choice[VECS]
        cdef vec centre[VECS]
        cdef vec* weight = self.used.row(block, 0)
        cdef vec* rate = self.used.row(block, 1)
        cdef vec mean, angle, lowest_angle
        cdef int v, slot
        uniform_row(self.stream(block), choice)
        normal_row(self.stream(block), rate)
        for v in range(BLOCK):
            slot = <int>((<double*>choice)[v] * MEMORY)
            (<double*>centre)[v], (<double*>choice)[v] = self.weights[slot], self.rates[slot]
        for v in range(VECS):
            rate[v] = clip(choice[v] + 0.1 * rate[v], splat(0), splat(1))
            # mean + 0.1 tan(angle) is Cauchy. Drawing again until it is positive would equal starting the
            # angle at -atan(10 mean); t / (t + 0.7) pi / 2 is within 0.12 of atan(t).
            mean = centre[v]
            lowest_angle = -1.5707963267948966 * mean / (mean + 0.07)
            angle = lowest_angle + (1.5707963267948966 - lowest_angle) * uniform(self.stream(block))
            angle = sin_near_zero(angle) / sin_near_zero(1.5707963267948966 - vabs(angle))
            weight[v] = clip(mean + 0.1 * angle, splat(0.01), splat(1))

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef const double* elite
        cdef const double* added
        cdef const double* taken
        cdef double* step
        cdef vec picks[3][VECS]
        cdef vec forced[VECS]
        cdef Stream* stream = self.stream(block)
        cdef const vec* weight = self.used.row(block, 0)
        cdef const vec* rate = self.used.row(block, 1)
        cdef const vec* x
        cdef vec* trial
        cdef vec low, high, mutant
        cdef Py_ssize_t j, own, first, second, count = filled(self.size, block)
        cdef int v
        self.draw_settings(block)
        for j in range(3):
            uniform_row(stream, picks[j])
        for v in range(VECS):
            forced[v] = vfloor(<double>self.variables * uniform(stream))
        for v in range(count):
            own = block * BLOCK + v
            first = <Py_ssize_t>((<double*>picks[1])[v] * (self.size - 1))
            first += first >= own
            second = <Py_ssize_t>((<double*>picks[2])[v] * (self.size + self.archived - 2))
            second += second >= min(own, first)
            second += second >= max(own, first)
            if second >= self.size:
                second += self.first_size - self.size
            elite = &self.donors[self.lists[0, <int>((<double*>picks[0])[v] * self.elites)], 0]
            added, taken, step = &self.donors[first, 0], &self.donors[second, 0], self.trials.x.cell(own, 0)
            for j in range(self.variables):  # the trial holds x_elite + x_r1 - x_r2 until the next loop
                step[j * BLOCK] = elite[j] + (added[j] - taken[j])
        for j in range(self.variables):
            x, trial = self.members.x.row(block, j), self.trials.x.row(block, j)
            low, high = splat(self.lower[j]), splat(self.upper[j])
            for v in range(VECS):
                mutant = vfma(weight[v], trial[v] - x[v], x[v])
                mutant = where(less(mutant, low), 0.5 * (low + x[v]), mutant)
                mutant = where(less(high, mutant), 0.5 * (high + x[v]), mutant)
                trial[v] = where(
                    less(uniform(stream), rate[v]) | equal(forced[v], splat(j)), clip(mutant, low, high), x[v]
                )

    cdef void adapt(self) noexcept nogil:
        if self.generation > 0:
            self.learn()
        self.members.swap(self.trials)
        self.spent += self.size
        cdef double left = max(0.0, 1 - self.spent / self.lifetime)
        self.shrink(self.last_size + <Py_ssize_t>((self.first_size - self.last_size) * left + 0.5))

    cdef void learn(self) noexcept nogil:
        """Archive the replaced parents, and remember Lehmer means of what replaced them, weighted by gain."""
        cdef double gain, weight, rate, weights = 0, weight_squares = 0, rates = 0, rate_squares = 0
        cdef Py_ssize_t i, place
        for i in range(self.size):
            gain = self.members.value(i) - self.trials.value(i)
            if not 0 < gain < 1e300:
                continue
            weight, rate = self.used.cell(i, 0)[0], self.used.cell(i, 1)[0]
            weights, weight_squares = weights + gain * weight, weight_squares + gain * weight * weight
            rates, rate_squares = rates + gain * rate, rate_squares + gain * rate * rate
            place = self.archived if self.archived < self.size else below(&self.state, self.archived)
            self.archived = max(self.archived, place + 1)
            memcpy(&self.donors[self.first_size + place, 0], &self.donors[i, 0], self.variables * 8)
        if weights > 0:
            self.weights[self.slot] = weight_squares / weights
            self.rates[self.slot] = rate_squares / rates if rates > 0 else 0
            self.slot = (self.slot + 1) % MEMORY

    cdef void shrink(self, Py_ssize_t size) noexcept nogil:
        """Drop the worst members. The last of those that stay move into the gaps."""
        cdef Py_ssize_t gap
        if size >= self.size:
            return
        split(self.members.values.data, self.size, size, &self.lists[0, 0], &self.lists[1, 0])
        for gap in range(self.size - size):
            if self.lists[1, gap] < size:
                self.members.copy_point(self.lists[1, gap], self.members, self.lists[0, size - 1 - gap])
        self.size = self.pending = size
        self.archived = min(self.archived, size)
        self.members.pad(size)
