"""A sparse symmetric indefinite factorization, P A P' = L D L', by the multifrontal method.

It follows Duff and Reid (1983). D has blocks of one and two rows. A pivot that is too small beside its
column is delayed to the parent's front, so the signs of D are the inertia of A, with no regularization.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from hyal._kernels.dense cimport copy, largest

import numpy as np

include "assembly_tree.pxi"
include "front.pxi"

# Delays enlarge the parent's front. Once it has this many more than its own rows, any pivot but 0 is taken.
cdef int MAX_DELAYED = 100
cdef int MAX_REFINEMENTS = 4
cdef double ACCURATE = 1e-11  # a backward error, row by row, that needs no refinement


@cython.final
cdef class LDL:
    """The factors of one matrix at a time with the pattern of `tree`.

    Attributes:
        threshold: the least size of a pivot, as a share of the rest of its column. At most 0.5.
        negative: the number of negative eigenvalues.
        stored: the number of entries in L.
        work: an estimate of the nanoseconds spent so far, made by counting.
    """

    def __init__(self, AssemblyTree tree not None, double threshold):
        cdef Py_ssize_t size = tree.size
        cdef Arrays arrays = Arrays()
        self.tree, self.threshold, self.arrays = tree, threshold, arrays
        self.columns = <Column*>arrays.floats(size * sizeof(Column) // sizeof(double))
        self.remainders = <Remainder*>arrays.floats(tree.n_nodes * sizeof(Remainder) // sizeof(double))
        self.pivots = <Pivot*>arrays.floats(size * sizeof(Pivot) // sizeof(double))
        self.position, self.matrix = arrays.integers(size), arrays.floats(tree.entries)
        self.delays = arrays.integers(tree.n_nodes)
        self.first, self.second = arrays.floats(size), arrays.floats(size)
        self.right, self.solution = arrays.floats(size), arrays.floats(size)

    def __dealloc__(self):
        free(self.front.memory)
        free(self.stack.memory)
        free(self.factor_values.memory)
        free(self.factor_rows.memory)

    def solved(self, const double[::1] values, right):
        """The solution for the matrix with these entries, or None if it is singular."""
        cdef double[::1] vector = np.array(right, float)
        cdef bint regular
        if values.shape[0] != self.tree.entries or vector.shape[0] != self.tree.size:
            raise ValueError("the sizes are not those of the pattern")
        with nogil:
            regular = self.factor(&values[0])
            if regular:
                self.solve(&vector[0])
        if self.out_of_memory:
            raise MemoryError
        return vector.base if regular else None

    cdef bint reserve(self, Pool* pool, size_t size) noexcept nogil:
        cdef char* memory
        if size >= pool.capacity:
            size += size // 2 + 1
            memory = <char*>realloc(pool.memory, size)
            if memory == NULL:
                self.out_of_memory = True
                return False
            pool.memory, pool.capacity = memory, size
        return True

    cdef bint factor(self, const double* values) noexcept nogil:
        """False if the matrix is singular or not finite, or if memory ran out."""
        cdef Py_ssize_t k
        for k in range(self.tree.entries):
            self.matrix[k] = values[self.tree.sources[k]]
        self.negative = self.stored = self.eliminated = self.listed = self.stacked = 0
        memset(self.delays, 0, self.tree.n_nodes * sizeof(int32_t))
        self.work += 3 * self.tree.entries + 40 * self.tree.size
        for k in range(self.tree.n_nodes):
            if not (self.eliminate_leaf(k) or self.eliminate_front(k)):
                return False
        return self.eliminated == self.tree.size

    cdef bint may_delay(self, Node* node, Py_ssize_t count) noexcept nogil:
        if node.parent < 0:
            return False
        cdef Node* parent = &self.tree.nodes[node.parent]
        return self.delays[node.parent] + count <= MAX_DELAYED + parent.width + parent.border_size

    cdef bint eliminate_leaf(self, Py_ssize_t index) noexcept nogil:
        """Most nodes are one column with no child. That needs no front: its parent reads L."""
        cdef Node* node = &self.tree.nodes[index]
        cdef Py_ssize_t k, length = node.border_size
        cdef int32_t* border = self.tree.borders + node.border
        cdef double* column = self.first
        if node.width > 1 or node.child >= 0:
            return False
        self.position[node.first], column[0] = 0, 0
        for k in range(length):
            self.position[border[k]], column[1 + k] = <int32_t>(1 + k), 0
        for k in range(self.tree.starts[node.first], self.tree.starts[node.first + 1]):
            column[self.position[self.tree.rows[k]]] += self.matrix[k]
        if not (
            is_stable(column[0], largest(column + 1, length), self.threshold * self.may_delay(node, 1))
            and self.reserve(&self.factor_values, (self.stored + length) * sizeof(double))
            and self.reserve(&self.factor_rows, (self.listed + length) * sizeof(int32_t))
        ):
            return False
        cdef double inverse = 1 / column[0]
        for k in range(length):
            (<double*>self.factor_values.memory)[self.stored + k] = column[1 + k] * inverse
            (<int32_t*>self.factor_rows.memory)[self.listed + k] = border[k]
        self.pivots[node.first] = Pivot(inverse, 0, node.first)
        self.columns[self.eliminated] = Column(node.first, <int32_t>length, self.stored, self.listed)
        self.remainders[index] = Remainder(<int32_t>length, 0, self.listed, self.eliminated)
        self.negative += inverse < 0
        self.eliminated += 1
        self.stored += length
        self.listed += length
        return True

    cdef bint eliminate_front(self, Py_ssize_t index) noexcept nogil:
        """Take what pivots the node allows, and stack the rest of its front. False if memory ran out."""
        cdef Node* node = &self.tree.nodes[index]
        cdef Remainder* remainder
        cdef Py_ssize_t i, k = 0, summed = node.width + self.delays[index], child = node.child
        cdef Py_ssize_t size = summed + node.border_size
        if not (
            self.reserve(&self.front, size * size * sizeof(double))
            and self.reserve(&self.factor_rows, (self.listed + size) * sizeof(int32_t))
            and self.reserve(&self.factor_values, (self.stored + summed * size) * sizeof(double))
            and self.reserve(&self.stack, (self.stacked + size * (size + 1) // 2) * sizeof(double))
        ):
            return False

        # Delayed rows come first, so that every child's rows keep their order here.
        cdef int32_t* rows = <int32_t*>self.factor_rows.memory + self.listed
        while child >= 0:
            remainder = &self.remainders[child]
            for i in range(remainder.delayed):
                rows[k + i] = (<int32_t*>self.factor_rows.memory)[remainder.rows + i]
            k, child = k + remainder.delayed, self.tree.nodes[child].sibling
        for i in range(node.width):
            rows[k + i] = <int32_t>(node.first + i)
        for i in range(node.border_size):
            rows[summed + i] = self.tree.borders[node.border + i]
        for i in range(size):
            self.position[rows[i]] = <int32_t>i
        cdef double* front = <double*>self.front.memory
        self.assemble(node, front, size)

        cdef double threshold = self.threshold
        cdef Py_ssize_t before
        k = 0
        while k < summed:
            before = i = k
            while i < summed:
                exchange(front, rows, size, k, k, i)
                k += self.pivot(front, rows, size, summed, k, threshold)
                i = max(i + 1, k)
            if k == before:
                if threshold == 0 or self.may_delay(node, summed - k):
                    break
                threshold = 0

        cdef int32_t length
        for i in range(k):
            length = <int32_t>(size - i - 1)
            self.columns[self.eliminated + i] = Column(rows[i], length, self.stored, self.listed + i + 1)
            copy(<double*>self.factor_values.memory + self.stored, front + i * size + i + 1, length)
            self.stored += length
        for i in range(k, size):
            current_column(front, size, k, i, <double*>self.stack.memory + self.stacked)
            self.stacked += size - i
        self.remainders[index] = Remainder(<int32_t>(size - k), <int32_t>(summed - k), self.listed + k, -1)
        if node.parent >= 0:
            self.delays[node.parent] += summed - k
        self.eliminated += k
        self.listed += size
        self.work += size * size * (1 + 0.1 * k)
        return True

    cdef void assemble(self, Node* node, double* front, Py_ssize_t size) noexcept nogil:
        """Sum the matrix's own entries and what the children left."""
        cdef Py_ssize_t i, j, count, child = node.child
        cdef Remainder* remainder
        cdef Column* leaf
        cdef const double* values
        cdef double* target
        cdef double factor
        cdef int32_t* at = <int32_t*>self.second
        memset(front, 0, size * size * sizeof(double))
        for j in range(node.first, node.first + node.width):
            target = front + size * self.position[j]
            for i in range(self.tree.starts[j], self.tree.starts[j + 1]):
                target[self.position[self.tree.rows[i]]] += self.matrix[i]
        while child >= 0:
            remainder, child = &self.remainders[child], self.tree.nodes[child].sibling
            count = remainder.size
            for i in range(count):
                at[i] = self.position[(<int32_t*>self.factor_rows.memory)[remainder.rows + i]]
            if remainder.column >= 0:
                leaf = &self.columns[remainder.column]
                values = <double*>self.factor_values.memory + leaf.values
                for j in range(count):
                    target, factor = front + size * at[j], values[j] / self.pivots[leaf.place].own
                    for i in range(j, count):
                        target[at[i]] -= factor * values[i]
            else:
                self.stacked -= count * (count + 1) // 2
                values = <double*>self.stack.memory + self.stacked
                for j in range(count):
                    target = front + size * at[j]
                    for i in range(j, count):
                        target[at[i]] += values[i - j]
                    values += count - j
            self.work += 0.4 * count * count

    cdef Py_ssize_t pivot(
        self, double* front, int32_t* rows, Py_ssize_t size, Py_ssize_t summed, Py_ssize_t k, double threshold
    ) noexcept nogil:
        """Eliminate row k, alone or with another of the first `summed`. Returns how many: 0, 1 or 2."""
        cdef double* one = self.first
        cdef double* two = self.second
        cdef double* corner = front + k * size + k
        cdef Py_ssize_t i, partner = 1, length = size - k
        cdef double a, b, c, determinant, beside_one, beside_two
        current_column(front, size, k, k, one)
        if is_stable(one[0], largest(one + 1, length - 1), threshold):
            a = 1 / one[0]
            for i in range(1, length):
                corner[i], corner[i * size] = a * one[i], one[i]
            self.pivots[rows[k]] = Pivot(a, 0, rows[k])
            self.negative += a < 0
            return 1
        if k + 1 == summed:
            return 0
        for i in range(2, summed - k):
            if fabs(one[i]) > fabs(one[partner]):
                partner = i
        if one[partner] == 0:
            return 0
        exchange(front, rows, size, k, k + 1, k + partner)
        swap(one + 1, one + partner)
        current_column(front, size, k, k + 1, two + 1)
        a, b, c = one[0], one[1], two[1]
        determinant = a * c - b * b
        beside_one, beside_two = largest(one + 2, length - 2), largest(two + 2, length - 2)
        if fabs(determinant) < 0.5 * b * b or not is_stable(  # the first: its inverse would lose digits
            determinant,
            max(fabs(c) * beside_one + fabs(b) * beside_two, fabs(b) * beside_one + fabs(a) * beside_two),
            threshold,
        ):
            return 0
        self.negative += 1 if determinant < 0 else 2 * (a < 0)
        a, b, c = c / determinant, -b / determinant, a / determinant
        self.pivots[rows[k]], self.pivots[rows[k + 1]] = Pivot(a, b, rows[k + 1]), Pivot(c, b, rows[k])
        corner[1] = 0
        for i in range(2, length):
            corner[i], corner[i * size] = a * one[i] + b * two[i], one[i]
            corner[size + i], corner[i * size + 1] = b * one[i] + c * two[i], two[i]
        return 2

    cdef void substitute(self, double* vector) noexcept nogil:
        """Add to `solution` that for the right side `vector`, which is spoilt. Both are in places."""
        cdef Py_ssize_t k, i
        cdef Column* column
        cdef Pivot* pivot
        cdef const double* values
        cdef const int32_t* rows
        cdef double* change = self.second
        cdef double total
        for k in range(self.tree.size):
            column = &self.columns[k]
            values = <double*>self.factor_values.memory + column.values
            rows, total = <int32_t*>self.factor_rows.memory + column.rows, vector[column.place]
            for i in range(column.length):
                vector[rows[i]] -= total * values[i]
        for k in reversed(range(self.tree.size)):
            column = &self.columns[k]
            values = <double*>self.factor_values.memory + column.values
            rows, pivot = <int32_t*>self.factor_rows.memory + column.rows, &self.pivots[column.place]
            total = pivot.own * vector[column.place] + pivot.other * vector[pivot.partner]
            for i in range(column.length):
                total -= values[i] * change[rows[i]]
            change[column.place] = total
            self.solution[column.place] += total

    cdef double solve(self, double* vector) noexcept nogil:
        """Replace a right side by its solution, with iterative refinement.

        Returns the last residual that was measured, over the largest sum of its terms' sizes.
        """
        cdef Py_ssize_t i, j, k, size = self.tree.size
        cdef double* residual = self.first
        cdef double* terms = self.second
        cdef double term, error, before = INFINITY, overall = 0
        for i in range(size):
            residual[i] = self.right[i] = vector[self.tree.order[i]]
            self.solution[i] = 0
        self.substitute(residual)
        for _ in range(MAX_REFINEMENTS):
            self.work += 2 * self.stored + 3 * self.tree.entries + 15 * size
            for i in range(size):
                residual[i], terms[i] = self.right[i], fabs(self.right[i]) + DBL_MIN
            error = 0
            for j in range(size):
                for k in range(self.tree.starts[j], self.tree.starts[j + 1]):
                    i = self.tree.rows[k]
                    term = self.matrix[k] * self.solution[j]
                    residual[i] -= term
                    terms[i] += fabs(term)
                    if i != j:
                        term = self.matrix[k] * self.solution[i]
                        residual[j] -= term
                        terms[j] += fabs(term)
                error = max(error, fabs(residual[j]) / terms[j])
            overall = largest(residual, size) / largest(terms, size)
            if not ACCURATE < error < 0.5 * before:
                break
            before = error
            self.substitute(residual)
        for i in range(size):
            vector[self.tree.order[i]] = self.solution[i]
        return overall
