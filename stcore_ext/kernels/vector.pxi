# The types and primitives of vector.h, and elementary functions on vectors.

cdef extern from "vector.h" nogil:
    enum:
        LANES "STC_LANES"
        WIDE "STC_WIDE"
        BITS "STC_BITS"

    # Cython takes these for numbers and hands their arithmetic to the C compiler unchanged.
    ctypedef double real "stc_real"
    ctypedef unsigned long bits "stc_bits"
    ctypedef double vreal "stc_vreal"
    ctypedef unsigned long vbits "stc_vbits"
    ctypedef unsigned int vword "stc_vword"  # 32 bits for each lane of a vreal
    ctypedef unsigned int vwide "stc_vwide"  # a whole vector of WIDE such words
    ctypedef unsigned int vlags "stc_vlags"  # 32 bits for each of eight lags

    vreal every "stc_every"(real)
    vword every_word "stc_every_word"(uint32_t)
    vwide every_wide "stc_every_wide"(uint32_t)
    vlags every_lag "stc_every_lag"(uint32_t)
    vbits as_bits "stc_as_bits"(vreal)
    vreal as_real "stc_as_real"(vbits)
    vreal convert "stc_convert"(vword)
    vword top_words "stc_top_words"(vreal)  # the first 32 bits of each lane
    vbits widen "stc_widen"(vword)
    vbits above "stc_above"(vreal, vreal)  # all ones where a > b, which is -1
    vreal where "stc_where"(vbits, vreal, vreal)
    vreal with_lane "stc_with_lane"(vreal, int lane, real value)
    bits total "stc_total"(vbits)
    bint any_of "stc_any"(vbits)
    vreal interpolated "stc_interpolated"(const real* knots, long stride, vreal place)
    void add_lags "stc_add_lags"(double* out, double weight, vlags counts)
    vlags ones_in_nibbles "stc_ones_in_nibbles"(vlags low, vlags high)
    vlags add_bytes "stc_add_bytes"(vlags)  # the four of each lag
    int lowest_one "__builtin_ctzll"(uint64_t)
    int leading_zeros "__builtin_clzll"(uint64_t)
    int count_ones "__builtin_popcountll"(uint64_t)
    vreal vsqrt "stc_sqrt"(vreal)
    vreal vmin "stc_min"(vreal, vreal)
    vreal vmax "stc_max"(vreal, vreal)


cdef enum:
    # A long chain of dependent operations leaves the processor idle. So long formulas run as
    # several short loops over a stretch of this many vectors, which stays in the first cache.
    STRETCH = 96


cdef inline int by_precision(int if_32, int if_64) noexcept nogil:
    return if_32 if BITS == 32 else if_64


cdef inline int mantissa_bits() noexcept nogil:
    return by_precision(23, 52)


cdef inline Py_ssize_t groups_of(Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    return (count + size - 1) // size


cdef inline vbits no_bits() noexcept nogil:
    return as_bits(every(0))


cdef inline vreal from_lanes(const real** sources, Py_ssize_t at) noexcept nogil:
    cdef vreal result = every(0)
    cdef int lane
    for lane in range(LANES):
        result = with_lane(result, lane, sources[lane][at])
    return result


cdef inline vreal vabs(vreal x) noexcept nogil:
    return as_real((as_bits(x) << 1) >> 1)


cdef inline vreal small_to_real(vbits count) noexcept nogil:
    """Exact for counts that fit the mantissa. AVX2 has no conversion of 64-bit integers."""
    cdef vreal shift = every(<uint64_t>1 << mantissa_bits())
    return as_real(count | as_bits(shift)) - shift


cdef inline vreal horner(vreal x, const double* coefficients, int n_terms) noexcept nogil:
    cdef vreal result = every(coefficients[n_terms - 1])
    cdef int k
    for k in range(n_terms - 2, -1, -1):
        result = result * x + every(coefficients[k])
    return result


cdef inline vreal taylor(vreal x, int first, int n_terms) noexcept nogil:
    """The sum of x^k / (first + k)! over k < n_terms. The coefficients fold at compile time."""
    cdef double[16] coefficients
    cdef double factorial = 1  # first is 0 or 1
    cdef int k
    for k in range(n_terms):
        coefficients[k] = 1 / factorial
        factorial *= first + k + 1
    return horner(x, coefficients, n_terms)


cdef inline vreal twice_atanh(vreal s, int n_terms) noexcept nogil:
    """log((1 + s) / (1 - s)) by its series."""
    cdef vreal square = s * s, result = every(2.0 / (2 * n_terms - 1))
    cdef int k
    for k in range(n_terms - 2, -1, -1):
        result = result * square + every(2.0 / (2 * k + 1))
    return result * s


cdef inline vreal split_exponent(vreal x, vreal* exponent) noexcept nogil:
    """The m with x = m 2^exponent and 1/√2 <= m < √2, for a positive normal x."""
    cdef vbits root_half = as_bits(every(M_SQRT1_2))
    cdef vbits shifted = as_bits(x) + (as_bits(every(1)) - root_half)
    exponent[0] = small_to_real(shifted >> mantissa_bits()) - every(by_precision(127, 1023))
    return as_real(((shifted << (BITS - mantissa_bits())) >> (BITS - mantissa_bits())) + root_half)


cdef inline vreal join_log(vreal s, vreal exponent) noexcept nogil:
    """log(m 2^exponent) from s = (m - 1) / (m + 1)."""
    return exponent * every(M_LN2) + twice_atanh(s, by_precision(4, 10))


cdef inline vreal vexp(vreal x) noexcept nogil:
    """exp(x) for x <= 80; it stops falling just above the smallest normal number."""
    cdef vreal shift = every(<uint64_t>3 << (mantissa_bits() - 1))
    x = vmax(x, every(by_precision(-86, -707)))
    cdef vreal rounded = x * every(M_LOG2E) + shift
    cdef vreal power = rounded - shift
    # log 2 in two parts, so that the first product is exact.
    x = x - power * every(0.693145751953125) - power * every(1.4286068203094173e-06)
    return as_real(as_bits(taylor(x, 0, by_precision(7, 13))) + (as_bits(rounded) << mantissa_bits()))
