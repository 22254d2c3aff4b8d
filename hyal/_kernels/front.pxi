# Dense steps on a front: a square matrix by columns, whose first k pivots have been taken.
# Those columns hold L below the diagonal, and those rows hold D L' to the right of it.
# The rest of the lower triangle is as it was assembled: a column is brought up to date when it is needed.


cdef inline void current_column(
    const double* front, Py_ssize_t size, Py_ssize_t k, Py_ssize_t column, double* out
) noexcept nogil:
    """A column of the Schur complement, from its diagonal down."""
    cdef const double* own = front + column * size
    cdef const double* left
    cdef Py_ssize_t i, p = 0, length = size - column
    cdef double a, b, c, d
    for i in range(length):
        out[i] = own[column + i]
    while p + 4 <= k:
        left, a, b, c, d = front + p * size + column, own[p], own[p + 1], own[p + 2], own[p + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            for i in range(length):
                out[i] -= a * left[i] + b * left[size + i] + (c * left[2 * size + i] + d * left[3 * size + i])
        p += 4
    while p < k:
        left, a = front + p * size + column, own[p]
        if a != 0:
            for i in range(length):
                out[i] -= a * left[i]
        p += 1


cdef inline void swap(double* a, double* b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline void exchange(
    double* front, int32_t* rows, Py_ssize_t size, Py_ssize_t k, Py_ssize_t a, Py_ssize_t b
) noexcept nogil:
    """Exchange two rows and the same two columns, with k <= a <= b."""
    cdef Py_ssize_t i
    if a == b:
        return
    rows[a], rows[b] = rows[b], rows[a]
    for i in range(k):
        swap(front + a * size + i, front + b * size + i)
    for i in range(a):
        swap(front + i * size + a, front + i * size + b)
    swap(front + a * size + a, front + b * size + b)
    for i in range(a + 1, b):
        swap(front + a * size + i, front + i * size + b)
    for i in range(b + 1, size):
        swap(front + a * size + i, front + b * size + i)


cdef inline bint is_stable(double pivot, double beside, double threshold) noexcept nogil:
    return fabs(pivot) >= threshold * beside and DBL_MIN < fabs(pivot) < INFINITY
