"""The state of one Augmented Lagrangian run between its inner runs, and the tests that end it."""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy

from hyal._kernels.resolution cimport least_change
from hyal._kernels.updates cimport violation

from numpy import empty, zeros

cdef double LARGEST = 1e150  # of a multiplier or a penalty, so that its square is finite
# A run has stalled after this many outer iterations without progress, and one more for each variable up to
# the second number. Progress halves the violation or the population, or lowers the merit by the share below.
cdef Py_ssize_t STALL_ITERATIONS = 12, STALL_VARIABLES = 30
cdef double MERIT_PROGRESS = 1e-3
cdef Py_ssize_t MAX_POPULATIONS = 4  # a run that has been stranded this often is going nowhere
# A population is stranded this many of its own widths off a broken constraint: the first number while f
# still changes, and the second once it has not for the third's iterations. The violation must also have
# kept the share after them.
cdef double STRANDED_WIDTHS = 300, RESTING_WIDTHS = 3, STRANDED_SHARE = 0.7
cdef Py_ssize_t RESTING_ITERATIONS = 3
# Multipliers learned at a larger scaled violation would only push the next population past the constraint.
cdef double TRUSTED_VIOLATION = 1e-3
# An iterate diverges if f is this many spreads below the best feasible value, while a violation keeps
# this share of its size. No penalty could follow that.
cdef double PLUNGE = 10, LASTING_SHARE = 0.9
# An iterate has a known value if it is at most this many gaps above it: populations settle slowly.
cdef double KNOWN_GAPS = 100


cdef double select(double* values, Py_ssize_t size, Py_ssize_t k) noexcept nogil:
    """The k-th lowest, by Hoare's method. The lower ones end up before it."""
    cdef Py_ssize_t low = 0, high = size - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[k], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < k else low, j if k < i else high
    return values[k]


cdef int copy(double* target, const double[::1] source, Py_ssize_t size) except -1:
    if source.shape[0] != size:
        raise ValueError("an array given to the iterate has the wrong size")
    if size:
        memcpy(target, &source[0], 8 * size)
    return 0


cdef array_of(const double* source, Py_ssize_t size):
    array = empty(size)
    cdef double[::1] out = array
    if size:
        memcpy(&out[0], source, 8 * size)
    return array


