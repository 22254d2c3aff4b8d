# Small dense linear algebra. No BLAS is called, so every sum has one order whatever the threads.
from libc.math cimport fabs, sqrt


# One block of memory that is handed out in order. A first pass with `base` 0 measures it.
cdef struct Arena:
    size_t base, used


cdef inline double* doubles(Arena* arena, Py_ssize_t count) noexcept nogil:
    arena.used += count * sizeof(double)
    return <double*>(arena.base + arena.used - count * sizeof(double))


cdef inline int* ints(Arena* arena, Py_ssize_t count) noexcept nogil:
    return <int*>doubles(arena, (count + 1) // 2)


cdef inline void fill(double* a, double value, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i] = value


cdef inline void copy(double* target, const double* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        target[i] = source[i]


cdef inline void add_multiple(double* total, double factor, const double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        total[i] += factor * a[i]


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    """In four running sums, which the processor adds side by side."""
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef Py_ssize_t i = 0
    while i + 4 <= count:
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
        i += 4
    while i < count:
        first += a[i] * b[i]
        i += 1
    return (first + third) + (second + fourth)


cdef inline double largest(const double* a, Py_ssize_t count) noexcept nogil:
    """The infinity norm, passing over NaN."""
    cdef double found = 0
    cdef Py_ssize_t i
    for i in range(count):
        if fabs(a[i]) > found:
            found = fabs(a[i])
    return found


cdef inline double length(const double* a, Py_ssize_t count) noexcept nogil:
    """The 2-norm, without overflow or underflow in the squares."""
    cdef double size, total = dot(a, a, count)
    cdef Py_ssize_t i
    if 1e-280 < total < 1e280:
        return sqrt(total)
    size, total = largest(a, count), 0
    if size == 0:
        return 0
    for i in range(count):
        total += (a[i] / size) * (a[i] / size)
    return size * sqrt(total)


cdef inline bint all_finite(const double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if a[i] - a[i] != 0:
            return False
    return True


cdef inline double violation(double value, bint equality) noexcept nogil:
    return fabs(value) if equality else max(value, 0.0)
