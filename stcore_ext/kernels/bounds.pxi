# Counting needs X only where it may exceed a threshold, and its transform is the dearest stage.
# So the search for thresholds starts from cheap upper bounds, and asks for X on the days that pass.

cdef struct Unmixed:  # a data set before the transform
    const Sampler* sampler
    Fields fields
    Py_ssize_t strip  # whose turn it is
    real* r_terms  # by day, if all sites share R
    real* scales  # by day, of a Student-t W
    real* r_asked  # the same two, on the days asked for
    real* scales_asked


cdef bint has_bounds(const Sampler* s) noexcept nogil:
    return not s.r_over_space and (s.w_tail.nu == 1 or isinf(s.w_tail.nu))


cdef void allocate_unmixed(Unmixed* u, Arena* arena, const Sampler* s, Py_ssize_t length) noexcept nogil:
    u.sampler, u.fields = s, allocate_fields(s, arena, length)
    u.r_terms = <real*>take(arena, length, sizeof(real))
    u.scales = <real*>take(arena, length, sizeof(real))
    u.r_asked = <real*>take(arena, length + LANES, sizeof(real))
    u.scales_asked = <real*>take(arena, length + LANES, sizeof(real))


cdef void keep_block(Unmixed* u, Py_ssize_t first_day) noexcept nogil:
    """What `mix_block` would take from the sampler."""
    cdef Py_ssize_t t, n_times = u.sampler.shape.n_times
    cdef real scale = cauchy_scale(u.sampler.log_m)
    memcpy(u.r_terms + first_day, u.sampler.r, n_times * sizeof(real))
    for t in range(n_times):
        u.scales[first_day + t] = scale


cdef inline vreal gaussian_bound(vreal z, real share, vreal rest) noexcept nogil:
    """`rest` plus a `share` of something above -log(survival): by under 0.03 from -1.4 to 3.3.

    It fails only below -10.8, where z has a chance of 1e-27.
    """
    cdef vreal slope = (every(0.0227 * share) * z + every(0.3145 * share)) * z + every(0.8221 * share)
    return slope * z + (rest + every(0.7075 * share))


cdef inline vreal cauchy_bound(vreal z, real inverse, real share, vreal rest) noexcept nogil:
    """1/survival is convex, so chords lie above it. A float's bits, as a number, rise like its logarithm."""
    cdef vreal low = vmax(every(4.0 / 3), every(2.0 / 3 * inverse) * z + every(2))
    cdef vreal high = vmax(every(2 * inverse) * z + every(2), every(M_PI * inverse) * z + every(4 - M_PI))
    cdef vreal top_bits = convert(top_words(vmax(low, high)))
    cdef double offset = 0.061 - by_precision(127, 1023) * M_LN2
    return top_bits * every(share * M_LN2 / (1 << by_precision(23, 20))) + (rest + every(share * offset))


cdef inline real usual_excess(const Unmixed* u) noexcept nogil:
    """Of the bounds over X."""
    cdef double delta = u.sampler.delta
    return (1 - delta) * (0.07 if u.sampler.w_tail.nu == 1 else 0.015) + (u.fields.r != NULL) * delta * 0.015


cdef void bound_strip(const Unmixed* u, vreal* out) noexcept nogil:
    cdef Fields fields = fields_from(u.fields, u.strip * u.fields.strip_length)
    cdef Py_ssize_t block, day, n_times = u.sampler.shape.n_times, n_days = u.sampler.shape.n_blocks * n_times
    cdef real r_share = u.sampler.delta, w_share = 1 - u.sampler.delta, inverse
    cdef const real* r_terms = u.r_terms
    if fields.r != NULL:
        for day in range(n_days):
            out[day] = gaussian_bound(
                fields.w[day], w_share, gaussian_bound(fields.r[day], r_share, every(0))
            )
    elif u.sampler.w_tail.nu != 1:
        for day in range(n_days):
            out[day] = gaussian_bound(fields.w[day], w_share, every(r_terms[day]))
    else:
        for block in range(u.sampler.shape.n_blocks):
            inverse = 1 / u.scales[block * n_times]
            for day in range(block * n_times, (block + 1) * n_times):
                out[day] = cauchy_bound(fields.w[day], inverse, w_share, every(r_terms[day]))


cdef inline void pick(
    const real* values, int stride, const int32_t* days, Py_ssize_t count, real* out
) noexcept nogil:
    """It fills the last vector with ones."""
    cdef Py_ssize_t i
    for i in range(count):
        (<bits*>out)[i] = (<const bits*>values)[<Py_ssize_t>days[i] * stride]
    (<vreal*>(out + count))[0] = every(1)


cdef void exact_values(const Unmixed* u, int lane, const int32_t* days, int count, real* out) noexcept nogil:
    """One site's X on some days, to the bit as `mix_block` gives it."""
    cdef Fields fields = fields_from(u.fields, u.strip * u.fields.strip_length)
    cdef Py_ssize_t i, first, n_vectors = groups_of(count, LANES)
    cdef Tail tail = u.sampler.w_tail
    cdef vreal w_share = every(1 - u.sampler.delta)
    cdef vreal* x = <vreal*>out
    cdef vreal* r = <vreal*>u.r_asked
    cdef vreal* scales = <vreal*>u.scales_asked
    if fields.r == NULL:
        pick(u.r_terms, 1, days, count, u.r_asked)
    else:
        pick(<real*>fields.r + lane, LANES, days, count, u.r_asked)
        to_r_terms(u.sampler, r, n_vectors, 0)
    pick(<real*>fields.w + lane, LANES, days, count, out)
    if tail.nu == 1:
        pick(u.scales, 1, days, count, u.scales_asked)
        for i in range(groups_of(n_vectors, STRETCH)):
            first = i * STRETCH
            cauchy_stretch(x + first, min(n_vectors - first, STRETCH), &tail, scales + first, 1)
    else:
        exponential_vectors(x, n_vectors, &tail, 0)
    for i in range(n_vectors):
        x[i] = w_share * x[i] + r[i]
