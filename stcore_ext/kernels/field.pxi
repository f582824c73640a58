# One block of X = δ R + (1 - δ) W, for separable correlations.
#
# A field is stored in strips: strip s holds sites s LANES, s LANES + 1, ... in the lanes of one
# vector for each time step. So the recursion in time and the thresholds need no shuffles.

cdef enum:
    ROWS = 8  # time steps that a product keeps in registers


cdef struct Sampler:
    Shape shape
    Py_ssize_t n_strips
    Py_ssize_t r_length
    bint r_over_space
    double delta, r_rho, w_rho
    Tail r_tail, w_tail
    vreal* space_panels
    vreal* r_panels  # NULL for AR(1)
    real* time_factor  # NULL for AR(1)
    Py_ssize_t bandwidth  # of time_factor: the longest lag with a weight
    real* noise
    real* r_noise
    vreal* r  # δ times R, unless R differs by both site and time
    double log_m  # of W's divisor in the current block
    const Weather* weather  # NULL unless the model is the flexible one; see storms.pxi
    WeatherDays days
    Py_ssize_t n_sizes
    int32_t* by_size
    int32_t* n_of_size
    int32_t* places  # of the days in by_size
    vreal* regional_panels  # NULL if all sites share R
    real* regional_noise


cdef inline Py_ssize_t panels_size(Py_ssize_t n) noexcept nogil:
    return LANES * groups_of(n, LANES) * (groups_of(n, LANES) + 1) // 2


cdef void allocate_sizes(Sampler* s, Arena* arena) noexcept nogil:
    s.by_size = <int32_t*>take(arena, ROWS * s.shape.n_times, sizeof(int32_t))
    s.n_of_size = <int32_t*>take(arena, s.n_sizes, sizeof(int32_t))
    s.places = <int32_t*>take(arena, s.shape.n_times, sizeof(int32_t))


cdef void allocate_sampler(Sampler* s, Arena* arena, const Batch* batch, Shape shape) noexcept nogil:
    cdef Py_ssize_t rows = groups_of(shape.n_times, ROWS) * ROWS
    memset(s, 0, sizeof(Sampler))
    s.shape = shape
    s.n_strips = groups_of(shape.n_sites, LANES)
    s.r_over_space = batch.r_over_space
    s.r_length = shape.n_sites if batch.r_over_space else shape.n_times
    s.space_panels = <vreal*>take(arena, max(batch.n_sizes, 1) * panels_size(shape.n_sites), sizeof(vreal))
    s.noise = <real*>take(arena, rows * shape.n_sites + BATCH, sizeof(real))
    s.r_noise = <real*>take(arena, s.r_length + BATCH, sizeof(real))
    s.r = <vreal*>take(arena, whole_batches(s.r_length), sizeof(real))
    if batch.r.factors != NULL:
        s.r_panels = <vreal*>take(arena, panels_size(s.r_length), sizeof(vreal))
    if batch.w_time.factors != NULL:
        s.time_factor = <real*>take(arena, rows * shape.n_times, sizeof(real))
    if batch.weather != NULL:
        allocate_weather(&s.days, arena, shape.n_times)
        s.n_sizes = batch.n_sizes
        allocate_sizes(s, arena)
    if batch.regional.factors != NULL:
        s.regional_panels = <vreal*>take(arena, panels_size(shape.n_sites), sizeof(vreal))
        s.regional_noise = <real*>take(arena, rows * shape.n_sites + BATCH, sizeof(real))


cdef inline real flushed(double x) noexcept nogil:
    """Entries this small change nothing, and their products are slow subnormal numbers."""
    return x if fabs(x) > (1e-10 if BITS == 32 else 1e-18) else 0


