# Rejection from a truncated prior, with a draw in each lane.

cdef inline void fill_monomials(
    const vreal* x, Py_ssize_t d, Py_ssize_t* starts, vreal* terms, Py_ssize_t n_terms
) noexcept nogil:
    """As `monomials` in stcore/inference/emulator.py."""
    cdef Py_ssize_t axis, k, start, stop, end = 1
    memset(starts, 0, d * sizeof(Py_ssize_t))
    terms[0] = every(1)
    while end < n_terms:
        stop = end
        for axis in range(d):
            start, starts[axis] = starts[axis], end
            for k in range(min(stop - start, n_terms - end)):
                terms[end + k] = terms[start + k] * x[axis]
            end += stop - start


cdef int within(
    const void* points, Py_ssize_t count, Py_ssize_t d, const void* weights, Py_ssize_t n_outputs,
    Py_ssize_t n_terms, uint8_t* is_inside,
) noexcept nogil:
    """`weights` is (outputs, terms), and `n_terms` a multiple of 8."""
    cdef Arena arena = Arena(NULL, False)
    cdef vreal* x = <vreal*>take(&arena, d, sizeof(vreal))
    cdef vreal* terms = <vreal*>take(&arena, n_terms, sizeof(vreal))
    cdef Py_ssize_t* starts = <Py_ssize_t*>take(&arena, d, sizeof(Py_ssize_t))
    cdef const real* point = <const real*>points
    cdef const real* own
    cdef vreal square, value
    cdef vreal[8] sums
    cdef Py_ssize_t group, i, k, lane, n_lanes, output
    for group in range(0 if arena.failed else groups_of(count, LANES)):
        n_lanes, square = min(<Py_ssize_t>LANES, count - group * LANES), every(0)
        for lane in range(n_lanes):
            for i in range(d):
                (<real*>x)[i * LANES + lane] = 2 * point[i] - 1
            point += d
        fill_monomials(x, d, starts, terms, n_terms)
        for output in range(n_outputs - 1, -1, -1):  # the last tells most
            own, value = <const real*>weights + output * n_terms, every(0)
            for i in range(8):
                sums[i] = every(0)
            for k in range(n_terms // 8):
                for i in range(8):
                    sums[i] = sums[i] + every(own[8 * k + i]) * terms[8 * k + i]
            for i in range(8):
                value = value + sums[i]
            square = square + value * value
            if not any_of(~above(square, every(1))):
                break
        for lane in range(n_lanes):
            is_inside[group * LANES + lane] = (<real*>&square)[lane] <= 1
    return release(&arena)
