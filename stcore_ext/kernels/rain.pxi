# The weather model: a gate G decides whether it rains, and is linked to a second field E for how much.
# stcore/models/weather/equations.py states it. Fields are in strips, as in field.pxi.

cdef enum:
    N_SERIES = 8  # normals that all sites share each day: of A, S, Y and M; ε; the rounding; the stall; of B
    TILE = 16  # days that go into strips together


cdef struct RainDays:  # what a span of days has at all sites
    real* noise
    int32_t* gate_rung
    int32_t* amount_rung
    real* gate_shared
    real* amount_shared
    real* amount_own  # the weight of the local field


cdef inline int32_t rung_at(double place, Py_ssize_t n_rungs) noexcept nogil:
    return <int32_t>min(max(place, 0), n_rungs - 1)


cdef inline double quickened(const double* table, double score) noexcept nogil:
    cdef double place = min(max(score + 8, 0), 15.999) * ((N_SCORES - 1) / 16.0)
    cdef Py_ssize_t below = <Py_ssize_t>place
    return table[below] + (place - below) * (table[below + 1] - table[below])


cdef void draw_rain_days(
    RainDays days, const Rain* rain, const RainDay* seasons, Py_ssize_t n_times, double* state, bint is_start
) noexcept nogil:
    cdef double a = state[0], s = state[1], y = state[2], m = state[3], b = state[4], stay = state[5]
    cdef double front, breadth = state[6]
    cdef double[7] rhos, fresh
    cdef bint stays
    cdef const real* z = days.noise
    cdef const RainDay* p
    cdef vreal odds
    cdef Py_ssize_t t, i
    for t in range(n_times):
        for i in range(7 if t < 2 else 0):
            rhos[i] = rain.rhos[i] if t or not is_start else 0
            fresh[i] = sqrt(1 - rhos[i] * rhos[i])
        p = seasons + t
        a = rhos[0] * a + fresh[0] * z[0]
        s = rhos[1] * s + fresh[1] * z[1]
        y = rhos[2] * y + fresh[2] * z[2]
        stay = rhos[5] * stay + fresh[5] * z[6]
        stays = stay < p.stall
        m = stays * rhos[3] * m + (1 + stays * (fresh[3] - 1)) * z[3]
        b = rhos[4] * b + fresh[4] * z[7]
        breadth = rhos[6] * breadth + fresh[6] * z[4]
        front = min(quickened(rain.quickened, a), quickened(rain.quickened + N_SCORES, b))
        days.gate_rung[t] = rung_at(p.reach + p.tilt * front + rain.rounding * z[5], rain.n_rungs)
        days.amount_rung[t] = rung_at(p.size - p.shrink * m + rain.rounding * z[5], rain.n_rungs)
        days.gate_shared[t] = p.common * front + p.spell * s + p.year * y
        days.amount_shared[t], days.amount_own[t] = m, p.broad + p.vary * breadth
        z += N_SERIES
    for i in range(groups_of(n_times, LANES)):  # from the log odds of the shared part to the two weights
        odds = vexp(vmin((<vreal*>days.amount_own)[i], every(60)))
        (<vreal*>days.amount_own)[i] = vsqrt(every(1) / (every(1) + odds))
        (<vreal*>days.amount_shared)[i] = (<vreal*>days.amount_shared)[i] * vsqrt(odds / (every(1) + odds))
    state[0], state[1], state[2], state[3], state[4], state[5], state[6] = a, s, y, m, b, stay, breadth


cdef void log_complement(vreal* y, Py_ssize_t count) noexcept nogil:
    """-log(1 - exp(-y)) in place, for at most STRETCH vectors."""
    cdef vreal[STRETCH] exponent
    cdef vreal mantissa, x
    cdef Py_ssize_t i
    for i in range(count):
        exponent[i] = vexp(-y[i])
    for i in range(count):
        x = vmax(y[i], every(1e-30))
        y[i] = where(above(x, every(0.3)), every(1) - exponent[i], x * taylor(-x, 1, by_precision(6, 12)))
    for i in range(count):
        mantissa = split_exponent(y[i], &exponent[i])
        y[i] = (mantissa - every(1)) / (mantissa + every(1))
    for i in range(count):
        y[i] = -join_log(y[i], exponent[i])


cdef void link_stretch(
    vreal* gate, vreal* amount, Py_ssize_t count, const RainDay* seasons, const Tail* gaussian
) noexcept nogil:
    """Replace G by X. `amount` holds -E. Only the days with an open gate need it, and are moved together."""
    cdef vreal[STRETCH] depth, work
    cdef Py_ssize_t[STRETCH] days, is_open
    cdef vreal dry
    cdef Py_ssize_t t, i, n_open = 0
    exponential_vectors(gate, count, gaussian, 0)
    for t in range(count):
        is_open[t] = any_of(above(gate[t], every(seasons[t].dry))) != 0
    for t in range(count):
        days[n_open] = t
        n_open += is_open[t]
    for i in range(n_open):
        t = days[i]
        depth[i], amount[i] = gate[t] - every(seasons[t].dry), amount[t]
    exponential_vectors(amount, n_open, gaussian, 0)
    for i in range(n_open):
        work[i] = amount[i] = amount[i] * every(seasons[days[i]].link_share)
    log_complement(depth, n_open)
    log_complement(work, n_open)
    for i in range(n_open):
        amount[i] = amount[i] - work[i] + every(seasons[days[i]].link) * depth[i]
    for i in range(n_open):
        work[i] = vexp(-vabs(amount[i]))
    for i in range(n_open):
        work[i] = work[i] / (every(2) + work[i])
    for i in range(n_open):  # log(1 + exp(amount)) / θ
        work[i] = vmax(amount[i], every(0)) + twice_atanh(work[i], by_precision(6, 16))
        work[i] = work[i] * every(seasons[days[i]].per_link)
    log_complement(work, n_open)
    for i in range(n_open):
        t, dry = days[i], every(seasons[days[i]].dry)
        gate[t] = where(above(gate[t], dry), dry + work[i], gate[t])


