# Vecchia's sparse factor: each site is regressed on its nearest ones among those that come before it.
# stcore/latent/sparse.py sets it up. Rungs lie across the lanes while it is made, and days while it is used.

cdef enum:
    SPARSE_DAYS = 32  # of one rung, which a sweep over the sites takes together
    SPARSE_VECTORS = SPARSE_DAYS // LANES


cdef inline double squared_distance(const double* points, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef const double* p = points + 3 * a
    cdef const double* q = points + 3 * b
    return (p[0] - q[0]) * (p[0] - q[0]) + (p[1] - q[1]) * (p[1] - q[1]) + (p[2] - q[2]) * (p[2] - q[2])


cdef inline double table_place(const Curves* curves, double square) noexcept nogil:
    """The knots are the numbers with KNOT_BITS bits of mantissa, so a number's own bits say where it lies."""
    cdef int64_t word
    memcpy(&word, &square, sizeof(word))
    cdef double place = word * 2.0 ** (KNOT_BITS - 52) - curves.first_knot
    return min(max(place, 0), curves.n_knots - 1.001)


cdef void solve_last_row(vreal* a, vreal* inverses, Py_ssize_t m, double least) noexcept nogil:
    """From a lower triangle of m + 1 packed rows, put the last one's regression on the others in its place.

    Its residual deviation follows that. Cholesky's method takes two rows at a time, to share their loads.
    """
    cdef Py_ssize_t i = 0, j, k
    cdef vreal* row
    cdef vreal* below
    cdef const vreal* other
    cdef vreal first, second, third, fourth
    while i <= m:
        row = a + i * (i + 1) // 2
        below = row + i + 1  # past the end for the last of an odd number, where there is room
        for j in range(i // 2):
            other = a + j * (2 * j + 1)
            first, second, third, fourth = row[2 * j], below[2 * j], row[2 * j + 1], below[2 * j + 1]
            for k in range(2 * j):
                first = first - row[k] * other[k]
                second = second - below[k] * other[k]
                third = third - row[k] * other[2 * j + 1 + k]
                fourth = fourth - below[k] * other[2 * j + 1 + k]
            row[2 * j], below[2 * j] = first * inverses[2 * j], second * inverses[2 * j]
            row[2 * j + 1] = (third - row[2 * j] * other[4 * j + 1]) * inverses[2 * j + 1]
            below[2 * j + 1] = (fourth - below[2 * j] * other[4 * j + 1]) * inverses[2 * j + 1]
        first, second, third = row[i], below[i], below[i + 1]
        for k in range(i):
            first = first - row[k] * row[k]
            second = second - row[k] * below[k]
            third = third - below[k] * below[k]
        row[i] = vsqrt(vmax(first, every(least)))
        inverses[i] = every(1) / row[i]
        below[i] = second * inverses[i]
        below[i + 1] = vsqrt(vmax(third - below[i] * below[i], every(least)))
        inverses[i + 1] = every(1) / below[i + 1]
        i += 2
    row = a + m * (m + 1) // 2
    for i in range(m - 1, -1, -1):
        row[i] = first = row[i] * inverses[i]
        other = a + i * (i + 1) // 2
        for k in range(i):
            row[k] = row[k] - first * other[k]


cdef int regress(const Sparse* sparse, const double* points, const Curves* curves) noexcept nogil:
    """Fill the weights, with all the neighbours."""
    cdef Arena arena = Arena(NULL, False)
    cdef Py_ssize_t width = sparse.width, size = (width + 2) * (width + 3) // 2, step, m, i, j, group, lane
    cdef vreal* a = <vreal*>take(&arena, size, sizeof(vreal))
    cdef vreal* inverses = <vreal*>take(&arena, width + 2, sizeof(vreal))
    cdef double* places = <double*>take(&arena, size, sizeof(double))
    cdef int32_t* members = <int32_t*>take(&arena, width + 1, sizeof(int32_t))
    cdef const vreal* knot
    cdef const real* solved
    cdef float* weights
    if arena.failed:
        return release(&arena)
    for step in range(sparse.n_sites):
        m = min(step, width)
        memcpy(members, sparse.neighbours + step * width, m * sizeof(int32_t))
        members[m], size = sparse.order[step], 0
        for i in range(m + 1):
            for j in range(i + 1):
                places[size + j] = table_place(curves, squared_distance(points, members[i], members[j]))
            size += i + 1
        for group in range(groups_of(sparse.n_rungs, LANES)):
            for i in range(size):
                j = <Py_ssize_t>places[i]
                knot = <const vreal*>(curves.values + j * curves.stride) + group
                a[i] = knot[0] + every(places[i] - j) * (knot[curves.stride // LANES] - knot[0])
            for i in range(m + 1):
                a[i * (i + 3) // 2] = every(1)
            memset(a + size, 0, (m + 2) * sizeof(vreal))
            solve_last_row(a, inverses, m, curves.least_variance)
            for lane in range(min(sparse.n_rungs - group * LANES, <Py_ssize_t>LANES)):
                weights = sparse.weights + ((group * LANES + lane) * sparse.n_sites + step) * (width + 1)
                solved = <const real*>(a + size - m - 1) + lane
                weights[0] = solved[m * LANES]
                for j in range(m):
                    weights[1 + j] = solved[j * LANES] if fabs(solved[j * LANES]) > 1e-10 else 0
    return release(&arena)


cdef void sweep(const Sparse* sparse, Py_ssize_t rung, vreal* x) noexcept nogil:
    """Multiply (sites, SPARSE_DAYS) values by the factor."""
    cdef Py_ssize_t step, j
    cdef const float* weights = sparse.weights + rung * sparse.n_sites * (sparse.width + 1)
    cdef const int32_t* neighbours = sparse.neighbours
    cdef vreal[SPARSE_VECTORS] sums
    cdef vreal* own
    cdef const vreal* other
    cdef int k
    for step in range(sparse.n_sites):
        own = x + sparse.order[step] * SPARSE_VECTORS
        for k in range(SPARSE_VECTORS):
            sums[k] = every(weights[0]) * own[k]
        for j in range(min(step, sparse.counts[rung])):
            other = x + <Py_ssize_t>neighbours[j] * SPARSE_VECTORS
            for k in range(SPARSE_VECTORS):
                sums[k] = sums[k] + every(weights[1 + j]) * other[k]
        for k in range(SPARSE_VECTORS):
            own[k] = sums[k]
        weights += sparse.width + 1
        neighbours += sparse.width


cdef void sweep_back(const Sparse* sparse, Py_ssize_t rung, vreal* x) noexcept nogil:
    """The same for its transpose."""
    cdef Py_ssize_t step, j
    cdef const float* weights
    cdef vreal[SPARSE_VECTORS] own
    cdef vreal* other
    cdef int k
    for step in range(sparse.n_sites - 1, -1, -1):
        weights = sparse.weights + (rung * sparse.n_sites + step) * (sparse.width + 1)
        other = x + sparse.order[step] * SPARSE_VECTORS
        for k in range(SPARSE_VECTORS):
            own[k] = where(above(vabs(other[k]), every(1e-15)), other[k], every(0))  # no subnormal products
            other[k] = every(weights[0]) * own[k]
        for j in range(min(step, sparse.counts[rung])):
            other = x + <Py_ssize_t>sparse.neighbours[step * sparse.width + j] * SPARSE_VECTORS
            for k in range(SPARSE_VECTORS):
                other[k] = other[k] + every(weights[1 + j]) * own[k]


cdef inline void transpose_days(real** rows, real* x, Py_ssize_t n_sites, bint is_inward) noexcept nogil:
    cdef Py_ssize_t strip, group, day, site, whole = n_sites // LANES
    cdef (const real*)[LANES] columns
    cdef int lane
    for strip in range(whole):
        for group in range(SPARSE_VECTORS):
            for lane in range(LANES):
                columns[lane] = x + (strip * LANES + lane) * SPARSE_DAYS
            for lane in range(LANES):
                site, day = strip * LANES + lane, group * LANES + lane
                if is_inward:
                    (<vreal*>columns[lane])[group] = from_lanes(<const real**>rows + group * LANES, site)
                else:
                    (<vreal*>rows[day])[strip] = from_lanes(columns, day)
    for site in range(whole * LANES, n_sites):
        for day in range(SPARSE_DAYS):
            if is_inward:
                x[site * SPARSE_DAYS + day] = rows[day][site]
            else:
                rows[day][site] = x[site * SPARSE_DAYS + day]


cdef void colour_rows(
    const Sparse* sparse, const int32_t* rungs, Py_ssize_t n_rows, real* values, bint is_covariance,
    real* work,
) noexcept nogil:
    """Multiply each row by its rung's factor, or by that rung's covariance."""
    cdef real* rows[SPARSE_DAYS]
    cdef Py_ssize_t rung, t, count, day
    for rung in range(sparse.n_rungs):
        count = 0
        for t in range(n_rows):
            if rungs[t] == rung:
                rows[count] = values + t * sparse.n_sites
                count += 1
            if count == SPARSE_DAYS or (count and t == n_rows - 1):
                for day in range(count, SPARSE_DAYS):
                    rows[day] = rows[0]
                transpose_days(rows, work, sparse.n_sites, True)
                if is_covariance:
                    sweep_back(sparse, rung, <vreal*>work)
                sweep(sparse, rung, <vreal*>work)
                transpose_days(rows, work, sparse.n_sites, False)
                count = 0


cdef int colour(
    const Sparse* sparse, const int32_t* rungs, Py_ssize_t n_rows, void* values, bint is_covariance
) noexcept nogil:
    cdef Arena arena = Arena(NULL, False)
    cdef real* work = <real*>take_unset(&arena, sparse.n_sites * SPARSE_DAYS, sizeof(real))
    if not arena.failed:
        colour_rows(sparse, rungs, n_rows, <real*>values, is_covariance, work)
    return release(&arena)
