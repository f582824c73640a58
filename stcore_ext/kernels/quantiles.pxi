# Hypo-exponential quantiles, each with its own δ. hypoexp.pyx has the notation, and takes the hard cases.
#
# With c = (a - b) / b, the survival at t = x / a is exp(-t) (1 + q), where q = (1 - exp(-c t)) / c.
# Every value gets the same two steps of order four, so nothing branches.

cdef inline vreal vlog1p(vreal x) noexcept nogil:
    """For x > -1."""
    cdef vreal exponent
    cdef vreal fraction = split_exponent(every(1) + x, &exponent) - every(1)
    fraction = where(above(vabs(exponent), every(0)), fraction, x)  # keep the low bits
    return join_log(fraction / (fraction + every(2)), exponent)


cdef inline vreal vlog(vreal x) noexcept nogil:
    cdef vreal exponent
    cdef vreal mantissa = split_exponent(x, &exponent)
    return join_log((mantissa - every(1)) / (mantissa + every(1)), exponent)


cdef inline vreal rough_log1p(vreal x) noexcept nogil:
    """Within 0.1 %, for x >= 0."""
    cdef vreal exponent
    cdef vreal mantissa = split_exponent(every(1) + x, &exponent)
    return exponent * every(M_LN2) + twice_atanh((mantissa - every(1)) / (mantissa + every(1)), 2)


cdef inline vreal rise_of(vreal d) noexcept nogil:
    """1 - exp(-d) for d >= 0, without cancellation: the series of `vexp` less its first term."""
    cdef vreal shift = every(<uint64_t>3 << (mantissa_bits() - 1))
    cdef vreal x = vmax(-d, every(-40))
    cdef vreal rounded = x * every(M_LOG2E) + shift
    cdef vreal power = rounded - shift
    cdef vreal scale = as_real(as_bits(every(1)) + (as_bits(rounded) << mantissa_bits()))
    x = x - power * every(0.693145751953125) - power * every(1.4286068203094173e-06)
    return (every(1) - scale) - scale * x * taylor(x, 1, by_precision(7, 13))


cdef inline vreal householder_step(vreal t, vreal gap, vreal q, vreal rise, vreal c) noexcept nogil:
    """`gap` is what the cumulative hazard at t lacks."""
    cdef vreal inverse = every(1) / ((q + rise) * (every(1) + q))
    cdef vreal newton = gap * (every(1) + q) * (every(1) + q) * inverse
    cdef vreal decay = (every(1) - rise) * (q + rise) * inverse
    cdef vreal second = newton * (every(1) - rise) * (c + decay) * (every(1) + q) * inverse
    cdef vreal third = -newton * (c + decay + decay) * second
    return t + newton * (every(6) + every(3) * second) / (every(6) + every(6) * second + third)


cdef inline void quantile_stretch(
    const vreal* chance, const vreal* delta, bint is_survival, Py_ssize_t count, vreal* out
) noexcept nogil:
    cdef vreal[STRETCH] target, c, inverse_c, t, rise, gap
    cdef vreal b, ratio, q
    cdef vbits is_easy
    cdef Py_ssize_t i
    for i in range(count):
        target[i] = -vlog(chance[i]) if is_survival else -vlog1p(-chance[i])
    for i in range(count):
        b = vmin(delta[i], every(1) - delta[i])
        q = vmax(every(1) - b - b, every(1e-30))
        ratio = every(1) / (b * q)
        c[i], inverse_c[i] = q * q * ratio, b * b * ratio
        ratio = target[i] * (every(1) + (b + b * b) * (every(1) + every(2.4) * b * b)) * b  # about b / a
        q = vsqrt(ratio + ratio) + ratio
        t[i] = q / (every(1) + c[i] * q)
    for i in range(count):
        t[i] = target[i] + rough_log1p(t[i])
    for _ in range(2):
        for i in range(count):
            rise[i] = rise_of(c[i] * t[i])
        for i in range(count):
            gap[i] = target[i] - t[i] + vlog1p(rise[i] * inverse_c[i])
        for i in range(count):
            t[i] = householder_step(t[i], gap[i], rise[i] * inverse_c[i], rise[i], c[i])
    for i in range(count):
        b = vmin(delta[i], every(1) - delta[i])
        # Near 0 the hazard is a difference of nearly equal terms.
        is_easy = above(target[i], every(0.03) * t[i]) & above(b, every(1e-6))
        is_easy = is_easy & above(chance[i], every(1e-30)) & above(every(1), chance[i])
        out[i] = where(is_easy, (every(1) - b) * t[i], every(NAN))


cdef void quantiles(
    const void* chances, const void* deltas, bint is_survival, Py_ssize_t count, void* out
) noexcept nogil:
    """`count` is a multiple of LANES. A hard case gets NaN."""
    cdef Py_ssize_t i, first, n_vectors = count // LANES
    for i in range(groups_of(n_vectors, STRETCH)):
        first = i * STRETCH
        quantile_stretch(
            <const vreal*>chances + first, <const vreal*>deltas + first, is_survival,
            min(n_vectors - first, <Py_ssize_t>STRETCH), <vreal*>out + first,
        )
