# A whole inner run on a compiled problem, outside the GIL.

from cython.parallel cimport prange, threadid

# Threads meet once a generation, which costs a whole time slice when the cores are busy with other
# work. Results do not depend on the number of threads, so the clock may choose it: while threads lose
# to one thread, the whole process rests from them, for longer each time.
cdef double SHORTEST_SHARED = 8e-6  # seconds a generation; below this, meeting costs more than it saves
cdef double ALLOWED_LOSS = 2e-3
cdef double SHORTEST_REST = 0.02
cdef double LONGEST_REST = 2.0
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
    if referee is not None:
        nominate(population, referee, rows, block, <double*>winners.row(block, 0))
    population.close_block(block)


cdef void nominate(
    Population population, Referee referee, const vec* rows, Py_ssize_t block, double* winner
) noexcept nogil:
    """Write the standing of a block's best trial and, if it beats the referee's, its point and row."""
    cdef int best = referee.judge_block(rows, filled(population.pending, block), <Standing*>winner)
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


def evolve(
    Population population not None, Program program not None, Merit merit not None, Referee referee,
    Pace pace not None, Py_ssize_t generations, Py_ssize_t evaluations, Py_ssize_t patience,
):
    """Run whole generations until a limit or the referee's target, and return the evaluations spent.

    The points are those that ask and tell would give. A referee, if given, is offered all of them.
    """
    require(population.variables == program.inputs and program.outputs == merit.outputs, "parts")
    require(population.outputs in (0, program.outputs), "rows")
    cdef Table winners = None
    if referee is not None:
        require(referee.inputs == program.inputs and referee.outputs == program.outputs, "parts")
        winners = Table(population.size, blocks_for(2 + referee.inputs + referee.outputs))
    cdef int threads = min(pace.threads, blocks_for(population.size)) if HAS_OPENMP else 1
    program.reserve(threads)
    cdef Py_ssize_t spent = 0, trials, block, blocks
    cdef double began, now = omp_get_wtime()
    cdef bint shared
    with nogil:
        while generations > 0 and population.stagnant < patience:
            trials, began = population.pending, now
            if spent + trials > evaluations or (referee is not None and referee.on_target()):
                break
            blocks = blocks_for(trials)
            shared = threads > 1 and pace.shares(trials, now)
            if shared:
                for block in prange(blocks, num_threads=threads, schedule="static"):
                    step_block(population, program, merit, referee, winners, block, threadid())
            else:  # this path never enters OpenMP, which hangs in a forked child
                for block in range(blocks):
                    step_block(population, program, merit, referee, winners, block, 0)
            if referee is not None:
                for block in range(blocks):
                    elect(referee, <double*>winners.row(block, 0))
            population.close_generation()
            spent, generations = spent + trials, generations - 1
            if threads > 1:
                now = omp_get_wtime()
                pace.record(shared, trials, began, now)
    return spent
