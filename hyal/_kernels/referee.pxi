# The one definition of "better", and the best point under it.


cdef struct Standing:
    double excess  # 0 if feasible, else the largest violation in units of its tolerance; inf if unusable
    double score  # f + sum of price * violation, so that a violation within tolerance earns nothing


cdef inline bint better(Standing a, Standing b) noexcept nogil:
    return a.excess < b.excess or (a.excess == b.excess and a.score < b.score)


@cython.final
cdef class Referee:
    """Keeps the best of the points offered to it."""

    cdef Py_ssize_t inputs, outputs, equalities
    cdef const double[::1] tolerances, prices
    cdef double[::1] kept  # the best point, then its row
    cdef Standing best
    cdef Table block
    cdef public double target

    def __init__(self, Py_ssize_t inputs, Py_ssize_t equalities, tolerances, prices):
        self.inputs, self.outputs, self.equalities = inputs, 1 + len(tolerances), equalities
        self.kept = empty(inputs + self.outputs)
        self.block = Table(BLOCK, self.outputs)
        self.best = Standing(INFINITY, INFINITY)
        self.target = -INFINITY
        self.rule(tolerances, prices)

    cdef Referee blank(self):
        """A referee with the same rules and target, and no point yet."""
        cdef Referee other = Referee.__new__(Referee)
        other.inputs, other.outputs, other.equalities = self.inputs, self.outputs, self.equalities
        other.tolerances, other.prices, other.target = self.tolerances, self.prices, self.target
        other.kept, other.block = empty(self.inputs + self.outputs), Table(BLOCK, self.outputs)
        other.best = Standing(INFINITY, INFINITY)
        return other

    def rule(self, tolerances, prices):
        """Change the tolerances and prices, and judge the best point again."""
        require(len(tolerances) == len(prices) == self.outputs - 1, "tolerances")
        self.tolerances, self.prices = tolerances, prices
        if self.best.excess < INFINITY:
            self.best = self.judge_row(&self.kept[self.inputs])

    @property
    def point(self):
        """The best point and its row, or None while no point has been usable."""
        if self.best.excess == INFINITY:
            return None
        kept = self.kept.base.copy()
        return kept[:self.inputs], kept[self.inputs:]

    @property
    def standing(self):
        """(excess, score) of the best point. A lower pair is better."""
        return self.best.excess, self.best.score

    @property
    def value(self):
        """f at the best point, if there is one."""
        return self.kept[self.inputs]

    @property
    def reached(self):
        """Whether the best point is feasible and meets the target."""
        return self.on_target()

    def judge(self, const double[::1] row):
        """(excess, score) of one row."""
        require(row.shape[0] == self.outputs, "values")
        cdef Standing standing = self.judge_row(&row[0])
        return standing.excess, standing.score

    def best_of(self, const double[:, ::1] rows):
        """The position of the best of these rows."""
        require(rows.shape[0] > 0 and rows.shape[1] == self.outputs, "rows")
        cdef Standing standing
        return self.find_best(rows, &standing)

    def offer(self, const double[:, ::1] points, const double[:, ::1] rows):
        """Keep the best of these points if it is better. Returns whether it was."""
        require(points.shape[0] == rows.shape[0] and points.shape[1] == self.inputs, "points")
        require(rows.shape[1] == self.outputs, "rows")
        cdef Standing standing
        cdef Py_ssize_t i = self.find_best(rows, &standing), j
        if not better(standing, self.best):
            return False
        self.best = standing
        for j in range(self.inputs):
            self.kept[j] = points[i, j]
        for j in range(self.outputs):
            self.kept[self.inputs + j] = rows[i, j]
        return True

    cdef Py_ssize_t find_best(self, const double[:, ::1] rows, Standing* out) noexcept:
        cdef Py_ssize_t number, count, i, best = 0
        cdef Standing standing
        out[0] = Standing(INFINITY, INFINITY)
        for number in range(blocks_for(rows.shape[0])):
            count = filled(rows.shape[0], number)
            for i in range(count):
                self.block.put(i, &rows[number * BLOCK + i, 0])
            i = number * BLOCK + self.judge_block(self.block.data, count, &standing)
            if better(standing, out[0]):
                best, out[0] = i, standing
        return best

    cdef inline bint on_target(self) noexcept nogil:
        return self.best.excess == 0 and self.kept[self.inputs] <= self.target

    cdef Standing judge_row(self, const double* row):
        cdef Standing standing
        self.block.put(0, row)
        self.judge_block(self.block.data, 1, &standing)
        return standing

    cdef int judge_block(self, const vec* rows, Py_ssize_t count, Standing* out) noexcept nogil:
        """The lane of the best among the first `count` points, and through `out` its standing."""
        cdef vec excess[VECS]
        cdef vec score[VECS]
        cdef vec violation, tolerance, per_tolerance, price, zero = splat(0), worst = splat(INFINITY)
        cdef mask usable
        cdef Py_ssize_t i
        cdef int v
        for v in range(VECS):
            excess[v], score[v] = zero, rows[v]
        for i in range(self.outputs - 1):
            rows += VECS
            tolerance, price = splat(self.tolerances[i]), splat(self.prices[i])
            per_tolerance = splat(1 / max(self.tolerances[i], 1e-150))
            for v in range(VECS):
                violation = vabs(rows[v]) if i < self.equalities else vmax(rows[v], zero)
                excess[v] = where(
                    less(tolerance, violation), vmax(excess[v], violation * per_tolerance), excess[v]
                )
                score[v] = vfma(rows[v], zero, vmin(splat(DBL_MAX), price * violation) + score[v])
        for v in range(VECS):
            usable = less(vabs(score[v]), worst)
            excess[v] = where(usable, vmin(excess[v], splat(DBL_MAX)), worst)
            score[v] = where(usable, score[v], worst)
        for i in range(count, BLOCK):
            (<double*>excess)[i] = (<double*>score)[i] = INFINITY
        out.excess = least_of(excess, VECS)
        for v in range(VECS):
            score[v] = where(equal(excess[v], splat(out.excess)), score[v], worst)
        out.score = least_of(score, VECS)
        return position_of(score, out.score)
