# Joint exceedances of pairs of sites, by distance bin and lag.
#
# Each time step is a row of bits, one for each site, so one vector load gives 32 sites at eight lags.
# The rows that follow a site's own exceedances are summed in bit-sliced counters: plane p holds bit p
# of all 256 sums. An AND with a bin's sites and a popcount per plane then gives that bin's total.

cdef struct Planes:
    vlags[32] plane
    int count


cdef inline vlags add_three(vlags* low, vlags a, vlags b) noexcept nogil:
    """A full adder for each bit: leaves the sum in `low` and gives the carry."""
    cdef vlags partial = a ^ b, carry = (a & b) | (partial & low[0])
    low[0] = low[0] ^ partial
    return carry


cdef inline vlags row_at(const uint32_t* rows, int32_t slot) noexcept nogil:
    return (<const vlags*>(rows + slot))[0]


cdef inline vlags add_four(vlags* ones, vlags* twos, const uint32_t* rows, const int32_t* at) noexcept nogil:
    cdef vlags first = add_three(ones, row_at(rows, at[0]), row_at(rows, at[1]))
    return add_three(twos, first, add_three(ones, row_at(rows, at[2]), row_at(rows, at[3])))


cdef void sum_rows(
    const uint32_t* rows, const int32_t* slots, int count, int32_t empty_slot, Planes* sums
) noexcept nogil:
    cdef vlags ones = every_lag(0), twos = ones, fours = ones, carry, before
    cdef int32_t[8] last
    cdef const int32_t* at
    cdef int i, p, n_planes = 0
    while count >> n_planes:
        sums.plane[n_planes] = ones
        n_planes += 1
    for i in range(8):
        last[i] = slots[count // 8 * 8 + i] if i < count % 8 else empty_slot
    for i in range(groups_of(count, 8)):
        at = slots + 8 * i if i < count // 8 else <const int32_t*>last
        carry = add_four(&ones, &twos, rows, at)
        carry = add_three(&fours, carry, add_four(&ones, &twos, rows, at + 4))
        for p in range(3, n_planes):
            before = sums.plane[p]
            sums.plane[p] = before ^ carry
            carry = before & carry
    sums.plane[0] = ones
    sums.plane[1] = twos
    sums.plane[2] = fours
    sums.count = n_planes


cdef inline void pool_sites(const Planes* sums, uint32_t sites, double weight, double* out) noexcept nogil:
    cdef vlags counts = every_lag(0), part
    cdef vlags low = every_lag(sites & 0x0f0f0f0f), high = every_lag(sites >> 4 & 0x0f0f0f0f)
    cdef int p, first = 0
    while first < sums.count:
        part = every_lag(0)
        for p in range(min(sums.count, first + 5) - 1, first - 1, -1):  # a byte holds five planes: 8 × 31
            part = part + part + ones_in_nibbles(sums.plane[p] & low, (sums.plane[p] >> 4) & high)
        part = (part & every_lag(0x00ff00ff)) + ((part >> 8) & every_lag(0x00ff00ff))
        counts = counts + (((part + (part >> 16)) & every_lag(0xffff)) << first)
        first += 5
    add_lags(out, weight, counts)


cdef inline double chance(const Events* events, bint tied) noexcept nogil:
    """That an event stays an exceedance when ties are broken at random."""
    if not tied:
        return 1
    return <double>events.n_lucky / events.n_tied if events.n_tied else 0


cdef inline bint pack_rows(
    const Tally* y, const Events* events, int n_here, bint tied, uint32_t* rows
) noexcept nogil:
    """Set the bits of up to 32 sites. Gives False if they have no such events."""
    cdef int j, i, count
    cdef const int32_t* slots
    cdef bint found = False
    for j in range(n_here):
        slots = events[j].tied if tied else events[j].above
        count = events[j].n_tied if tied else events[j].n_above
        if count and not found:
            memset(rows, 0, y.n_slots * sizeof(uint32_t))
            found = True
        for i in range(count):
            rows[slots[i]] |= <uint32_t>1 << j
    return found


cdef inline bint has_pairs(const Tally* y, Py_ssize_t i, Py_ssize_t word) noexcept nogil:
    cdef Py_ssize_t j, n_sites = y.shape.n_sites
    for j in range(word * WORD, min(n_sites, (word + 1) * WORD)):
        if y.recipe.bin_of[i * n_sites + j] >= 0:
            return True
    return False


cdef void count_site(
    const Tally* y, const Events* events, Py_ssize_t i, bint i_tied,
    Py_ssize_t word, bint j_tied, const uint32_t* rows, double* out
) noexcept nogil:
    """Add the pairs that start at site i and end at a site of `word`."""
    cdef const Recipe* recipe = y.recipe
    cdef Py_ssize_t j, b, group, lag, n_sites = y.shape.n_sites
    cdef const int32_t* slots = events[i].tied if i_tied else events[i].above
    cdef int count = events[i].n_tied if i_tied else events[i].n_above
    cdef const uint32_t* masks
    cdef double weight, own = chance(&events[i], i_tied)
    cdef Planes sums
    if count == 0 or not has_pairs(y, i, word):
        return
    for group in range(recipe.n_lags // LAG_GROUP):
        lag = group * LAG_GROUP
        sum_rows(rows + lag, slots, count, y.n_slots, &sums)
        if recipe.bin_masks != NULL and not j_tied:
            masks = recipe.bin_masks + (i * groups_of(n_sites, WORD) + word) * recipe.n_bins
            for b in range(recipe.n_bins):
                if masks[b]:
                    pool_sites(&sums, masks[b], own, out + b * recipe.n_lags + lag)
            continue
        for j in range(word * WORD, min(n_sites, (word + 1) * WORD)):
            b = recipe.bin_of[i * n_sites + j]
            weight = chance(&events[j], j_tied)
            if i == j and i_tied and j_tied:  # a site's lucky ties are drawn without replacement
                weight = (events[i].n_lucky - 1.0) / (count - 1)
                if b >= 0 and lag == 0:  # but a day with itself takes only one draw
                    out[b * recipe.n_lags] += (1 - weight) * events[i].n_lucky
            if b >= 0 and weight > 0:
                pool_sites(&sums, <uint32_t>1 << (j % WORD), own * weight, out + b * recipe.n_lags + lag)


cdef void count_pairs(const Tally* y, uint32_t* rows, double* out) noexcept nogil:
    """`rows` has n_lags zeros after its n_slots words."""
    cdef Py_ssize_t level, word, i, n_sites = y.shape.n_sites
    cdef const Events* events
    cdef int i_tied, j_tied
    for level in range(y.recipe.n_levels):
        events = y.events + level * n_sites
        for word in range(groups_of(n_sites, WORD)):
            for j_tied in range(2):
                if pack_rows(y, events + word * WORD, min(n_sites - word * WORD, WORD), j_tied, rows):
                    for i in range(n_sites):
                        for i_tied in range(2):
                            count_site(y, events, i, i_tied, word, j_tied, rows, out)
        out += y.recipe.n_bins * y.recipe.n_lags
