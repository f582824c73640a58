# Random streams. A stream is 16 xoshiro128++ generators whatever the vector width, so every
# instruction set and both precisions see the same bits.

cdef enum:
    STREAM_LANES = 16
    BATCH = 32  # normals from one step of the stream


cdef struct Stream:
    uint32_t[4][STREAM_LANES] state


cdef inline uint64_t scrambled(uint64_t x) noexcept nogil:
    """SplitMix64 as a hash."""
    x *= 0x9e3779b97f4a7c15ULL
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)


cdef inline vwide rotate(vwide x, int count) noexcept nogil:
    return (x << count) | (x >> (32 - count))


cdef inline void quarter_round(vwide* x, int a, int b, int c, int d) noexcept nogil:
    x[a] = x[a] + x[b]
    x[d] = rotate(x[d] ^ x[a], 16)
    x[c] = x[c] + x[d]
    x[b] = rotate(x[b] ^ x[c], 12)
    x[a] = x[a] + x[b]
    x[d] = rotate(x[d] ^ x[a], 8)
    x[c] = x[c] + x[d]
    x[b] = rotate(x[b] ^ x[c], 7)


cdef void open_streams(Address address, uint32_t family, Stream* streams) noexcept nogil:
    """Seed the streams of purposes 4 family to 4 family + 3, by hashing their address with ChaCha8."""
    cdef uint32_t[16] words
    cdef uint32_t[STREAM_LANES] lanes
    cdef vwide[16] start, x
    cdef int i, j, lane
    words[:4] = [0x61707865, 0x3320646e ^ family, 0x79622d32, 0x6b206574]
    memcpy(&words[4], address.key, 32)
    for i in range(2):
        words[12 + i] = <uint32_t>(address.replicate >> (32 * i))
        words[14 + i] = <uint32_t>(address.block >> (32 * i))
    for i in range(16):
        start[i] = every_wide(words[i])
        lanes[i] = words[0] ^ i
    for j in range(STREAM_LANES // WIDE):
        lane = j * WIDE
        start[0] = (<vwide*>&lanes[lane])[0]
        for i in range(16):
            x[i] = start[i]
        for _ in range(4):
            for i in range(4):
                quarter_round(x, i, 4 + i, 8 + i, 12 + i)
            for i in range(4):
                quarter_round(x, i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4)
        for i in range(16):
            (<vwide*>&streams[i // 4].state[i % 4][lane])[0] = x[i] + start[i]


cdef inline void load_state(const Stream* stream, int lane, vwide* state) noexcept nogil:
    cdef int i
    for i in range(4):
        state[i] = (<const vwide*>&stream.state[i][lane])[0]


cdef inline vwide next_word(vwide* s) noexcept nogil:
    cdef vwide result = rotate(s[0] + s[3], 7) + s[0], shifted = s[1] << 9
    s[2] = s[2] ^ s[0]
    s[3] = s[3] ^ s[1]
    s[1] = s[1] ^ s[2]
    s[0] = s[0] ^ s[3]
    s[2] = s[2] ^ shifted
    s[3] = rotate(s[3], 11)
    return result


# Chebyshev interpolants of cos x and sin(x) / x as polynomials in x², for |x| ≤ π/2. Errors: 5e-8 and 1e-16.
cdef inline vreal cosine(vreal square) noexcept nogil:
    cdef double[5] single = [
        0.999999953028, -0.499999047778, 0.0416635731602, -1.38536295362e-3, 2.315241666e-5,
    ]
    cdef double[9] double_ = [
        1.0, -0.4999999999999997, 0.04166666666666388, -0.001388888888877299, 2.4801587277414926e-05,
        -2.755731639102575e-07, 2.0876561839933163e-09, -1.1462901901757276e-11, 4.608977003001797e-14,
    ]
    return horner(square, single, 5) if BITS == 32 else horner(square, double_, 9)


cdef inline vreal sinc(vreal square) noexcept nogil:
    cdef double[5] single = [
        0.999999995699, -0.166666579478, 0.00833305017067, -1.98090174087e-4, 2.605107635e-6,
    ]
    cdef double[8] double_ = [
        0.9999999999999999, -0.16666666666666072, 0.008333333333282756, -0.00019841269824861897,
        2.7557316609073673e-06, -2.505188194671259e-08, 1.6048168318165643e-10, -7.374387503862757e-13,
    ]
    return horner(square, single, 5) if BITS == 32 else horner(square, double_, 8)


cdef inline void draw_words(Stream* stream, Py_ssize_t count, vwide* first, vwide* second) noexcept nogil:
    """Two words from each generator, `count` times."""
    cdef vwide[4][4] states  # for each group
    cdef Py_ssize_t i, group, n_groups = STREAM_LANES // WIDE
    for group in range(n_groups):
        load_state(stream, group * WIDE, states[group])
    for i in range(count):
        for group in range(n_groups):
            first[i * n_groups + group] = next_word(states[group])
            second[i * n_groups + group] = next_word(states[group])
    for group in range(n_groups):
        for i in range(4):
            (<vwide*>&stream.state[i][group * WIDE])[0] = states[group][i]


cdef void normal_batches(Stream* stream, real* out, Py_ssize_t n_batches) noexcept nogil:
    """Box-Muller on 64 bits a pair: 40 for the radius, which so reaches 7.5, and 24 for the angle."""
    cdef vword[STRETCH] first, second
    cdef vreal[STRETCH] radius, exponent, angle
    cdef vreal uniform, mantissa, square, signed_radius
    cdef Py_ssize_t i, batch, group, count, n_groups = STREAM_LANES // LANES
    while n_batches > 0:
        count = min(n_batches, STRETCH // n_groups)
        draw_words(stream, count, <vwide*>first, <vwide*>second)
        for i in range(count * n_groups):
            uniform = convert(second[i] & every_word(511)) * every(2.0 ** -40) + every(2.0 ** -41)
            mantissa = split_exponent(convert(first[i] >> 1) * every(2.0 ** -31) + uniform, &exponent[i])
            radius[i] = (mantissa - every(1)) / (mantissa + every(1))
        for i in range(count * n_groups):
            radius[i] = vsqrt(join_log(radius[i], exponent[i]) * every(-2))
            angle[i] = (convert(second[i] >> 9) - every(2.0 ** 22 - 0.5)) * every(M_PI * 2.0 ** -23)
        for batch in range(count):
            for group in range(n_groups):
                i = batch * n_groups + group
                square = angle[i] * angle[i]
                signed_radius = as_real(as_bits(radius[i]) ^ (widen(first[i]) << (BITS - 1)))
                (<vreal*>out)[group] = signed_radius * cosine(square)
                (<vreal*>out)[n_groups + group] = radius[i] * angle[i] * sinc(square)
            out += BATCH
        n_batches -= count


cdef void draw_normals(Stream* stream, real* out, Py_ssize_t count) noexcept nogil:
    cdef real[BATCH] last
    normal_batches(stream, out, count // BATCH)
    if count % BATCH:
        normal_batches(stream, last, 1)
        memcpy(out + count - count % BATCH, last, count % BATCH * sizeof(real))


cdef inline double next_uniform(vwide* state) noexcept nogil:
    """52 bits from the first lane, strictly between 0 and 1."""
    cdef vwide high = next_word(state), low = next_word(state)
    return ((<uint32_t*>&high)[0] + (((<uint32_t*>&low)[0] >> 12) + 0.5) * 2.0 ** -20) * 2.0 ** -32


cdef double draw_log_chi2(Stream* stream, double nu) noexcept nogil:
    """The log of a χ² variate (Marsaglia and Tsang, 2000). The variate itself underflows for small ν."""
    if isinf(nu):
        return 0
    cdef vwide[4] state
    cdef double shape = nu / 2, d = shape + 2.0 / 3, normal, step
    load_state(stream, 0, state)
    # Gamma(a) is Gamma(a + 1) U^(1/a). Using that for every a keeps the draw continuous in ν.
    cdef double boost = log(next_uniform(state)) / shape
    while True:
        normal = sqrt(-2 * log(next_uniform(state)))
        normal *= cos(2 * M_PI * next_uniform(state))
        step = normal / sqrt(9 * d)
        if step > -1 and (
            log(next_uniform(state))
            < normal * normal / 2 + d * (3 * (log1p(step) - step) - step * step * (3 + step))
        ):
            return log(2 * d) + 3 * log1p(step) + boost


cdef void normals(Address address, uint32_t purpose, void* out, Py_ssize_t count) noexcept nogil:
    cdef Stream[4] streams
    open_streams(address, purpose // 4, streams)
    draw_normals(&streams[purpose % 4], <real*>out, count)


cdef double log_chi2(Address address, uint32_t purpose, double nu) noexcept nogil:
    cdef Stream[4] streams
    open_streams(address, purpose // 4, streams)
    return draw_log_chi2(&streams[purpose % 4], nu)
