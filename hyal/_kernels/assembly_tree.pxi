# The part of a factorization that depends on the pattern alone (Liu 1990).

# Columns share a front while that stores no more zeros than this, or than this share of its entries.
cdef int FREE_ZEROS = 4
cdef double ZERO_SHARE = 0.1


@cython.final
cdef class Arrays:
    """Zeroed memory that lasts as long as this object."""

    def __cinit__(self):
        self.kept = []

    cdef double* floats(self, Py_ssize_t size) except NULL:
        cdef double[::1] array = np.zeros(max(size, 1))
        self.kept.append(array.base)
        return &array[0]

    cdef int32_t* integers(self, Py_ssize_t size) except NULL:
        return <int32_t*>self.floats((size + 1) // 2)

    cdef int32_t* copy(self, object integers) except NULL:
        cdef const int32_t[::1] given = np.ascontiguousarray(integers, np.int32)
        cdef int32_t* made = self.integers(given.shape[0])
        if given.shape[0]:
            memcpy(made, &given[0], given.shape[0] * sizeof(int32_t))
        return made


cdef tuple grouped(keys, others, Py_ssize_t size):
    """Where each key's entries begin, the others in the order of the keys, and that order."""
    order = np.argsort(keys, kind="stable")
    return np.searchsorted(keys[order], np.arange(size + 1)), others[order], order


cdef void find_parents(Py_ssize_t size, int32_t* starts, int32_t* columns, int32_t* parent, int32_t* root):
    """The elimination tree of a lower triangle given by rows. `root` is scratch."""
    cdef int32_t row, entry, node, above
    for row in range(size):
        parent[row] = root[row] = -1
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while 0 <= node < row:
                above, root[node] = root[node], row
                if above < 0:
                    parent[node] = row
                node = above


cdef object postorder(Py_ssize_t size, int32_t* parent, int32_t* room):
    """A new place for each node, such that each subtree's places are consecutive. `room` is scratch."""
    cdef int32_t[::1] place = np.ones(size, np.int32)
    cdef int32_t node, subtree, end = <int32_t>size
    for node in range(size):
        if parent[node] >= 0:
            place[parent[node]] += place[node]
    for node in reversed(range(size)):
        subtree = place[node]
        if parent[node] < 0:
            place[node], end = end - 1, end - subtree
        else:
            place[node] = room[parent[node]] - 1
            room[parent[node]] -= subtree
        room[node] = place[node]
    return np.asarray(place)


cdef Py_ssize_t group_columns(Py_ssize_t size, int32_t* parent, int32_t* counts, Node* nodes):
    """Join runs of columns that have nearly the same rows, and count the runs."""
    cdef Py_ssize_t column, zeros = 0, found = 0, width = 0
    for column in range(size):
        if column and parent[column - 1] == column:
            zeros += width * (counts[column] + 1 - counts[column - 1])
            if zeros > max(FREE_ZEROS, ZERO_SHARE * width * counts[column]):
                width = 0
        else:
            width = 0
        if width == 0:
            nodes[found] = Node(<int32_t>column, 0, 0, 0, -1, -1, -1)
            found, zeros = found + 1, 0
        width += 1
        nodes[found - 1].width, nodes[found - 1].border_size = <int32_t>width, counts[column]
    return found


@cython.final
cdef class AssemblyTree:
    """The fronts of a symmetric pattern. It never changes, so factorizations on any threads may share it.

    Args:
        rows, columns: the entries of one triangle, in any order. Repeated ones are summed.
        place: when each index is to be eliminated; a permutation.

    Attributes:
        fill: the entries of L below its diagonal, if no pivot is delayed.
    """

    def __init__(self, rows, columns, place):
        cdef Py_ssize_t size = len(place)
        cdef Arrays scratch = Arrays()
        cdef int32_t* parent = scratch.integers(size)
        cdef int32_t* mark = scratch.integers(size)
        cdef int32_t* counts = scratch.integers(size)
        cdef int32_t* node_of = scratch.integers(size)
        cdef int32_t* row_starts
        cdef int32_t* row_columns
        cdef int32_t row, entry, column, index
        cdef int64_t total = 0
        cdef Node* node
        self.size, self.entries, self.arrays = size, len(rows), Arrays()
        for again in (True, False):
            later, earlier = np.maximum(place[rows], place[columns]), np.minimum(place[rows], place[columns])
            starts, others, _ = grouped(later, earlier, size)
            row_starts, row_columns = scratch.copy(starts), scratch.copy(others)
            find_parents(size, row_starts, row_columns, parent, mark)
            if again:
                place = postorder(size, parent, mark)[place]
        starts, others, sources = grouped(earlier, later, size)
        self.starts, self.rows = self.arrays.copy(starts), self.arrays.copy(others)
        self.sources, self.order = self.arrays.copy(sources), self.arrays.copy(np.argsort(place))

        # A row of L has entries on the paths from its entries in the matrix up to its diagonal.
        for row in range(size):
            mark[row] = row
            for entry in range(row_starts[row], row_starts[row + 1]):
                column = row_columns[entry]
                while mark[column] != row:
                    mark[column] = row
                    counts[column] += 1
                    self.fill += 1
                    column = parent[column]

        self.nodes = <Node*>self.arrays.floats(size * sizeof(Node) // sizeof(double))
        self.n_nodes = group_columns(size, parent, counts, self.nodes)
        for index in range(self.n_nodes):
            node = &self.nodes[index]
            node.border, total = total, total + node.border_size
            mark[index], counts[index] = -1, 0
            for column in range(node.first, node.first + node.width):
                node_of[column] = index
        for index in range(self.n_nodes):
            node = &self.nodes[index]
            column = parent[node.first + node.width - 1]
            if column >= 0:
                node.parent = node_of[column]
                node.sibling, self.nodes[node.parent].child = self.nodes[node.parent].child, index

        self.borders = self.arrays.integers(total)
        for row in range(size):
            mark[node_of[row]] = row
            for entry in range(row_starts[row], row_starts[row + 1]):
                index = node_of[row_columns[entry]]
                while mark[index] != row:
                    node, mark[index] = &self.nodes[index], row
                    self.borders[node.border + counts[index]] = row
                    counts[index] += 1
                    index = node_of[parent[node.first + node.width - 1]]