cdef void pack_panels(const double* factor, Py_ssize_t n, vreal* panels) noexcept nogil:
    """For each strip of rows of a lower triangle, its columns as vectors."""
    cdef Py_ssize_t i, j
    cdef real* panel
    for i in range(n):
        panel = <real*>(panels + panels_size(i // LANES * LANES)) + i % LANES
        for j in range(i + 1):
            panel[j * LANES] = flushed(factor[i * n + j])


cdef void pack_time_factor(Sampler* s, const double* factor) noexcept nogil:
    cdef Py_ssize_t t, j, n_times = s.shape.n_times
    cdef real* row = s.time_factor
    s.bandwidth = 0
    for t in range(n_times):
        for j in range(t + 1):
            row[j] = flushed(factor[j])
        for j in range(t - s.bandwidth):
            if row[j] != 0:
                s.bandwidth = t - j
                break
        row += n_times
        factor += n_times


cdef void load_replicate(Sampler* s, const Batch* batch, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t size, n = s.shape.n_sites
    cdef const double* factors = batch.w_space.factors + k * batch.w_space.stride
    s.delta = batch.delta[k]
    if batch.weather != NULL:
        s.weather = batch.weather + k
    fit_tail(&s.r_tail, batch.nu_r[k])
    if batch.nu_w[k] == batch.nu_r[k]:
        s.w_tail = s.r_tail
    fit_tail(&s.w_tail, batch.nu_w[k])
    if k == 0 or batch.w_space.stride:
        for size in range(max(batch.n_sizes, 1)):
            pack_panels(factors + size * n * n, n, s.space_panels + size * panels_size(n))
    if s.regional_panels != NULL and (k == 0 or batch.regional.stride):
        pack_panels(batch.regional.factors + k * batch.regional.stride, n, s.regional_panels)
    if s.r_panels == NULL:
        s.r_rho = batch.r.rho[k]
    elif k == 0 or batch.r.stride:
        pack_panels(batch.r.factors + k * batch.r.stride, s.r_length, s.r_panels)
    if s.time_factor == NULL:
        s.w_rho = batch.w_time.rho[k]
    elif k == 0 or batch.w_time.stride:
        pack_time_factor(s, batch.w_time.factors + k * batch.w_time.stride)


cdef inline void multiply_rows(
    const real* rows, Py_ssize_t row_length, const vreal* columns, Py_ssize_t count, vreal* sums
) noexcept nogil:
    cdef Py_ssize_t j
    cdef int row
    cdef vreal column
    for row in range(ROWS):
        sums[row] = every(0)
    for j in range(count):
        column = columns[j]
        for row in range(ROWS):
            sums[row] = sums[row] + every(rows[row * row_length + j]) * column


cdef inline void recurse_strips(
    Shape shape, const real* noise, const vreal* panels, Py_ssize_t strip, bint is_pair, double coefficient,
    vreal* out, Py_ssize_t strip_length,
) noexcept nogil:
    """One strip, or it and the one before, which then share each load of the noise."""
    cdef Py_ssize_t n_sites = shape.n_sites, group, j, n_shared = strip * LANES if is_pair else 0
    cdef const vreal* panel = panels + panels_size(strip * LANES)
    cdef const vreal* panel_before = panel - n_shared
    cdef vreal rho = every(coefficient), innovation = every(sqrt(1 - coefficient * coefficient))
    cdef vreal weight = every(1), previous = every(0), previous_before = every(0)  # a stationary start
    cdef vreal[ROWS] sums, sums_before
    cdef int row, n_rows = ROWS // 2 if is_pair else ROWS
    out += strip * strip_length
    for group in range(groups_of(shape.n_times, n_rows)):
        for row in range(n_rows):
            sums[row] = sums_before[row] = every(0)
        for j in range(n_shared):
            for row in range(n_rows):
                sums[row] = sums[row] + every(noise[row * n_sites + j]) * panel[j]
                sums_before[row] = sums_before[row] + every(noise[row * n_sites + j]) * panel_before[j]
        for j in range(n_shared, min(n_sites, (strip + 1) * LANES)):
            for row in range(n_rows):
                sums[row] = sums[row] + every(noise[row * n_sites + j]) * panel[j]
        for row in range(n_rows):
            previous = rho * previous + weight * sums[row]
            out[row] = previous
            if is_pair:
                previous_before = rho * previous_before + weight * sums_before[row]
                out[row - strip_length] = previous_before
            weight = innovation
        noise += n_rows * n_sites
        out += n_rows


cdef void recurse_field(
    Shape shape, const real* noise, const vreal* panels, double coefficient, vreal* out,
    Py_ssize_t strip_length,
) noexcept nogil:
    """Noise times a factor in space, then AR(1). It writes up to ROWS - 1 vectors past each strip's end."""
    cdef Py_ssize_t pair, n_strips = groups_of(shape.n_sites, LANES)
    if n_strips % 2:
        recurse_strips(shape, noise, panels, 0, False, coefficient, out, strip_length)
    for pair in range(n_strips // 2):
        recurse_strips(
            shape, noise, panels, n_strips % 2 + 2 * pair + 1, True, coefficient, out, strip_length
        )


cdef void correlate_in_time(const Sampler* s, vreal* strip) noexcept nogil:
    """By the factor in time."""
    cdef Py_ssize_t n_times = s.shape.n_times, group, t, first, count
    cdef vreal[ROWS] sums
    cdef int row
    for group in range(groups_of(n_times, ROWS) - 1, -1, -1):  # a row needs only those before it
        t = group * ROWS
        first = max(0, t - s.bandwidth)
        count = min(n_times, t + ROWS) - first
        multiply_rows(s.time_factor + t * n_times + first, n_times, strip + first, count, sums)
        for row in range(ROWS):
            strip[t + row] = sums[row]


cdef void gaussian_r(const Sampler* s) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef real* r = <real*>s.r
    cdef const vreal* panel
    cdef vreal result
    cdef double innovation = sqrt(1 - s.r_rho * s.r_rho), previous = s.r_noise[0]
    if s.r_panels == NULL:
        s.r[(s.r_length - 1) // LANES] = every(0)
        r[0] = previous
        for i in range(1, s.r_length):
            previous = s.r_rho * previous + innovation * s.r_noise[i]
            r[i] = previous
        return
    for i in range(groups_of(s.r_length, LANES)):
        panel = s.r_panels + panels_size(i * LANES)
        result = every(0)
        for j in range(min(s.r_length, (i + 1) * LANES)):
            result = result + every(s.r_noise[j]) * panel[j]
        s.r[i] = result


cdef struct Fields:  # Gaussian, in strips
    vreal* w
    vreal* r  # NULL unless R differs by both site and time
    Py_ssize_t strip_length


cdef Fields allocate_fields(const Sampler* s, Arena* arena, Py_ssize_t strip_length) noexcept nogil:
    cdef vreal* w = <vreal*>take(arena, s.n_strips * strip_length, sizeof(vreal))
    cdef Fields fields = Fields(w, NULL, strip_length)
    if s.regional_panels != NULL:
        fields.r = <vreal*>take(arena, s.n_strips * strip_length, sizeof(vreal))
    return fields


cdef inline Fields fields_from(Fields fields, Py_ssize_t day) noexcept nogil:
    fields.w += day
    if fields.r != NULL:
        fields.r += day
    return fields


cdef void to_r_terms(const Sampler* s, vreal* r, Py_ssize_t count, double log_m) noexcept nogil:
    cdef vreal share = every(s.delta)
    cdef Py_ssize_t i
    exponential_vectors(r, count, &s.r_tail, log_m)
    for i in range(count):
        r[i] = r[i] * share


cdef void draw_block(Sampler* s, Address address, Fields fields) noexcept nogil:
    """The Gaussian fields, with `s.r` and `s.log_m`."""
    cdef Stream[4] streams
    cdef Py_ssize_t strip
    open_streams(address, 0, streams)
    normal_batches(&streams[<int>W_NOISE], s.noise, groups_of(s.shape.n_times * s.shape.n_sites, BATCH))
    if s.weather != NULL:
        draw_storms(s, streams, fields)
        return
    normal_batches(&streams[<int>R_NOISE], s.r_noise, groups_of(s.r_length, BATCH))
    gaussian_r(s)
    to_r_terms(s, s.r, groups_of(s.r_length, LANES), draw_log_chi2(&streams[<int>R_DIVISOR], s.r_tail.nu))
    s.log_m = draw_log_chi2(&streams[<int>W_DIVISOR], s.w_tail.nu)
    recurse_field(s.shape, s.noise, s.space_panels, s.w_rho, fields.w, fields.strip_length)
    if s.time_factor != NULL:
        for strip in range(s.n_strips):
            correlate_in_time(s, fields.w + strip * fields.strip_length)


cdef void mix_block(const Sampler* s, Fields fields) noexcept nogil:
    """Replace the W of the block just drawn by X."""
    cdef Py_ssize_t strip, t, n_times = s.shape.n_times
    cdef vreal w_share = every(1 - s.delta), r_here
    cdef const real* r_now = <real*>s.r
    cdef vreal* x
    cdef vreal* r
    for strip in range(s.n_strips):
        x = fields.w + strip * fields.strip_length
        exponential_vectors(x, n_times, &s.w_tail, s.log_m)
        if fields.r != NULL:
            r = fields.r + strip * fields.strip_length
            to_r_terms(s, r, n_times, 0)
            for t in range(n_times):
                x[t] = w_share * x[t] + r[t]
        elif s.r_over_space:
            r_here = s.r[strip]
            for t in range(n_times):
                x[t] = w_share * x[t] + r_here
        else:
            for t in range(n_times):
                x[t] = w_share * x[t] + every(r_now[t])


cdef inline Address address_of(const Batch* batch, Py_ssize_t k, Py_ssize_t block) noexcept nogil:
    cdef Address address = batch.first
    address.replicate += k
    address.block += block
    return address


cdef inline real* store_rows(Fields fields, Shape shape, real* row) noexcept nogil:
    """From strips to a row for each time step. Gives the row after the last."""
    cdef Py_ssize_t t, strip, whole = shape.n_sites // LANES, rest = shape.n_sites % LANES
    cdef Py_ssize_t roomy = shape.n_times - groups_of(LANES, shape.n_sites)  # later rows mend any overrun
    for t in range(shape.n_times):
        for strip in range(whole):
            (<vreal*>row)[strip] = fields.w[strip * fields.strip_length + t]
        if rest and t < roomy:
            (<vreal*>row)[whole] = fields.w[whole * fields.strip_length + t]
        elif rest:
            memcpy(row + whole * LANES, fields.w + whole * fields.strip_length + t, rest * sizeof(real))
        row += shape.n_sites
    return row


cdef int simulate(const Batch* batch, Shape shape, void* out) noexcept nogil:
    cdef Arena arena = Arena(NULL, False)
    cdef Sampler sampler
    cdef Py_ssize_t k, block
    cdef real* row = <real*>out
    allocate_sampler(&sampler, &arena, batch, shape)
    cdef Fields fields = allocate_fields(&sampler, &arena, shape.n_times + ROWS)
    if arena.failed:
        return release(&arena)
    for k in range(batch.size):
        load_replicate(&sampler, batch, k)
        for block in range(shape.n_blocks):
            draw_block(&sampler, address_of(batch, k, block), fields)
            mix_block(&sampler, fields)
            row = store_rows(fields, shape, row)
    return release(&arena)
