# From a strip of values to each site's exceedances. Gaps are -∞.
#
# Only the order of the values matters: a level wants a fixed number of them above its threshold.
# A guess from a subsample leaves few candidates, and a partial sort of those finds each threshold.

cdef enum:
    WORD = 32  # days, or sites, in a word of bits
    SUBSAMPLE = 128


cdef struct Events:  # of one site at one level, as slots on the padded axis of time
    const int32_t* above
    const int32_t* tied
    int n_above
    int n_tied
    int n_lucky  # how many of the tied would exceed, were the ties broken


cdef struct Tally:
    Shape shape
    const Recipe* recipe
    Py_ssize_t n_days
    Py_ssize_t strip_length
    Py_ssize_t block_slots  # a block and the empty slots after it, which no lag can cross
    Py_ssize_t n_slots
    int32_t* slot_of
    Events* events  # (levels, sites)
    int32_t* pool  # holds the events' lists
    int32_t* pool_end
    vreal* sample
    vbits* words
    Py_ssize_t site  # whose turn it is
    int32_t* days  # its candidates
    Keyed by_day  # their values, which become keys, and their slots
    Keyed ranked
    Keyed band
    int32_t* spans  # of the ranks that matter: up to 3 at each level


cdef struct ByteTable:
    int32_t[256][8] ones  # where each byte has them
    int32_t[256] n_ones


cdef ByteTable byte_table


cdef void fill_byte_table() noexcept nogil:
    cdef int byte, bit
    for byte in range(256):
        byte_table.n_ones[byte] = 0
        for bit in range(8):
            if byte >> bit & 1:
                byte_table.ones[byte][byte_table.n_ones[byte]] = bit
                byte_table.n_ones[byte] += 1


fill_byte_table()


