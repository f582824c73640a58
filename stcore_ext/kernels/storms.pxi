# One block of the flexible model. Each day's noise is coloured by the factor of that day's storm size,
# and then enters the AR(1). So W is standard normal at each site whatever the sizes, and independent of R.

cdef void sized_strip(const Sampler* s, Py_ssize_t strip, vreal* out) noexcept nogil:
    """As `recurse_strips` for one strip, with a factor for each row."""
    cdef Py_ssize_t n_sites = s.shape.n_sites, size = panels_size(n_sites), group, t, j
    cdef const vreal* first = s.space_panels + panels_size(strip * LANES)
    cdef const vreal* panels[ROWS]
    cdef const real* noise
    cdef vreal rho = every(s.w_rho), innovation = every(sqrt(1 - s.w_rho * s.w_rho))
    cdef vreal weight = every(1), previous = every(0)
    cdef vreal[ROWS] sums
    cdef int row
    for group in range(groups_of(s.shape.n_times, ROWS)):
        t = group * ROWS
        noise = s.noise + t * n_sites
        for row in range(ROWS):
            panels[row] = first + s.days.size[t + row] * size
            sums[row] = every(0)
        for j in range(min(n_sites, (strip + 1) * LANES)):
            for row in range(ROWS):
                sums[row] = sums[row] + every(noise[row * n_sites + j]) * panels[row][j]
        for row in range(ROWS):
            previous = rho * previous + weight * sums[row]
            out[t + row] = previous
            weight = innovation


cdef void storm_block(Sampler* s, Address address, vreal* field, Py_ssize_t strip_length) noexcept nogil:
    cdef Stream[4] streams
    cdef Py_ssize_t strip, t, n_times = s.shape.n_times
    cdef Py_ssize_t n_batches = groups_of(n_times * s.shape.n_sites, BATCH)
    cdef vreal r_share = every(s.delta), w_share = every(1 - s.delta)
    cdef const real* shared = s.days.shared
    cdef const real* regional = s.days.regional
    cdef vreal* r = s.strip
    cdef vreal* x
    open_streams(address, 0, streams)
    draw_weather(&s.days, s.weather, &s.r_tail, streams)
    normal_batches(&streams[<int>W_NOISE], s.noise, n_batches)
    if s.regional_panels == NULL:
        exponential_vectors(<vreal*>s.days.shared, groups_of(n_times, LANES), &s.r_tail, 0)
        for t in range(n_times):
            r[t] = every(shared[t])
        memset(s.days.shared, 0, whole_batches(n_times) * sizeof(real))  # the spare lanes must not grow
    else:
        normal_batches(&streams[<int>REGIONAL_NOISE], s.regional_noise, n_batches)
        recurse_field(s.shape, s.regional_noise, s.regional_panels, s.weather.fast_rho, field, strip_length)
    for strip in range(s.n_strips):
        x = field + strip * strip_length
        if s.regional_panels != NULL:
            for t in range(n_times):
                r[t] = every(shared[t]) + every(regional[t]) * x[t]
            exponential_vectors(r, n_times, &s.r_tail, 0)
        sized_strip(s, strip, x)
        exponential_vectors(x, n_times, &s.w_tail, 0)
        for t in range(n_times):
            x[t] = w_share * x[t] + r_share * r[t]
