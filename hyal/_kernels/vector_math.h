/* Elementary functions on a vec, within a few ulp; pow without FMA within about 60.
 *
 * Each reduces its argument and sums a polynomial (a Chebyshev fit over the reduced range). A vec with
 * a lane outside the range where that is accurate goes to the C library, so NaN, inf and huge
 * arguments behave as they do there. */
#ifndef HYAL_VECTOR_MATH_H
#define HYAL_VECTOR_MATH_H
#include <float.h>
#include "simd.h"

/* Adding this rounds a double below 2^51 to an integer, which then sits in the sum's low bits. */
#define ROUNDER 6755399441055744.0
#define LN2_HIGH 0.6931471803691238 /* 32 bits, so its multiples are exact */
#define LN2_LOW 1.9082149292705877e-10

#define HORNER(x, terms) horner(x, terms, sizeof terms / sizeof *terms)
INLINE vec horner(vec x, const double *terms, int count) {
    vec sum = splat(terms[0]);
    for (int i = 1; i < count; i++) sum = vfma(sum, x, splat(terms[i]));
    return sum;
}

/* `fast`, with the lanes outside `good` taken from the C library. */
static vec mend(vec fast, mask good, double (*exact)(double), vec a) {
    double parts[LANES];
    for (int i = 0; i < LANES; i++) parts[i] = lanes_set(good) >> i & 1 ? lane(fast, i) : exact(lane(a, i));
    return load(parts);
}
#define CHECKED(fast, good, exact, a) (all_lanes(good) ? (fast) : mend(fast, good, exact, a))

INLINE vec vrint(vec a) {
    vec size = vabs(a), whole = splat(4503599627370496.0); /* from 2^52 on, every double is whole */
    return where(less(size, whole), as_vec(as_bits(size + whole - whole) | sign_bit(a)), a);
}
INLINE vec vfloor(vec a) { vec r = vrint(a); return where(less(a, r), r - 1.0, r); }

/* sin(r) = r P(r^2) for |r| <= pi / 2 */
static const double SINE_TERMS[] = {
    2.7314368769379893e-15, -7.643969663988074e-13, 1.6058977292642743e-10, -2.505210761669045e-08,
    2.7557319219160833e-06, -0.00019841269841254966, 0.008333333333333316, -0.16666666666666666, 1.0};
INLINE vec sin_near_zero(vec r) { return r * HORNER(r * r, SINE_TERMS); }

/* A polynomial is one long chain of dependent steps. The processor is kept busy only if the steps of
 * several chains alternate in the code. */
#define CHAINS 4
#define EACH_CHAIN for (int c = 0; c < CHAINS; c++)

/* The sines or cosines of a row of a block; `out` may be `a`. With k the nearest integer,
 * sin(a) = (-1)^k sin(a - k pi), and cos(a) = (-1)^k sin(a - (k - 1/2) pi). */
INLINE void sine_row(vec *out, const vec *a, int cosine) {
    vec r[VECS], square[CHAINS], sum[CHAINS], largest = splat(0);
    for (int v = 0; v < VECS; v++) {
        vec rounded = vfma(a[v], splat(0.3183098861837907), splat(cosine ? 0.5 : ROUNDER));
        if (cosine) rounded += ROUNDER;
        vec k = rounded - ROUNDER;
        if (cosine) k -= 0.5;
        vec rest = vfma(k, splat(-3.1415926534682512), a[v]); /* three parts of pi make k pi exact */
        rest = vfma(k, splat(-4.044532497591901e-21), vfma(k, splat(-1.2154201012607932e-10), rest));
        r[v] = as_vec(as_bits(rest) ^ (as_bits(rounded) << 63));
        largest = vmax(vabs(a[v]), largest);
    }
    int far = !all_lanes(less(largest, splat(1e6)));
    for (int v = 0; v < VECS; v += CHAINS) {
        EACH_CHAIN square[c] = r[v + c] * r[v + c], sum[c] = splat(SINE_TERMS[0]);
        for (size_t i = 1; i < sizeof SINE_TERMS / sizeof *SINE_TERMS; i++)
            EACH_CHAIN sum[c] = vfma(sum[c], square[c], splat(SINE_TERMS[i]));
        /* Rounding may not leave [-1, 1]. In this order the bounds let NaN through. */
        EACH_CHAIN sum[c] = vmax(splat(-1), vmin(splat(1), r[v + c] * sum[c]));
        EACH_CHAIN (far ? r : out)[v + c] = sum[c];
    }
    for (int v = 0; far && v < VECS; v++)
        out[v] = mend(r[v], less(vabs(a[v]), splat(1e6)), cosine ? cos : sin, a[v]);
}

