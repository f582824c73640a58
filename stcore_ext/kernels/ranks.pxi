# A stable radix sort that goes only as deep as it must to settle some ranks.

cdef enum:
    BIN_BITS = 8
    FEW_KEYS = 8


cdef struct Keyed:
    bits* keys
    int32_t* items


cdef inline Keyed allocate_keyed(Arena* arena, Py_ssize_t count) noexcept nogil:
    return Keyed(<bits*>take(arena, count, sizeof(bits)), <int32_t*>take(arena, count, sizeof(int32_t)))


cdef inline Keyed keyed_from(Keyed whole, Py_ssize_t first) noexcept nogil:
    return Keyed(whole.keys + first, whole.items + first)


cdef inline vbits falling_key(vreal x) noexcept nogil:
    """Greater values get smaller keys. Adding 0 makes both zeros one."""
    return as_bits(x + every(0)) ^ (~above(every(0), x) >> 1)


cdef inline int bit_length(uint64_t x) noexcept nogil:
    return 64 - leading_zeros(x | 1)


cdef inline void insertion_sort(Keyed source, Keyed out, int count) noexcept nogil:
    cdef bits key
    cdef int32_t item
    cdef int i, j
    for i in range(count):
        key, item, j = source.keys[i], source.items[i], i
        while j and out.keys[j - 1] > key:
            out.keys[j], out.items[j] = out.keys[j - 1], out.items[j - 1]
            j -= 1
        out.keys[j], out.items[j] = key, item


cdef struct Ranking:
    const int32_t* spans  # pairs (first, last) of the places to settle
    int n_spans
    int32_t* scratch  # one for each key


cdef void settle(Keyed source, Keyed out, int count, int offset, Ranking ranking) noexcept nogil:
    """Move `source` to `out`, where each place in a span, less `offset`, gets what a full sort would give it.

    Nothing before such a place has a greater key, nor after it a smaller, and equal keys stay together.
    `source` is overwritten.
    """
    cdef int32_t[(1 << BIN_BITS) + 1] ends
    cdef uint8_t[1 << BIN_BITS] is_refined
    cdef int32_t* places = ranking.scratch
    cdef bits least = source.keys[0], greatest = least
    cdef Py_ssize_t i, b
    cdef int place = 0, start, size
    if count <= FEW_KEYS:
        insertion_sort(source, out, count)
        return
    for i in range(count):
        least, greatest = min(least, source.keys[i]), max(greatest, source.keys[i])
    cdef int shift = max(0, bit_length(greatest - least) - min(<int>BIN_BITS, bit_length(count)))
    cdef Py_ssize_t n_bins = ((greatest - least) >> shift) + 1
    memset(ends, 0, (n_bins + 1) * sizeof(int32_t))
    memset(is_refined, 0, n_bins)
    # Separate loops, since a store whose address comes late holds up the loads after it.
    for i in range(count):
        places[i] = (source.keys[i] - least) >> shift
    for i in range(count):
        ends[places[i] + 1] += 1
    for b in range(n_bins):
        place += ends[b]
        ends[b] = place
    for i in range(count):
        b = places[i]
        places[i] = place = ends[b]
        ends[b] = place + 1
    for i in range(count):
        b = places[i]
        out.keys[b], out.items[b] = source.keys[i], source.items[i]
    for i in range(ranking.n_spans if shift else 0):
        place = max(ranking.spans[2 * i] - offset, 0)
        while place <= min(ranking.spans[2 * i + 1] - offset, count - 1):
            b = (out.keys[place] - least) >> shift
            start = ends[b - 1] if b else 0
            size, place = ends[b] - start, ends[b]
            if size <= FEW_KEYS:
                insertion_sort(keyed_from(out, start), keyed_from(out, start), size)
            elif not is_refined[b]:
                memcpy(source.keys, out.keys + start, size * sizeof(bits))
                memcpy(source.items, out.items + start, size * sizeof(int32_t))
                settle(source, keyed_from(out, start), size, offset + start, ranking)
                is_refined[b] = True
