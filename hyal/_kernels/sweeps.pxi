# The sweeps over a graph. Each writes only to its `Sweeps`.

# Nanoseconds: a node in a forward sweep, a call to the math library, and a node that passes through a queue.
cdef double NODE_WORK = 3, CALL_WORK = 15, QUEUE_WORK = 10


cdef void list_nodes(Graph* graph) noexcept nogil:
    cdef Py_ssize_t node
    cdef int op
    cdef bint scaling
    for node in range(graph.n_inputs, graph.size):
        op = graph.ops[node]
        if op == Op.CONST:
            continue
        graph.computed[graph.n_computed] = <int32_t>node
        graph.n_computed += 1
        scaling = op in (Op.MUL, Op.DIV) and graph.links[2 * node + 1] < 0
        if not (op in (Op.ADD, Op.SUB, Op.NEG) or scaling or (op == Op.MUL and graph.links[2 * node] < 0)):
            graph.curved[graph.n_curved] = <int32_t>node
            graph.n_curved += 1
        graph.n_costly += Op.SIN <= op < Op.ADD or Op.POW <= op < Op.WHERE


cdef void list_edges(Graph* graph) noexcept nogil:
    cdef Py_ssize_t node, edge
    cdef uint8_t a, b
    cdef Jet shape
    for node in reversed(range(graph.size)):
        shape, a, b = possible(graph.ops[node]), graph.links[2 * node] >= 0, graph.links[2 * node + 1] >= 0
        if graph.first_edge[node] >= 0 or a * shape.aa + a * b * shape.ab + b * shape.bb > 0:
            for edge in range(2 * node, 2 * node + 2):
                if graph.links[edge] >= 0:
                    graph.next_edge[edge] = graph.first_edge[graph.links[edge]]
                    graph.first_edge[graph.links[edge]] = <int32_t>edge


