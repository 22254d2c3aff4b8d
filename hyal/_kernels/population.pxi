# What all the searches share. A generation is: propose each block of trials, value them, accept each
# block, then adapt. Blocks do not depend on each other until adapt, which runs on one thread.


@cython.final
cdef class Points:
    """Points with their values and, where kept, their rows [f, h, g]."""

    cdef Table x, values, rows

    def __cinit__(self, Py_ssize_t size, Py_ssize_t variables, Py_ssize_t outputs):
        self.x, self.values, self.rows = Table(size, variables), Table(size, 1), Table(size, outputs)
        cdef Py_ssize_t block
        for block in range(self.values.blocks):
            fill(self.values.row(block, 0), INFINITY)

    cdef inline double value(self, Py_ssize_t point) noexcept nogil:
        return self.values.cell(point, 0)[0]

    cdef void copy_point(self, Py_ssize_t point, Points source, Py_ssize_t source_point) noexcept nogil:
        self.x.copy_point(point, source.x, source_point)
        self.rows.copy_point(point, source.rows, source_point)
        self.values.cell(point, 0)[0] = source.value(source_point)

    cdef void copy_lanes(self, Py_ssize_t block, Points source, const mask* chosen) noexcept nogil:
        """Take the chosen points of one block from the same places in `source`."""
        blend(self.x, source.x, block, chosen)
        blend(self.rows, source.rows, block, chosen)
        blend(self.values, source.values, block, chosen)

    cdef void swap(self, Points other) noexcept nogil:
        self.x.swap(other.x)
        self.rows.swap(other.rows)
        self.values.swap(other.values)

    cdef void pad(self, Py_ssize_t size) noexcept nogil:
        """Give the spare lanes after `size` points the value inf, so that nothing selects them."""
        cdef Py_ssize_t i
        for i in range(size, blocks_for(size) * BLOCK):
            self.values.cell(i, 0)[0] = INFINITY

    cdef set_values(self, const double[::1] values):
        cdef Py_ssize_t i
        for i in range(values.shape[0]):
            self.values.cell(i, 0)[0] = values[i] if math.isfinite(values[i]) else INFINITY


cdef inline void blend(Table target, Table source, Py_ssize_t block, const mask* chosen) noexcept nogil:
    cdef mask lanes[VECS]
    cdef vec* out = target.data + block * target.rows * VECS
    cdef const vec* new = source.data + block * target.rows * VECS
    cdef Py_ssize_t _row
    cdef int v
    check_index(block, min(target.blocks, source.blocks))
    for v in range(VECS):
        lanes[v] = chosen[v]
    for _row in range(target.rows):
        for v in range(VECS):
            out[v] = where(lanes[v], new[v], out[v])
        out, new = out + VECS, new + VECS


