# Copies between NumPy's arrays and C's, at a fraction of a memoryview's cost.
from cpython.buffer cimport (
    PyBUF_FORMAT, PyBUF_STRIDES, PyBuffer_IsContiguous, PyBuffer_Release, PyObject_GetBuffer
)
from libc.string cimport memcpy, strcmp


cdef inline int read(double* target, source, Py_ssize_t count) except -1:
    """Copy an array that must have `count` numbers."""
    cdef Py_buffer view
    PyObject_GetBuffer(source, &view, PyBUF_STRIDES | PyBUF_FORMAT)
    cdef bint plain = strcmp(view.format, "d") == 0 and PyBuffer_IsContiguous(&view, b"C")
    cdef Py_ssize_t found = view.len // view.itemsize
    if plain and found == count and count:
        memcpy(target, view.buf, view.len)
    PyBuffer_Release(&view)
    if found != count:
        raise ValueError(f"expected {count} numbers, not {found}")
    return 0 if plain else read(target, source.astype(float, order="C"), count)


cdef inline object filled(array, const double* source):
    """A new, contiguous array of doubles, after copying into it."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    if view.len:
        memcpy(view.buf, source, view.len)
    PyBuffer_Release(&view)
    return array