cdef inline void lay_out_queue(Queue* queue, Arena* arena, Py_ssize_t keys) noexcept nogil:
    queue.size, queue.cursor = keys // 4096 + 1, 0
    queue.sums = doubles(arena, keys)
    queue.words = <uint64_t*>doubles(arena, keys // 64 + 1)
    queue.summary = <uint64_t*>doubles(arena, queue.size)


cdef inline void push(Queue* queue, Py_ssize_t key, double amount) noexcept nogil:
    if amount != 0:
        queue.sums[key] += amount
        queue.words[key >> 6] |= <uint64_t>1 << (key & 63)
        queue.summary[key >> 12] |= <uint64_t>1 << (key >> 6 & 63)
        queue.cursor = min(queue.cursor, key >> 12)


cdef inline Py_ssize_t pop(Queue* queue, double* amount) noexcept nogil:
    """The lowest key, or -1."""
    cdef Py_ssize_t word, key
    while queue.cursor < queue.size and queue.summary[queue.cursor] == 0:
        queue.cursor += 1
    if queue.cursor == queue.size:
        return -1
    word = queue.cursor << 6 | lowest_bit(queue.summary[queue.cursor])
    key = word << 6 | lowest_bit(queue.words[word])
    queue.words[word] &= queue.words[word] - 1
    if queue.words[word] == 0:
        queue.summary[queue.cursor] &= queue.summary[queue.cursor] - 1
    amount[0] = queue.sums[key]
    queue.sums[key] = 0
    return key


cdef void lay_out_sweeps(Sweeps* s, Arena* arena, const Graph* graph) noexcept nogil:
    """The memory must be zero."""
    s.graph, s.work = graph, 0
    s.values, s.pulled = doubles(arena, graph.size), doubles(arena, graph.size)
    s.weighted, s.popped = doubles(arena, graph.size), <int32_t*>ints(arena, graph.size)
    s.jets = <Jet*>doubles(arena, graph.size * (sizeof(Jet) // sizeof(double)))
    lay_out_queue(&s.adjoints, arena, graph.size)
    lay_out_queue(&s.tangents, arena, graph.size)


cdef inline Jet jet_at(const Graph* graph, const double* values, Py_ssize_t node) noexcept nogil:
    cdef int op = graph.ops[node]
    cdef const int32_t* operands = graph.operands + 3 * node
    if op < Op.ADD:
        return unary(op, values[operands[0]])
    if op == Op.WHERE:
        return either(values[operands[0]] != 0, values[operands[1]], values[operands[2]])
    return binary(op, values[operands[0]], values[operands[1]])


cdef void prepare_sweeps(Sweeps* s) noexcept nogil:
    """Write what is the same at every point: the constants, and the partials of the linear nodes."""
    cdef const Graph* graph = s.graph
    cdef Py_ssize_t node
    for node in range(graph.size):
        if graph.ops[node] == Op.CONST:
            s.values[node] = graph.constants[node]
        elif graph.ops[node] in (Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.DIV):
            s.jets[node] = jet_at(graph, s.values, node)
    s.work += 3 * NODE_WORK * graph.size


cdef void sweep_values(Sweeps* s) noexcept nogil:
    """Each node's value alone. Operations that are rare take theirs from the jet."""
    cdef const Graph* graph = s.graph
    cdef double* values = s.values
    cdef const int32_t* operands
    cdef Py_ssize_t k, node
    cdef int op
    cdef double a
    for k in range(graph.n_computed):
        node = graph.computed[k]
        op, operands = graph.ops[node], graph.operands + 3 * node
        a = values[operands[0]]
        if op == Op.ADD:
            a += values[operands[1]]
        elif op == Op.SUB:
            a -= values[operands[1]]
        elif op == Op.MUL:
            a *= values[operands[1]]
        elif op == Op.DIV:
            a /= values[operands[1]]
        elif op == Op.SQUARE:
            a *= a
        elif op == Op.SIN:
            a = math.sin(a)
        elif op == Op.COS:
            a = math.cos(a)
        elif op == Op.POW:
            a = math.pow(a, values[operands[1]])
        else:
            a = jet_at(graph, values, node).value
        values[node] = a
    s.work += NODE_WORK * graph.n_computed + CALL_WORK * graph.n_costly


cdef void sweep_partials(Sweeps* s) noexcept nogil:
    """The partials at the point of the last `sweep_values`."""
    cdef const Graph* graph = s.graph
    cdef Py_ssize_t k
    for k in range(graph.n_curved):
        s.jets[graph.curved[k]] = jet_at(graph, s.values, graph.curved[k])
    s.work += 2 * NODE_WORK * graph.n_curved + 2 * CALL_WORK * graph.n_costly


cdef inline void seed(Sweeps* s, Py_ssize_t node, double adjoint, double partial) noexcept nogil:
    if node >= 0:
        push(&s.adjoints, s.graph.size - 1 - node, times(adjoint, partial))


cdef Py_ssize_t pull_back(Sweeps* s) noexcept nogil:
    """Carry the seeded adjoints down to the inputs, and count the nodes visited."""
    cdef const int32_t* links = s.graph.links
    cdef double adjoint = 0
    cdef Py_ssize_t node, count = 0, key = pop(&s.adjoints, &adjoint)
    while key >= 0:
        node = s.graph.size - 1 - key
        s.popped[count], s.pulled[count] = <int32_t>node, adjoint
        count += 1
        seed(s, links[2 * node], adjoint, s.jets[node].a)
        seed(s, links[2 * node + 1], adjoint, s.jets[node].b)
        key = pop(&s.adjoints, &adjoint)
    s.visited = s.popped
    s.work += QUEUE_WORK * (count + 1)
    return count


cdef Py_ssize_t pull_back_listed(Sweeps* s, Py_ssize_t row) noexcept nogil:
    """The same for one output, whose list of nodes saves the queue's upkeep."""
    cdef const Graph* graph = s.graph
    cdef const int32_t* nodes = graph.row_nodes + graph.row_starts[row]
    cdef Py_ssize_t k, node, count = graph.row_starts[row + 1] - graph.row_starts[row]
    cdef double* sums = s.adjoints.sums
    cdef double adjoint
    sums[nodes[0]] = 1
    for k in range(count):
        node = nodes[k]
        adjoint = s.pulled[k] = sums[node]
        sums[node] = 0
        if graph.links[2 * node] >= 0:
            sums[graph.links[2 * node]] += times(adjoint, s.jets[node].a)
        if graph.links[2 * node + 1] >= 0:
            sums[graph.links[2 * node + 1]] += times(adjoint, s.jets[node].b)
    s.visited = nodes
    s.work += 2 * NODE_WORK * (count + 1)
    return count


cdef void push_forward(Sweeps* s, Py_ssize_t node) noexcept nogil:
    """Carry one input's tangent up, and seed the change that it makes in each adjoint."""
    cdef const Graph* graph = s.graph
    cdef Py_ssize_t edge, user, count = 0
    cdef double tangent = 1, weight
    cdef Jet *at
    while node >= 0:
        edge = graph.first_edge[node]
        while edge >= 0:
            user = edge >> 1
            at, weight = &s.jets[user], times(tangent, s.weighted[user])
            push(&s.tangents, user, times(tangent, at.b if edge & 1 else at.a))
            seed(s, graph.links[2 * user], weight, at.ab if edge & 1 else at.aa)
            seed(s, graph.links[2 * user + 1], weight, at.bb if edge & 1 else at.ab)
            edge = graph.next_edge[edge]
            count += 1
        node = pop(&s.tangents, &tangent)
    s.work += QUEUE_WORK * count


cdef void weigh_outputs(Sweeps* s, const double* weights) noexcept nogil:
    """Choose the sum of the outputs whose Hessian `sweep` gives."""
    cdef Py_ssize_t k
    for k in range(s.graph.n_outputs):
        seed(s, s.graph.outputs[k], weights[k], 1)
    fill(s.weighted, 0, s.graph.size)
    for k in range(pull_back(s)):
        s.weighted[s.visited[k]] = s.pulled[k]


cdef Py_ssize_t sweep(Sweeps* s, Py_ssize_t row, bint second) noexcept nogil:
    """A row of the Jacobian or of the Hessian, in `visited` and `pulled`. Returns how many they hold."""
    if second:
        push_forward(s, row)
    elif s.graph.row_nodes != NULL:
        return pull_back_listed(s, row)
    else:
        seed(s, s.graph.outputs[row], 1, 1)
    return pull_back(s)
