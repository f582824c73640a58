# From a strip of values to each site's exceedances. Gaps are -∞.
#
# Only the order of the values matters: a level wants a fixed number of them above its threshold.
# A guess from a subsample leaves few candidates, and bisection among those finds each threshold.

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
    real* values  # the candidates of one site
    int32_t* slots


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
    y.pool = <int32_t*>take(arena, n_lists * y.n_days + 1, sizeof(int32_t))  # mostly never touched
    y.sample = <vreal*>take(arena, y.n_days, sizeof(vreal))
    y.words = <vbits*>take(arena, y.strip_length // WORD, sizeof(vbits))
    y.values = <real*>take(arena, y.n_days + LANES, sizeof(real))
    y.slots = <int32_t*>take(arena, y.n_days + WORD, sizeof(int32_t))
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


cdef int gather_candidates(Tally* y, const vreal* strip, int lane, int wanted) noexcept nogil:
    cdef int32_t* days = y.slots
    cdef const real* values = <const real*>strip + lane
    cdef int i, j, count = 0, n_ones
    cdef uint64_t word
    for i in range(y.strip_length // WORD):
        word = (<bits*>&y.words[i])[lane]
        n_ones = count_ones(<uint32_t>word)
        word |= <uint64_t>0xff << WORD  # eight steps need no test, so their branch is predictable
        for j in range(8):
            days[count + j] = i * WORD + lowest_one(word)
            word &= word - 1
        for j in range(8, n_ones):
            days[count + j] = i * WORD + lowest_one(word)
            word &= word - 1
        count += n_ones
    if count < wanted:  # the guess was too high
        count = 0
        for i in range(y.n_days):
            days[count] = i
            count += values[<Py_ssize_t>i * LANES] > -INFINITY
    for i in range(count):
        y.values[i] = values[<Py_ssize_t>days[i] * LANES]
        y.slots[i] = y.slot_of[days[i]]
    return count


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


cdef bint find_cut(real* values, int count, int wanted, real* cut) noexcept nogil:
    """Find a cut with `wanted` values above it. If ties forbid that, give their value and True."""
    cdef Py_ssize_t n_vectors = groups_of(count, LANES)
    cdef real low = -INFINITY, high = INFINITY, least = 0, greatest = 0, middle
    cdef int found, step = 0
    cut[0] = low if wanted else high
    if wanted == 0 or count <= wanted:
        return False
    (<vreal*>(values + count))[0] = every(-INFINITY)
    while True:  # more than `wanted` lie above low, and fewer above high
        if step % 12 == 0:
            least, greatest = low, high
            narrow(<vreal*>values, n_vectors, &least, &greatest)
            if least == greatest:
                cut[0] = least
                return True
        step += 1
        middle = 0.5 * least + 0.5 * greatest
        middle = middle if least <= middle < greatest else least
        found = total(count_above(<vreal*>values, n_vectors, every(middle)))
        if found == wanted:
            cut[0] = middle
            return False
        low = middle if found > wanted else low
        least = middle if found > wanted else least
        high = high if found > wanted else middle
        greatest = greatest if found > wanted else middle


cdef int list_events(Tally* y, int count, int wanted, Events* events) noexcept nogil:
    """Record one level's events, and keep them as the candidates for the next. Gives their number."""
    cdef real cut, value
    cdef real* values = y.values
    cdef int32_t* slots = y.slots
    cdef int32_t* out = y.pool_end
    cdef int i, kept = 0, n_above = 0, n_tied = 0
    if find_cut(values, count, wanted, &cut):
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
        for i in range(count):
            value = values[i]
            values[kept], slots[kept] = value, slots[i]
            kept += value > cut
        memcpy(out, slots, kept * sizeof(int32_t))
        n_above = kept
    if y.recipe.strict:
        n_tied = 0
    events[0] = Events(out, out + n_above, n_above, n_tied, wanted - n_above if n_tied else 0)
    y.pool_end = out + n_above + n_tied
    return kept


cdef void find_events(Tally* y, vreal* strip, Py_ssize_t first_site) noexcept nogil:
    cdef Py_ssize_t day, level, entry, n_sites = y.shape.n_sites
    cdef int lane, count, n_lanes = min(<Py_ssize_t>LANES, n_sites - first_site)
    cdef const int32_t* wanted = y.recipe.wanted
    cdef vreal most = every(0)
    if first_site == 0:
        y.pool_end = y.pool
    for day in range(y.n_days, y.strip_length):
        strip[day] = every(-INFINITY)
    for lane in range(n_lanes):
        (<real*>&most)[lane] = wanted[first_site + lane]
    mark_days(y, strip, guess_cuts(y, strip, most))
    for lane in range(n_lanes):
        count = gather_candidates(y, strip, lane, wanted[first_site + lane])
        for level in range(y.recipe.n_levels):
            entry = level * n_sites + first_site + lane
            count = list_events(y, count, wanted[entry], &y.events[entry])
