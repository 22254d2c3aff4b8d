# Random numbers: xoroshiro128+ (Blackman and Vigna), one generator in each lane.
# Every block of a population has its own stream, so no draw depends on which thread makes it.

from libc.stdint cimport uint64_t

cdef extern from *:
    const uint64_t ONE "UINT64_C(0x3ff0000000000000)"  # the bits of 1.0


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


cdef inline vec bell(Stream* stream) noexcept nogil:
    """The sum of two uniforms from one draw: triangular on [-1/2, 1/2), with variance 1/24."""
    cdef bits drawn = draw(stream)
    return as_vec(((drawn >> 13) + ((drawn << 32) >> 13)) | ONE) - 1.5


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

    def bell(self):
        cdef int v
        for v in range(VECS):
            self.table.row(0, 1)[v] = bell(self.stream())
        return self.result()
