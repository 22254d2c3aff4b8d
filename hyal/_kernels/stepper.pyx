"""The SQP kernel, for Python code that supplies the values and derivatives."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free

from hyal._kernels.buffers cimport filled, read
from hyal._kernels.dense cimport Arena, all_finite
from hyal._kernels.sqp cimport (
    HESSIAN, JACOBIAN, NOTHING, SQP, VALUES, sqp_advance, sqp_begin, sqp_lay_out, sqp_resume
)

from numpy import empty


@cython.final
cdef class Stepper:
    """One SQP run from a usable x, in the caller's own units: it scales the problem itself.

        run = Stepper(x, row, jacobian, n_eq, lower, upper, units, tolerances, reach=0.1, shortest=1e-8)
        while run.wants:
            run.tell(values(run.trial) if run.wants == Wants.VALUES else derivatives(run.x))

    A row is [f, h, g], with NaN anywhere at an unusable point. The Jacobian is wanted only at the last trial
    point, which has then become x. With `newton`, the Hessian of f + multipliers @ [h, g] is wanted after it.
    No trial point leaves the bounds, and one that reaches a bound is exactly on it.

    Args:
        units: the length on which each variable acts. Steps are measured in them.
        tolerances: the violation allowed in each constraint.
        reach: about how long the first step is.
        shortest: the shortest step that the derivatives can guide. A shorter one ends the run.
        negligible: it also ends when two steps in a row promise f less than this.
        precision: the relative error of the Jacobian, within which constraints count as redundant.
        noise: the absolute error of each of [f, h, g]. The line search forgives that much.
    """

    cdef SQP sqp
    cdef void* memory

    def __cinit__(
        self, x, row, jacobian, Py_ssize_t n_eq, lower, upper, units, tolerances, *, double reach,
        double shortest, double negligible=0, double precision=0, noise=None, max_iterations=None,
        bint newton=False
    ):
        cdef Py_ssize_t n = len(x), m = len(row) - 1
        cdef Arena arena = Arena(0, 0)
        cdef SQP* s = &self.sqp
        if not (n > 0 and 0 <= n_eq <= m):
            raise ValueError("there must be a variable, and a value for f and for each equality")
        sqp_lay_out(s, &arena, n, m, n_eq)
        self.memory = PyMem_Calloc(arena.used, 1)
        if self.memory == NULL:
            raise MemoryError
        arena = Arena(<size_t>self.memory, 0)
        sqp_lay_out(s, &arena, n, m, n_eq)
        read(s.at.x, x, n)
        read(s.at.row, row, 1 + m)
        read(s.at.jacobian, jacobian, (1 + m) * n)
        read(s.at.lower, lower, n)
        read(s.at.upper, upper, n)
        read(s.at.units, units, n)
        read(s.at.tolerances, tolerances, m)
        if noise is not None:
            read(s.at.noise, noise, 1 + m)
        if not all_finite(s.at.row, 1 + m):
            raise ValueError("the starting point is not usable")
        s.shortest, s.negligible, s.qp.precision, s.newton = shortest, negligible, precision, newton
        s.max_iterations = 100 + 10 * n if max_iterations is None else max_iterations
        with nogil:
            sqp_begin(s, reach)

    def __dealloc__(self):
        PyMem_Free(self.memory)

    def tell(self, answer):
        """Give it what it `wants`."""
        cdef SQP* s = &self.sqp
        if s.wants == VALUES:
            read(s.trial_row, answer, 1 + s.at.m)
        elif s.wants == JACOBIAN:
            read(s.at.jacobian, answer, (1 + s.at.m) * s.at.n)
        elif s.wants == HESSIAN:
            read(s.hessian, answer, s.at.n * s.at.n)
        else:
            raise ValueError("the run has ended")
        with nogil:
            sqp_advance(s)

    def resume(self, jacobian=None, *, double shortest, double negligible=0):
        """Go on after an ending, with the curvature learnt so far and perhaps a better Jacobian at x."""
        cdef SQP* s = &self.sqp
        if s.wants != NOTHING:
            raise ValueError("the run has not ended")
        if jacobian is not None:
            read(s.at.jacobian, jacobian, (1 + s.at.m) * s.at.n)
        s.shortest, s.negligible = shortest, negligible
        with nogil:
            sqp_resume(s)

    @property
    def wants(self):
        """A value of `Wants`; 0 once it has ended."""
        return <int>self.sqp.wants

    @property
    def ending(self):
        """A value of `Ending`, once it has ended."""
        return <int>self.sqp.ending

    @property
    def trial(self):
        return filled(empty(self.sqp.at.n), self.sqp.trial)

    @property
    def x(self):
        """The last point accepted."""
        return filled(empty(self.sqp.at.n), self.sqp.at.x)

    @property
    def row(self):
        return filled(empty(1 + self.sqp.at.m), self.sqp.at.row)

    @property
    def multipliers(self):
        """The estimates from the last accepted step."""
        return filled(empty(self.sqp.at.m), self.sqp.multipliers)

    @property
    def gain(self):
        """The planned step's fall in f by the linear model, with the violations priced in."""
        return self.sqp.gain / self.sqp.weight

    @property
    def iterations(self):
        return self.sqp.iterations

    @property
    def work(self):
        """An estimate of its nanoseconds so far, made by counting."""
        return 0.5 * self.sqp.qp.work
