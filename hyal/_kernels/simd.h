/* `vec`: as many doubles as this build's instruction set holds in one register.
 *
 * GCC and Clang give such types the arithmetic operators, so the Cython kernels read as scalar code.
 * Any other compiler, or -DHYAL_SCALAR, gets a vec of one double. */
#ifndef HYAL_SIMD_H
#define HYAL_SIMD_H
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(_M_FP_FAST) || __FINITE_MATH_ONLY__
#error "hyal's kernels need IEEE arithmetic: build them without -ffast-math or any of its parts"
#endif

#if !defined(__GNUC__) || defined(HYAL_SCALAR)
#define LANES 1
#elif defined(__AVX512F__)
#define LANES 8
#define X86(name) _mm512_##name##_pd
#elif defined(__AVX2__)
#define LANES 4
#define X86(name) _mm256_##name##_pd
#elif defined(__SSE2__)
#define LANES 2
#define X86(name) _mm_##name##_pd
#elif defined(__aarch64__)
#define LANES 2
#define NEON
#include <arm_neon.h>
#else
#define LANES 1
#endif
#ifdef X86
#include <immintrin.h>
#endif

#define BLOCK 64               /* points that go through a kernel together */
#define VECS (BLOCK / LANES)   /* vecs in one row of a block */

#if LANES == 1
#define INLINE static inline
typedef double vec;
typedef uint64_t bits;
#else
#define INLINE static inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), may_alias));
#endif

INLINE bits as_bits(vec a) { bits b; memcpy(&b, &a, sizeof b); return b; }
INLINE vec as_vec(bits b) { vec a; memcpy(&a, &b, sizeof a); return a; }
INLINE vec load(const double *from) { vec a; memcpy(&a, from, sizeof a); return a; }
INLINE vec splat(double a) { vec zero = {0}; return a - zero; } /* a - 0 keeps the sign of -0 */
INLINE vec vabs(vec a) { return as_vec(as_bits(a) & (UINT64_MAX >> 1)); }
INLINE bits sign_bit(vec a) { return as_bits(a) & (UINT64_C(1) << 63); }

/* A mask holds one truth value a lane. Only `differ` is true for NaN. */
#if LANES == 8
typedef __mmask8 mask;
INLINE mask less(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE mask at_most(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ); }
INLINE mask equal(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
INLINE mask differ(vec a, vec b) { return _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ); }
INLINE vec where(mask m, vec a, vec b) { return _mm512_mask_blend_pd(m, b, a); }
INLINE int lanes_set(mask m) { return m; }
#elif LANES == 1
typedef int mask;
INLINE mask less(vec a, vec b) { return a < b; }
INLINE mask at_most(vec a, vec b) { return a <= b; }
INLINE mask equal(vec a, vec b) { return a == b; }
INLINE mask differ(vec a, vec b) { return a != b; }
INLINE vec where(mask m, vec a, vec b) { return m ? a : b; }
INLINE int lanes_set(mask m) { return m; }
#else
typedef bits mask;
INLINE mask less(vec a, vec b) { return (mask)(a < b); }
INLINE mask at_most(vec a, vec b) { return (mask)(a <= b); }
INLINE mask equal(vec a, vec b) { return (mask)(a == b); }
INLINE mask differ(vec a, vec b) { return (mask)(a != b); }
#if LANES == 4
INLINE vec where(mask m, vec a, vec b) { return X86(blendv)(b, a, as_vec(m)); }
#else
INLINE vec where(mask m, vec a, vec b) { return as_vec((m & as_bits(a)) | (~m & as_bits(b))); }
#endif
#ifdef X86
INLINE int lanes_set(mask m) { return X86(movemask)(as_vec(m)); }
#else
INLINE int lanes_set(mask m) { return (int)((m[0] & 1) | (m[1] & 2)); }
#endif
#endif
INLINE int any_lane(mask m) { return lanes_set(m) != 0; }
INLINE int all_lanes(mask m) { return lanes_set(m) == (1 << LANES) - 1; }

/* vmin and vmax give b where either is NaN. */
#ifdef X86
INLINE vec vmin(vec a, vec b) { return X86(min)(a, b); }
INLINE vec vmax(vec a, vec b) { return X86(max)(a, b); }
INLINE vec vsqrt(vec a) { return X86(sqrt)(a); }
#else
INLINE vec vmin(vec a, vec b) { return where(less(a, b), a, b); }
INLINE vec vmax(vec a, vec b) { return where(less(b, a), a, b); }
#ifdef NEON
INLINE vec vsqrt(vec a) { return (vec)vsqrtq_f64((float64x2_t)a); }
#else
INLINE vec vsqrt(vec a) { return sqrt(a); }
#endif
#endif

/* a * b + c, rounded once where the hardware can. */
#if defined(X86) && defined(__FMA__)
INLINE vec vfma(vec a, vec b, vec c) { return X86(fmadd)(a, b, c); }
#elif defined(NEON)
INLINE vec vfma(vec a, vec b, vec c) { return (vec)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b); }
#else
INLINE vec vfma(vec a, vec b, vec c) { return a * b + c; }
#endif

INLINE double lane(vec a, int i) { double parts[LANES]; memcpy(parts, &a, sizeof a); return parts[i]; }
INLINE double lane_sum(vec a) {
    double sum = lane(a, 0);
    for (int i = 1; i < LANES; i++) sum += lane(a, i);
    return sum;
}
INLINE double lane_min(vec a) {
    double least = lane(a, 0);
    for (int i = 1; i < LANES; i++) least = lane(a, i) < least ? lane(a, i) : least;
    return least;
}
INLINE int first_lane(mask m) { /* m must have a lane set */
#ifdef __GNUC__
    return __builtin_ctz(lanes_set(m));
#else
    return 0;
#endif
}

/* The doubles at LANES offsets from `base`. The gather instruction measured several times slower. */
INLINE vec gather(const double *base, const int64_t *offsets) {
#if LANES == 8
    return (vec){base[offsets[0]], base[offsets[1]], base[offsets[2]], base[offsets[3]],
                 base[offsets[4]], base[offsets[5]], base[offsets[6]], base[offsets[7]]};
#elif LANES == 4
    return (vec){base[offsets[0]], base[offsets[1]], base[offsets[2]], base[offsets[3]]};
#elif LANES == 2
    return (vec){base[offsets[0]], base[offsets[1]]};
#else
    return base[offsets[0]];
#endif
}

/* Write first + i to `list` for each bit i of `lanes`, and return how many. It may write LANES entries. */
INLINE int list_lanes(int *list, int lanes, int first) {
#if LANES == 8
    __m256i positions = _mm256_add_epi32(_mm256_set1_epi32(first), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    _mm256_storeu_si256((__m256i *)list, _mm256_mask_compress_epi32(positions, lanes, positions));
    return __builtin_popcount(lanes & 255);
#else
    int count = 0;
    for (int i = 0; i < LANES; i++) list[count] = first + i, count += lanes >> i & 1;
    return count;
#endif
}

/* The kernels index through raw pointers, which Cython's own bounds checks do not see. */
#if HYAL_BOUNDSCHECK
#define check_index(i, size) \
    ((i) >= 0 && (i) < (size) ? (void)0 : (fprintf(stderr, "hyal: index out of bounds in %s\n", __func__), abort()))
#else
#define check_index(i, size) ((void)0)
#endif

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
#else
#define HAS_OPENMP 0
#define omp_get_max_threads() 1
#endif
#endif
