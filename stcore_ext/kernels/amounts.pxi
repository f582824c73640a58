# From rarities to rain, by the formula in stcore/margins/rain/law.py; and the largest totals of series.

cdef inline vreal rain_of(
    vreal r, const real* own, Py_ssize_t n, const real* curve, const RainMargins* law
) noexcept nogil:
    """`own` has z, a, m and the tail's scale, `n` apart. `curve` has the drizzle, the growth curve and ξ."""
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
    cdef vreal value = interpolated(curve, vmin(place, every(law.n_drizzle) + last))
    value = where(is_light, value, every(law.wet) + (<const vreal*>(own + 2 * n))[0] * value)
    if any_of(above(beyond, every(0))):
        beyond = vmax(beyond, every(0))
        power = beyond * every(curve[law.n_drizzle + law.n_growth])
        value = value + (<const vreal*>(own + 3 * n))[0] * beyond * where(
            above(vabs(power), every(0.3)),
            (vexp(power) - every(1)) / power,
            taylor(power, 1, by_precision(6, 12)),
        )
    return where(rains, value, vabs(r * every(0)))


cdef void to_rain(const RainMargins* law, const void* rarities, Shape shape, double* out) noexcept nogil:
    cdef Py_ssize_t n = shape.n_sites, width = groups_of(n, RAIN_PADDING) * RAIN_PADDING, t, i, lane, first
    cdef Py_ssize_t whole = shape.n_times - groups_of(LANES, n)  # rows that a vector may run past
    cdef const real* row = <const real*>rarities
    cdef const real* own
    cdef const real* curve
    cdef vreal value = every(0)
    for t in range(shape.n_times):
        own = <const real*>law.table + law.rows[t] * 4 * width
        curve = <const real*>law.curves + law.days[t] * (law.n_drizzle + law.n_growth + 1)
        for i in range(groups_of(n, LANES)):
            first = i * LANES
            if t < whole or first + LANES <= n:
                value = rain_of((<const vreal*>row)[i], own + first, width, curve, law)
                for lane in range(LANES):
                    out[first + lane] = (<real*>&value)[lane]
            else:
                memcpy(&value, row + first, (n - first) * sizeof(real))
                value = rain_of(value, own + first, width, curve, law)
                for lane in range(n - first):
                    out[first + lane] = (<real*>&value)[lane]
        row += n
        out += n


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
    cdef vreal value = every(0), largest
    cdef vbits is_known
    for block in range(0 if arena.failed else shape.n_blocks):
        for group in range(groups_of(n, LANES)):
            row = values + block * shape.n_times * n + group * LANES
            count = min(n - group * LANES, <Py_ssize_t>LANES)
            for t in range(shape.n_times):
                if row + LANES <= end:
                    value = (<const vreal*>row)[0]
                else:
                    memcpy(&value, row, count * sizeof(real))
                is_known = above(vabs(value), every(-1))
                sums[t + 1] = sums[t] + where(is_known, every(sign) * value, every(0))
                gaps[t + 1] = gaps[t] + where(is_known, every(0), every(1))
                row += n
            for i in range(n_lengths):
                largest, length = every(-INFINITY), lengths[i]
                for t in range(min(n_starts, shape.n_times + 1 - length)):
                    value = sums[t + length] - sums[t]
                    value = where(above(gaps[t + length], gaps[t]), every(-INFINITY), value)
                    largest = vmax(largest, value)
                memcpy(out + (block * n_lengths + i) * n + group * LANES, &largest, count * sizeof(real))
    return release(&arena)