cdef class Population:
    """A search in the box [lower, upper], warm-started at x.

    Member i starts as x + radii[i] * (upper - lower) * a Gaussian; or anywhere in the box, where its
    radius is inf; or as x with only variable i mod n drawn from the box, where its radius is negative.
    With `outputs` above 0 each member's row is kept, so that it can be ranked again.
    """

    cdef readonly Py_ssize_t size  # members
    cdef readonly Py_ssize_t pending  # trials in the next generation
    cdef readonly Py_ssize_t generation
    cdef public Py_ssize_t stagnant  # generations in a row that gained at most `tolerance`
    cdef public double tolerance
    cdef Py_ssize_t variables, outputs
    cdef const double[::1] lower, upper, radii
    cdef double[::1] leader  # the best point so far
    cdef double[::1] leader_row
    cdef readonly double leader_value
    cdef Points trials, members
    cdef Table streams, summaries
    cdef uint64_t state

    def __init__(self, lower, upper, x, radii, uint64_t seed, Py_ssize_t outputs, /, **settings):
        self.lower, self.upper, self.radii, self.state = lower, upper, radii, seed
        self.size = self.pending = len(radii)
        self.variables, self.outputs = len(x), outputs
        require(len(lower) == len(upper) == self.variables > 0 and self.size >= 4, "box and population")
        self.leader, self.leader_row, self.leader_value = x.copy(), empty(outputs + 1), INFINITY
        self.leader_row[:] = math.NAN
        self.trials = Points(self.size, self.variables, outputs)
        self.members = Points(self.size, self.variables, outputs)
        self.streams = seeded_streams(self.size, &self.state)
        self.summaries = Table(self.size, 1)
        self.configure(**settings)

    # What a search defines. Generation 0 makes the members; until it ends there are none.

    cdef void begin(self, Py_ssize_t block) noexcept nogil:
        """Write one block of the first trials."""
        cdef vec radius[VECS]
        cdef vec normal[VECS]
        cdef vec redrawn[VECS]
        cdef vec low, high
        cdef vec* x
        cdef double own
        cdef Py_ssize_t j
        cdef bint near = False
        cdef int v
        for v in range(BLOCK):
            own = self.radii[min(block * BLOCK + v, self.size - 1)]
            (<double*>radius)[v] = max(own, 0.0)
            (<double*>redrawn)[v] = (block * BLOCK + v) % self.variables if own < 0 else -1
            near |= own < INFINITY
        fill(normal, 0)
        for j in range(self.variables):
            x, low, high = self.trials.x.row(block, j), splat(self.lower[j]), splat(self.upper[j])
            uniform_row(self.stream(block), x)
            if near:
                normal_row(self.stream(block), normal)
            for v in range(VECS):
                x[v] = where(
                    less(radius[v], splat(INFINITY)) & differ(redrawn[v], splat(j)),
                    self.leader[j] + radius[v] * (high - low) * normal[v],
                    low + (high - low) * x[v],
                )
                x[v] = clip(x[v], low, high)

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        """Write one block of trials, inside the box."""

    cdef void accept(self, Py_ssize_t block) noexcept nogil:
        """Select within one block, now that its trials have values."""

    cdef void adapt(self) noexcept nogil:
        """End a generation. By default the trials become the members."""
        self.members.swap(self.trials)

    cdef void prepare(self) noexcept nogil:
        """Get ready to propose: after each generation, and after the members are ranked again."""

    # The steps of a generation, shared by ask and tell here and by `evolve`.

    cdef inline Stream* stream(self, Py_ssize_t block) noexcept nogil:
        return <Stream*>self.streams.row(block, 0)

    cdef inline void fill_block(self, Py_ssize_t block) noexcept nogil:
        if self.generation == 0:
            self.begin(block)
        else:
            self.propose(block)

    cdef inline void close_block(self, Py_ssize_t block) noexcept nogil:
        if filled(self.pending, block) < BLOCK:
            self.trials.pad(self.pending)
        self.summaries.row(block, 0)[0] = splat(least_of(self.trials.values.row(block, 0), VECS))
        if self.generation > 0:
            self.accept(block)

    cdef void close_generation(self) noexcept nogil:
        cdef double before = self.leader_value, least = before
        cdef Py_ssize_t block, best = -1
        for block in range(blocks_for(self.pending)):
            if self.summaries.cell(block * BLOCK, 0)[0] < least:
                least, best = self.summaries.cell(block * BLOCK, 0)[0], block
        if best >= 0:
            self.lead(self.trials, best * BLOCK + position_of(self.trials.values.row(best, 0), least))
        self.stagnant = 0 if before - least > self.tolerance else self.stagnant + 1
        self.adapt()
        self.generation += 1
        self.prepare()

    cdef void lead(self, Points points, Py_ssize_t point) noexcept nogil:
        self.leader_value = points.value(point)
        points.x.get(point, &self.leader[0])
        points.rows.get(point, &self.leader_row[0])

    def ask(self):
        """The next trials, one a row."""
        cdef Py_ssize_t block
        for block in range(blocks_for(self.pending)):
            self.fill_block(block)
        return self.trials.x.read(self.pending)

    def tell(self, values, rows=None):
        """Take the trials' values and, if they are kept, their rows."""
        require(len(values) == self.pending, "values")
        self.trials.set_values(values)
        if self.outputs:
            self.trials.rows.write(rows)
        cdef Py_ssize_t block
        for block in range(blocks_for(self.pending)):
            self.close_block(block)
        self.close_generation()

    def revalue(self, values):
        """Give the members new values. The best of them becomes the leader."""
        require(len(values) == self.size and self.generation > 0, "values")
        self.members.set_values(values)
        self.choose_leader()

    cdef void rank_again(self, Merit merit) noexcept nogil:
        """The same as `revalue`, from the rows that are kept."""
        cdef Py_ssize_t block
        for block in range(blocks_for(self.size)):
            merit.score(self.members.rows.row(block, 0), self.members.values.row(block, 0))
        self.members.pad(self.size)
        self.choose_leader()

    cdef void choose_leader(self) noexcept nogil:
        cdef const vec* all_values = self.members.values.data
        cdef double least = least_of(all_values, blocks_for(self.size) * VECS)
        self.lead(self.members, position_of(all_values, least))
        self.stagnant = 0
        self.prepare()

    @property
    def best(self):
        """The leader, and its row if rows are kept."""
        return self.leader.base.copy(), self.leader_row.base[:self.outputs].copy()

    @property
    def member_points(self):
        return self.members.x.read(self.size)

    @property
    def member_rows(self):
        return self.members.rows.read(self.size)

    @property
    def member_values(self):
        return self.members.values.read(self.size)[:, 0]

    def draws(self, Py_ssize_t block):
        """The random numbers that a block will use next."""
        require(0 <= block < self.streams.blocks, "blocks")
        cdef Draws copy = Draws()
        copy.table = Table(BLOCK, 2)
        copy.stream()[0] = self.stream(block)[0]
        return copy
