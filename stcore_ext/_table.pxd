# What the dispatcher and each compiled copy of the vector kernels agree on.
# A void pointer is an array of the copy's own precision.

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t

cdef enum:
    MOST_TAIL_TERMS = 24
    MOST_RADIX = 11
    SITE_PADDING = 16  # the sites of a table are a multiple of this, and so of any vector
    LAG_GROUP = 8  # lags are counted eight at a time
    N_COARSE = 5  # classes of a day's extent in the two-way tables
    N_ECHOES = 6  # lags, in windows, at which the windows' sums of extents are multiplied

cdef enum:
    KNOT_BITS = 6  # so `Curves` has 64 knots to each doubling of the squared distance

cdef enum:  # of the weather model
    RAIN_SPAN = 512  # days that share a random stream; a long block may be cut after any span
    N_RAIN_LEVELS = 6
    N_PAIR_CLASSES = 3
    PER_RAIN_LEVEL = 10 + N_PAIR_CLASSES
    N_RAIN_SUMS = N_RAIN_LEVELS * PER_RAIN_LEVEL + 12
    N_SCORES = 257  # from -8 to 8, in the tables of `Rain`
    KNOTS_PER_UNIT = 64  # of -log(survival), in the tables of `RainRecipe`
    N_KNOTS = 9 * KNOTS_PER_UNIT + 1

cdef enum:  # the purposes of a block's random streams
    W_NOISE = 0
    R_NOISE = 1
    W_DIVISOR = 2
    R_DIVISOR = 3
    DAY_NOISE = 2  # the flexible model is Gaussian, and uses the divisors' streams otherwise
    REGIONAL_NOISE = 3


cdef struct Address:  # names a random stream
    const uint32_t* key  # eight words
    uint64_t replicate
    uint64_t block


cdef struct Shape:
    Py_ssize_t n_blocks
    Py_ssize_t n_times
    Py_ssize_t n_sites


cdef struct Axis:  # the correlation along one axis, for each replicate
    const double* factors  # lower Cholesky factors, or NULL for AR(1)
    Py_ssize_t stride  # between the replicates' factors; 0 if they share one
    const double* rho


cdef struct Sparse:  # Vecchia's factors, one for each rung
    Py_ssize_t n_sites, n_rungs, width
    const int32_t* order  # the site at each step
    const int32_t* neighbours  # (steps, width): earlier sites, nearest first
    const int32_t* counts  # (rungs): how many of them it uses
    float* weights  # (rungs, steps, 1 + width): of the site's own noise, and of its neighbours


cdef struct Curves:  # correlations at knots of the squared distance
    const double* values  # (knots, stride); the stride is the number of rungs, rounded up to 8
    Py_ssize_t n_knots, stride
    double first_knot
    double least_variance  # of a site, given others


cdef struct Fourier:  # a transform of one length
    Py_ssize_t length
    const int32_t* radices
    const void* roots  # complex: exp(-2πi k / length)
    const Py_ssize_t* places  # of each frequency


cdef struct Planes:  # pairs of fields on a grid, from a torus of which only some rows have any variance
    Fourier along_y, along_x
    Py_ssize_t n_pairs, n_y, n_x, n_rows
    const Py_ssize_t* rows
    void* between  # the passes: complex (pairs, rows, n_x rounded up to SITE_PADDING), in the kernel's order


cdef struct Weather:  # what makes the days of the flexible model differ; seven doubles
    double fast_rho
    double slow_rho
    double slow  # the slow series' share of the variance of G
    double local
    double by_strength  # a day's size is the one nearest to middle - by_strength G - by_chance ε
    double by_chance
    double n_sizes


cdef struct Batch:  # the parameters of consecutive replicates
    Py_ssize_t size
    Address first
    const double* delta
    const double* nu_r  # infinite for a Gaussian process
    const double* nu_w
    bint r_over_space
    Axis r
    Axis w_space
    Axis w_time
    const Weather* weather  # NULL for a separable model
    Py_ssize_t n_sizes  # with weather: W's factors in space for each replicate
    Axis regional  # with weather: the factors of R's regional part, or none


cdef struct RainDay:  # the weather model's parameters on one day: `Season` in equations.py
    double dry, link, link_share, per_link
    double common, spell, year, own, memory, fresh, reach, tilt
    double broad, vary, size, shrink, stall, linger, renewed


cdef struct Rain:
    Address first
    Py_ssize_t first_span
    const RainDay* seasons  # (times)
    const double* factors  # (rungs, sites, sites), or NULL for the sparse ones
    Sparse sparse
    Py_ssize_t n_rungs
    const double* quickened  # (2, scores): what A and B become before the lesser is taken
    double[7] rhos  # as `RHOS` in equations.py
    double rounding  # the noise in a day's rungs
    double* last_series  # the state after the span before, which the kernel updates: (7)
    void* last_field  # (2, sites)


