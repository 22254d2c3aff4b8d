"""The work at every point of a black box: calling it, from its outputs to a row, and rows by point."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memcpy

from time import perf_counter

import numpy

cdef object empty = numpy.empty, ndarray = numpy.ndarray, DOUBLE = numpy.dtype(float)


cdef double* doubles_of(array, Py_ssize_t count) except? NULL:
    """The data of a contiguous array of `count` doubles. A typed memoryview takes several times as long."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef double* data = <double*>view.buf
    cdef bint fits = view.len == 8 * count
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError("the row has the wrong size")
    return data


cpdef read_plain(output):
    """The bytes of a float, an array of doubles, or a flat list or tuple of floats; or else None."""
    cdef double value
    cdef Py_ssize_t i
    if isinstance(output, float):
        value = output
        return PyBytes_FromStringAndSize(<char*>&value, 8)
    if type(output) is ndarray:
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
    cdef double[::1] outputs, values
    cdef object copy_values  # an array's own `copy` is the quickest way to a new one

    def __init__(self, sizes, source, sign, offset):
        if not len(source) == len(sign) == len(offset) or not 0 <= source.min() <= source.max() < sum(sizes):
            raise ValueError("the layout's parts have the wrong size")
        self.sizes, self.source = numpy.array(sizes, numpy.intp), source.astype(numpy.intp)
        self.sign, self.offset, self.outputs = sign, offset, empty(sum(sizes))
        self.values = values = empty(len(source))
        self.copy_values = values.copy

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
        for i in range(width):
            self.values[i] = self.sign[i] * (self.outputs[self.source[i]] - self.offset[i])
        return self.copy_values()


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
        if len(functions) != (len(labels) if split is None else 1) or (split is not None and len(labels) != 3):
            raise ValueError("the labels do not match the functions")
        self.labels, self.functions, self.split = labels, functions, split
        self.read, self.failed, self.plain = read, failed, plain

    def outcome(self, x):
        """A list with a part for each label, or what `failed` gave."""
        return self.call(x, x.copy)

    cdef call(self, x, copy):
        cdef list parts = []
        cdef Py_ssize_t i, k
        for i in range(len(self.functions)):
            try:
                output = self.functions[i](copy())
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
    cdef object reader, x, copy_x
    cdef double[::1] point
    cdef readonly long long count

    def __init__(self, Calls calls not None, reader, Py_ssize_t variables):
        self.calls, self.reader = calls, reader
        self.point = self.x = empty(variables)
        self.copy_x = self.x.copy

    def fill(self, points, list rows, double deadline, watch):
        """Set `rows[i]` for each point that starts by `deadline`, and then call `watch` unless it is None."""
        cdef bytes data = (points if points.dtype is DOUBLE else points.astype(DOUBLE)).tobytes()
        cdef Py_ssize_t i, count = len(points), step = 8 * self.point.shape[0]
        cdef Arrangement arrangement = self.reader.arrangement
        if len(data) != count * step or len(rows) < count:
            raise ValueError("the points or the rows have the wrong size")
        for i in range(count):
            if deadline < INFINITY and <double>perf_counter() > deadline:
                break
            memcpy(&self.point[0], PyBytes_AS_STRING(data) + i * step, step)
            outcome = self.calls.call(self.x, self.copy_x)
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
