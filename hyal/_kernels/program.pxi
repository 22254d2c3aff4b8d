# The interpreter of traced programs. It dispatches once an instruction for a whole block of points.

from libc cimport math

from hyal._kernels.operations cimport Fused, Op


cdef inline vec square(vec a) noexcept nogil:
    return a * a


cdef inline vec truth(mask condition) noexcept nogil:
    return where(condition, splat(1), splat(0))


cdef inline vec sign(vec a) noexcept nogil:
    return where(differ(a, a), a, truth(less(splat(0), a)) - truth(less(a, splat(0))))


cdef double rare(int code, double a, double b) noexcept nogil:
    """The operations that have no vector form."""
    if code == Op.ASIN:
        return math.asin(a)
    if code == Op.ACOS:
        return math.acos(a)
    if code == Op.ATAN:
        return math.atan(a)
    if code == Op.SINH:
        return math.sinh(a)
    if code == Op.COSH:
        return math.cosh(a)
    if code == Op.ASINH:
        return math.asinh(a)
    if code == Op.ACOSH:
        return math.acosh(a)
    if code == Op.ATANH:
        return math.atanh(a)
    if code == Op.EXPM1:
        return math.expm1(a)
    if code == Op.LOG1P:
        return math.log1p(a)
    if code == Op.LOG2:
        return math.log2(a)
    if code == Op.LOG10:
        return math.log10(a)
    if code == Op.CBRT:
        return math.cbrt(a)
    if code == Op.ERF:
        return math.erf(a)
    if code == Op.ERFC:
        return math.erfc(a)
    if code == Op.ATAN2:
        return math.atan2(a, b)
    if code == Op.HYPOT:
        return math.hypot(a, b)
    if code == Op.FMOD:
        return math.fmod(a, b)
    if code == Op.COPYSIGN:
        return math.copysign(a, b)
    return math.NAN


cdef void interpret(const int* step, const double* constants, Py_ssize_t steps, vec** slots) noexcept nogil:
    cdef vec* out
    cdef const vec* a
    cdef const vec* b
    cdef const vec* c
    cdef vec k
    cdef vec cosines[VECS]
    cdef int code, v
    cdef Py_ssize_t i
    for i in range(steps):
        code, k = step[0], splat(constants[i])
        out, a, b, c = slots[step[1]], slots[step[2]], slots[step[3]], slots[step[4]]
        step += 5
        if code == Op.ADD:
            for v in range(VECS):
                out[v] = a[v] + b[v]
        elif code == Op.SUB:
            for v in range(VECS):
                out[v] = a[v] - b[v]
        elif code == Op.MUL:
            for v in range(VECS):
                out[v] = a[v] * b[v]
        elif code == Op.DIV:
            for v in range(VECS):
                out[v] = a[v] / b[v]
        elif code == Fused.SHIFT:
            for v in range(VECS):
                out[v] = a[v] + k
        elif code == Fused.SCALE:
            for v in range(VECS):
                out[v] = k * a[v]
        elif code == Fused.REFLECT:
            for v in range(VECS):
                out[v] = k - a[v]
        elif code == Fused.DIVIDE:
            for v in range(VECS):
                out[v] = a[v] / k
        elif code == Fused.SCALE_ADD:
            for v in range(VECS):
                out[v] = k * a[v] + b[v]
        elif code == Fused.SCALE_SUB:
            for v in range(VECS):
                out[v] = k * a[v] - b[v]
        elif code == Fused.MUL_ADD:
            for v in range(VECS):
                out[v] = a[v] * b[v] + c[v]
        elif code == Fused.SHIFT_SQUARE:
            for v in range(VECS):
                out[v] = square(a[v] + k)
        elif code == Fused.SHIFT_SQUARE_ADD:
            for v in range(VECS):
                out[v] = square(a[v] + k) + b[v]
        elif code == Fused.SHIFT_SQUARE_FROM:
            for v in range(VECS):
                out[v] = b[v] - square(a[v] + k)
        elif code == Fused.ADD_SHIFT:
            for v in range(VECS):
                out[v] = a[v] + b[v] + k
        elif code == Fused.SUB_SHIFT:
            for v in range(VECS):
                out[v] = a[v] - b[v] + k
        elif code == Fused.REFLECT_SUB:
            for v in range(VECS):
                out[v] = k - a[v] - b[v]
        elif code == Fused.COPY:
            for v in range(VECS):
                out[v] = a[v]
        elif code == Op.CONST:
            for v in range(VECS):
                out[v] = k
        elif code == Op.NEG:
            for v in range(VECS):
                out[v] = -a[v]
        elif code == Op.ABS:
            for v in range(VECS):
                out[v] = vabs(a[v])
        elif code == Op.SQUARE:
            for v in range(VECS):
                out[v] = square(a[v])
        elif code == Op.SQRT:
            for v in range(VECS):
                out[v] = vsqrt(a[v])
        elif code == Op.MIN:
            for v in range(VECS):
                out[v] = where(differ(a[v], a[v]), a[v], vmin(a[v], b[v]))
        elif code == Op.MAX:
            for v in range(VECS):
                out[v] = where(differ(a[v], a[v]), a[v], vmax(a[v], b[v]))
        elif code == Op.LT:
            for v in range(VECS):
                out[v] = truth(less(a[v], b[v]))
        elif code == Op.LE:
            for v in range(VECS):
                out[v] = truth(at_most(a[v], b[v]))
        elif code == Op.EQ:
            for v in range(VECS):
                out[v] = truth(equal(a[v], b[v]))
        elif code == Op.NE:
            for v in range(VECS):
                out[v] = truth(differ(a[v], b[v]))
        elif code == Op.WHERE:
            for v in range(VECS):
                out[v] = where(differ(a[v], splat(0)), b[v], c[v])
        elif code == Op.FLOOR:
            for v in range(VECS):
                out[v] = vfloor(a[v])
        elif code == Op.CEIL:
            for v in range(VECS):
                out[v] = -vfloor(-a[v])
        elif code == Op.RINT:
            for v in range(VECS):
                out[v] = vrint(a[v])
        elif code == Op.TRUNC:
            for v in range(VECS):
                out[v] = where(less(a[v], splat(0)), -vfloor(-a[v]), vfloor(a[v]))
        elif code == Op.SIGN:
            for v in range(VECS):
                out[v] = sign(a[v])
        elif code == Op.SIN:
            sine_row(out, a, False)
        elif code == Op.COS:
            sine_row(out, a, True)
        elif code == Op.TAN:
            sine_row(cosines, a, True)
            sine_row(out, a, False)
            for v in range(VECS):
                out[v] = out[v] / cosines[v]
        elif code == Op.EXP:
            for v in range(VECS):
                out[v] = vexp(a[v])
        elif code == Op.LOG:
            for v in range(VECS):
                out[v] = vlog(a[v])
        elif code == Op.TANH:
            for v in range(VECS):
                out[v] = vtanh(a[v])
        elif code == Op.POW:
            for v in range(VECS):
                out[v] = vpow(a[v], b[v])
        else:
            for v in range(BLOCK):
                (<double*>out)[v] = rare(code, (<const double*>a)[v], (<const double*>b)[v])


