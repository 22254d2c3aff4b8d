cimport cython
from libc.stdint cimport int32_t, uint64_t

from hyal._kernels.dense cimport Arena


# A node's value, and its partials by its operands a and b. Those of WHERE are its two branches.
cdef struct Jet:
    double value, a, b, aa, ab, bb


# What every sweep reads and none writes, so that threads can share it.
cdef struct Graph:
    Py_ssize_t n_inputs, n_outputs, size
    const int32_t* ops
    const int32_t* operands  # three for each node
    const double* constants
    const int32_t* outputs
    int32_t* links  # at the edges 2 * node and 2 * node + 1: the operands a and b, or -1
    int32_t* first_edge  # with `next_edge`, lists of the edges by which a node feeds some curvature
    int32_t* next_edge
    int32_t* computed  # the nodes that are neither inputs nor constants
    int32_t* curved  # those whose partials vary
    const int32_t* row_nodes  # the nodes that each output depends on, falling; NULL if they are too many
    const int32_t* row_starts
    Py_ssize_t n_computed, n_curved, n_costly  # the last counts calls to the math library


# Sums that wait under keys, and come out lowest key first. Two levels of bits mark the keys.
cdef struct Queue:
    double* sums
    uint64_t* words
    uint64_t* summary
    Py_ssize_t size  # of the summary
    Py_ssize_t cursor  # no word of the summary before this one has a bit set


# One thread's room for sweeps over a graph.
cdef struct Sweeps:
    const Graph* graph
    double* values  # the caller writes the inputs, which come first
    Jet* jets
    Queue adjoints  # keyed from the last node down
    Queue tangents
    int32_t* popped
    const int32_t* visited  # by the last reverse sweep, in falling order, so the inputs come last
    double* pulled  # their adjoints
    double* weighted  # each node's adjoint for `weights @ outputs`
    double work  # estimated nanoseconds


cdef void lay_out_sweeps(Sweeps* s, Arena* arena, const Graph* graph) noexcept nogil
cdef void prepare_sweeps(Sweeps* s) noexcept nogil
cdef void sweep_values(Sweeps* s) noexcept nogil
cdef void sweep_partials(Sweeps* s) noexcept nogil
cdef void weigh_outputs(Sweeps* s, const double* weights) noexcept nogil
cdef Py_ssize_t sweep(Sweeps* s, Py_ssize_t row, bint second) noexcept nogil


@cython.final
cdef class Tape:
    cdef Graph graph
    cdef Py_ssize_t n_inputs, size
    cdef const int32_t[::1] ops, outputs
    cdef const int32_t[:, ::1] operands
    cdef const double[::1] constants
    cdef int32_t[::1] indices  # the graph's lists
    cdef int32_t[::1] row_lists
    cdef Sweeps own
    cdef double[::1] room
    cdef bint is_prepared

    cdef int list_rows(self) except -1
    cdef int evaluate(self, const double[::1] x) except -1 nogil
    cdef int weigh(self, const double[::1] weights) except -1 nogil
