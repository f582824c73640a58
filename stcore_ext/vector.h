/* Vector primitives on the vector extensions of GCC and Clang. STC_BITS is the precision. */
#ifndef STC_VECTOR_H
#define STC_VECTOR_H

#include <stdint.h>
#ifdef __SSE2__
#include <immintrin.h>
#endif

#ifndef STC_BYTES
#if defined(__AVX512F__)
#define STC_BYTES 64
#elif defined(__AVX2__)
#define STC_BYTES 32
#else
#define STC_BYTES 16
#endif
#endif

#if STC_BITS == 32
typedef float stc_real;
typedef uint32_t stc_bits;
#define STC_X86(prefix, name) prefix##name##_ps
#else
typedef double stc_real;
typedef uint64_t stc_bits;
#define STC_X86(prefix, name) prefix##name##_pd
#endif

#define STC_LANES (8 * STC_BYTES / STC_BITS)
#define STC_WIDE (STC_BYTES / 4)
#define STC_INLINE static inline __attribute__((always_inline))
#define STC_VECTOR(bytes) __attribute__((vector_size(bytes), aligned(4), may_alias))

/* Cython marks its inline functions with this; vectors must not cross a call. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

typedef stc_real stc_vreal STC_VECTOR(STC_BYTES);
typedef stc_bits stc_vbits STC_VECTOR(STC_BYTES);
typedef uint32_t stc_vword STC_VECTOR(4 * STC_LANES);
typedef uint32_t stc_vwide STC_VECTOR(STC_BYTES);
typedef int32_t stc_vsigned STC_VECTOR(4 * STC_LANES);
typedef uint32_t stc_vlags STC_VECTOR(32);

STC_INLINE stc_vreal stc_every(stc_real x) { return x - (stc_vreal){0}; }
STC_INLINE stc_vword stc_every_word(uint32_t x) { return x + (stc_vword){0}; }
STC_INLINE stc_vwide stc_every_wide(uint32_t x) { return x + (stc_vwide){0}; }
STC_INLINE stc_vlags stc_every_lag(uint32_t x) { return x + (stc_vlags){0}; }
STC_INLINE stc_vbits stc_as_bits(stc_vreal x) { return (stc_vbits)x; }
STC_INLINE stc_vreal stc_as_real(stc_vbits x) { return (stc_vreal)x; }
STC_INLINE stc_vreal stc_convert(stc_vword x) { return __builtin_convertvector((stc_vsigned)x, stc_vreal); }
STC_INLINE stc_vword stc_top_words(stc_vreal x) { return __builtin_convertvector((stc_vbits)x >> (STC_BITS - 32), stc_vword); }
STC_INLINE stc_vbits stc_widen(stc_vword x) { return __builtin_convertvector(x, stc_vbits); }
STC_INLINE stc_vbits stc_above(stc_vreal a, stc_vreal b) { return (stc_vbits)(a > b); }

STC_INLINE stc_vreal stc_with_lane(stc_vreal x, int lane, stc_real value) {
    x[lane] = value;
    return x;
}

STC_INLINE stc_bits stc_total(stc_vbits x) {
    stc_bits total = 0;
    for (int lane = 0; lane < STC_LANES; lane++) total += x[lane];
    return total;
}

/* Between the knots at 0, 1, 2, ... It reads the knot after each place. Each lane's knots are `stride` on. */
STC_INLINE stc_vreal stc_interpolated(const stc_real *knots, long stride, stc_vreal place) {
    stc_vsigned index = __builtin_convertvector(place, stc_vsigned);
    stc_vreal low, high;
#if STC_BITS == 32 && STC_BYTES == 32 /* one load gets both knots */
    typedef double pair __attribute__((aligned(4), may_alias));
    typedef double pairs STC_VECTOR(32);
#define STC_PAIR(lane) *(const pair *)(knots + lane * stride + (uint32_t)index[lane])
    pairs first = {STC_PAIR(0), STC_PAIR(1), STC_PAIR(4), STC_PAIR(5)};
    pairs second = {STC_PAIR(2), STC_PAIR(3), STC_PAIR(6), STC_PAIR(7)};
    low = _mm256_shuffle_ps((__m256)first, (__m256)second, 0x88);
    high = _mm256_shuffle_ps((__m256)first, (__m256)second, 0xdd);
#else
    for (int lane = 0; lane < STC_LANES; lane++) {
        low[lane] = knots[lane * stride + index[lane]];
        high[lane] = knots[lane * stride + index[lane] + 1];
    }
#endif
    return low + (place - __builtin_convertvector(index, stc_vreal)) * (high - low);
}

