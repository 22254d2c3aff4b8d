# Unified particle swarm (Parsopoulos and Vrahatis). Trials are positions, members personal bests p.
#
#   v <- chi (v + c1 (u r1 + (1 - u) r2) (p - x) + c2 u r3 (global - x) + c2 (1 - u) r4 (local - x)) + noise
#   x <- x + v
#
# which is u v_global + (1 - u) v_local written out. The r are uniform, one set a particle.
# Velocities start at 0 and stay within the box's width.


cdef inline void blend_vector(
    Table target, Table source, Py_ssize_t block, int v, mask chosen
) noexcept nogil:
    """Take the chosen lanes of one vector in each row of a block."""
    cdef vec* out = target.data + block * target.rows * VECS + v
    cdef const vec* new = source.data + block * target.rows * VECS + v
    cdef Py_ssize_t j
    for j in range(target.rows):
        out[j * VECS] = where(chosen, new[j * VECS], out[j * VECS])


@cython.final
cdef class Swarm(Population):
    cdef double constriction, cognitive, social, unification, noise
    cdef int neighbourhood
    cdef Table velocities

    def configure(self, constriction, cognitive, social, unification, noise, neighbourhood):
        require(neighbourhood in (8, 16, 32, 64), "neighbourhoods")
        self.constriction, self.cognitive, self.social = constriction, cognitive, social
        self.unification, self.noise, self.neighbourhood = unification, noise, neighbourhood
        self.velocities = Table(self.size, self.variables)

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef Stream stream = self.stream(block)[0]
        cdef vec own[VECS]
        cdef vec swarm[VECS]
        cdef vec near[VECS]
        cdef vec noise[VECS]
        cdef int neighbour[VECS]
        cdef double chi = self.constriction, u = self.unification
        cdef double cognitive = chi * self.cognitive, social = chi * self.social
        cdef vec low, high, width, leader, speed, here, first, second
        cdef vec* x
        cdef vec* velocity
        cdef const vec* best
        cdef const vec* values = self.members.values.row(block, 0)
        cdef int v, group = self.neighbourhood // LANES
        cdef Py_ssize_t j
        for v in range(VECS):
            if v & (group - 1):
                neighbour[v] = neighbour[v - 1]
            else:
                neighbour[v] = v * LANES + position_of(values + v, least_of(values + v, group))
        for v in range(VECS):
            uniform_pair(&stream, splat(cognitive * u), splat(cognitive * (1 - u)), &first, &second)
            own[v] = first + second
            uniform_pair(&stream, splat(social * u), splat(social * (1 - u)), &swarm[v], &near[v])
        for j in range(self.variables):
            x, velocity = self.trials.x.row(block, j), self.velocities.row(block, j)
            best, leader = self.members.x.row(block, j), splat(self.leader[j])
            low, high = splat(self.lower[j]), splat(self.upper[j])
            width = high - low
            bell_row(&stream, 4.898979485566356 * self.noise * width, noise)  # the root of 24
            for v in range(VECS):
                here = x[v]
                speed = vfma(splat(chi), velocity[v], noise[v])
                speed = vfma(own[v], best[v] - here, vfma(swarm[v], leader - here, speed))
                speed = vfma(near[v], (<const double*>best)[neighbour[v]] - here, speed)
                velocity[v] = speed = clip(speed, -width, width)
                x[v] = clip(here + speed, low, high)
        self.stream(block)[0] = stream

    cdef void accept(self, Py_ssize_t block) noexcept nogil:
        """Few particles improve, so only the vectors that hold one are touched."""
        cdef int changed[VECS]
        cdef const vec* new = self.trials.values.row(block, 0)
        cdef vec* old = self.members.values.row(block, 0)
        cdef mask improved
        cdef int k, v, count = 0
        for v in range(VECS):
            changed[count] = v
            count += any_lane(less(new[v], old[v]))
        if count > VECS // 2:
            self.accept_many(block)
            return
        for k in range(count):
            v = changed[k]
            improved = less(new[v], old[v])
            old[v] = where(improved, new[v], old[v])
            blend_vector(self.members.x, self.trials.x, block, v, improved)
            blend_vector(self.members.rows, self.trials.rows, block, v, improved)

    cdef void accept_many(self, Py_ssize_t block) noexcept nogil:
        cdef mask improved[VECS]
        cdef int v
        for v in range(VECS):
            improved[v] = less(self.trials.values.row(block, 0)[v], self.members.values.row(block, 0)[v])
        self.members.copy_lanes(block, self.trials, improved)

    cdef void adapt(self) noexcept nogil:
        cdef mask every[VECS]
        cdef Py_ssize_t block
        cdef int v
        if self.generation == 0:
            for v in range(VECS):
                every[v] = equal(splat(0), splat(0))
            for block in range(blocks_for(self.size)):
                self.members.copy_lanes(block, self.trials, every)
