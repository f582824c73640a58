# The two ways to a data set's counts: from given values, and straight from the simulation.

cdef struct Summariser:
    Tally tally
    Days days
    uint32_t* rows


cdef void allocate_summariser(Summariser* s, Arena* arena, const Recipe* recipe, Shape shape) noexcept nogil:
    allocate_tally(&s.tally, arena, recipe, shape)
    allocate_days(&s.days, arena, &s.tally)
    s.rows = <uint32_t*>take(arena, s.tally.n_slots + recipe.n_lags, sizeof(uint32_t))


cdef void write_counts(Summariser* s, Counts out, Py_ssize_t k) noexcept nogil:
    cdef const Recipe* recipe = s.tally.recipe
    count_pairs(&s.tally, s.rows, out.joint + k * recipe.n_levels * recipe.n_bins * recipe.n_lags)
    if recipe.n_fine:
        out.days += k * recipe.n_levels * day_features(recipe, s.tally.shape.n_blocks)
    summarise_days(&s.tally, &s.days, out.days, out.statistic + k * recipe.n_statistic)


cdef void copy_strip(const Tally* y, const real* values, Py_ssize_t first, vreal* strip) noexcept nogil:
    cdef Py_ssize_t day, lane, n_sites = y.shape.n_sites, n_lanes = min(<Py_ssize_t>LANES, n_sites - first)
    for day in range(y.n_days):
        if n_lanes == LANES:
            strip[day] = (<const vreal*>(values + day * n_sites + first))[0]
        else:
            memcpy(strip + day, values + day * n_sites + first, n_lanes * sizeof(real))
        strip[day] = where(above(strip[day], every(-INFINITY)), strip[day], every(-INFINITY))
    if y.recipe.observed != NULL:
        for day in range(y.n_days):
            for lane in range(n_lanes):
                if not y.recipe.observed[day * n_sites + first + lane]:
                    (<real*>strip)[day * LANES + lane] = -INFINITY


cdef int summarise(
    const void* values, Py_ssize_t size, Shape shape, const Recipe* recipe, Counts out
) noexcept nogil:
    cdef Arena arena = Arena(NULL, False)
    cdef Summariser s
    cdef Py_ssize_t k, i
    allocate_summariser(&s, &arena, recipe, shape)
    cdef vreal* strip = <vreal*>take(&arena, s.tally.strip_length, sizeof(vreal))
    if arena.failed:
        return release(&arena)
    for k in range(size):
        for i in range(groups_of(shape.n_sites, LANES)):
            copy_strip(&s.tally, <const real*>values + k * s.tally.n_days * shape.n_sites, i * LANES, strip)
            find_events(&s.tally, strip, NULL, i * LANES)
        write_counts(&s, out, k)
    return release(&arena)


cdef struct Gaps:
    int32_t* places  # in their strips
    Py_ssize_t* starts  # of each strip's


cdef Gaps list_gaps(const Tally* y, Arena* arena) noexcept nogil:
    cdef Py_ssize_t strip, day, site, count = 0, n_sites = y.shape.n_sites
    cdef Gaps gaps = Gaps(NULL, <Py_ssize_t*>take(arena, groups_of(n_sites, LANES) + 1, sizeof(Py_ssize_t)))
    if y.recipe.observed != NULL:
        gaps.places = <int32_t*>take(arena, y.n_days * n_sites + 1, sizeof(int32_t))
    if arena.failed or gaps.places == NULL:
        return gaps
    for strip in range(groups_of(n_sites, LANES)):
        for day in range(y.n_days):
            for site in range(strip * LANES, min(n_sites, (strip + 1) * LANES)):
                gaps.places[count] = day * LANES + site % LANES
                count += not y.recipe.observed[day * n_sites + site]
        gaps.starts[strip + 1] = count
    return gaps


cdef int simulate_and_summarise(
    const Batch* batch, Shape shape, const Recipe* recipe, Counts out
) noexcept nogil:
    cdef Arena arena = Arena(NULL, False)
    cdef Sampler sampler
    cdef Summariser s
    cdef Unmixed data
    cdef Py_ssize_t k, block, i, gap
    cdef bint is_lazy
    cdef vreal* strip
    allocate_sampler(&sampler, &arena, batch, shape)
    allocate_summariser(&s, &arena, recipe, shape)
    allocate_unmixed(&data, &arena, &sampler, s.tally.strip_length)
    cdef vreal* bounds = <vreal*>take(&arena, s.tally.strip_length, sizeof(vreal))
    cdef Gaps gaps = list_gaps(&s.tally, &arena)
    if arena.failed:
        return release(&arena)
    for k in range(batch.size):
        load_replicate(&sampler, batch, k)
        is_lazy = has_bounds(&sampler)
        for block in range(shape.n_blocks):
            draw_block(&sampler, address_of(batch, k, block), fields_from(data.fields, block * shape.n_times))
            if is_lazy:
                keep_block(&data, block * shape.n_times)
            else:
                mix_block(&sampler, fields_from(data.fields, block * shape.n_times))
        for i in range(sampler.n_strips):
            data.strip, strip = i, bounds if is_lazy else data.fields.w + i * s.tally.strip_length
            if is_lazy:
                bound_strip(&data, bounds)
            for gap in range(gaps.starts[i], gaps.starts[i + 1]):
                (<real*>strip)[gaps.places[gap]] = -INFINITY
            find_events(&s.tally, strip, &data if is_lazy else NULL, i * LANES)
        write_counts(&s, out, k)
    return release(&arena)