STC_INLINE void stc_add_lags(double *out, double weight, stc_vlags counts) {
    /* In halves: a vector wider than the registers would go through memory. */
    typedef int32_t narrow STC_VECTOR(16);
    typedef double wide STC_VECTOR(32);
    narrow low = {counts[0], counts[1], counts[2], counts[3]}, high = {counts[4], counts[5], counts[6], counts[7]};
    ((wide *)out)[0] += weight * __builtin_convertvector(low, wide);
    ((wide *)out)[1] += weight * __builtin_convertvector(high, wide);
}

#if defined(__AVX512F__) && STC_BYTES == 64
#define STC_NATIVE(name) STC_X86(_mm512_, name)
#elif defined(__AVX2__) && STC_BYTES == 32
#define STC_NATIVE(name) STC_X86(_mm256_, name)
#elif defined(__SSE2__) && STC_BYTES == 16
#define STC_NATIVE(name) STC_X86(_mm_, name)
#endif

STC_INLINE stc_vreal stc_where(stc_vbits mask, stc_vreal yes, stc_vreal no) {
#if defined(__AVX2__) && STC_BYTES == 32
    return STC_NATIVE(blendv)(no, yes, (stc_vreal)mask);
#else
    return (stc_vreal)((mask & (stc_vbits)yes) | (~mask & (stc_vbits)no));
#endif
}

STC_INLINE int stc_any(stc_vbits mask) {
#if defined(STC_NATIVE) && STC_BYTES < 64
    return STC_NATIVE(movemask)((stc_vreal)mask);
#else
    return stc_total(mask) != 0;
#endif
}

/* The number of ones in each half of each byte, added. `low` and `high` hold those halves, from bit 0. */
STC_INLINE stc_vlags stc_ones_in_nibbles(stc_vlags low, stc_vlags high) {
#if defined(__AVX2__)
    const __m256i ones = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    return (stc_vlags)_mm256_shuffle_epi8(ones, (__m256i)low) + (stc_vlags)_mm256_shuffle_epi8(ones, (__m256i)high);
#else
    stc_vlags x = low | high << 4;
    x -= (x >> 1) & 0x55555555;
    x = (x & 0x33333333) + ((x >> 2) & 0x33333333);
    return (x + (x >> 4)) & 0x0f0f0f0f;
#endif
}

STC_INLINE stc_vlags stc_add_bytes(stc_vlags x) {
#if defined(__AVX2__)
    return (stc_vlags)_mm256_madd_epi16(_mm256_maddubs_epi16((__m256i)x, _mm256_set1_epi8(1)), _mm256_set1_epi16(1));
#else
    x = (x & 0x00ff00ff) + ((x >> 8) & 0x00ff00ff);
    return (x + (x >> 16)) & 0xffff;
#endif
}

#ifdef STC_NATIVE
STC_INLINE stc_vreal stc_sqrt(stc_vreal x) { return STC_NATIVE(sqrt)(x); }
STC_INLINE stc_vreal stc_min(stc_vreal a, stc_vreal b) { return STC_NATIVE(min)(a, b); }
STC_INLINE stc_vreal stc_max(stc_vreal a, stc_vreal b) { return STC_NATIVE(max)(a, b); }
#else
STC_INLINE stc_vreal stc_sqrt(stc_vreal x) {
    for (int lane = 0; lane < STC_LANES; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}
STC_INLINE stc_vreal stc_min(stc_vreal a, stc_vreal b) { return stc_where(stc_above(b, a), a, b); }
STC_INLINE stc_vreal stc_max(stc_vreal a, stc_vreal b) { return stc_where(stc_above(a, b), a, b); }
#endif

#endif
