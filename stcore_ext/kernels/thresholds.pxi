# From a strip of values to each site's exceedances. Gaps are -∞.
#
# Only the order of the values matters: a level wants a fixed number of them above its threshold.
# A guess from a subsample leaves few candidates, and a search among those finds each threshold.

cdef enum:
    WORD = 32  # days, or sites, in a word of bits
    SUBSAMPLE = 256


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
    real* values  # its candidates
    int32_t* slots
    int32_t* places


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
    y.values = <real*>take(arena, y.n_days + WORD, sizeof(real))
    y.slots = <int32_t*>take(arena, y.n_days, sizeof(int32_t))
    y.places = <int32_t*>take(arena, y.n_days + WORD, sizeof(int32_t))
    if not arena.failed:
        for day in range(y.n_days):
            y.slot_of[day] = day // shape.n_times * y.block_slots + day % shape.n_times


cdef inline vbits count_above(const vreal* x, Py_ssize_t count, vreal cut) noexcept nogil:
    cdef vbits result = no_bits()
    cdef Py_ssize_t i
    for i in range(count):
        result = result - above(x[i], cut)
    return result


cdef inline vreal guess_cuts(Tally* y, const vreal* strip, vreal wanted) noexcept nogil:
    """For each lane, a value that most likely has somewhat more than `wanted` above it."""
    cdef Py_ssize_t i, step = (y.n_days // SUBSAMPLE) | 1, count = y.n_days // step
    cdef vreal low = every(INFINITY), high = every(-INFINITY), middle
    cdef vbits enough
    for i in range(count):
        y.sample[i] = strip[i * step]
        high = vmax(high, y.sample[i])
        low = vmin(low, where(above(y.sample[i], every(-INFINITY)), y.sample[i], every(INFINITY)))
    wanted = wanted * every(<double>count / y.n_days)
    wanted = wanted + every(2.3) * vsqrt(wanted)
    for _ in range(8):
        middle = every(0.5) * low + every(0.5) * high
        enough = above(small_to_real(count_above(y.sample, count, middle)), wanted)
        low = where(enough, middle, low)
        high = where(enough, high, middle)
    return low


cdef inline void mark_days(Tally* y, const vreal* strip, vreal cuts) noexcept nogil:
    cdef Py_ssize_t i
    cdef int day
    cdef vbits word
    for i in range(y.strip_length // WORD):
        word = no_bits()
        for day in range(WORD - 1, -1, -1):
            word = word + word - above(strip[i * WORD + day], cuts)
        y.words[i] = word


cdef inline void pad_candidates(Tally* y, int count) noexcept nogil:
    cdef int i
    for i in range(WORD // LANES):
        (<vreal*>(y.values + count))[i] = every(-INFINITY)


cdef void fetch_candidates(
    Tally* y, const vreal* strip, const Unmixed* source, int lane, int count
) noexcept nogil:
    """Those on the days in `y.places`."""
    cdef const int32_t* slot_of = y.slot_of
    cdef const int32_t* days = y.places
    cdef int32_t* slots = y.slots
    cdef Py_ssize_t i
    for i in range(count):
        slots[i] = slot_of[days[i]]
    if source == NULL:
        pick(<const real*>strip + lane, LANES, days, count, y.values)
    else:
        exact_values(source, lane, days, count, y.values)
    pad_candidates(y, count)


cdef int gather_candidates(
    Tally* y, const vreal* strip, const Unmixed* source, int lane, real cut, int wanted
) noexcept nogil:
    """The days marked at `cut`. If under `wanted` values are above it, the guess was too high: take all."""
    cdef const bits* words = <const bits*>y.words + lane
    cdef int32_t* end = y.places
    cdef vlags first = every_lag(0)
    cdef Py_ssize_t i, day
    for i in range(y.strip_length // WORD):
        end = append_ones(end, words[i * LANES], &first)
    fetch_candidates(y, strip, source, lane, end - y.places)
    if <int>total(count_above(<vreal*>y.values, groups_of(end - y.places, LANES), every(cut))) < wanted:
        end = y.places
        for day in range(y.n_days):
            end[0] = day
            end += (<const real*>strip)[day * LANES + lane] > -INFINITY
        fetch_candidates(y, strip, source, lane, end - y.places)
    return end - y.places


cdef inline void narrow(const vreal* x, Py_ssize_t count, real* low, real* high) noexcept nogil:
    """Replace (low, high] by the least and the greatest value inside it."""
    cdef vreal least = every(INFINITY), greatest = every(-INFINITY)
    cdef Py_ssize_t i
    for i in range(count):
        least = vmin(least, where(above(x[i], every(low[0])), x[i], every(INFINITY)))
        greatest = vmax(greatest, where(above(x[i], every(high[0])), every(-INFINITY), x[i]))
    low[0], high[0] = INFINITY, -INFINITY
    for i in range(LANES):
        low[0] = min(low[0], (<real*>&least)[i])
        high[0] = max(high[0], (<real*>&greatest)[i])


cdef inline int64_t rough_log(int count) noexcept nogil:
    """The bits of a floating-point number rise like its logarithm."""
    cdef double number = count + 0.5
    return (<int64_t*>&number)[0]


cdef bint find_cut(const vreal* values, int count, int wanted, real* cut) noexcept nogil:
    """Find a cut with `wanted` values above it. If ties forbid that, give their value and True."""
    cdef Py_ssize_t n_vectors = groups_of(count, LANES)
    cdef real[2] cuts = [-INFINITY, INFINITY]  # more than `wanted` lie above the first, fewer above the other
    cdef real[2] ends  # of the values between the cuts
    cdef int64_t[2] logs = [rough_log(count), rough_log(0)]
    cdef real share, middle
    cdef int found, side, step = 0
    if wanted == 0 or count <= wanted:
        cut[0] = cuts[wanted == 0]
        return False
    while True:
        if step % 12 == 0:
            ends[0], ends[1] = cuts[0], cuts[1]
            narrow(values, n_vectors, &ends[0], &ends[1])
            if ends[0] == ends[1]:
                cut[0] = ends[0]
                return True
        step += 1
        # Tails fall about exponentially, so interpolate first. Bisection then copes with anything.
        share = <real>(logs[0] - rough_log(wanted)) / <real>(logs[0] - logs[1]) if step < 9 else 0.5
        middle = (<real>1 - share) * ends[0] + share * ends[1]
        middle = middle if ends[0] <= middle < ends[1] else ends[0]
        found = total(count_above(values, n_vectors, every(middle)))
        if found == wanted:
            cut[0] = middle
            return False
        side = found < wanted
        cuts[side], ends[side], logs[side] = middle, middle, rough_log(found)


cdef inline int keep_above(Tally* y, int count, real cut) noexcept nogil:
    """Drop the other candidates, and give the number left."""
    cdef real* values = y.values
    cdef int32_t* slots = y.slots
    cdef int32_t* places = y.places
    cdef int32_t* end = places
    cdef bits[WORD] powers
    cdef vlags first = every_lag(0)
    cdef vbits word
    cdef Py_ssize_t i, j
    for j in range(WORD):
        powers[j] = <bits>1 << j
    for i in range(groups_of(count, WORD)):
        word = no_bits()
        for j in range(WORD // LANES):
            word = word | (above((<vreal*>(values + i * WORD))[j], every(cut)) & (<vbits*>powers)[j])
        end = append_ones(end, total(word), &first)
    for i in range(end - places):
        j = places[i]
        values[i], slots[i] = values[j], slots[j]
    return end - places


cdef int shuffle_band(Tally* y, int count, int n_sure, int n_possible) noexcept nogil:
    """Forget the order of the ranks after n_sure, up to n_possible, as rounding did in a record.

    Lower candidates are dropped. Gives the number left. Values that have ties of their own stay as they are.
    """
    cdef real* values = y.values
    cdef int32_t* members = y.places
    cdef real cut
    cdef uint64_t seed = 0
    cdef int i, j, n_members = 0
    pad_candidates(y, count)
    if find_cut(<vreal*>values, count, n_possible, &cut):
        return count
    count = keep_above(y, count, cut)
    pad_candidates(y, count)
    if find_cut(<vreal*>values, count, n_sure, &cut):
        return count
    for i in range(count):
        members[n_members] = i
        n_members += values[i] <= cut
        seed += y.slots[i]  # the days, which unlike the values are the same in both precisions
    seed = scrambled(seed + (<uint64_t>y.recipe.site_keys[y.site] << 40))
    for i in range(n_members - 1, 0, -1):
        j = (scrambled(seed + i) >> 32) * (i + 1) >> 32
        values[members[i]], values[members[j]] = values[members[j]], values[members[i]]
    return count


cdef inline int first_wanted(const Recipe* recipe, Py_ssize_t site) noexcept nogil:
    if recipe.tie_bands == NULL:
        return recipe.wanted[site]
    return max(recipe.wanted[site], recipe.tie_bands[2 * site + 1])


cdef int list_events(Tally* y, int count, int wanted, Events* events) noexcept nogil:
    """Record one level's events, and keep them as the candidates for the next. Gives their number."""
    cdef real cut, value
    cdef real* values = y.values
    cdef int32_t* slots = y.slots
    cdef int32_t* out = y.pool_end
    cdef int i, kept = 0, n_above = 0, n_tied = 0
    pad_candidates(y, count)
    if find_cut(<vreal*>values, count, wanted, &cut):
        for i in range(count):
            out[n_above] = slots[i]
            n_above += values[i] > cut
        for i in range(count):
            value = values[i]
            out[n_above + n_tied] = slots[i]
            n_tied += value == cut
            values[kept], slots[kept] = value, slots[i]
            kept += value >= cut
    else:
        n_above = kept = keep_above(y, count, cut)
        memcpy(out, slots, kept * sizeof(int32_t))
    if y.recipe.strict:
        n_tied = 0
    events[0] = Events(out, out + n_above, n_above, n_tied, wanted - n_above if n_tied else 0)
    y.pool_end = out + n_above + n_tied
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
        for level in range(y.recipe.n_levels):
            entry = level * n_sites + y.site
            if bands != NULL and bands[2 * entry + 1]:
                count = shuffle_band(y, count, bands[2 * entry], bands[2 * entry + 1])
            count = list_events(y, count, wanted[entry], &y.events[entry])
