"""The work at every point of a black box: calling it, from its outputs to a row, and rows by point."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memcpy

from time import perf_counter

import numpy

cdef object empty = numpy.empty, ndarray = numpy.ndarray, DOUBLE = numpy.dtype(float)


cdef extern from "ndarray.h":
    ctypedef struct ArrayFields:
        char* data
        int ndim, flags
        Py_ssize_t* shape
        Py_ssize_t* strides
        PyObject* dtype
        PyObject* weak_references
    enum: ARRAY_C_CONTIGUOUS
    Py_ssize_t Py_REFCNT(PyObject* array)  # Cython's own takes a reference while it counts


cdef Py_ssize_t count_doubles(array) except -2:
    """The size of a contiguous array of doubles; or -1 for anything else."""
    cdef ArrayFields* fields = <ArrayFields*><PyObject*>array
    cdef Py_ssize_t axis, count = 1
    if type(array) is not ndarray or not fields.flags & ARRAY_C_CONTIGUOUS:
        return -1
    if fields.dtype != <PyObject*>DOUBLE and <object>fields.dtype != DOUBLE:  # unpickling makes an equal one
        return -1
    for axis in range(fields.ndim):
        count *= fields.shape[axis]
    return count


cdef double* doubles_of(array, Py_ssize_t count) except NULL:
    """The data of a contiguous array of `count` doubles. A memoryview takes as long as a cheap function."""
    if count_doubles(array) != count:
        raise ValueError("the row has the wrong size")
    return <double*>(<ArrayFields*><PyObject*>array).data


cpdef read_plain(output):
    """The bytes of a float, an array of doubles, or a flat list or tuple of floats; or else None."""
    cdef double value
    cdef Py_ssize_t i
    if isinstance(output, float):
        value = output
        return PyBytes_FromStringAndSize(<char*>&value, 8)
    if type(output) is ndarray:
        i = count_doubles(output)
        if i >= 0:
            return PyBytes_FromStringAndSize(<char*>doubles_of(output, i), 8 * i)
        return output.tobytes() if output.dtype is DOUBLE else None
    if type(output) is not list and type(output) is not tuple:
        return None
    cdef tuple numbers = tuple(output)
    packed = PyBytes_FromStringAndSize(NULL, 8 * len(numbers))
    for i in range(len(numbers)):
        if not isinstance(numbers[i], float):
            return None
        value = numbers[i]
        memcpy(PyBytes_AS_STRING(packed) + 8 * i, &value, 8)
    return packed


cdef class Arrangement:
    """`Layout.apply` for the outputs at one point, given as the bytes of each piece."""

    cdef const Py_ssize_t[::1] sizes, source
    cdef const double[::1] sign, offset
    cdef double[::1] outputs

    def __init__(self, sizes, source, sign, offset):
        if not len(source) == len(sign) == len(offset) or not 0 <= source.min() <= source.max() < sum(sizes):
            raise ValueError("the layout's parts have the wrong size")
        self.sizes, self.source = numpy.array(sizes, numpy.intp), source.astype(numpy.intp)
        self.sign, self.offset, self.outputs = sign, offset, empty(sum(sizes))

    cpdef row(self, list parts):
        """The row; or None, unless each piece has its usual size and all its values are finite."""
        cdef Py_ssize_t i, filled = 0, width = self.source.shape[0]
        cdef bytes part
        if len(parts) != self.sizes.shape[0]:
            return None
        for i in range(len(parts)):
            part = parts[i]
            if len(part) != 8 * self.sizes[i]:
                return None
            memcpy(&self.outputs[0] + filled, PyBytes_AS_STRING(part), len(part))
            filled += self.sizes[i]
        for i in range(filled):
            if not isfinite(self.outputs[i]):
                return None
        row = empty(width)
        cdef double* values = doubles_of(row, width)
        for i in range(width):
            values[i] = self.sign[i] * (self.outputs[self.source[i]] - self.offset[i])
        return row


cdef class Argument:
    """A point, and copies of it to call functions with.

    A new array costs more than a cheap function. So the last copy serves again, if the function has kept
    no reference to it and has changed nothing but its values.
    """

    cdef object x, last
    cdef Py_ssize_t size
    cdef double* point
    cdef int flags

    def __init__(self, Py_ssize_t size):
        self.size, self.x, self.last = size, empty(size), empty(size)
        self.point, self.flags = doubles_of(self.x, size), (<ArrayFields*><PyObject*>self.x).flags

    cdef copy(self):
        cdef ArrayFields* fields = <ArrayFields*><PyObject*>self.last
        if not (
            Py_REFCNT(<PyObject*>fields) == 1 and fields.weak_references == NULL
            and fields.flags == self.flags and fields.ndim == 1 and fields.strides[0] == 8
            and count_doubles(self.last) == self.size
        ):
            self.last = empty(self.size)
        memcpy(doubles_of(self.last, self.size), self.point, 8 * self.size)
        return self.last


cdef class Calls:
    """Calls the functions back to back, each with its own copy of x.

    `split` is given for a simulation, the one function that returns all the labels' outputs. `read(label,
    output)` makes an output into a part of the outcome; with `plain`, `read_plain` is tried before it.
    `failed(error, index, x)` gives the outcome of a call that raised, or None to let the exception out.
    """

    cdef tuple labels, functions
    cdef object split, read, failed
    cdef bint plain

    def __init__(self, tuple labels, tuple functions, split, read, failed, bint plain):
        if len(labels) != (len(functions) if split is None else 3 * len(functions)):
            raise ValueError("the labels do not match the functions")
        self.labels, self.functions, self.split = labels, functions, split
        self.read, self.failed, self.plain = read, failed, plain

    def outcome(self, x):
        """A list with a part for each label, or what `failed` gave."""
        return self.call(x, None)

    cdef call(self, x, Argument argument):
        cdef list parts = []
        cdef Py_ssize_t i, k
        for i in range(len(self.functions)):
            try:
                output = self.functions[i](x.copy() if argument is None else argument.copy())
            except Exception as error:
                outcome = self.failed(error, i, x)
                if outcome is None:
                    raise
                return outcome
            # Read at once: the next function may write into the buffer that this one returned.
            if self.split is None:
                parts.append(self.part(i, output))
                continue
            if type(output) is not tuple or len(<tuple>output) != 3:
                output = self.split(output)
            for k in range(3):
                group = output[k]
                parts.append(self.part(k, () if k and group is None else group))
        return parts

    cdef part(self, Py_ssize_t index, output):
        part = read_plain(output) if self.plain else None
        return self.read(self.labels[index], output) if part is None else part


cdef class PointLoop:
    """Evaluates the points of a batch one after another, in this process.

    `reader.arrangement` makes the usual rows, and `reader.row` all others. `count` is the points finished.
    """

    cdef Calls calls
    cdef Argument argument
    cdef object reader
    cdef readonly long long count

    def __init__(self, Calls calls not None, reader, Py_ssize_t variables):
        self.calls, self.reader, self.argument = calls, reader, Argument(variables)

    def fill(self, points, list rows, double deadline, watch):
        """Set `rows[i]` for each point that starts by `deadline`, and then call `watch` unless it is None."""
        if count_doubles(points) < 0:
            points = numpy.array(points, DOUBLE, order="C")
        cdef Py_ssize_t i, count = len(points), size = self.argument.size
        cdef double* data = doubles_of(points, count * size)
        cdef Arrangement arrangement = self.reader.arrangement
        if len(rows) < count:
            raise ValueError("there are fewer rows than points")
        for i in range(count):
            if deadline < INFINITY and <double>perf_counter() > deadline:
                break
            memcpy(self.argument.point, data + i * size, 8 * size)
            outcome = self.calls.call(self.argument.x, self.argument)
            row = arrangement.row(outcome) if arrangement is not None and type(outcome) is list else None
            if row is None:
                row = self.reader.row(outcome)
                arrangement = self.reader.arrangement
            rows[i] = row
            self.count += 1
            if watch is not None:
                watch()


cdef list keys_of(points):
    cdef bytes data = points.tobytes()
    cdef Py_ssize_t i, count = len(points)
    if count <= 1:
        return [data] * count
    cdef Py_ssize_t step = len(data) // count
    return [PyBytes_FromStringAndSize(PyBytes_AS_STRING(data) + i * step, step) for i in range(count)]


def missing(dict known, points, long long most):
    """The bytes and the index of the first `most` different points whose bytes are not in `known`."""
    cdef dict new = {}
    for i, key in enumerate(keys_of(points)):
        if len(new) >= most:
            break
        if key not in known:
            new[key] = i
    return new


def gather(dict known, points, Py_ssize_t width):
    """What `known` holds for each point's bytes, NaN where that is no array; and whether it holds all."""
    cdef Py_ssize_t i, count = len(points)
    cdef bint complete = True
    rows = empty((count, width))
    cdef double* values = doubles_of(rows, count * width)
    for key in keys_of(points):
        row = known.get(key)
        if type(row) is ndarray:
            memcpy(values, doubles_of(row, width), 8 * width)
        else:
            complete = complete and row is not None
            for i in range(width):
                values[i] = NAN
        values += width
    return rows, complete


def keep(dict known, dict new, list rows):
    """Move the first keys of `new` to `known`, each with its row. One whose row is None stays."""
    for key, row in zip(list(new), rows):
        if row is not None:
            known[key] = row
            del new[key]