@cython.final
cdef class Program:
    """A lowered program (see `_evaluation/lowering.py`), and each thread's registers for it.

    Its slots are the inputs, then the outputs [f, h, g], then the registers.
    """

    cdef const int[:, ::1] steps
    cdef const double[::1] constants
    cdef readonly Py_ssize_t inputs, outputs
    cdef Py_ssize_t registers, threads
    cdef Table scratch, slots

    def __init__(self, code):
        self.steps, self.constants = code.steps, code.constants
        self.inputs, self.outputs, self.registers = code.inputs, code.outputs, code.registers
        require(self.inputs > 0 and self.steps.shape[1] == 5, "steps")
        require(self.steps.shape[0] == self.constants.shape[0] > 0, "constants")
        cdef Py_ssize_t i, j
        for i in range(self.steps.shape[0]):
            for j in range(1, 5):
                require(0 <= self.steps[i, j] < self.inputs + self.outputs + self.registers, "slots")
        self.reserve(1)

    def twin(self):
        """The same program with registers of its own, for a job that runs beside others."""
        cdef Program other = Program.__new__(Program)
        other.steps, other.constants = self.steps, self.constants
        other.inputs, other.outputs, other.registers = self.inputs, self.outputs, self.registers
        other.reserve(1)
        return other

    cdef reserve(self, Py_ssize_t threads):
        if threads <= self.threads:
            return
        cdef Py_ssize_t first = self.inputs + self.outputs, thread, j
        self.scratch = Table(threads * BLOCK, self.outputs + self.registers)
        self.slots = Table(threads * BLOCK, blocks_for(first + self.registers))
        self.threads = threads
        for thread in range(threads):
            for j in range(self.registers):
                (<vec**>self.slots.row(thread, 0))[first + j] = self.scratch.row(thread, self.outputs + j)

    cdef vec* run(self, int thread, vec* points, vec* outputs) noexcept nogil:
        """Evaluate one block. With `outputs` NULL, the rows go to the thread's scratch."""
        cdef vec** slots = <vec**>self.slots.row(thread, 0)
        cdef Py_ssize_t j
        if outputs == NULL:
            outputs = self.scratch.row(thread, 0)
        for j in range(self.inputs):
            slots[j] = points + j * VECS
        for j in range(self.outputs):
            slots[self.inputs + j] = outputs + j * VECS
        interpret(&self.steps[0, 0], &self.constants[0], self.steps.shape[0], slots)
        return outputs

    def evaluate(self, const double[:, ::1] points):
        """The rows [f, h, g] of points given one a row."""
        require(points.shape[1] == self.inputs, "points")
        rows = empty((points.shape[0], self.outputs))
        cdef double[:, ::1] out = rows
        cdef Table block = Table(BLOCK, self.inputs)
        cdef const double* outputs
        cdef Py_ssize_t number, count, i, j
        for number in range(blocks_for(points.shape[0])):
            count = filled(points.shape[0], number)
            for i in range(BLOCK):  # spare lanes repeat a real point, to stay on the fast paths
                block.put(i, &points[number * BLOCK + min(i, count - 1), 0])
            outputs = <const double*>self.run(0, block.data, NULL)
            for i in range(count):
                for j in range(self.outputs):
                    out[number * BLOCK + i, j] = outputs[j * BLOCK + i]
        return rows
