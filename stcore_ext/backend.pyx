"""The public kernels: flat, checked entries to the private ones. backend.pxd describes them."""

from cpython.exc cimport PyErr_Clear, PyErr_SetInterrupt
from libc.math cimport INFINITY, NAN, fabs, floor, log
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from stcore_ext cimport gpd, hypoexp
from stcore_ext._engine cimport kernels_of
from stcore_ext._table cimport LAG_GROUP, Address, Batch, Counts, Kernels, Recipe, Shape

from stcore_ext._engine import MOST_DAYS

ctypedef fused real:
    float
    double

ctypedef int (*Maximiser)(const double*, Py_ssize_t, gpd.Estimate*) noexcept nogil

cdef uint32_t first_public_purpose = 2 ** 31  # stcore's own samplers stay below it
cdef double most_days = MOST_DAYS
cdef double most_items = 2.0 ** 48  # beyond any memory, and far from overflowing a size


cdef inline const Kernels* kernels_for(const real* array) noexcept nogil:
    return kernels_of(8 * sizeof(real))


cdef inline bint is_nu(double nu) noexcept nogil:
    return 1e-12 <= nu <= 1e15 or nu == INFINITY


cdef inline bint is_shape(Shape s) noexcept nogil:
    cdef double n_days = <double>s.n_blocks * s.n_times
    return min(s.n_blocks, s.n_times, s.n_sites) > 0 and (n_days + s.n_sites) * s.n_sites < most_items


cdef int any_normals(real* out, Py_ssize_t n, Address address, uint32_t stream) noexcept nogil:
    if n < 0 or address.key == NULL or (n and out == NULL) or stream >= first_public_purpose:
        return BAD_ARGUMENT
    if n:
        kernels_for(out).normals(address, first_public_purpose + stream, out, n)
    return OK


cdef int any_to_exponential(real* values, Py_ssize_t n, double nu, double divisor) noexcept nogil:
    cdef int outside = 0
    cdef real limit = 10
    cdef Py_ssize_t i
    if n < 0 or (n and values == NULL) or not is_nu(nu) or not (nu == INFINITY or 0 < divisor < INFINITY):
        return BAD_ARGUMENT
    for i in range(n):
        outside |= not ((values[i] <= limit) & (values[i] >= -limit))
    if outside:
        return BAD_ARGUMENT
    if n:
        kernels_for(values).to_exponential(values, n, nu, 0 if nu == INFINITY else log(divisor))
    return OK


cdef bint is_correlation_factor(const double* factor, Py_ssize_t n) noexcept nogil:
    """Rows of unit length. That rules out an upper factor, a covariance's, and the matrix itself."""
    cdef Py_ssize_t i, j
    cdef double variance
    for i in range(n):
        variance = 0
        for j in range(i + 1):
            variance += factor[i * n + j] * factor[i * n + j]
        if not fabs(variance - 1) <= 1e-5:
            return False
    return True


cdef int any_simulate(
    real* out, Shape shape, Address address,
    double delta, const double* factor, double rho_r, double rho_w, double nu_r, double nu_w,
) noexcept nogil:
    if out == NULL or address.key == NULL or factor == NULL or not is_shape(shape):
        return BAD_ARGUMENT
    if not (0 <= delta <= 1 and fabs(rho_r) <= 1 and fabs(rho_w) <= 1 and is_nu(nu_r) and is_nu(nu_w)):
        return BAD_ARGUMENT
    if not is_correlation_factor(factor, shape.n_sites):
        return BAD_ARGUMENT
    cdef Batch batch
    memset(&batch, 0, sizeof(Batch))
    batch.size, batch.first = 1, address
    batch.delta, batch.nu_r, batch.nu_w = &delta, &nu_r, &nu_w
    batch.r.rho, batch.w_time.rho, batch.w_space.factors = &rho_r, &rho_w, factor
    return NO_MEMORY if kernels_for(out).simulate(&batch, shape, out) else OK


cdef struct Cells:  # of the caller's χ grid
    const int32_t* bin_of
    const double* levels
    Py_ssize_t n_levels
    Py_ssize_t n_bins
    Py_ssize_t n_lags


cdef bint are_cells(Cells cells, Shape shape) noexcept nogil:
    cdef Py_ssize_t i
    cdef double n_days = <double>shape.n_blocks * shape.n_times
    if cells.bin_of == NULL or cells.levels == NULL or min(cells.n_levels, cells.n_bins, cells.n_lags) < 1:
        return False
    if cells.n_lags > shape.n_times or n_days > most_days:
        return False
    if <double>cells.n_levels * cells.n_bins * cells.n_lags > 2.0 ** 29:
        return False
    if cells.n_levels * n_days * shape.n_sites > most_items:
        return False
    for i in range(cells.n_levels):
        if not (cells.levels[i - 1] if i else 0) < cells.levels[i] < 1:
            return False
    for i in range(shape.n_sites * shape.n_sites):
        if cells.bin_of[i] >= cells.n_bins:
            return False
    return True