cdef inline int32_t* append_ones(int32_t* out, uint32_t word, vlags* first) noexcept nogil:
    """List `first` plus the place of each one in `word`, without a branch, and move `first` on a word."""
    cdef int i
    cdef size_t byte
    for i in range(WORD // 8):
        byte = word >> 8 * i & 255
        (<vlags*>out)[0] = first[0] + (<vlags*>byte_table.ones[byte])[0]
        out += byte_table.n_ones[byte]
        first[0] = first[0] + every_lag(8)
    return out


cdef void allocate_tally(Tally* y, Arena* arena, const Recipe* recipe, Shape shape) noexcept nogil:
    cdef Py_ssize_t day, n_lists = recipe.n_levels * shape.n_sites
    y.shape = shape
    y.recipe = recipe
    y.n_days = shape.n_blocks * shape.n_times
    y.strip_length = groups_of(y.n_days + ROWS, WORD) * WORD
    y.block_slots = shape.n_times + recipe.n_lags
    y.n_slots = shape.n_blocks * y.block_slots
    y.slot_of = <int32_t*>take(arena, y.n_days, sizeof(int32_t))
    y.events = <Events*>take(arena, n_lists, sizeof(Events))
    y.pool = <int32_t*>take_unset(arena, n_lists * y.n_days + 1, sizeof(int32_t))  # mostly never touched
    y.sample = <vreal*>take(arena, y.n_days, sizeof(vreal))
    y.words = <vbits*>take(arena, y.strip_length // WORD, sizeof(vbits))
    y.days = <int32_t*>take(arena, y.n_days + WORD, sizeof(int32_t))
    y.by_day = allocate_keyed(arena, y.n_days + WORD)
    y.ranked = allocate_keyed(arena, y.n_days + WORD)
    y.band = allocate_keyed(arena, 0 if recipe.tie_bands == NULL else y.n_days)
    y.spans = <int32_t*>take(arena, 6 * recipe.n_levels, sizeof(int32_t))
    if not arena.failed:
        for day in range(y.n_days):
            y.slot_of[day] = day // shape.n_times * y.block_slots + day % shape.n_times


cdef inline void count_above(
    const vreal* x, Py_ssize_t count, const vreal* cuts, vreal* found
) noexcept nogil:
    """For two cuts."""
    cdef vbits first = no_bits(), second = no_bits()
    cdef vreal low = cuts[0], high = cuts[1]
    cdef Py_ssize_t i
    for i in range(count):
        first, second = first - above(x[i], low), second - above(x[i], high)
    found[0], found[1] = small_to_real(first), small_to_real(second)


cdef inline void bracket(Tally* y, const vreal* strip, vreal wanted, vreal* cuts) noexcept nogil:
    """By a subsample: two cuts, with somewhat more and somewhat fewer than `wanted` above them."""
    cdef Py_ssize_t i, step = (y.n_days // SUBSAMPLE) | 1, count = y.n_days // step
    cdef vreal low = every(INFINITY), high = every(-INFINITY)
    cdef vreal[2] middles, found, shares
    for i in range(count):
        y.sample[i] = strip[i * step]
        high = vmax(high, y.sample[i])
        low = vmin(low, where(above(y.sample[i], every(-INFINITY)), y.sample[i], every(INFINITY)))
    cdef vreal width = every(0.5) * high - every(0.5) * low
    cuts[0] = cuts[1] = low
    shares[0], shares[1] = every(1.25 * count / y.n_days), every(0.65 * count / y.n_days)
    for _ in range(7):
        middles[0], middles[1] = cuts[0] + width, cuts[1] + width
        count_above(y.sample, count, middles, found)
        for i in range(2):
            cuts[i] = where(above(found[i], shares[i] * wanted), middles[i], cuts[i])
        width = width * every(0.5)
    cuts[1] = cuts[1] + width + width


cdef inline vreal guess_cuts(Tally* y, const vreal* strip, vreal wanted) noexcept nogil:
    """For each lane, a value that most likely has a few more than `wanted` above it."""
    cdef vreal[2] cuts, found
    wanted = wanted + every(1.5) * vsqrt(wanted)
    bracket(y, strip, wanted, cuts)
    count_above(strip, y.n_days, cuts, found)
    # Tails fall about exponentially, and (a - b) / (a + b) is near half of log(a / b).
    cdef vreal share = (found[0] - wanted) * (found[0] + found[1]) / (
        (found[0] + wanted) * vmax(found[0] - found[1], every(1)) + every(1)
    )
    return cuts[0] + vmin(share, every(1)) * (cuts[1] - cuts[0])


cdef inline void mark_days(Tally* y, const vreal* strip, vreal cuts) noexcept nogil:
    cdef Py_ssize_t i
    cdef int byte, bit
    cdef vbits word, part
    for i in range(y.strip_length // WORD):
        word = no_bits()
        for byte in range(WORD // 8):  # short chains, which run side by side
            part = no_bits()
            for bit in range(7, -1, -1):
                part = part + part - above(strip[i * WORD + 8 * byte + bit], cuts)
            word = word | part << 8 * byte
        y.words[i] = word


cdef int fetch_candidates(
    Tally* y, const vreal* strip, const Unmixed* source, int lane, int count, real cut
) noexcept nogil:
    """Key those on `y.days`, and give the number above `cut`."""
    cdef const int32_t* slot_of = y.slot_of
    cdef const int32_t* days = y.days
    cdef int32_t* slots = y.by_day.items
    cdef vreal* values = <vreal*>y.by_day.keys
    cdef vbits n_above = no_bits()
    cdef Py_ssize_t i
    for i in range(count):
        slots[i] = slot_of[days[i]]
    if source == NULL:
        pick(<const real*>strip + lane, LANES, days, count, <real*>values)
    else:
        exact_values(source, lane, days, count, <real*>values)
    (<vreal*>(y.by_day.keys + count))[0] = every(-INFINITY)
    for i in range(groups_of(count, LANES)):
        n_above = n_above - above(values[i], every(cut))
        values[i] = as_real(falling_key(values[i]))
    return total(n_above)


cdef int gather_candidates(
    Tally* y, const vreal* strip, const Unmixed* source, int lane, real cut, int wanted
) noexcept nogil:
    """The days marked at `cut`. If under `wanted` values are above it, the guess was too high: take all."""
    cdef const bits* words = <const bits*>y.words + lane
    cdef int32_t* end = y.days
    cdef vlags first = every_lag(0)
    cdef Py_ssize_t i, day
    for i in range(y.strip_length // WORD):
        end = append_ones(end, words[i * LANES], &first)
    if fetch_candidates(y, strip, source, lane, end - y.days, cut) < wanted:
        end = y.days
        for day in range(y.n_days):
            end[0] = day
            end += (<const real*>strip)[day * LANES + lane] > -INFINITY
        fetch_candidates(y, strip, source, lane, end - y.days, cut)
    return end - y.days


cdef inline void rank_candidates(Tally* y, int count) noexcept nogil:
    cdef const int32_t* bands = y.recipe.tie_bands
    cdef int32_t* span = y.spans
    cdef Py_ssize_t level, entry, end
    for level in range(y.recipe.n_levels):
        entry = level * y.shape.n_sites + y.site
        span[0] = span[1] = y.recipe.wanted[entry]
        span += 2
        for end in range(2 if bands != NULL and bands[2 * entry + 1] else 0):
            span[0] = span[1] = bands[2 * entry + end]
            span += 2
    settle(y.by_day, y.ranked, count, 0, Ranking(y.spans, (span - y.spans) // 2, y.days))


cdef inline bint is_tied(const Tally* y, int count, int rank) noexcept nogil:
    """Whether equal values forbid a cut with `rank` values above it."""
    return 0 < rank < count and y.ranked.keys[rank - 1] == y.ranked.keys[rank]


cdef int shuffle_band(Tally* y, int count, int n_sure, int n_possible) noexcept nogil:
    """Forget the order of the ranks after n_sure, up to n_possible, as rounding did in a record.

    Lower candidates are dropped. Gives the number left. Values that have ties of their own stay as they are.
    """
    cdef int32_t* slots = y.ranked.items
    cdef int32_t* places = y.band.items
    cdef uint64_t seed = 0
    cdef int i, j
    if is_tied(y, count, n_possible):
        return count
    count = min(count, n_possible)
    cdef int32_t[2] members = [0, count - n_sure]
    if is_tied(y, count, n_sure):
        return count
    for i in range(count):
        seed += slots[i]  # the days, which unlike the values are the same in both precisions
    seed = scrambled(seed + (<uint64_t>y.recipe.site_keys[y.site] << 40))
    for i in range(members[1]):
        y.by_day.keys[i], y.by_day.items[i] = slots[n_sure + i], n_sure + i
    settle(y.by_day, y.band, members[1], 0, Ranking(&members[0], 1, y.days))
    for i in range(members[1] - 1, 0, -1):
        j = (scrambled(seed + i) >> 32) * (i + 1) >> 32
        places[i], places[j] = places[j], places[i]
    for i in range(members[1]):
        slots[places[i]] = y.band.keys[i]
    return count


cdef inline int first_wanted(const Recipe* recipe, Py_ssize_t site) noexcept nogil:
    if recipe.tie_bands == NULL:
        return recipe.wanted[site]
    return max(recipe.wanted[site], recipe.tie_bands[2 * site + 1])


cdef inline int list_events(Tally* y, int count, int wanted, Events* events) noexcept nogil:
    """Record one level's events, and keep them as the candidates for the next. Gives their number."""
    cdef int n_above = min(wanted, count), kept = n_above
    while is_tied(y, count, n_above):
        n_above -= 1
    while is_tied(y, count, kept):
        kept += 1
    cdef int n_tied = 0 if y.recipe.strict else kept - n_above
    memcpy(y.pool_end, y.ranked.items, (n_above + n_tied) * sizeof(int32_t))
    events[0] = Events(y.pool_end, y.pool_end + n_above, n_above, n_tied, wanted - n_above if n_tied else 0)
    y.pool_end += n_above + n_tied
    return kept


cdef void find_events(Tally* y, vreal* strip, const Unmixed* source, Py_ssize_t first_site) noexcept nogil:
    """`strip` holds the values, or upper bounds of those that `source` gives."""
    cdef Py_ssize_t day, level, entry, n_sites = y.shape.n_sites
    cdef int lane, count, n_lanes = min(<Py_ssize_t>LANES, n_sites - first_site)
    cdef const int32_t* wanted = y.recipe.wanted
    cdef const int32_t* bands = y.recipe.tie_bands
    cdef vreal most = every(0)
    if first_site == 0:
        y.pool_end = y.pool
    for day in range(y.n_days, y.strip_length):
        strip[day] = every(-INFINITY)
    for lane in range(n_lanes):
        (<real*>&most)[lane] = first_wanted(y.recipe, first_site + lane)
    cdef vreal cuts = guess_cuts(y, strip, most) - every(0 if source == NULL else usual_excess(source))
    mark_days(y, strip, cuts)
    for lane in range(n_lanes):
        y.site = first_site + lane
        count = gather_candidates(
            y, strip, source, lane, (<real*>&cuts)[lane], first_wanted(y.recipe, y.site)
        )
        rank_candidates(y, count)
        for level in range(y.recipe.n_levels):
            entry = level * n_sites + y.site
            if bands != NULL and bands[2 * entry + 1]:
                count = shuffle_band(y, count, bands[2 * entry], bands[2 * entry + 1])
            count = list_events(y, count, wanted[entry], &y.events[entry])
