# One block of the flexible model. Each day's noise is coloured by the factor of that day's storm size,
# and then enters the AR(1). So W is standard normal at each site whatever the sizes, and independent of R.

cdef enum:
    SIZED_ROWS = ROWS // 2  # days of one size that a product takes together


cdef Py_ssize_t group_by_size(Sampler* s) noexcept nogil:
    """Fill `s.by_size` with groups of days of one size, repeating a day to fill one. Gives their number."""
    cdef const int32_t* sizes = s.days.size
    cdef int32_t* ends = s.n_of_size
    cdef int32_t* by_size = s.by_size
    cdef Py_ssize_t t, size, place = 0, n_times = s.shape.n_times
    memset(ends, 0, s.n_sizes * sizeof(int32_t))
    for t in range(n_times):
        ends[sizes[t]] += 1
    for size in range(s.n_sizes):
        ends[size], place = place, place + groups_of(ends[size], SIZED_ROWS) * SIZED_ROWS
    for t in range(n_times):
        s.places[t] = ends[sizes[t]]
        ends[sizes[t]] += 1
    for t in range(n_times):
        by_size[s.places[t]] = t
    for size in range(s.n_sizes):
        for t in range(ends[size], groups_of(ends[size], SIZED_ROWS) * SIZED_ROWS):
            by_size[t] = by_size[t - 1]
    return place // SIZED_ROWS


cdef inline void sized_strips(
    const Sampler* s, Py_ssize_t n_groups, Py_ssize_t strip, bint is_pair, Fields fields
) noexcept nogil:
    """As `recurse_strips`, with a factor for each size."""
    cdef Py_ssize_t n_sites = s.shape.n_sites, group, t, j, n_shared = strip * LANES if is_pair else 0
    cdef vreal* out = fields.w + strip * fields.strip_length
    cdef vreal* out_before = out - is_pair * fields.strip_length
    cdef const vreal* panel
    cdef const int32_t* days
    cdef const real* noise[SIZED_ROWS]
    cdef vreal[SIZED_ROWS] sums, sums_before
    cdef int row
    for group in range(n_groups):
        days = s.by_size + group * SIZED_ROWS
        panel = s.space_panels + s.days.size[days[0]] * panels_size(n_sites) + panels_size(strip * LANES)
        for row in range(SIZED_ROWS):
            noise[row] = s.noise + days[row] * n_sites
            sums[row] = sums_before[row] = every(0)
        for j in range(n_shared):
            for row in range(SIZED_ROWS):
                sums[row] = sums[row] + every(noise[row][j]) * panel[j]
                sums_before[row] = sums_before[row] + every(noise[row][j]) * panel[j - n_shared]
        for j in range(n_shared, min(n_sites, (strip + 1) * LANES)):
            for row in range(SIZED_ROWS):
                sums[row] = sums[row] + every(noise[row][j]) * panel[j]
        for row in range(SIZED_ROWS):
            out_before[days[row]] = sums_before[row]
            out[days[row]] = sums[row]

    cdef vreal rho = every(s.w_rho), innovation = every(sqrt(1 - s.w_rho * s.w_rho))
    cdef vreal previous = out[0], previous_before = out_before[0]
    for t in range(1, s.shape.n_times if s.w_rho else 0):
        previous = rho * previous + innovation * out[t]
        previous_before = rho * previous_before + innovation * out_before[t]
        out[t], out_before[t] = previous, previous_before


cdef void sized_field(Sampler* s, Fields fields) noexcept nogil:
    cdef Py_ssize_t pair, n_groups = group_by_size(s)
    if s.n_strips % 2:
        sized_strips(s, n_groups, 0, False, fields)
    for pair in range(s.n_strips // 2):
        sized_strips(s, n_groups, s.n_strips % 2 + 2 * pair + 1, True, fields)


cdef void draw_storms(Sampler* s, Stream* streams, Fields fields) noexcept nogil:
    cdef Py_ssize_t strip, t, n_times = s.shape.n_times
    cdef const real* shared = s.days.shared
    cdef const real* regional = s.days.regional
    cdef vreal* r
    draw_weather(&s.days, s.weather, &s.r_tail, streams)
    sized_field(s, fields)
    if fields.r == NULL:
        memcpy(s.r, shared, whole_batches(n_times) * sizeof(real))
        to_r_terms(s, s.r, groups_of(n_times, LANES), 0)
        return
    normal_batches(
        &streams[<int>REGIONAL_NOISE], s.regional_noise, groups_of(n_times * s.shape.n_sites, BATCH)
    )
    recurse_field(
        s.shape, s.regional_noise, s.regional_panels, s.weather.fast_rho, fields.r, fields.strip_length
    )
    for strip in range(s.n_strips):
        r = fields.r + strip * fields.strip_length
        for t in range(n_times):
            r[t] = every(shared[t]) + every(regional[t]) * r[t]


cdef void decays(
    const void* lengths, Py_ssize_t count, const void* rates, Py_ssize_t n_rates, double top, void* out
) noexcept nogil:
    """top × exp(-rate × length), as (rates, lengths). It levels off before products turn subnormal."""
    cdef Py_ssize_t row, i, last = max(count - LANES, 0)
    cdef real* values = <real*>out
    cdef vreal part = every(0), rate
    for row in range(n_rates):
        rate = every(-(<const real*>rates)[row])
        for i in range(groups_of(last, LANES)):
            (<vreal*>values)[i] = every(top) * vexp(vmax(rate * (<const vreal*>lengths)[i], every(-45)))
        memcpy(&part, <const real*>lengths + last, (count - last) * sizeof(real))
        part = every(top) * vexp(vmax(rate * part, every(-45)))
        memcpy(values + last, &part, (count - last) * sizeof(real))
        values += count