cdef struct Marginal:  # a body and a Pareto tail at some sites; see `LocalMargins`
    double rate, xi, floor
    const void* table  # (3, padded sites): the threshold, the scale, and the share of the body that is 0
    const void* knots  # (padded sites, n_parts + 2): the rest's quantiles at (k / n_parts)², the last twice
    const double* steps  # (n_steps, 4): an offset and a factor, a factor for the scale, the body's odds
    Py_ssize_t n_parts, n_steps, first


cdef struct RainMargins:  # the law of rain at some sites and times
    const void* table  # (rows, 4, padded sites): z, a, m and the tail's scale
    const void* curves  # (days, knots + 1): drizzle's quantiles, the growth curve from 0 to `tail`, and ξ
    const Py_ssize_t* rows  # of each time
    const Py_ssize_t* days
    Py_ssize_t n_drizzle, n_growth
    double wet, tail


cdef struct RainRecipe:  # what to sum in data sets of rain at up to 64 sites; see `RainCounting`
    Py_ssize_t n_blocks, n_windows
    const int32_t* window_of
    const float* cuts
    const uint8_t* level_of
    const float* amounts
    const uint64_t* partners
    const uint64_t* seen
    const float* per_pair
    const float* expected


ctypedef void (*Statistic)(const int8_t* marks, const int64_t* shape, double* out) noexcept nogil


cdef struct Recipe:  # what to count in a data set
    Py_ssize_t n_levels
    Py_ssize_t n_bins
    Py_ssize_t n_lags  # a multiple of LAG_GROUP
    const int32_t* wanted  # (levels, sites): values above each threshold; falls with the level
    const int32_t* bin_of  # (sites, sites); negative for pairs left out
    const uint32_t* bin_masks  # (sites, words, bins): bin_of as bits, up to 64 bins; NULL to go pair by pair
    const int32_t* order  # the site at each of those bits; NULL for the sites in turn
    const uint8_t* observed  # (blocks, times, sites), or NULL
    bint strict
    const uint32_t* site_keys  # seed the breaking of ties, whatever the order of the columns
    Py_ssize_t n_fine  # classes of a day's extent; 0 for no statistics of days
    const uint8_t* fine_of  # (sites + 1): the class of each count
    const uint8_t* coarse_of
    Py_ssize_t window  # time steps in a window of the echoes; 0 for none
    const int32_t* tie_bands  # (levels, sites, 2): ranks from the top that a record cannot order, or NULL
    Statistic statistic  # a user's own, or NULL
    Py_ssize_t n_statistic


cdef struct Counts:  # zeroed outputs; each has a leading axis of replicates
    double* joint  # (levels, bins, lags)
    double* days  # (levels, day_features(recipe, blocks))
    double* statistic  # (n_statistic)


cdef inline Py_ssize_t day_features(const Recipe* recipe, Py_ssize_t n_blocks) noexcept nogil:
    return recipe.n_fine + 2 * N_COARSE * N_COARSE + 2 * n_blocks + (N_ECHOES if recipe.window else 0)


# Those that return int give -1 when memory runs out.
cdef struct Kernels:
    void (*normals)(Address, uint32_t, void*, Py_ssize_t) noexcept nogil
    double (*log_chi2)(Address, uint32_t, double) noexcept nogil
    void (*to_exponential)(void*, Py_ssize_t, double, double) noexcept nogil
    int (*simulate)(const Batch*, Shape, void*) noexcept nogil
    int (*summarise)(const void*, Py_ssize_t, Shape, const Recipe*, Counts) noexcept nogil
    int (*simulate_and_summarise)(const Batch*, Shape, const Recipe*, Counts) noexcept nogil
    int (*factorise)(const void*, Py_ssize_t, Py_ssize_t, void*) noexcept nogil
    void (*quantiles)(const void*, const void*, bint, Py_ssize_t, void*) noexcept nogil
    void (*decays)(const void*, Py_ssize_t, const void*, Py_ssize_t, double, void*) noexcept nogil
    int (*simulate_rain)(const Rain*, Shape, void*) noexcept nogil
    void (*rain_sums)(const float*, Shape, const RainRecipe*, double*) noexcept nogil
    void (*to_rain)(const RainMargins*, const void*, Shape, double*) noexcept nogil
    int (*largest_sums)(
        const double*, Shape, double, const Py_ssize_t*, Py_ssize_t, Py_ssize_t, double*
    ) noexcept nogil
    int (*regress)(const Sparse*, const double*, const Curves*) noexcept nogil
    int (*colour)(const Sparse*, const int32_t*, Py_ssize_t, void*, bint) noexcept nogil
    int (*transform_rows)(
        const Planes*, const void*, const void*, const Py_ssize_t*, Py_ssize_t, Py_ssize_t
    ) noexcept nogil
    int (*transform_columns)(const Planes*, void*, Py_ssize_t) noexcept nogil
    int (*within)(
        const void*, Py_ssize_t, Py_ssize_t, const void*, Py_ssize_t, Py_ssize_t, uint8_t*
    ) noexcept nogil
    void (*look_up)(const void*, Py_ssize_t, const void*, Py_ssize_t, double, void*) noexcept nogil
    void (*to_data_scale)(const Marginal*, const void*, Shape, double*) noexcept nogil
