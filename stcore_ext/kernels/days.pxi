# Statistics of whole days and blocks, and the user's own statistic.
#
# These have no closed expectation under random tie-breaking. Where there are ties, they are
# averaged over a fixed set of tie-breakings.

cdef enum:
    TIE_BREAKINGS = 32


cdef struct Days:
    float* scale  # for each slot, all sites over observed sites; 0 if none is observed
    int32_t* counts
    uint8_t* coarse  # (2, slots): the classes at this level and the one before
    int32_t* lucky
    int32_t* extents  # of one block's days
    int8_t* blank  # (days, sites): 0, or -1 at the gaps
    int8_t* marks  # (levels, days, sites): 1 at the exceedances too
    double* result


cdef void allocate_days(Days* d, Arena* arena, const Tally* y) noexcept nogil:
    cdef const Recipe* recipe = y.recipe
    cdef Py_ssize_t day, site, n_observed, n_sites = y.shape.n_sites
    memset(d, 0, sizeof(Days))
    if recipe.n_fine == 0 and recipe.statistic == NULL:
        return
    d.scale = <float*>take(arena, y.n_slots, sizeof(float))
    d.counts = <int32_t*>take(arena, y.n_slots, sizeof(int32_t))
    d.coarse = <uint8_t*>take(arena, 2 * y.n_slots, 1)
    d.extents = <int32_t*>take(arena, y.shape.n_times, sizeof(int32_t))
    d.lucky = <int32_t*>take(arena, y.n_days, sizeof(int32_t))
    if recipe.statistic != NULL:
        d.blank = <int8_t*>take(arena, y.n_days * n_sites, 1)
        d.marks = <int8_t*>take(arena, recipe.n_levels * y.n_days * n_sites, 1)
        d.result = <double*>take(arena, recipe.n_statistic, sizeof(double))
    if arena.failed:
        return
    for day in range(y.n_days):
        n_observed = n_sites
        if recipe.observed != NULL:
            for site in range(n_sites):
                if not recipe.observed[day * n_sites + site]:
                    n_observed -= 1
                    if d.blank != NULL:
                        d.blank[day * n_sites + site] = -1
        d.scale[y.slot_of[day]] = <double>n_sites / n_observed if n_observed else 0


cdef void draw_lucky(const Events* events, uint64_t seed, int32_t* lucky) noexcept nogil:
    """Shuffle n_lucky of the tied days to the front. With one seed, a higher level gets a subset."""
    cdef int i, j
    if events.n_lucky:
        memcpy(lucky, events.tied, events.n_tied * sizeof(int32_t))
    for i in range(events.n_lucky):
        j = i + scrambled((seed << 24) + i + 1) % (events.n_tied - i)
        lucky[i], lucky[j] = lucky[j], lucky[i]


cdef inline void enter_events(
    const Tally* y, Days* d, Py_ssize_t level, Py_ssize_t site, const int32_t* slots, int count
) noexcept nogil:
    cdef int32_t* counts = d.counts
    cdef uint32_t day, block_slots = y.block_slots
    cdef int i
    for i in range(count):
        counts[slots[i]] += 1
    if d.marks != NULL:
        for i in range(count):
            day = slots[i] - <uint32_t>slots[i] // block_slots * y.recipe.n_lags
            d.marks[(level * y.n_days + day) * y.shape.n_sites + site] = 1