cdef class Iterate:
    """The point, multipliers and penalties of a run (the paper's Algorithm 1).

    An outer iteration is `move`, then `update` or `conclude`. The updates see each of [f, h, g] divided
    by its entry of `scales`.

    Attributes:
        share: the largest extent of the population's better half, as a share of the region.
        diverging: a low objective has drawn the iterate out of the feasible set for good.
        needs_population: the next inner run cannot go on with the last one's population.
        best_score: that of the best feasible point of the whole search, or NaN.
        known_value, known_gap: f at the best known KKT point, or NaN; and the least difference that counts.
        at_known_value: the outer iterations in a row that have ended at that value.
    """

    def __init__(
        self, x, Py_ssize_t equalities, scales, tolerances, double first_penalty, config,
        double f_spread, double f_noise,
    ):
        cdef Py_ssize_t n = len(x), m = len(tolerances), i
        self.numbers = zeros(6 * n + 11 * (m + 1))
        cdef double[::1] numbers = self.numbers
        cdef double* at = &numbers[0]
        self.point, self.width, self.extent = at, at + n, at + 2 * n
        self.lowest, self.highest, at = at + 3 * n, at + 4 * n, at + 5 * n
        self.values, self.scales, self.tolerances = at, at + m + 1, at + 2 * m + 2
        at += 3 * m + 2
        self.state = State(0, m, equalities, at, at + m, at + 2 * m, at + 3 * m, at + 4 * m)
        self.scratch, self.variables = at + 5 * m, n  # the larger of n and 2 m numbers fit
        copy(self.point, x, n)
        copy(self.scales, scales, m + 1)
        copy(self.tolerances, tolerances, m)
        for i in range(m):
            self.state.penalties[i] = first_penalty
        for i in range(m + 1):
            self.values[i] = NAN
        self.scaling, self.converge_on_x = config.scaling, config.converge_on == "x"
        self.tol, self.patience, self.f_spread, self.f_noise = config.tol, config.patience, f_spread, f_noise
        self.share = self.least_violation = self.least_share = self.least_value = INFINITY
        self.best_score = self.known_value = NAN
        self.needs_population = True

    def begin_population(self, width, lowest, highest, bint lives_on):
        """A new population in a region of this width, which must move if x leaves [lowest, highest]."""
        copy(self.width, width, self.variables)
        copy(self.lowest, lowest, self.variables)
        copy(self.highest, highest, self.variables)
        self.populations += lives_on
        self.needs_population = not lives_on

    cdef bint move(self, const double* x, const double* row, Members* members) noexcept nogil:
        """Take an inner run's best point. If that is unusable, the iteration is over and this is false."""
        cdef State* state = &self.state
        cdef Py_ssize_t i
        for i in range(state.count + 1):
            if not isfinite(row[i]):
                self.calm, self.idle, state.iteration = 0, self.idle + 1, state.iteration + 1
                return False
        self.survey(members, row[0])
        self.calm = self.calm + 1 if self.at_rest(x, row) else 0
        self.unmoved = self.unmoved + 1 if row[0] == self.values[0] else 0
        for i in range(self.variables):
            self.point[i] = x[i]
        for i in range(state.count + 1):
            self.values[i] = row[i]
        for i in range(state.count):
            state.previous[i] = state.constraints[i] if state.iteration else row[1 + i] / self.scales[1 + i]
            state.constraints[i] = row[1 + i] / self.scales[1 + i]
        return True

    cdef void update(self, Update multiplier, Update penalty) noexcept nogil:
        multiplier.apply(&self.state, self.scratch)
        penalty.apply(&self.state, self.scratch + self.state.count)
        self.conclude(self.scratch, self.scratch + self.state.count)

    cdef void conclude(self, const double* multipliers, const double* penalties) noexcept nogil:
        """End the iteration with these multipliers and penalties."""
        cdef State* state = &self.state
        cdef Py_ssize_t i
        cdef double above = self.values[0] - self.known_value
        cdef bint known
        for i in range(state.count):
            state.multipliers[i] = min(multipliers[i], LARGEST)
            state.penalties[i] = min(penalties[i], LARGEST)
        state.iteration += 1
        for i in range(self.variables):
            if not self.lowest[i] <= self.point[i] <= self.highest[i]:
                self.needs_population, self.calm = True, 0
        if not self.needs_population and self.is_stranded():
            self.needs_population = True
            for i in range(state.count):
                if violation(state, state.constraints, i) > TRUSTED_VIOLATION:
                    state.multipliers[i] = 0
        self.diverging = self.is_diverging()
        for i in range(state.count):  # what the violations have gained
            above += 2 * fabs(state.multipliers[i]) * violation(state, state.constraints, i) * self.scales[0]
        known = -self.known_gap <= above <= KNOWN_GAPS * self.known_gap
        known = known and fabs(self.values[0] - self.known_value) <= KNOWN_GAPS * self.known_gap
        self.at_known_value = self.at_known_value + 1 if known else 0
        self.note_progress()

    cdef void write(self, double* out) noexcept nogil:
        """x, its row, the multipliers and the penalties, end to end and in the user's units."""
        cdef Py_ssize_t m = self.state.count, i
        memcpy(out, self.point, 8 * self.variables)
        out += self.variables
        memcpy(out, self.values, 8 * (m + 1))
        for i in range(1, m + 1):
            out[m + i] = self.state.multipliers[i - 1] * self.scales[0] / self.scales[i]
            out[2 * m + i] = self.state.penalties[i - 1] * self.scales[0] / (self.scales[i] * self.scales[i])

    cdef bint has_ended(self) noexcept nogil:
        if self.calm >= self.patience or self.populations > MAX_POPULATIONS:
            return True
        return self.idle >= STALL_ITERATIONS + min(self.variables, STALL_VARIABLES)

    cdef void survey(self, Members* members, double f) noexcept nogil:
        """Measure the better half of a population that lives on: its extent, and its constraints' spread."""
        cdef Py_ssize_t n = self.variables, m = self.state.count, count = 0, first = -1, i, j
        cdef double middle, close, step
        cdef double* spread = self.state.spread
        self.collapsed = members == NULL or not self.scaling
        for j in range(m):
            spread[j] = not self.collapsed
        if self.collapsed:
            return
        cdef Py_ssize_t half = members.size // 2
        memcpy(members.scratch, members.values, 8 * members.size)
        middle = select(members.scratch, members.size, half)
        if middle == INFINITY:
            return
        close = select(members.scratch, half + 1, min(max(5, members.size // 8), half))
        close -= select(members.scratch, half + 1, 0)
        for j in range(n):
            self.extent[j] = self.scratch[j] = 0
        for j in range(m):
            spread[j] = self.scratch[n + j] = 0
        for i in range(members.size):
            if members.values[i] > middle:
                continue
            first, count = i if first < 0 else first, count + 1
            for j in range(n):
                step = members.points[i * n + j] - members.points[first * n + j]
                self.extent[j], self.scratch[j] = max(self.extent[j], step), min(self.scratch[j], step)
            for j in range(m):
                step = members.rows[i * (m + 1) + j + 1] - members.rows[first * (m + 1) + j + 1]
                self.scratch[n + j] += step
                spread[j] += step * step
        for j in range(m):
            step = self.scratch[n + j] / count  # the mean
            spread[j] = sqrt(max(spread[j] / count - step * step, 0.0)) / self.scales[j + 1]
        cdef bint at_rounding = True  # noise can keep the values apart, but not the points
        self.share = 0
        for j in range(n):
            self.extent[j] -= self.scratch[j]
            self.share = max(self.share, self.extent[j] / self.width[j])
            at_rounding &= self.extent[j] <= 1e-13 * fabs(members.points[j]) + 1e-16 * min(self.width[j], 1.0)
        self.collapsed = close * self.scales[0] <= self.resolution(f) or (at_rounding and self.share < 1e-6)

    cdef double resolution(self, double f) noexcept nogil:
        """A change in f that counts as none: `tol`, which with scaling is relative."""
        if not self.scaling:
            return self.tol
        return max(least_change(f, self.f_spread, self.tol), self.f_noise)

    cdef bint at_rest(self, const double* x, const double* row) noexcept nogil:
        """Whether the new point is feasible and where the last was, and its population has collapsed."""
        cdef double total = 0
        cdef Py_ssize_t i
        if not self.collapsed:
            return False
        if self.converge_on_x:
            for i in range(self.variables):
                total += ((x[i] - self.point[i]) / (self.width[i] if self.scaling else 1.0)) ** 2
            if not sqrt(total) <= self.tol:
                return False
        elif not fabs(row[0] - self.values[0]) <= self.resolution(row[0]):
            return False
        total = 0
        for i in range(self.state.count):
            total += (violation(&self.state, row + 1, i) / self.tolerances[i]) ** 2
        return total <= 1

    cdef bint breaks(self, Py_ssize_t i) noexcept nogil:
        return violation(&self.state, self.values + 1, i) > self.tolerances[i]

    cdef bint is_stranded(self) noexcept nogil:
        """Whether the population has shrunk too far to reach a constraint that it still breaks."""
        cdef State* state = &self.state
        cdef double widths = RESTING_WIDTHS if self.unmoved >= RESTING_ITERATIONS else STRANDED_WIDTHS, amount
        cdef bint far
        cdef Py_ssize_t i
        for i in range(state.count if self.scaling and not self.calm else 0):
            amount = violation(state, state.constraints, i)
            far = amount > widths * state.spread[i] and amount > STRANDED_SHARE * fabs(state.previous[i])
            if self.breaks(i) and (far or self.collapsed):
                return True
        return False

    cdef bint is_diverging(self) noexcept nogil:
        cdef State* state = &self.state
        cdef Py_ssize_t i
        if state.iteration > 1 and (
            self.best_score - self.values[0] > PLUNGE * (self.f_spread + fabs(self.best_score))
        ):
            for i in range(state.count):
                if violation(state, state.constraints, i) > LASTING_SHARE * fabs(state.previous[i]):
                    if self.breaks(i):
                        return True
        return False

    cdef void note_progress(self) noexcept nogil:
        cdef State* state = &self.state
        cdef double total = 0, value = self.values[0] / self.scales[0]
        cdef Py_ssize_t i
        for i in range(state.count):
            total += violation(state, state.constraints, i)
            value += 2 * fabs(state.multipliers[i]) * violation(state, state.constraints, i)
        self.idle += 1
        if total < 0.5 * self.least_violation:
            self.least_violation, self.idle = total, 0
        if self.share < 0.5 * self.least_share:
            self.least_share, self.idle = self.share, 0
        if value < self.least_value - MERIT_PROGRESS * min(fabs(value), 1.0):
            self.least_value, self.idle = value, 0

    # The same steps for a loop that Python drives.

    def move_to(self, const double[::1] x, const double[::1] row, members):
        """`members` is the points, rows and values of a population that lives on, or else None."""
        if x.shape[0] != self.variables or row.shape[0] != self.state.count + 1:
            raise ValueError("the point given to the iterate has the wrong size")
        if members is None:
            return self.move(&x[0], &row[0], NULL)
        cdef const double[:, ::1] points = members[0], rows = members[1]
        cdef const double[::1] values = members[2].copy()
        cdef double[::1] scratch = empty(values.shape[0])
        if members[0].shape != (len(values), len(x)) or members[1].shape != (len(values), len(row)):
            raise ValueError("the members given to the iterate have the wrong size")
        cdef Members given = Members(values.shape[0], &points[0, 0], &rows[0, 0], &values[0], &scratch[0])
        return self.move(&x[0], &row[0], &given)

    def conclude_with(self, multipliers, penalties):
        copy(self.scratch, multipliers, self.state.count)
        copy(self.scratch + self.state.count, penalties, self.state.count)
        self.conclude(self.scratch, self.scratch + self.state.count)

    def snapshot(self):
        """What `write` gives."""
        array = empty(self.variables + 3 * self.state.count + 1)
        cdef double[::1] out = array
        self.write(&out[0])
        return array

    @property
    def x(self):
        return array_of(self.point, self.variables)

    @property
    def row(self):
        return array_of(self.values, self.state.count + 1)

    @property
    def arrays(self):
        """The scaled multipliers, penalties, constraints, previous constraints and spread, as five rows."""
        return array_of(self.state.multipliers, 5 * self.state.count).reshape(5, self.state.count)

    @property
    def iteration(self):
        return self.state.iteration

    @property
    def converged(self):
        """Whether it has been feasible and at rest for the configuration's patience."""
        return self.calm >= self.patience

    @property
    def ended(self):
        """Whether it has converged, or long stopped gaining in merit, violation and extent alike."""
        return self.has_ended()
