"""The work at every point of a black box: from its outputs to a row, and rows by point."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport NAN, isfinite
from libc.string cimport memcpy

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


def read_plain(output):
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
    cdef double[::1] outputs

    def __init__(self, sizes, source, sign, offset):
        if not len(source) == len(sign) == len(offset) or not 0 <= source.min() <= source.max() < sum(sizes):
            raise ValueError("the layout's parts have the wrong size")
        self.sizes, self.source = numpy.array(sizes, numpy.intp), source.astype(numpy.intp)
        self.sign, self.offset, self.outputs = sign, offset, empty(sum(sizes))

    def row(self, list parts):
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
