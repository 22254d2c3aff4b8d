# Random numbers: xoroshiro128+ (Blackman and Vigna), one generator in each lane.
# Every block of a population has its own stream, so no draw depends on which thread makes it.

from libc.stdint cimport uint64_t

cdef extern from *:
    const uint64_t ONE "UINT64_C(0x3ff0000000000000)"  # the bits of 1.0
    const uint64_t EVEN_QUARTERS "UINT64_C(0x0000ffff0000ffff)"


cdef struct Stream:
    bits first
    bits second


cdef inline bits draw(Stream* stream) noexcept nogil:
    cdef bits a = stream.first, b = stream.first ^ stream.second, drawn = stream.first + stream.second
    stream.first = ((a << 24) | (a >> 40)) ^ b ^ (b << 16)
    stream.second = (b << 37) | (b >> 27)
    return drawn


cdef inline vec uniform(Stream* stream) noexcept nogil:
    """In [0, 1)."""
    return as_vec((draw(stream) >> 12) | ONE) - 1.0


cdef inline void uniform_pair(Stream* stream, vec a, vec b, vec* first, vec* second) noexcept nogil:
    """Uniforms in [0, a) and [0, b), from the two halves of one draw."""
    cdef bits drawn = draw(stream)
    first[0] = vfma(as_vec((drawn >> 32 << 20) | ONE), a, -a)
    second[0] = vfma(as_vec((drawn << 32 >> 12) | ONE), b, -b)


cdef inline void bell_row(Stream* stream, vec width, vec* out) noexcept nogil:
    """Triangular around 0, with variance width^2 / 24. Each is the sum of two of a draw's four quarters."""
    cdef bits drawn, sums
    cdef vec offset = (1 / 131072.0 - 1.5) * width
    cdef int v
    for v in range(0, VECS, 2):
        drawn = draw(stream)
        sums = (drawn & EVEN_QUARTERS) + (drawn >> 16 & EVEN_QUARTERS)
        out[v] = vfma(as_vec((sums << 35) | ONE), width, offset)
        out[v + 1] = vfma(as_vec((sums << 3) | ONE), width, offset)  # the other sum stays, 2^-32 as large


cdef inline void uniform_row(Stream* stream, vec* out) noexcept nogil:
    cdef int v
    for v in range(VECS):
        out[v] = uniform(stream)


cdef inline void normal_row(Stream* stream, vec* out) noexcept nogil:
    """Standard Gaussians by Box and Muller's method, with the angle taken from a half circle."""
    cdef Stream own = stream[0]
    cdef vec radius, angle
    cdef bits drawn
    cdef int v
    for v in range(0, VECS, 2):
        radius = vsqrt(-2.0 * log_normal(1.0 - uniform(&own)))
        drawn = draw(&own)
        angle = 3.141592653589793 * (as_vec((drawn >> 12) | ONE) - 1.5)
        out[v] = radius * sin_near_zero(angle)
        radius = as_vec(as_bits(radius) ^ ((drawn >> 11) << 63))  # a spare bit picks the half
        out[v + 1] = radius * sin_near_zero(1.5707963267948966 - vabs(angle))
    stream[0] = own


cdef inline uint64_t split_mix(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood): it seeds the streams and makes the serial draws."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline Py_ssize_t below(uint64_t* state, Py_ssize_t count) noexcept nogil:
    """An index in [0, count), for count below 2^32."""
    return ((split_mix(state) >> 32) * <uint64_t>count) >> 32


cdef Table seeded_streams(Py_ssize_t size, uint64_t* state):
    cdef Table streams = Table(size, 2)
    cdef Py_ssize_t block, i
    for block in range(streams.blocks):
        for i in range(2 * LANES):
            (<uint64_t*>streams.row(block, 0))[i] = split_mix(state)
    return streams


@cython.final
cdef class Draws:
    """A copy of one block's stream, so that a test can see the numbers that a kernel will use."""

    cdef Table table

    cdef Stream* stream(self):
        return <Stream*>self.table.row(0, 0)

    cdef result(self):
        return self.table.read(BLOCK)[:, 1].copy()

    def uniform(self):
        uniform_row(self.stream(), self.table.row(0, 1))
        return self.result()

    def normal(self):
        normal_row(self.stream(), self.table.row(0, 1))
        return self.result()

    def uniform_pairs(self):
        """Two pairs for each point, as the swarm draws them."""
        cdef Table pairs = Table(BLOCK, 4)
        cdef int v, j
        for v in range(VECS):
            for j in range(0, 4, 2):
                uniform_pair(self.stream(), splat(1), splat(1), pairs.row(0, j) + v, pairs.row(0, j + 1) + v)
        return pairs.read(BLOCK)

    def bell(self):
        bell_row(self.stream(), splat(1), self.table.row(0, 1))
        return self.result()
