# Finding the best k of a population without sorting it.

from libc.stdlib cimport qsort


cdef inline Py_ssize_t count_below(const vec* values, Py_ssize_t blocks, double limit) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0), one = splat(1), bound = splat(limit)
    cdef Py_ssize_t v
    for v in range(0, blocks * VECS, 2):
        even = where(less(values[v], bound), even + one, even)
        odd = where(less(values[v + 1], bound), odd + one, odd)
    return <Py_ssize_t>lane_sum(even + odd)


cdef double cutoff(const vec* values, Py_ssize_t blocks, Py_ssize_t k, Py_ssize_t* under) noexcept nogil:
    """The largest value with at most k values below it, and through `under` how many there are.

    This is quickselect that counts instead of moving: each pivot is a value inside the bracket.
    """
    cdef double low = -INFINITY, high = INFINITY, pivot
    cdef Py_ssize_t vectors = blocks * VECS, v = 0, _tried, count
    cdef uint64_t state = 0
    cdef mask inside
    under[0] = count_below(values, blocks, INFINITY)
    if under[0] <= k:
        return INFINITY
    under[0] = 0
    while under[0] < k:
        v = below(&state, vectors)
        for _tried in range(vectors):
            inside = less(splat(low), values[v]) & less(values[v], splat(high))
            if any_lane(inside):
                break
            v = v + 1 if v + 1 < vectors else 0
        else:
            break
        pivot = (<const double*>values)[v * LANES + first_lane(inside)]
        count = count_below(values, blocks, pivot)
        if count <= k:
            low, under[0] = pivot, count
        else:
            high = pivot
    return low


cdef void split(const vec* values, Py_ssize_t size, Py_ssize_t k, int* best, int* rest) noexcept nogil:
    """List the k lowest of `size` values in `best` and the others in `rest`, each in rising position.

    A tie goes to the earlier position. Lanes past `size` must hold inf. The lists come from `new_lists`.
    """
    cdef Py_ssize_t under, v
    cdef vec limit = splat(cutoff(values, blocks_for(size), k, &under))
    cdef Py_ssize_t ties = k - under
    cdef int chosen, tied
    for v in range((size + LANES - 1) // LANES):
        chosen = lanes_set(less(values[v], limit))
        tied = lanes_set(equal(values[v], limit)) if ties else 0
        if tied == (1 << LANES) - 1 and ties >= LANES:
            chosen, tied, ties = tied, 0, ties - LANES
        while tied and ties:
            chosen, tied, ties = chosen | (tied & -tied), tied & (tied - 1), ties - 1
        best += list_lanes(best, chosen, v * LANES)
        rest += list_lanes(rest, ~chosen, v * LANES)


cdef new_lists(Py_ssize_t count, Py_ssize_t size):
    """Lists of positions in a population, with room for reading and writing past their ends."""
    return empty((count, size + BLOCK), "i")


cdef struct Ranked:
    double value
    Py_ssize_t position


cdef int by_value(const void* first, const void* second) noexcept nogil:
    cdef const Ranked* a = <const Ranked*>first
    cdef const Ranked* b = <const Ranked*>second
    if a.value != b.value:
        return -1 if a.value < b.value else 1
    return -1 if a.position < b.position else 1


cdef void rank(const double* values, Py_ssize_t size, Ranked* out) noexcept nogil:
    """A stable sort, for the search that weighs its points by rank."""
    cdef Py_ssize_t i
    for i in range(size):
        out[i].value, out[i].position = values[i], i
    qsort(out, size, sizeof(Ranked), by_value)


def lowest(const double[::1] values, Py_ssize_t k):
    """The positions of the k lowest values, and of the others."""
    cdef Py_ssize_t size = values.shape[0], i
    require(0 < k <= size, "values")
    cdef Table table = Table(size, 1)
    lists = new_lists(2, size)
    cdef int[:, ::1] out = lists
    for i in range(table.blocks * BLOCK):
        table.cell(i, 0)[0] = values[i] if i < size else INFINITY
    split(table.data, size, k, &out[0, 0], &out[1, 0])
    return lists[0, :k], lists[1, :size - k]