cdef void draw_sized(
    Sampler* s, const Rain* rain, Stream* stream, int32_t* rungs, Fields field, real* work
) noexcept nogil:
    cdef Py_ssize_t t, strip, tile, n_times = s.shape.n_times, n = s.shape.n_sites
    normal_batches(stream, s.noise, groups_of(n_times * n, BATCH))
    if rain.factors != NULL:
        s.days.size = rungs
        sized_field(s, field)
        return
    colour_rows(&rain.sparse, rungs, n_times, s.noise, False, work)
    for tile in range(groups_of(n_times, TILE)):
        for strip in range(s.n_strips):
            for t in range(tile * TILE, min((tile + 1) * TILE, n_times)):
                field.w[strip * field.strip_length + t] = (<vreal*>(s.noise + t * n))[strip]


cdef void finish_strip(
    vreal* gate, vreal* amount, vreal* last, vreal* last_showers, bint is_start, RainDays days,
    const RainDay* seasons, Py_ssize_t n_times, const Tail* gaussian,
) noexcept nogil:
    cdef vreal field = gate[0] if is_start else last[0], showers = amount[0] if is_start else last_showers[0]
    cdef Py_ssize_t t, stretch
    for t in range(n_times):
        if t or not is_start:
            field = every(seasons[t].memory) * field + every(seasons[t].fresh) * gate[t]
            showers = every(seasons[t].linger) * showers + every(seasons[t].renewed) * amount[t]
        gate[t] = every(days.gate_shared[t]) + every(seasons[t].own) * field
        amount[t] = -(every(days.amount_shared[t]) + every(days.amount_own[t]) * showers)
    last[0], last_showers[0] = field, showers
    for stretch in range(groups_of(n_times, STRETCH)):
        t = stretch * STRETCH
        link_stretch(gate + t, amount + t, min(n_times - t, <Py_ssize_t>STRETCH), seasons + t, gaussian)


cdef int simulate_rain(const Rain* rain, Shape shape, void* out) noexcept nogil:
    cdef Arena arena = Arena(NULL, False)
    cdef Sampler s
    cdef Stream[4] streams
    cdef Address address
    cdef Py_ssize_t n = shape.n_sites, length = min(shape.n_times, RAIN_SPAN) + ROWS, block, span, strip, rung
    cdef bint is_start
    cdef int field
    memset(&s, 0, sizeof(Sampler))
    s.shape, s.n_strips, s.n_sizes = Shape(1, RAIN_SPAN, n), groups_of(n, LANES), rain.n_rungs
    cdef Py_ssize_t n_dense = rain.n_rungs * (rain.factors != NULL)
    s.space_panels = <vreal*>take(&arena, n_dense * panels_size(n), sizeof(vreal))
    cdef real* work = <real*>take_unset(&arena, n * SPARSE_DAYS, sizeof(real))
    s.noise = <real*>take(&arena, length * n + BATCH, sizeof(real))
    allocate_sizes(&s, &arena)
    cdef Fields gate = allocate_fields(&s, &arena, length), amount = allocate_fields(&s, &arena, length)
    cdef vreal* last = <vreal*>take(&arena, 2 * s.n_strips, sizeof(vreal))
    cdef real* reals = <real*>take(&arena, (N_SERIES + 3) * RAIN_SPAN, sizeof(real))
    cdef int32_t* rungs = <int32_t*>take(&arena, 2 * RAIN_SPAN, sizeof(int32_t))
    if arena.failed:
        return release(&arena)
    cdef RainDays days = RainDays(
        reals + 3 * RAIN_SPAN, rungs, rungs + RAIN_SPAN, reals, reals + RAIN_SPAN, reals + 2 * RAIN_SPAN
    )
    cdef real* row = <real*>out
    cdef const RainDay* seasons
    fit_tail(&s.w_tail, INFINITY)
    for rung in range(n_dense):
        pack_panels(rain.factors + rung * n * n, n, s.space_panels + rung * panels_size(n))
    for field in range(2):
        memcpy(last + field * s.n_strips, <real*>rain.last_field + field * n, n * sizeof(real))
    for block in range(shape.n_blocks):
        for span in range(groups_of(shape.n_times, RAIN_SPAN)):
            s.shape.n_times = min(shape.n_times - span * RAIN_SPAN, <Py_ssize_t>RAIN_SPAN)
            address, seasons = rain.first, rain.seasons + span * RAIN_SPAN
            address.block += block + (<uint64_t>(rain.first_span + span) << 32)
            is_start = rain.first_span + span == 0
            open_streams(address, 0, streams)
            draw_normals(&streams[0], days.noise, N_SERIES * s.shape.n_times)
            draw_rain_days(days, rain, seasons, s.shape.n_times, rain.last_series, is_start)
            draw_sized(&s, rain, &streams[1], days.gate_rung, gate, work)
            draw_sized(&s, rain, &streams[2], days.amount_rung, amount, work)
            for strip in range(s.n_strips):
                finish_strip(
                    gate.w + strip * length, amount.w + strip * length, last + strip,
                    last + s.n_strips + strip, is_start, days, seasons, s.shape.n_times, &s.w_tail,
                )
            row = store_rows(gate, s.shape, row)
    for field in range(2):
        memcpy(<real*>rain.last_field + field * n, last + field * s.n_strips, n * sizeof(real))
    return release(&arena)