cdef void add_echoes(
    const int32_t* extents, Py_ssize_t n_times, Py_ssize_t window, double weight, double* out
) noexcept nogil:
    """The products of a block's sums over whole windows, 0 to N_ECHOES - 1 windows apart."""
    cdef double[N_ECHOES] recent
    cdef Py_ssize_t number, t
    cdef int64_t total
    cdef int k
    memset(recent, 0, sizeof(recent))
    for number in range(n_times // window):
        total = 0
        for t in range(number * window, (number + 1) * window):
            total += extents[t]
        for k in range(N_ECHOES - 1, 0, -1):
            recent[k] = recent[k - 1]
        recent[0] = total
        for k in range(N_ECHOES):
            out[k] += weight * recent[0] * recent[k]


cdef void classify_days(const Tally* y, Days* d, Py_ssize_t level, double weight, double* out) noexcept nogil:
    """Add one level's histogram of extents, its two-way tables, and each block's sums."""
    cdef const Recipe* recipe = y.recipe
    cdef const uint8_t* fine_of = recipe.fine_of
    cdef const uint8_t* coarse_of = recipe.coarse_of
    cdef const int32_t* counts = d.counts
    cdef const float* scale = d.scale
    cdef uint8_t* coarse = d.coarse + level % 2 * y.n_slots
    cdef const uint8_t* below = d.coarse + (level + 1) % 2 * y.n_slots if level else coarse
    cdef int32_t[256] histogram
    cdef int32_t[N_COARSE + 1][N_COARSE] after, across  # the extra row follows a gap
    cdef double* tables = out + recipe.n_fine
    cdef double* blocks = tables + 2 * N_COARSE * N_COARSE
    cdef Py_ssize_t block, slot, first, n_times = y.shape.n_times
    cdef int64_t extent, linear, square
    cdef int yesterday, today, i
    memset(histogram, 0, recipe.n_fine * sizeof(int32_t))
    memset(after, 0, sizeof(after))
    memset(across, 0, sizeof(across))
    for block in range(y.shape.n_blocks):
        yesterday, linear, square, first = N_COARSE, 0, 0, block * y.block_slots
        for slot in range(first, first + n_times):
            if scale[slot] == 0:
                yesterday, d.extents[slot - first] = N_COARSE, 0
                continue
            # The count among all sites, rounded; the offset keeps halves clear of rounding errors.
            extent = min(<int64_t>(counts[slot] * <double>scale[slot] + 0.501), y.shape.n_sites)
            today = coarse_of[extent]
            coarse[slot] = today
            histogram[fine_of[extent]] += 1
            after[yesterday][today] += 1
            across[below[slot]][today] += 1
            d.extents[slot - first] = extent
            linear += extent
            square += extent * extent
            yesterday = today
        blocks[block] += weight * linear
        blocks[y.shape.n_blocks + block] += weight * square
        if recipe.window:
            add_echoes(d.extents, n_times, recipe.window, weight, blocks + 2 * y.shape.n_blocks)
    for i in range(recipe.n_fine):
        out[i] += weight * histogram[i]
    for i in range(N_COARSE * N_COARSE):
        tables[i] += weight * after[i // N_COARSE][i % N_COARSE]
        tables[N_COARSE * N_COARSE + i] += weight * across[i // N_COARSE][i % N_COARSE]


cdef void summarise_days(const Tally* y, Days* d, double* out, double* statistic) noexcept nogil:
    cdef const Recipe* recipe = y.recipe
    cdef Py_ssize_t level, site, i, n_sites = y.shape.n_sites, size = y.n_days * n_sites
    cdef Py_ssize_t n_features = day_features(recipe, y.shape.n_blocks)
    cdef int64_t[4] shape = [recipe.n_levels, y.shape.n_blocks, y.shape.n_times, n_sites]
    cdef const Events* events
    cdef int draw, n_draws = 1
    if d.counts == NULL:
        return
    for i in range(recipe.n_levels * n_sites):
        if y.events[i].n_lucky:
            n_draws = TIE_BREAKINGS
    for draw in range(n_draws):
        for level in range(recipe.n_levels):
            memset(d.counts, 0, y.n_slots * sizeof(int32_t))
            if d.marks != NULL:
                memcpy(d.marks + level * size, d.blank, size)
            for site in range(n_sites):
                events = y.events + level * n_sites + site
                draw_lucky(events, <uint64_t>recipe.site_keys[site] * TIE_BREAKINGS + draw, d.lucky)
                enter_events(y, d, level, site, events.above, events.n_above)
                enter_events(y, d, level, site, d.lucky, events.n_lucky)
            if recipe.n_fine:
                classify_days(y, d, level, 1.0 / n_draws, out + level * n_features)
        if d.marks != NULL:
            recipe.statistic(d.marks, shape, d.result)
            for i in range(recipe.n_statistic):
                statistic[i] += d.result[i] / n_draws
