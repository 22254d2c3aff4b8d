# The C headers as Cython sees them. It takes vec for a double and emits the operators unchanged;
# a plain number becomes a vec through splat.

from libc.stdint cimport int64_t


cdef extern from "vector_math.h" nogil:
    ctypedef double vec
    ctypedef unsigned long long bits
    ctypedef int mask
    enum:
        LANES
        BLOCK
        VECS
        HAS_OPENMP
        HYAL_BOUNDSCHECK
    const double INFINITY
    const double DBL_MAX

    bits as_bits(vec a)
    vec as_vec(bits a)
    vec splat(double a)
    vec load(const double* source)
    mask less(vec a, vec b)
    mask at_most(vec a, vec b)
    mask equal(vec a, vec b)
    mask differ(vec a, vec b)
    vec where(mask condition, vec a, vec b)
    bint any_lane(mask condition)
    int first_lane(mask condition)
    int lanes_set(mask condition)
    int list_lanes(int* positions, int lanes, int first)
    vec gather(const double* base, const int64_t* offsets)
    double lane_sum(vec a)
    double lane_min(vec a)
    vec vabs(vec a)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vfma(vec a, vec b, vec c)
    vec vsqrt(vec a)
    vec vrint(vec a)
    vec vfloor(vec a)
    void sine_row(vec* out, const vec* a, bint cosine)
    vec vexp(vec a)
    vec vtanh(vec a)
    vec vlog(vec a)
    vec vpow(vec a, vec b)
    vec sin_near_zero(vec a)
    vec log_normal(vec a)

    void check_index(Py_ssize_t index, Py_ssize_t size)
    int omp_get_max_threads()

OPENMP = bool(HAS_OPENMP)
BOUNDS_CHECKED = bool(HYAL_BOUNDSCHECK)
VECTOR_LANES = LANES


def default_threads():
    """OpenMP's thread count, which follows OMP_NUM_THREADS and the process's CPU affinity."""
    return omp_get_max_threads()


cdef inline vec clip(vec a, vec low, vec high) noexcept nogil:
    """The projection onto [low, high]. NaN goes to low."""
    return vmin(vmax(a, low), high)
