# How points lie in memory: in blocks of 64, and within a block one aligned row for each variable.

cimport cython
from libc.stdint cimport uintptr_t
from libc.stdlib cimport calloc, free

from mmap import ACCESS_COPY, mmap

# A table of more bytes than this is mapped. Once freed from the heap, it would leave a hole that small
# objects split, so that the next population would need new memory.
cdef Py_ssize_t MAPPED_BYTES = 1 << 22


@cython.final
cdef class Table:
    """`rows` numbers for each of `size` points, all zero at first."""

    cdef void* memory
    cdef unsigned char[::1] mapped
    cdef vec* data
    cdef Py_ssize_t blocks, rows

    def __cinit__(self, Py_ssize_t size, Py_ssize_t rows):
        self.blocks, self.rows = blocks_for(size), rows
        cdef Py_ssize_t length = self.blocks * rows * BLOCK * sizeof(double)
        if length > MAPPED_BYTES:
            try:
                self.mapped = mmap(-1, length, access=ACCESS_COPY)
                self.data = <vec*>&self.mapped[0]
                return
            except OSError:  # the heap is tried too, and gives the error
                pass
        self.memory = calloc(length + 64, 1)
        if self.memory == NULL:
            raise MemoryError(f"no memory for {size} points of {rows} numbers")
        self.data = <vec*>((<uintptr_t>self.memory + 63) & ~<uintptr_t>63)

    def __dealloc__(self):
        free(self.memory)

    cdef inline vec* row(self, Py_ssize_t block, Py_ssize_t j) noexcept nogil:
        check_index(block, self.blocks)
        check_index(j, self.rows)
        return self.data + (block * self.rows + j) * VECS

    cdef inline Py_ssize_t offset(self, Py_ssize_t point) noexcept nogil:
        """Where a point's first number lies, in doubles; its number j is j * BLOCK further on."""
        check_index(point, self.blocks * BLOCK)
        return <size_t>point // BLOCK * self.rows * BLOCK + <size_t>point % BLOCK

    cdef inline double* cell(self, Py_ssize_t point, Py_ssize_t j) noexcept nogil:
        check_index(j, self.rows)
        return <double*>self.data + self.offset(point) + j * BLOCK

    cdef inline void locate(self, const int* points, int64_t* offsets) noexcept nogil:
        """The offsets of 64 points."""
        cdef int i
        for i in range(BLOCK):
            offsets[i] = self.offset(points[i])

    cdef void copy_point(self, Py_ssize_t point, Table source, Py_ssize_t source_point) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.rows):
            self.cell(point, j)[0] = source.cell(source_point, j)[0]

    cdef void get(self, Py_ssize_t point, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.rows):
            out[j] = self.cell(point, j)[0]

    cdef void put(self, Py_ssize_t point, const double* numbers) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.rows):
            self.cell(point, j)[0] = numbers[j]

    cdef void swap(self, Table other) noexcept nogil:
        self.memory, other.memory = other.memory, self.memory
        self.data, other.data = other.data, self.data

    cdef read(self, Py_ssize_t count):
        """The first points, one a row."""
        array = empty((count, self.rows))
        cdef double[:, ::1] out = array
        cdef Py_ssize_t i
        for i in range(count if self.rows else 0):
            self.get(i, &out[i, 0])
        return array

    cdef write(self, const double[:, ::1] array):
        cdef Py_ssize_t i
        require(array.shape[0] <= self.blocks * BLOCK and array.shape[1] == self.rows, "points")
        for i in range(array.shape[0] if self.rows else 0):
            self.put(i, &array[i, 0])


cdef object empty
from numpy import empty


cdef inline Py_ssize_t blocks_for(Py_ssize_t size) noexcept nogil:
    return (size + BLOCK - 1) // BLOCK


cdef inline Py_ssize_t filled(Py_ssize_t size, Py_ssize_t block) noexcept nogil:
    """How many of `size` points lie in this block."""
    return min(<Py_ssize_t>BLOCK, size - block * BLOCK)


cdef inline void fill(vec* row, double number) noexcept nogil:
    cdef int v
    for v in range(VECS):
        row[v] = splat(number)


cdef inline int position_of(const vec* row, double number) noexcept nogil:
    """The first lane from `row` on that holds `number`. There must be one."""
    cdef int v = 0
    while not any_lane(equal(row[v], splat(number))):
        v += 1
    return v * LANES + first_lane(equal(row[v], splat(number)))


cdef inline double least_of(const vec* row, Py_ssize_t vectors) noexcept nogil:
    cdef vec least = row[0]
    cdef Py_ssize_t v
    for v in range(1, vectors):
        least = vmin(least, row[v])
    return lane_min(least)


cdef int require(bint fits, str what) except -1:
    if not fits:
        raise ValueError(f"the {what} given to a kernel have the wrong size")
    return 0
