# From simulated values to the data's units, and the largest totals of series.

cdef inline vreal growth_of(vreal power) noexcept nogil:
    """(exp(power) - 1) / power."""
    cdef vreal near_zero = taylor(power, 1, by_precision(6, 12))
    return where(above(vabs(power), every(0.3)), (vexp(power) - every(1)) / power, near_zero)


cdef inline vreal load_lanes(const real* source, const real* end) noexcept nogil:
    cdef vreal value = every(1)
    if source + LANES <= end:
        return (<const vreal*>source)[0]
    memcpy(&value, source, (end - source) * sizeof(real))
    return value


cdef inline void store_doubles(vreal value, double* out, const double* end) noexcept nogil:
    """It may run into the next row, which is written later."""
    cdef Py_ssize_t lane
    if out + LANES <= end:
        for lane in range(LANES):
            out[lane] = (<real*>&value)[lane]
    else:
        for lane in range(end - out):
            out[lane] = (<real*>&value)[lane]


cdef void look_up(
    const void* x, Py_ssize_t count, const void* table, Py_ssize_t size, double step, void* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef vreal place, value
    for i in range(groups_of(count, LANES)):
        place = load_lanes(<const real*>x + i * LANES, <const real*>x + count) * every(1 / step)
        place = vmin(where(above(place, every(0)), place, every(0)), every(size - 2))
        value = interpolated(<const real*>table, 0, place)
        if (i + 1) * LANES <= count:
            (<vreal*>out)[i] = value
        else:
            memcpy(<vreal*>out + i, &value, count % LANES * sizeof(real))


cdef inline vreal pareto_excess(vreal survival, real xi) noexcept nogil:
    """With a scale of 1."""
    cdef vreal exponent, mantissa = split_exponent(survival * every(2.0 ** 60), &exponent)  # for subnormals
    cdef vreal hazard = join_log((every(1) - mantissa) / (mantissa + every(1)), every(60) - exponent)
    cdef vreal power = hazard * every(xi), end = every(-1 / xi if xi < 0 else INFINITY)
    cdef vreal excess = where(above(power, every(by_precision(80, 700))), end, hazard * growth_of(power))
    return where(above(survival, every(0)), excess, where(above(survival, every(-1e-37)), end, every(NAN)))


cdef void to_data_scale(const Marginal* law, const void* survival, Shape shape, double* out) noexcept nogil:
    cdef Py_ssize_t n = shape.n_sites, width = groups_of(n, SITE_PADDING) * SITE_PADDING, t, i
    cdef Py_ssize_t n_knots = law.n_parts + 2
    cdef const real* row = <const real*>survival
    cdef const real* end = row + shape.n_times * n
    cdef const vreal* thresholds = <const vreal*>law.table
    cdef const vreal* scales = thresholds + width // LANES
    cdef const vreal* dry = scales + width // LANES
    cdef const double* step
    cdef vreal p, high, whole, place, value, rate = every(law.rate), floor = every(law.floor)
    cdef vbits in_tail
    for t in range(shape.n_times):
        step = law.steps + 4 * ((law.first + t) % law.n_steps)
        for i in range(groups_of(n, LANES)):
            p = load_lanes(row + t * n + i * LANES, end)
            high = every(step[3]) * (every(1) - p)
            whole = high + p - rate  # the place within the body is high / whole
            place = (high - dry[i] * whole) / ((every(1) - dry[i]) * whole)
            value = vsqrt(where(above(place, every(0)), vmin(place, every(1)), every(0))) * every(law.n_parts)
            value = interpolated(<const real*>law.knots + i * LANES * n_knots, n_knots, value)
            value = where(above(every(0), place), every(0), value)
            in_tail = above(rate, p) | ~above(p, every(0))
            if any_of(in_tail):
                high = thresholds[i] + every(step[2]) * scales[i] * pareto_excess(p / rate, law.xi)
                value = where(in_tail, high, value)
            value = every(step[0]) + every(step[1]) * value
            value = where(above(floor, value), floor, value) + every(0)  # and never -0
            store_doubles(value, out + t * n + i * LANES, out + shape.n_times * n)


cdef inline vreal rain_of(
    vreal r, const real* own, Py_ssize_t n, const real* curve, const RainMargins* law
) noexcept nogil:
    """`own` has z, a, m and the tail's scale, `n` apart. `curve` has the drizzle, the growth curve and ξ.

    The formula is in stcore/margins/rain/law.py.
    """
    cdef vreal some = (<const vreal*>own)[0], wet = (<const vreal*>(own + n))[0]
    r = where(above(r, every(150)), every(150), r)
    cdef vbits rains = above(r, some), is_light = above(wet, r)
    if not any_of(rains):
        return vabs(r * every(0))  # NaN stays
    cdef vreal last = every(law.n_growth - 1), beyond = r - wet - every(law.tail), power
    cdef vreal light = (r - some) / vmax(wet - some, every(1e-30)) * every(law.n_drizzle - 1)
    cdef vreal heavy = every(law.n_drizzle) + (r - wet) * last * every(1 / law.tail)
    cdef vreal place = where(is_light, light, heavy)
    place = where(above(place, every(0)), place, every(0))  # whatever the tables hold, it stays in the curve
    cdef vreal value = interpolated(curve, 0, vmin(place, every(law.n_drizzle) + last))
    value = where(is_light, value, every(law.wet) + (<const vreal*>(own + 2 * n))[0] * value)
    if any_of(above(beyond, every(0))):
        beyond = vmax(beyond, every(0))
        power = beyond * every(curve[law.n_drizzle + law.n_growth])
        value = value + (<const vreal*>(own + 3 * n))[0] * beyond * growth_of(power)
    return where(rains, value, vabs(r * every(0)))


cdef void to_rain(const RainMargins* given, const void* rarities, Shape shape, double* out) noexcept nogil:
    cdef RainMargins law = given[0]  # the compiler can tell that stores leave a copy alone
    cdef Py_ssize_t n = shape.n_sites, width = groups_of(n, SITE_PADDING) * SITE_PADDING, t, i
    cdef const real* row = <const real*>rarities
    cdef const real* own
    cdef const real* curve
    cdef vreal value
    for t in range(shape.n_times):
        own = <const real*>law.table + law.rows[t] * 4 * width
        curve = <const real*>law.curves + law.days[t] * (law.n_drizzle + law.n_growth + 1)
        for i in range(groups_of(n, LANES)):
            value = load_lanes(row + t * n + i * LANES, row + shape.n_times * n)
            value = rain_of(value, own + i * LANES, width, curve, &law)
            store_doubles(value, out + t * n + i * LANES, out + shape.n_times * n)


cdef int largest_sums(
    const double* values, Shape shape, double sign, const Py_ssize_t* lengths, Py_ssize_t n_lengths,
    Py_ssize_t n_starts, double* out,
) noexcept nogil:
    """For the kernels in float64. Series lie across the lanes, and are summed a vector at a time."""
    cdef Arena arena = Arena(NULL, False)
    cdef Py_ssize_t n = shape.n_sites, block, group, i, t, length, count
    cdef vreal* sums = <vreal*>take(&arena, 2 * (shape.n_times + 1), sizeof(vreal))
    cdef vreal* gaps = sums + shape.n_times + 1
    cdef const double* end = values + shape.n_blocks * shape.n_times * n
    cdef const double* row
    cdef bint has_gaps
    cdef vreal value, largest, other, so_far, n_gaps
    cdef vbits is_known
    for block in range(0 if arena.failed else shape.n_blocks):
        for group in range(groups_of(n, LANES)):
            row = values + block * shape.n_times * n + group * LANES
            count = min(n - group * LANES, <Py_ssize_t>LANES)
            so_far = n_gaps = every(0)
            for t in range(shape.n_times):
                value = load_lanes(<const real*>row, <const real*>end)
                is_known = above(vabs(value), every(-1))
                sums[t + 1] = so_far = so_far + as_real(is_known & as_bits(every(sign) * value))
                gaps[t + 1] = n_gaps = n_gaps + as_real(~is_known & as_bits(every(1)))
                row += n
            has_gaps = any_of(above(n_gaps, every(0)))
            for i in range(n_lengths):
                largest, other, length = every(-INFINITY), every(-INFINITY), lengths[i]
                for t in range(min(n_starts, shape.n_times + 1 - length)):
                    value = sums[t + length] - sums[t]
                    if has_gaps:
                        value = where(above(gaps[t + length], gaps[t]), every(-INFINITY), value)
                    largest, other = other, vmax(largest, value)  # two chains, side by side
                largest = vmax(largest, other)
                memcpy(out + (block * n_lengths + i) * n + group * LANES, &largest, count * sizeof(real))
    return release(&arena)
