# The generalised Pareto distribution: survival(y) = (1 + ξ·y/σ)^(−1/ξ) for y ≥ 0.

cdef enum Outcome:
    FOUND = 0
    BOUNDARY = 1  # no maximum with ξ > −1: the estimate is ξ = −1, σ = the largest excess
    UNBOUNDED = 2  # the likelihood grows without end as σ → 0: there is no estimate


cdef struct Estimate:
    double sigma
    double xi
    double sigma_se
    double xi_se
    double log_likelihood


cdef double sf(double excess, double sigma, double xi) noexcept nogil
cdef double isf(double survival, double sigma, double xi) noexcept nogil

# Returns an Outcome. The excesses must be finite, at least 0 and not all 0. Past a million of them it
# takes the GIL between passes to look for Ctrl-C, which is the only way it raises.
cdef int maximise(const double* excesses, Py_ssize_t n, Estimate* estimate) except -1 nogil
