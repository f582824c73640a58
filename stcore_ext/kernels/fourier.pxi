# The two passes of a circulant embedding's Fourier transform, with a row or a column in each lane.
#
# The transform is by decimation in frequency, in place, so its results lie in digit-reversed order.
# Between the passes, a plane is stored in strips of LANES columns. SciPy's transform takes twice as long,
# as its wheels use narrow vectors, and it would need copies before and after each pass.

cdef enum:
    CACHED_POINTS = 8192 // (BITS * LANES // 8)


cdef struct Complex:
    vreal re
    vreal im


cdef inline Complex turned(Complex z, const real* root) noexcept nogil:
    cdef vreal re = every(root[0]), im = every(root[1])
    return Complex(z.re * re - z.im * im, z.re * im + z.im * re)


cdef inline void add_and_subtract(Complex* a, Complex* b) noexcept nogil:
    a.re, a.im, b.re, b.im = a.re + b.re, a.im + b.im, a.re - b.re, a.im - b.im


cdef inline void butterfly(Complex* z, int radix, const real* roots) noexcept nogil:
    """The transform of 2, 4 or an odd number of points. `roots` are those of that length."""
    cdef Complex[MOST_RADIX] x
    cdef int k, q
    if radix == 2:
        add_and_subtract(z, z + 1)
    elif radix == 4:
        add_and_subtract(z, z + 2)
        add_and_subtract(z + 1, z + 3)
        z[1], z[2], z[3] = z[2], z[1], Complex(z[3].im, -z[3].re)
        add_and_subtract(z, z + 2)
        add_and_subtract(z + 1, z + 3)
    else:  # points k and -k share a cosine, and but for its sign a sine
        for k in range(radix):
            x[k] = z[k]
        for k in range(1, radix // 2 + 1):
            add_and_subtract(x + k, x + radix - k)
            z.re, z.im = z.re + x[k].re, z.im + x[k].im
        for q in range(1, radix // 2 + 1):
            z[q], z[radix - q] = x[0], Complex(every(0), every(0))
            for k in range(1, radix // 2 + 1):
                z[q].re += every(roots[k * q % radix * 2]) * x[k].re
                z[q].im += every(roots[k * q % radix * 2]) * x[k].im
                z[radix - q].re -= every(roots[k * q % radix * 2 + 1]) * x[radix - k].im
                z[radix - q].im += every(roots[k * q % radix * 2 + 1]) * x[radix - k].re
            add_and_subtract(z + q, z + radix - q)


cdef inline void split_by(
    const Fourier* f, Complex* x, Py_ssize_t count, Py_ssize_t length, int radix
) noexcept nogil:
    """Turn each transform of `length` among `count` points into `radix` shorter ones."""
    cdef Py_ssize_t j, part = length // radix, stride = 2 * (f.length // length)
    cdef const real* roots = <const real*>f.roots
    cdef const Complex* end = x + count
    cdef real[2 * MOST_RADIX] own
    cdef Complex[MOST_RADIX] z
    cdef int k
    for k in range(radix):
        own[2 * k], own[2 * k + 1] = roots[k * part * stride], roots[k * part * stride + 1]
    while x < end:
        for j in range(part):
            for k in range(radix):
                z[k] = x[j + k * part]
            butterfly(z, radix, own)
            for k in range(radix):
                x[j + k * part] = turned(z[k], roots + j * k * stride) if k and part > 1 else z[k]
        x += length


cdef void fourier(const Fourier* f, Complex* x, Py_ssize_t length, const int32_t* radix) noexcept nogil:
    cdef Py_ssize_t k, count = length
    while length > 1:
        if radix[0] == 4:  # a constant radix keeps the butterfly in registers
            split_by(f, x, count, length, 4)
        elif radix[0] == 2:
            split_by(f, x, count, length, 2)
        elif radix[0] == 3:
            split_by(f, x, count, length, 3)
        elif radix[0] == 5:
            split_by(f, x, count, length, 5)
        elif radix[0] == 7:
            split_by(f, x, count, length, 7)
        else:
            split_by(f, x, count, length, MOST_RADIX)
        length //= radix[0]
        radix += 1
        if count > CACHED_POINTS:  # finish one part at a time
            for k in range(count // length):
                fourier(f, x + k * length, length, radix)
            return


cdef int transform_rows(
    const Planes* p, const void* noise, const void* amplitudes, const Py_ssize_t* spectra,
    Py_ssize_t first_row, Py_ssize_t n_rows,
) noexcept nogil:
    """Complex `noise` (pairs, n_rows, length), times the rows of `amplitudes` that `spectra` names."""
    cdef Arena arena = Arena(NULL, False)
    cdef Py_ssize_t length = p.along_x.length, n_strips = groups_of(p.n_x, LANES)
    cdef Complex* x = <Complex*>take_unset(&arena, length, sizeof(Complex))
    cdef (const real*)[LANES] modes, scales, results
    cdef (Complex*)[LANES] targets
    cdef Complex* between = <Complex*>p.between + first_row
    cdef Py_ssize_t group, line, j, strip, n_lines = p.n_pairs * n_rows
    cdef int lane
    cdef vreal scale
    for group in range(0 if arena.failed else groups_of(n_lines, LANES)):
        for lane in range(LANES):
            line = min(group * LANES + lane, n_lines - 1)
            modes[lane] = <const real*>noise + 2 * length * line
            scales[lane] = <const real*>amplitudes + length * spectra[line]
            targets[lane] = between + line // n_rows * n_strips * p.n_rows + line % n_rows
        for j in range(length):
            scale = from_lanes(scales, j)
            x[j] = Complex(scale * from_lanes(modes, 2 * j), scale * from_lanes(modes, 2 * j + 1))
        fourier(&p.along_x, x, length, p.along_x.radices)
        for strip in range(n_strips):
            for lane in range(LANES):
                results[lane] = <real*>(x + p.along_x.places[min(strip * LANES + lane, p.n_x - 1)])
            for lane in range(LANES):
                targets[lane][strip * p.n_rows] = Complex(
                    from_lanes(results, lane), from_lanes(results, LANES + lane)
                )
    return release(&arena)


cdef int transform_columns(const Planes* p, void* out, Py_ssize_t n_fields) noexcept nogil:
    """`out` is (fields, n_y, n_x): the real and then the imaginary part of each pair."""
    cdef Arena arena = Arena(NULL, False)
    cdef Py_ssize_t length = p.along_y.length, n_strips = groups_of(p.n_x, LANES)
    cdef Py_ssize_t together = min(n_strips, 1024 // (BITS * LANES)), pair, group, strip, first, count, i, y
    cdef Complex* x = <Complex*>take_unset(&arena, together * length, sizeof(Complex))
    cdef Py_ssize_t whole, n_x = p.n_x, n_y = p.n_y
    cdef const Py_ssize_t* places = p.along_y.places
    cdef const Complex* source
    cdef const vreal* result
    cdef real* row
    cdef int part
    for pair in range(0 if arena.failed else groups_of(n_fields, 2)):
        for group in range(groups_of(n_strips, together)):  # so that whole lines of the cache are written
            first = group * together
            count = min(together, n_strips - first)
            whole = min(count, n_x // LANES - first)
            if p.n_rows < length:
                memset(x, 0, count * length * sizeof(Complex))
            for strip in range(count):
                source = <const Complex*>p.between + (pair * n_strips + first + strip) * p.n_rows
                for i in range(p.n_rows):
                    x[strip * length + p.rows[i]] = source[i]
                fourier(&p.along_y, x + strip * length, length, p.along_y.radices)
            for part in range(min(2, n_fields - 2 * pair)):
                row = <real*>out + (2 * pair + part) * n_y * n_x + first * LANES
                for y in range(n_y):
                    result = <vreal*>(x + places[y]) + part
                    for strip in range(whole):
                        (<vreal*>row)[strip] = result[2 * strip * length]
                    if whole < count:
                        memcpy(row + whole * LANES, result + 2 * whole * length, n_x % LANES * sizeof(real))
                    row += n_x
    return release(&arena)
