# What the interior-point method asks of a problem: values, and the entries of its derivatives.


cdef double* copied(Arrays arrays, values) except NULL:
    cdef const double[::1] given = np.ascontiguousarray(values, float)
    cdef double* made = arrays.floats(given.shape[0])
    if given.shape[0]:
        memcpy(made, &given[0], given.shape[0] * sizeof(double))
    return made


@cython.final
cdef class Pattern:
    """Where a problem's derivatives have entries. It never changes, so solves may share it.

    Args:
        starts, columns: the Jacobian of [f, h, g], by compressed rows.
        tree: of the Newton system. Its entries are the Hessian's, the constraints' and then the diagonal.
    """

    cdef readonly AssemblyTree tree
    cdef readonly Py_ssize_t n, m, jacobian_size, hessian_size
    cdef Arrays arrays
    cdef int32_t* starts
    cdef int32_t* columns

    def __init__(self, starts, columns, AssemblyTree tree not None):
        self.tree, self.arrays, self.m, self.jacobian_size = tree, Arrays(), len(starts) - 2, len(columns)
        self.starts, self.columns = self.arrays.copy(starts), self.arrays.copy(columns)
        self.n = tree.size - self.m
        self.hessian_size = tree.entries - tree.size - (self.jacobian_size - self.starts[1])


cdef class Functions:
    """Each method writes its result for the point x.

    The Jacobian is asked for where the values last were, always into the same memory. The Hessian is asked
    for where the Jacobian last was.
    """

    cdef Pattern pattern

    cdef int values(self, const double* x, double* row) except -1 nogil:
        return 0

    cdef int jacobian(self, const double* x, double* entries) except -1 nogil:
        return 0

    cdef int hessian(self, const double* x, const double* weights, double* entries) except -1 nogil:
        return 0


cdef object to_array(const double* values, Py_ssize_t size):
    cdef double[::1] made = np.empty(size)
    memcpy(&made[0], values, size * sizeof(double))
    return made.base


cdef int from_array(values, double* out, Py_ssize_t size) except -1:
    cdef const double[::1] given = np.ascontiguousarray(values, float)
    if given.shape[0] != size:
        raise ValueError(f"the model gave {given.shape[0]} numbers where {size} were expected")
    if size:
        memcpy(out, &given[0], size * sizeof(double))
    return 0


@cython.final
cdef class Callbacks(Functions):
    """The functions of a Python object that has the same three methods, on arrays."""

    cdef object source

    def __init__(self, source, Pattern pattern not None):
        self.source, self.pattern = source, pattern

    cdef int values(self, const double* x, double* row) except -1 nogil:
        with gil:
            return from_array(self.source.values(to_array(x, self.pattern.n)), row, 1 + self.pattern.m)

    cdef int jacobian(self, const double* x, double* entries) except -1 nogil:
        with gil:
            found = self.source.jacobian(to_array(x, self.pattern.n))
            return from_array(found, entries, self.pattern.jacobian_size)

    cdef int hessian(self, const double* x, const double* weights, double* entries) except -1 nogil:
        with gil:
            found = self.source.hessian(to_array(x, self.pattern.n), to_array(weights, 1 + self.pattern.m))
            return from_array(found, entries, self.pattern.hessian_size)
