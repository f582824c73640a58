# The public kernels of stcore, for `from stcore_ext cimport backend`. The other .pxd files are private.
#
# All are thread-safe and need no GIL. Arrays are C-contiguous and belong to the caller. A key is the
# eight words of numpy.random.SeedSequence(seed).generate_state(8). Those that return int give a status,
# and write nothing unless it is OK or NO_ESTIMATE.

from libc.stdint cimport int32_t, uint32_t, uint64_t

cdef enum:
    OK = 0
    BAD_ARGUMENT = 1  # a null pointer, an impossible size or a value out of range; lengths cannot be checked
    NO_MEMORY = 2
    NO_ESTIMATE = 3  # fit_gpd found no maximum
    INTERRUPTED = 4  # Ctrl-C in fit_gpd on over a million excesses, the one case that briefly takes the GIL


# The first n standard normals named by (key, replicate, block, stream), with stream < 2**31.
# They are independent of those under any other name, and of those that `simulate` draws.
cdef int normals(
    double* out, Py_ssize_t n, const uint32_t* key, uint64_t replicate, uint64_t block, uint32_t stream
) noexcept nogil
cdef int normals_f32(
    float* out, Py_ssize_t n, const uint32_t* key, uint64_t replicate, uint64_t block, uint32_t stream
) noexcept nogil

# Replace standard normal z, with |z| ≤ 10, by −log(survival): of z if nu is infinite, and otherwise of
# the Student-t value z·√(nu/divisor), where divisor is a χ² variate with nu degrees of freedom.
cdef int to_exponential(double* values, Py_ssize_t n, double nu, double divisor) noexcept nogil
cdef int to_exponential_f32(float* values, Py_ssize_t n, double nu, double divisor) noexcept nogil

# One data set of Models 1-4 on the log scale, into out (blocks, times, sites). `factor` (sites, sites) is
# the lower Cholesky factor of W's correlation in space; rho_r and rho_w are the correlations of R and W
# at lag 1. A process is Gaussian if its nu is infinite, and otherwise Student-t, with 1e-12 ≤ nu ≤ 1e15.
cdef int simulate(
    double* out, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites,
    const uint32_t* key, uint64_t replicate,
    double delta, const double* factor, double rho_r, double rho_w, double nu_r, double nu_w,
) noexcept nogil
cdef int simulate_f32(
    float* out, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites,
    const uint32_t* key, uint64_t replicate,
    double delta, const double* factor, double rho_r, double rho_w, double nu_r, double nu_w,
) noexcept nogil

# Empirical χ of values (blocks, times, sites), NaN at gaps, into out (levels, bins, lags 0 to n_lags − 1).
# Levels rise. bin_of (sites, sites) gives the bin of "site i, then site j", or is negative to leave that
# pair out. A site with itself does not count at lag 0. Cells without pairs are NaN.
cdef int chi(
    const double* values, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites, const int32_t* bin_of,
    const double* levels, double* out, Py_ssize_t n_levels, Py_ssize_t n_bins, Py_ssize_t n_lags,
) noexcept nogil
cdef int chi_f32(
    const float* values, Py_ssize_t n_blocks, Py_ssize_t n_times, Py_ssize_t n_sites, const int32_t* bin_of,
    const double* levels, double* out, Py_ssize_t n_levels, Py_ssize_t n_bins, Py_ssize_t n_lags,
) noexcept nogil

# The law of δ·R + (1−δ)·W. They give NaN for a NaN, and for δ or a probability outside [0, 1].
cdef double hypoexp_cdf(double x, double delta) noexcept nogil
cdef double hypoexp_sf(double x, double delta) noexcept nogil
cdef double hypoexp_logsf(double x, double delta) noexcept nogil
cdef double hypoexp_pdf(double x, double delta) noexcept nogil
cdef double hypoexp_ppf(double u, double delta) noexcept nogil
cdef double hypoexp_isf(double survival, double delta) noexcept nogil

# GPD maximum likelihood for n ≥ 3 finite excesses of at least 0. `out` gets σ, ξ and their standard errors
# (NaN for ξ ≤ −0.5); or four NaNs, with NO_ESTIMATE, if the likelihood has no maximum with ξ > −1.
# Past a million excesses it takes the GIL between passes to look for Ctrl-C. It then gives INTERRUPTED,
# and Python raises KeyboardInterrupt once it has control again.
cdef int fit_gpd(const double* excesses, Py_ssize_t n, double* out) noexcept nogil
