# Cholesky factors of many small correlation matrices, where LAPACK would spend most of its time on set-up.
# A strip of LANES rows is finished at a time, ROWS columns in each step.

cdef struct Triangle:
    Py_ssize_t n
    real* rows  # the factor so far, with spare rows and columns for a last group
    Py_ssize_t stride
    real* inverses  # of its diagonal
    vreal* strip


cdef inline void load_strip(Triangle* f, const real* pairs, Py_ssize_t top) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef real* lane
    cdef const real* row
    memset(f.strip, 0, (top + LANES) * sizeof(vreal))
    for i in range(top, min(top + LANES, f.n)):
        lane, row = <real*>f.strip + (i - top), pairs + 1 + i * (i - 1) // 2
        for j in range(i):
            lane[j * LANES] = row[j]
        lane[i * LANES] = pairs[0]


cdef inline bint solve_strip(Triangle* f, Py_ssize_t top) noexcept nogil:
    """False if a pivot is not positive."""
    cdef Py_ssize_t group, j, k, stride = f.stride, end = min(top + LANES, f.n)
    cdef real* own = f.rows + top * stride
    cdef vreal* strip = f.strip
    cdef vreal[ROWS] sums
    cdef vreal column
    cdef real pivot
    for group in range(groups_of(end, ROWS)):
        multiply_rows(f.rows + group * ROWS * stride, stride, strip, group * ROWS, sums)
        for j in range(group * ROWS, min((group + 1) * ROWS, end)):
            column = strip[j] - sums[j % ROWS]
            for k in range(group * ROWS, j):
                column = column - strip[k] * every(f.rows[j * stride + k])
            if j >= top:
                strip[j] = column
                pivot = (<real*>(strip + j))[j - top]
                if not pivot > 0:
                    return False
                f.inverses[j] = 1 / sqrt(pivot)
            strip[j] = column * every(f.inverses[j])
            for k in range(LANES):
                own[k * stride + j] = (<real*>(strip + j))[k]
    return True


cdef int factorise(const void* pairs, Py_ssize_t size, Py_ssize_t n, void* out) noexcept nogil:
    """From each diagonal value and the rows below it, to (n, n). A failure leaves NaN in the last entry."""
    cdef Arena arena = Arena(NULL, False)
    cdef Triangle f
    cdef Py_ssize_t k, i
    cdef real* row = <real*>out
    cdef bint is_sound = True
    f.n, f.stride = n, n + LANES + ROWS
    f.rows = <real*>take(&arena, f.stride * f.stride, sizeof(real))
    f.inverses = <real*>take(&arena, n, sizeof(real))
    f.strip = <vreal*>take(&arena, f.stride, sizeof(vreal))
    if arena.failed:
        return release(&arena)
    for k in range(size):
        for i in range(groups_of(n, LANES)):
            load_strip(&f, <const real*>pairs + k * (1 + n * (n - 1) // 2), i * LANES)
            is_sound = solve_strip(&f, i * LANES)
            if not is_sound:
                break
        memset(row, 0, n * n * sizeof(real))
        for i in range(n):
            memcpy(row + i * n, f.rows + i * f.stride, (i + 1) * sizeof(real))
        if not is_sound:
            row[n * n - 1] = NAN
        row += n * n
    return release(&arena)
