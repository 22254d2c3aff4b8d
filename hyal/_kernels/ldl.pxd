from libc.stdint cimport int32_t, int64_t

cimport cython


@cython.final
cdef class Arrays:
    cdef list kept

    cdef double* floats(self, Py_ssize_t size) except NULL
    cdef int32_t* integers(self, Py_ssize_t size) except NULL
    cdef int32_t* copy(self, object integers) except NULL


cdef struct Node:
    int32_t first, width  # its own columns
    int32_t border_size  # the rows below them that have entries
    int64_t border
    int32_t parent, child, sibling  # the child is its last, and the sibling is the one before it; -1 for none


@cython.final
cdef class AssemblyTree:
    cdef readonly Py_ssize_t size, entries, fill
    cdef Arrays arrays
    cdef Py_ssize_t n_nodes
    cdef Node* nodes
    cdef int32_t* order  # the index that is eliminated at each place
    cdef int32_t* borders
    # The lower triangle by columns, in places, and where each entry stands among the caller's values.
    cdef int32_t* starts
    cdef int32_t* rows
    cdef int32_t* sources


cdef struct Pool:
    char* memory
    size_t capacity

cdef struct Column:
    int32_t place, length
    int64_t values, rows  # where they begin in their pools

cdef struct Remainder:
    int32_t size, delayed
    int64_t rows
    int64_t column  # of L, if the remainder is that column's update alone; otherwise -1, and it is stacked

cdef struct Pivot:  # one row of the inverse of D
    double own, other
    int32_t partner


@cython.final
cdef class LDL:
    cdef readonly AssemblyTree tree
    cdef readonly Py_ssize_t negative, stored
    cdef readonly bint out_of_memory
    cdef readonly double work
    cdef public double threshold
    cdef Arrays arrays
    cdef Pool front, stack, factor_values, factor_rows
    cdef Py_ssize_t eliminated, listed, stacked
    cdef Column* columns
    cdef Remainder* remainders
    cdef Pivot* pivots
    cdef int32_t* position  # of each place in the present front
    cdef int32_t* delays  # the rows that each node's children have left to it
    cdef double* matrix
    cdef double* first
    cdef double* second
    cdef double* right
    cdef double* solution

    cdef bint factor(self, const double* values) noexcept nogil
    cdef double solve(self, double* vector) noexcept nogil
    cdef bint reserve(self, Pool* pool, size_t size) noexcept nogil
    cdef bint may_delay(self, Node* node, Py_ssize_t count) noexcept nogil
    cdef bint eliminate_leaf(self, Py_ssize_t index) noexcept nogil
    cdef bint eliminate_front(self, Py_ssize_t index) noexcept nogil
    cdef void assemble(self, Node* node, double* front, Py_ssize_t size) noexcept nogil
    cdef Py_ssize_t pivot(
        self, double* front, int32_t* rows, Py_ssize_t size, Py_ssize_t summed, Py_ssize_t k, double threshold
    ) noexcept nogil
    cdef void substitute(self, double* vector) noexcept nogil
