# A whole inner run on a compiled problem, outside the GIL.

from cython.parallel cimport prange, threadid

from hyal._kernels.job cimport Job, clock_seconds

# Threads meet once a generation, which costs a whole time slice when the cores are busy with other
# work. Results do not depend on the number of threads, so the clock may choose it: while threads lose
# to one thread, the whole process rests from them, for longer each time.
cdef double SHORTEST_SHARED = 8e-6  # seconds a generation; below this, meeting costs more than it saves
cdef double ALLOWED_LOSS = 2e-3
cdef double SHORTEST_REST = 0.02
cdef double LONGEST_REST = 2.0
# Where only the leader is judged, it meets the target at most this many generations late.
cdef Py_ssize_t LEADER_INTERVAL = 16
cdef int64_t MOST_EVALUATIONS = <int64_t>1 << 56  # so that no count overflows
cdef double rest = SHORTEST_REST
cdef double rest_until = 0


@cython.final
cdef class Pace:
    """Chooses between one thread and `threads` for each generation. Unless `adaptive`, always the latter."""

    cdef public int threads
    cdef bint adaptive
    cdef Py_ssize_t since_timed  # generations since one ran on a single thread
    cdef double alone  # seconds a trial on a single thread
    cdef double saved  # seconds that threads have lately saved

    def __init__(self, int threads, bint adaptive=True):
        self.threads, self.adaptive = threads, adaptive

    cdef inline bint shares(self, Py_ssize_t trials, double now) noexcept nogil:
        if not self.adaptive:
            return True
        return self.alone * trials > SHORTEST_SHARED and now >= rest_until and self.since_timed < 512

    cdef void record(self, bint shared, Py_ssize_t trials, double began, double now) noexcept nogil:
        global rest, rest_until
        if not shared:
            # A generation can be slowed by chance but never sped up, so the estimate rises slowly.
            self.alone = min((now - began) / trials, 1.1 * self.alone if self.alone else INFINITY)
            self.since_timed = 0
            return
        self.since_timed += 1
        self.saved += self.alone * trials - (now - began)
        if self.saved > 5 * ALLOWED_LOSS:
            self.saved, rest = 5 * ALLOWED_LOSS, SHORTEST_REST
        elif self.saved < -ALLOWED_LOSS:
            rest_until = now + min(max(rest, -10 * self.saved), LONGEST_REST)
            self.saved, rest = 0, 4 * min(rest, LONGEST_REST)


cdef inline void step_block(
    Population population, Program program, Merit merit, Referee referee, Table winners,
    Py_ssize_t block, int thread,
) noexcept nogil:
    cdef vec* rows = population.trials.rows.row(block, 0) if population.outputs else NULL
    population.fill_block(block)
    rows = program.run(thread, population.trials.x.row(block, 0), rows)
    merit.score(rows, population.trials.values.row(block, 0))
    if population.outputs:
        nominate(population, referee, rows, block, population.pending, <double*>winners.row(block, 0))
    population.close_block(block)


cdef void nominate(
    Population population, Referee referee, const vec* rows, Py_ssize_t block, Py_ssize_t trials,
    double* winner,
) noexcept nogil:
    """Write the standing of a block's best trial and, if it beats the referee's, its point and row."""
    cdef int best = referee.judge_block(rows, filled(trials, block), <Standing*>winner)
    cdef Py_ssize_t j
    if better((<Standing*>winner)[0], referee.best):
        population.trials.x.get(block * BLOCK + best, winner + 2)
        for j in range(referee.outputs):
            winner[2 + referee.inputs + j] = (<const double*>rows)[j * BLOCK + best]


cdef void elect(Referee referee, const double* winner) noexcept nogil:
    cdef Py_ssize_t j
    if better((<const Standing*>winner)[0], referee.best):
        referee.best = (<const Standing*>winner)[0]
        for j in range(referee.inputs + referee.outputs):
            referee.kept[j] = winner[2 + j]