cdef struct Work:  # The kernel has twice the caller's bins: the second half is for a site with itself.
    int32_t* bin_of
    uint32_t* masks
    int32_t* wanted  # (levels + 1, sites); the first row counts the observed days
    uint8_t* observed
    double* counts  # (levels + 1, bins, lags), likewise


cdef void pool_pairs(Cells cells, Py_ssize_t n_sites, Work work) noexcept nogil:
    cdef Py_ssize_t i, j, b, n_words = (n_sites + 31) // 32
    for i in range(n_sites):
        for j in range(n_sites):
            b = cells.bin_of[i * n_sites + j]
            b = -1 if b < 0 else b + cells.n_bins * (i == j)
            work.bin_of[i * n_sites + j] = b
            if b >= 0 and work.masks != NULL:
                work.masks[(i * n_words + j // 32) * 2 * cells.n_bins + b] |= <uint32_t>1 << (j % 32)


cdef Py_ssize_t count_gaps(const real* values, Shape shape, Work work) noexcept nogil:
    """Mark and count each site's observed days. Gives the number of gaps, or -1 for an infinite value."""
    cdef Py_ssize_t site, n_sites = shape.n_sites, n_gaps = shape.n_blocks * shape.n_times * n_sites
    cdef int infinite = 0
    cdef real endless = INFINITY
    for _ in range(shape.n_blocks * shape.n_times):
        for site in range(n_sites):
            work.wanted[site] += values[site] == values[site]
            infinite |= (values[site] == endless) | (values[site] == -endless)
        for site in range(n_sites):
            work.observed[site] = values[site] == values[site]
        values += n_sites
        work.observed += n_sites
    for site in range(n_sites):
        n_gaps -= work.wanted[site]
    return -1 if infinite else n_gaps


cdef int count_cells(const real* values, Shape shape, Cells cells, Recipe* recipe, Work work) noexcept nogil:
    cdef Py_ssize_t i, lag, last, n_sites = shape.n_sites, n_gaps = count_gaps(values, shape, work)
    cdef double* by_lag
    cdef Counts counts
    if n_gaps < 0:
        return BAD_ARGUMENT
    pool_pairs(cells, n_sites, work)
    for i in range(cells.n_levels * n_sites):  # as many as lie strictly above numpy.quantile
        last = max(work.wanted[i % n_sites] - 1, 0)
        work.wanted[n_sites + i] = last - <Py_ssize_t>floor(cells.levels[i // n_sites] * last * (1 + 1e-15))
    memset(&counts, 0, sizeof(Counts))
    recipe.bin_of, recipe.bin_masks = work.bin_of, work.masks
    recipe.n_levels, recipe.wanted = cells.n_levels, work.wanted + n_sites
    counts.joint = work.counts + recipe.n_bins * recipe.n_lags
    if n_gaps:  # a level that every observed value exceeds counts the jointly observed days
        recipe.n_levels, recipe.wanted, recipe.observed = cells.n_levels + 1, work.wanted, work.observed
        counts.joint = work.counts
    else:
        for i in range(n_sites * n_sites):
            if work.bin_of[i] >= 0:
                by_lag = work.counts + work.bin_of[i] * recipe.n_lags
                for lag in range(cells.n_lags):
                    by_lag[lag] += shape.n_blocks * (shape.n_times - lag)
    return NO_MEMORY if kernels_for(values).summarise(values, 1, shape, recipe, counts) else OK


cdef void write_chi(Cells cells, Py_ssize_t padded_lags, const double* counts, double* out) noexcept nogil:
    cdef Py_ssize_t level, b, lag, at, half = cells.n_bins * padded_lags
    cdef const double* joint
    cdef double days
    for level in range(cells.n_levels):
        joint = counts + (level + 1) * 2 * half
        for b in range(cells.n_bins):
            for lag in range(cells.n_lags):
                at = b * padded_lags + lag
                days = (counts[at] + (lag > 0) * counts[at + half]) * (1 - cells.levels[level])
                out[0] = (joint[at] + (lag > 0) * joint[at + half]) / days if days else NAN
                out += 1


cdef int any_chi(const real* values, Shape shape, Cells cells, double* out) noexcept nogil:
    if values == NULL or out == NULL or not is_shape(shape) or not are_cells(cells, shape):
        return BAD_ARGUMENT
    cdef Py_ssize_t n = shape.n_sites
    cdef Recipe recipe
    memset(&recipe, 0, sizeof(Recipe))
    recipe.n_bins, recipe.n_lags = 2 * cells.n_bins, (cells.n_lags + LAG_GROUP - 1) // LAG_GROUP * LAG_GROUP
    cdef Work work = Work(
        <int32_t*>calloc(n * n, sizeof(int32_t)),
        NULL,  # without masks the kernel goes pair by pair, which is faster for many bins
        <int32_t*>calloc((cells.n_levels + 1) * n, sizeof(int32_t)),
        <uint8_t*>calloc(shape.n_blocks * shape.n_times * n, 1),
        <double*>calloc((cells.n_levels + 1) * recipe.n_bins * recipe.n_lags, sizeof(double)),
    )
    if recipe.n_bins <= 64:
        work.masks = <uint32_t*>calloc(n * ((n + 31) // 32) * recipe.n_bins, sizeof(uint32_t))
    cdef int status = NO_MEMORY
    if work.bin_of != NULL and work.wanted != NULL and work.observed != NULL and work.counts != NULL:
        status = count_cells(values, shape, cells, &recipe, work)
    if status == OK:
        write_chi(cells, recipe.n_lags, work.counts, out)
    free(work.bin_of)
    free(work.masks)
    free(work.wanted)
    free(work.observed)
    free(work.counts)
    return status


cdef int fit_gpd(const double* excesses, Py_ssize_t n, double* out) noexcept nogil:
    cdef double smallest = INFINITY, largest = 0
    cdef gpd.Estimate found
    cdef int outcome = gpd.UNBOUNDED
    cdef Py_ssize_t i
    if excesses == NULL or out == NULL or n < 3:
        return BAD_ARGUMENT
    for i in range(n):
        if not 0 <= excesses[i] < INFINITY:
            return BAD_ARGUMENT
        smallest, largest = min(smallest, excesses[i]), max(largest, excesses[i])
    if largest > max(smallest, 1e-300):
        outcome = (<Maximiser><void*>gpd.maximise)(excesses, n, &found)  # the cast leaves an exception to us
    if outcome == -1:
        with gil:
            PyErr_Clear()
            PyErr_SetInterrupt()
        return INTERRUPTED
    if outcome != gpd.FOUND:
        out[0] = out[1] = out[2] = out[3] = NAN
        return NO_ESTIMATE
    out[0], out[1] = found.sigma, found.xi
    out[2] = found.sigma_se if found.xi > -0.5 else NAN
    out[3] = found.xi_se if found.xi > -0.5 else NAN
    return OK


cdef int normals(
    double* out, Py_ssize_t n, const uint32_t* key, uint64_t replicate, uint64_t block, uint32_t stream
) noexcept nogil:
    return any_normals(out, n, Address(key, replicate, block), stream)


cdef int normals_f32(
    float* out, Py_ssize_t n, const uint32_t* key, uint64_t replicate, uint64_t block, uint32_t stream
) noexcept nogil:
    return any_normals(out, n, Address(key, replicate, block), stream)


cdef int to_exponential(double* values, Py_ssize_t n, double nu, double divisor) noexcept nogil:
    return any_to_exponential(values, n, nu, divisor)


cdef int to_exponential_f32(float* values, Py_ssize_t n, double nu, double divisor) noexcept nogil:
    return any_to_exponential(values, n, nu, divisor)


cdef int simulate(
    double* out, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites,
    const uint32_t* key, uint64_t replicate,
    double delta, const double* factor, double rho_r, double rho_w, double nu_r, double nu_w,
) noexcept nogil:
    cdef Shape shape = Shape(n_blocks, n_times, n_sites)
    return any_simulate(out, shape, Address(key, replicate, 0), delta, factor, rho_r, rho_w, nu_r, nu_w)


cdef int simulate_f32(
    float* out, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites,
    const uint32_t* key, uint64_t replicate,
    double delta, const double* factor, double rho_r, double rho_w, double nu_r, double nu_w,
) noexcept nogil:
    cdef Shape shape = Shape(n_blocks, n_times, n_sites)
    return any_simulate(out, shape, Address(key, replicate, 0), delta, factor, rho_r, rho_w, nu_r, nu_w)


cdef int chi(
    const double* values, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites, const int32_t* bin_of,
    const double* levels, double* out, Py_ssize_t n_levels, Py_ssize_t n_bins, Py_ssize_t n_lags,
) noexcept nogil:
    cdef Cells cells = Cells(bin_of, levels, n_levels, n_bins, n_lags)
    return any_chi(values, Shape(n_blocks, n_times, n_sites), cells, out)


cdef int chi_f32(
    const float* values, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites, const int32_t* bin_of,
    const double* levels, double* out, Py_ssize_t n_levels, Py_ssize_t n_bins, Py_ssize_t n_lags,
) noexcept nogil:
    cdef Cells cells = Cells(bin_of, levels, n_levels, n_bins, n_lags)
    return any_chi(values, Shape(n_blocks, n_times, n_sites), cells, out)


cdef double hypoexp_cdf(double x, double delta) noexcept nogil:
    return hypoexp.cdf(x, delta)


cdef double hypoexp_sf(double x, double delta) noexcept nogil:
    return hypoexp.sf(x, delta)


cdef double hypoexp_logsf(double x, double delta) noexcept nogil:
    return hypoexp.logsf(x, delta)


cdef double hypoexp_pdf(double x, double delta) noexcept nogil:
    return hypoexp.pdf(x, delta)


cdef double hypoexp_ppf(double u, double delta) noexcept nogil:
    return hypoexp.ppf(u, delta)


cdef double hypoexp_isf(double survival, double delta) noexcept nogil:
    return hypoexp.isf(survival, delta)