/* exp(high + low) = power * (1 + the result), for |high| < 708 */
INLINE vec exp_parts(vec high, vec low, vec *power) {
    static const double terms[] = {
        2.0914707069612355e-09, 2.510524515390137e-08, 2.7557273594799413e-07, 2.755725533255441e-06,
        2.480158732558584e-05, 0.00019841269874873975, 0.0013888888888883737, 0.00833333333332612,
        0.04166666666666667, 0.1666666666666667, 0.5};
    vec rounded = vfma(high, splat(1.4426950408889634), splat(ROUNDER)), k = rounded - ROUNDER;
    vec r = vfma(k, splat(-LN2_HIGH), high) + vfma(k, splat(-LN2_LOW), low);
    *power = as_vec((as_bits(rounded) + 1023) << 52);
    return vfma(r * r, HORNER(r, terms), r);
}
INLINE vec vexp(vec a) {
    vec power, rest = exp_parts(a, splat(0), &power);
    mask vanishes = less(a, splat(-746));
    vec fast = where(vanishes, splat(0), vfma(power, rest, power));
    return CHECKED(fast, vanishes | less(vabs(a), splat(708)), exp, a);
}
INLINE vec vtanh(vec a) { /* t / (t + 2) with t = exp(2 |a|) - 1; it rounds to 1 from |a| = 20 on */
    vec power, rest = exp_parts(2.0 * vmin(splat(20), vabs(a)), splat(0), &power);
    vec t = vfma(power, rest, power - 1.0);
    return as_vec(as_bits(t / (t + 2.0)) | sign_bit(a));
}

/* log(a) = the result + low, for a normal a > 0. With a = 2^e (1 + f) and s = f / (2 + f),
 * log(1 + f) = 2 atanh(s) = f - s (f - s^2 P(s^2)). */
INLINE vec log_parts(vec a, vec *low) {
    static const double terms[] = {0.14616576421644387, 0.15331711346672997, 0.18182889433757515,
                                   0.22222211130560726, 0.28571428626001427, 0.3999999999989945,
                                   0.666666666666667};
    const uint64_t root_half = UINT64_C(0x3fe6a09e667f3bcd), one = UINT64_C(0x3ff0000000000000);
    bits moved = as_bits(a) + (one - root_half);
    vec e = as_vec((moved >> 52) | as_bits(splat(ROUNDER))) - (ROUNDER + 1023);
    vec f = as_vec((moved & (UINT64_MAX >> 12)) + root_half) - 1.0;
    vec s = f / (f + 2.0), z = s * s;
    vec whole = e * LN2_HIGH, high = whole + f;
    *low = (whole - high) + f + vfma(s, vfma(z, HORNER(z, terms), -f), e * LN2_LOW);
    return high;
}
INLINE mask is_normal(vec a) { return at_most(splat(DBL_MIN), a) & at_most(a, splat(DBL_MAX)); }
INLINE vec log_normal(vec a) { vec low, high = log_parts(a, &low); return high + low; }
INLINE vec vlog(vec a) { /* searches often stray below zero, so that case stays in vector code */
    mask negative = less(a, splat(0));
    vec fast = where(negative, splat(NAN), log_normal(a));
    return CHECKED(fast, negative | is_normal(a), log, a);
}

static vec mend_pow(vec fast, mask good, vec a, vec b) {
    double parts[LANES];
    for (int i = 0; i < LANES; i++)
        parts[i] = lanes_set(good) >> i & 1 ? lane(fast, i) : pow(lane(a, i), lane(b, i));
    return load(parts);
}
INLINE vec vpow(vec a, vec b) { /* exp(b log a), carrying the product's rounding error along */
    vec low, high = log_parts(a, &low), sum = high + low, t = b * sum;
    vec power, rest = exp_parts(t, vfma(b, (high - sum) + low, vfma(b, sum, -t)), &power);
    mask zero = equal(a, splat(0)) & less(splat(0), b) & equal(as_vec(sign_bit(a) >> 1), splat(0));
    mask good = zero | (is_normal(a) & less(vabs(t), splat(64)) & less(vabs(b), splat(64)));
    vec fast = where(zero, splat(0), vfma(power, rest, power));
    return all_lanes(good) ? fast : mend_pow(fast, good, a, b);
}
#endif
