# Joint exceedances of pairs of sites, by distance bin and lag.
#
# Each time step is a row of bits, one for each site, so one vector load gives 32 sites at eight lags.
# The rows that follow a site's own exceedances are summed in bit-sliced counters: plane p holds bit p
# of all 256 sums. An AND with a bin's sites and a popcount per plane then gives that bin's total.

cdef enum:
    MOST_PLANES = 32
    PLANES_IN_BYTE = 5  # a byte holds their count: 8 × 31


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


cdef inline void sum_rows(
    const uint32_t* rows, const int32_t* slots, int count, int32_t empty_slot, vlags* planes, int n_planes
) noexcept nogil:
    cdef vlags carry, before
    cdef int32_t[8] last
    cdef const int32_t* at
    cdef int i, p
    for p in range(n_planes):
        planes[p] = every_lag(0)
    for i in range(8):
        last[i] = slots[count // 8 * 8 + i] if i < count % 8 else empty_slot
    for i in range(groups_of(count, 8)):
        at = slots + 8 * i if i < count // 8 else <const int32_t*>last
        carry = add_four(&planes[0], &planes[1], rows, at)
        carry = add_three(&planes[2], carry, add_four(&planes[0], &planes[1], rows, at + 4))
        for p in range(3, n_planes):
            before = planes[p]
            planes[p] = before ^ carry
            carry = before & carry


cdef inline void pool_sites(
    const vlags* planes, int n_planes, uint32_t sites, double weight, double* out
) noexcept nogil:
    cdef vlags counts = every_lag(0), part
    cdef vlags low = every_lag(sites & 0x0f0f0f0f), high = every_lag(sites >> 4 & 0x0f0f0f0f)
    cdef int p, first = 0
    while first < n_planes:
        part = every_lag(0)
        for p in range(min(n_planes, first + PLANES_IN_BYTE) - 1, first - 1, -1):
            part = part + part + ones_in_nibbles(planes[p] & low, (planes[p] >> 4) & high)
        counts = counts + (add_bytes(part) << first)
        first += PLANES_IN_BYTE
    add_lags(out, weight, counts)


cdef inline double chance(const Events* events, bint tied) noexcept nogil:
    """That an event stays an exceedance when ties are broken at random."""
    if not tied:
        return 1
    return <double>events.n_lucky / events.n_tied if events.n_tied else 0


cdef inline int sites_in(const Tally* y, Py_ssize_t word) noexcept nogil:
    return min(y.shape.n_sites - word * WORD, WORD)


cdef inline Py_ssize_t site_at(const Tally* y, Py_ssize_t word, int bit) noexcept nogil:
    return word * WORD + bit if y.recipe.order == NULL else y.recipe.order[word * WORD + bit]


cdef inline bint pack_rows(
    const Tally* y, const Events* events, Py_ssize_t word, bint tied, uint32_t* rows
) noexcept nogil:
    """Set the bits of a word's sites. Gives False if they have no such events."""
    cdef int bit, i, count
    cdef Py_ssize_t j
    cdef const int32_t* slots
    cdef bint found = False
    for bit in range(sites_in(y, word)):
        j = site_at(y, word, bit)
        slots = events[j].tied if tied else events[j].above
        count = events[j].n_tied if tied else events[j].n_above
        if count and not found:
            memset(rows, 0, y.n_slots * sizeof(uint32_t))
            found = True
        for i in range(count):
            rows[slots[i]] |= <uint32_t>1 << bit
    return found


cdef inline bint has_pairs(const Tally* y, Py_ssize_t i, Py_ssize_t word) noexcept nogil:
    cdef int bit
    for bit in range(sites_in(y, word)):
        if y.recipe.bin_of[i * y.shape.n_sites + site_at(y, word, bit)] >= 0:
            return True
    return False


cdef inline void count_by_bin(
    const Tally* y, const uint32_t* rows, const int32_t* slots, int count, int n_planes,
    const uint32_t* masks, double weight, double* out,
) noexcept nogil:
    cdef Py_ssize_t b, group, n_lags = y.recipe.n_lags
    cdef vlags[MOST_PLANES] planes
    cdef uint64_t bins = 0, left
    for b in range(y.recipe.n_bins):
        bins |= <uint64_t>(masks[b] != 0) << b
    for group in range(n_lags // LAG_GROUP if bins else 0):
        sum_rows(rows + group * LAG_GROUP, slots, count, y.n_slots, planes, n_planes)
        left = bins
        while left:
            b = lowest_one(left)
            left &= left - 1
            pool_sites(planes, n_planes, masks[b], weight, out + b * n_lags + group * LAG_GROUP)


cdef void count_site(
    const Tally* y, const Events* events, Py_ssize_t i, bint i_tied,
    Py_ssize_t word, bint j_tied, const uint32_t* rows, double* out
) noexcept nogil:
    """Add the pairs that start at site i and end at a site of `word`."""
    cdef const Recipe* recipe = y.recipe
    cdef Py_ssize_t j, b, group, lag, n_sites = y.shape.n_sites
    cdef const int32_t* slots = events[i].tied if i_tied else events[i].above
    cdef int bit, n_planes = 3, count = events[i].n_tied if i_tied else events[i].n_above
    cdef const uint32_t* masks
    cdef double weight, own = chance(&events[i], i_tied)
    cdef vlags[MOST_PLANES] planes
    if count == 0:
        return
    while count >> n_planes:
        n_planes += 1
    if recipe.bin_masks != NULL and not j_tied:
        masks = recipe.bin_masks + (i * groups_of(n_sites, WORD) + word) * recipe.n_bins
        if n_planes <= 5:  # a constant number of planes can stay in registers
            count_by_bin(y, rows, slots, count, 5, masks, own, out)
        elif n_planes <= 8:
            count_by_bin(y, rows, slots, count, 8, masks, own, out)
        else:
            count_by_bin(y, rows, slots, count, n_planes, masks, own, out)
        return
    for group in range(recipe.n_lags // LAG_GROUP if has_pairs(y, i, word) else 0):
        lag = group * LAG_GROUP
        sum_rows(rows + lag, slots, count, y.n_slots, planes, n_planes)
        for bit in range(sites_in(y, word)):
            j = site_at(y, word, bit)
            b = recipe.bin_of[i * n_sites + j]
            weight = chance(&events[j], j_tied)
            if i == j and i_tied and j_tied:  # a site's lucky ties are drawn without replacement
                weight = (events[i].n_lucky - 1.0) / (count - 1)
                if b >= 0 and lag == 0:  # but a day with itself takes only one draw
                    out[b * recipe.n_lags] += (1 - weight) * events[i].n_lucky
            if b >= 0 and weight > 0:
                pool_sites(planes, n_planes, <uint32_t>1 << bit, own * weight, out + b * recipe.n_lags + lag)


cdef void count_pairs(const Tally* y, uint32_t* rows, double* out) noexcept nogil:
    """`rows` has n_lags zeros after its n_slots words."""
    cdef Py_ssize_t level, word, i, n_sites = y.shape.n_sites
    cdef const Events* events
    cdef int i_tied, j_tied
    for level in range(y.recipe.n_levels):
        events = y.events + level * n_sites
        for word in range(groups_of(n_sites, WORD)):
            for j_tied in range(2):
                if pack_rows(y, events, word, j_tied, rows):
                    for i in range(n_sites):
                        for i_tied in range(1 + (events[i].n_tied > 0)):
                            count_site(y, events, i, i_tied, word, j_tied, rows, out)
        out += y.recipe.n_bins * y.recipe.n_lags