cdef class InnerRun(Job):
    """Generations of a search until `generations` are done, or `patience` in a row have not gained.

    The points are those that ask and tell would give. They are offered to a referee of its own, with the
    rules of the one given, and it stops at that referee's target. Where the population keeps no rows, only
    its leader is offered, which saves time at every point. `cost` is the work of one point.
    """

    cdef Population population
    cdef Program program
    cdef Merit merit
    cdef Referee referee
    cdef Pace pace
    cdef Table winners, leader
    cdef Py_ssize_t generations, patience, last
    cdef double cost

    def __init__(
        self, Population population not None, Program program not None, Merit merit not None,
        Referee referee not None, Pace pace not None, Py_ssize_t generations, Py_ssize_t patience,
        double cost,
    ):
        require(population.variables == program.inputs == referee.inputs, "parts")
        require(program.outputs == merit.outputs == referee.outputs, "parts")
        require(population.outputs in (0, program.outputs), "rows")
        self.population, self.program, self.merit, self.pace = population, program, merit, pace
        self.referee, self.patience, self.cost = referee.blank(), patience, cost
        self.generations = min(generations, MOST_EVALUATIONS // population.size)
        self.last = population.generation + self.generations
        self.allowance = self.generations * population.size
        self.winners = Table(population.size, blocks_for(2 + program.inputs + program.outputs))
        self.leader = Table(BLOCK, program.inputs)
        pace.threads = min(pace.threads, blocks_for(population.size)) if HAS_OPENMP else 1
        program.reserve(pace.threads)

    def candidates(self):
        if self.population.generation and not self.population.outputs:
            self.leader_row()
        if (point := self.referee.point) is None:
            return empty((0, self.program.inputs)), empty((0, self.program.outputs))
        return point[0][None], point[1][None]

    cdef void advance(self, double until) noexcept nogil:
        cdef int threads = min(self.threads, self.pace.threads)
        cdef Py_ssize_t trials
        cdef double began, now = clock_seconds()
        cdef bint shared
        while not self.finished:
            trials, began = self.population.pending, now
            if self.population.generation >= self.last or self.population.stagnant >= self.patience:
                self.end_inner_run()
                continue
            if self.evaluations + trials > self.allowance:
                self.judge_first(self.allowance - self.evaluations)
                self.evaluations, self.finished = self.allowance, True
                break
            shared = threads > 1 and self.pace.shares(trials, now)
            self.step(threads if shared else 1)
            self.evaluations += trials
            self.finished, now = self.referee.on_target(), clock_seconds()
            if threads > 1:
                self.pace.record(shared, trials, began, now)
            if now > until:
                break
        self.work = self.evaluations * self.cost

    cdef void end_inner_run(self) noexcept nogil:
        self.leader_row()
        self.finished = True

    cdef void step(self, int threads) noexcept nogil:
        cdef Py_ssize_t block, blocks = blocks_for(self.population.pending)
        if threads > 1:
            for block in prange(blocks, num_threads=threads, schedule="static"):
                step_block(
                    self.population, self.program, self.merit, self.referee, self.winners, block, threadid()
                )
        else:  # this path never enters OpenMP, which hangs in a forked child
            for block in range(blocks):
                step_block(self.population, self.program, self.merit, self.referee, self.winners, block, 0)
        for block in range(blocks if self.population.outputs else 0):
            elect(self.referee, <double*>self.winners.row(block, 0))
        self.population.close_generation()
        if not self.population.outputs and self.population.generation % LEADER_INTERVAL == 0:
            self.leader_row()

    cdef void judge_first(self, Py_ssize_t trials) noexcept nogil:
        """Evaluate only the first trials of a generation, which ends the search."""
        cdef Py_ssize_t block
        cdef const vec* rows
        for block in range(blocks_for(trials)):
            self.population.fill_block(block)
            rows = self.program.run(0, self.population.trials.x.row(block, 0), NULL)
            nominate(self.population, self.referee, rows, block, trials, <double*>self.winners.data)
            elect(self.referee, <double*>self.winners.data)

    cdef const double* leader_row(self) noexcept nogil:
        """The row of the population's leader. If rows are not kept, it is computed again and offered."""
        cdef double* row = &self.population.leader_row[0]
        cdef const vec* rows
        cdef Py_ssize_t j
        if not self.population.outputs:
            for j in range(self.program.inputs):
                fill(self.leader.row(0, j), self.population.leader[j])
            rows = self.program.run(0, self.leader.data, NULL)
            row = <double*>self.winners.data + 2 + self.program.inputs
            self.leader.get(0, row - self.program.inputs)
            for j in range(self.program.outputs):
                row[j] = (<const double*>rows)[j * BLOCK]
            self.referee.judge_block(rows, 1, <Standing*>self.winners.data)
            elect(self.referee, <double*>self.winners.data)
        return row
