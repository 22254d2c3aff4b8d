# The Augmented Lagrangian as the value that a search minimizes.

from hyal._kernels.updates cimport State


# Which floors an inequality gets: -inf and 0; 0 and 0; or both -mu / rho.
cpdef enum Form:
    CLASSICAL
    CLIPPED
    PHR


cdef enum:
    HELD = 8  # running sums that stay in registers; AVX2 has 16 in all


@cython.final
cdef class Merit:
    """weight f + sum over constraints c of multiplier max(c, a) + penalty / 2 max(c, b)^2.

    The floors a and b make it each of the built-in forms; for an equality both are -inf.
    A point with NaN or inf anywhere in its row is worth inf.
    """

    cdef double weight
    cdef double[::1] multipliers, penalties, linear_floors, square_floors
    cdef Py_ssize_t outputs

    def __init__(self, double weight, multipliers, penalties, linear_floors, square_floors):
        self.weight, self.multipliers, self.penalties = weight, multipliers, penalties
        self.linear_floors, self.square_floors = linear_floors, square_floors
        self.outputs = 1 + len(multipliers)
        require(len(penalties) == len(linear_floors) == len(square_floors) == self.outputs - 1, "terms")

    @staticmethod
    def of(Form form, given, const double[::1] scales):
        """The form at the multipliers and penalties of a `LoopState`, as a function of unscaled rows."""
        cdef State state
        state.count, state.equalities = len(given.equality), given.equality.sum()
        require(scales.shape[0] == state.count + 1, "scales")
        table = empty((2, state.count + 1))
        table[:, :state.count] = given.multipliers, given.penalties
        cdef double[:, ::1] rows = table
        state.multipliers, state.penalties = &rows[0, 0], &rows[1, 0]
        cdef Merit merit = Merit(1.0, *empty((4, state.count)))
        merit.follow(form, &state, &scales[0])
        return merit

    cdef void follow(self, Form form, const State* state, const double* scales) noexcept nogil:
        """Take the loop's multipliers and penalties. The scales go into the coefficients."""
        cdef Py_ssize_t i
        cdef double scale, floor
        self.weight = 1 / scales[0]
        for i in range(state.count):
            scale = scales[i + 1]
            self.multipliers[i] = state.multipliers[i] / scale
            self.penalties[i] = state.penalties[i] / (scale * scale)
            floor = -state.multipliers[i] / state.penalties[i] * scale if form == PHR else 0.0
            self.square_floors[i] = -INFINITY if i < state.equalities else floor
            self.linear_floors[i] = -INFINITY if form == CLASSICAL else self.square_floors[i]

    cdef void score(self, const vec* rows, vec* out) noexcept nogil:
        cdef int part
        for part in range(VECS // HELD):
            self.score_part(rows + part * HELD, out + part * HELD)

    cdef inline void score_part(self, const vec* rows, vec* out) noexcept nogil:
        cdef vec total[HELD]
        cdef vec c, multiplier, half_penalty, floor
        cdef Py_ssize_t i
        cdef int v
        for v in range(HELD):
            total[v] = self.weight * rows[v]
        for i in range(self.outputs - 1):
            rows += VECS
            multiplier, half_penalty = splat(self.multipliers[i]), splat(0.5 * self.penalties[i])
            floor = splat(self.square_floors[i])
            if self.linear_floors[i] != self.square_floors[i]:
                for v in range(HELD):  # c - c is NaN where the floors would hide NaN or -inf
                    c = vmax(rows[v], splat(self.linear_floors[i]))
                    total[v] = vfma(multiplier, c, total[v] + (rows[v] - rows[v]))
                    total[v] = vfma(half_penalty, square(vmax(rows[v], floor)), total[v])
            elif self.square_floors[i] == -INFINITY:
                for v in range(HELD):
                    total[v] = vfma(vfma(half_penalty, rows[v], multiplier), rows[v], total[v])
            else:
                for v in range(HELD):
                    c = vmax(rows[v], floor)
                    total[v] = vfma(vfma(half_penalty, c, multiplier), c, total[v] + (rows[v] - rows[v]))
        for v in range(HELD):
            out[v] = where(less(vabs(total[v]), splat(INFINITY)), total[v], splat(INFINITY))

    def __call__(self, const double[:, ::1] rows):
        """The values of rows [f, h, g]."""
        cdef Table table = Table(rows.shape[0], self.outputs), values = Table(rows.shape[0], 1)
        cdef Py_ssize_t block
        table.write(rows)
        for block in range(table.blocks):
            self.score(table.row(block, 0), values.row(block, 0))
        return values.read(rows.shape[0])[:, 0]
