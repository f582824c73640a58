"""The generalised Pareto distribution and its maximum-likelihood fit.

For fixed θ = ξ/σ the best ξ is the mean of log(1 + θy), which leaves a search in one dimension.
Excesses are divided by the largest, and the search runs over v = log(1 + θ): every real v keeps
all of them inside the support, and no step depends on the unit of measure.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, log1p, sqrt


cdef double sf(double excess, double sigma, double xi) noexcept nogil:
    if excess <= 0:
        return 1
    cdef double scaled = excess / sigma
    if xi == 0 or fabs(xi * scaled) < 1e-17:
        return exp(-scaled)
    return 0 if xi * scaled <= -1 else exp(-log1p(xi * scaled) / xi)


cdef double isf(double survival, double sigma, double xi) noexcept nogil:
    if not 0 <= survival <= 1:
        return NAN
    cdef double hazard = 0 - log(survival)
    if xi == 0 or fabs(xi * hazard) < 1e-17:
        return sigma * hazard
    return sigma * (expm1(xi * hazard) / xi)


cdef struct Sample:
    const double* excesses
    Py_ssize_t n
    double largest


cdef struct Profile:
    double v
    double sigma
    double xi
    double log_sigma_slope  # slopes and curvature are with respect to v
    double xi_slope
    double loss  # −(log-likelihood)/n = log σ + ξ + 1
    double slope
    double curvature


cdef double profile_near_zero(Sample sample, Profile* p) noexcept nogil:
    """Fill in σ, ξ and their slopes from the series of σ in θ, and return the loss's curvature."""
    cdef double[12] moments
    cdef double y, power, theta = expm1(p.v), growth = 1 + theta, sigma = 0, first = 0, second = 0
    cdef Py_ssize_t i
    cdef int k
    for k in range(12):
        moments[k] = 0
    for i in range(sample.n):
        y = power = sample.excesses[i] / sample.largest
        for k in range(12):
            moments[k] += power
            power *= -y
    for k in range(11, -1, -1):
        second = second * theta + 2 * first
        first = first * theta + sigma
        sigma = sigma * theta + moments[k] / ((k + 1.0) * sample.n)
    p.sigma, p.xi = sigma, theta * sigma
    p.log_sigma_slope = growth * first / sigma
    p.xi_slope = growth * (sigma + theta * first)
    return (
        p.log_sigma_slope * (1 - p.log_sigma_slope) + p.xi_slope
        + growth * growth * (second / sigma + 2 * first + theta * second)
    )


cdef double profile_elsewhere(Sample sample, Profile* p) noexcept nogil:
    """The same from sums over the sample, which cancel as θ → 0."""
    cdef double growth = exp(p.v), theta = expm1(p.v), unit = 1 / sample.largest
    cdef double lifted, factor, share, product = 1, logs = 0, shares = 0, squares = 0
    cdef Py_ssize_t i
    for i in range(sample.n):
        lifted = sample.excesses[i] * unit * growth
        factor = (sample.largest - sample.excesses[i]) * unit + lifted  # 1 + θy, exact at the edge
        share = lifted / factor
        shares += share
        squares += share * share
        product *= factor  # one logarithm serves hundreds of terms
        if not 1e-100 < product < 1e100:
            logs += log(product)
            product = 1
    p.xi = (logs + log(product)) / sample.n
    p.sigma = p.xi / theta
    p.xi_slope = shares / sample.n
    p.log_sigma_slope = p.xi_slope / p.xi - growth / theta
    return (shares - squares) / sample.n * (1 + 1 / p.xi) - (p.xi_slope / p.xi) ** 2 + growth / theta / theta


cdef int profile(Sample sample, double v, Profile* p) except -1 nogil:
    if sample.n > 1_000_000:
        with gil:
            PyErr_CheckSignals()
    p.v = v
    p.curvature = profile_near_zero(sample, p) if fabs(v) < 0.03 else profile_elsewhere(sample, p)
    p.loss = log(p.sigma) + p.xi + 1
    p.slope = p.log_sigma_slope + p.xi_slope
    return 0


cdef int refine(Sample sample, Profile left, Profile right, Profile* p) except -1 nogil:
    """The minimum between a falling and a rising point: Newton's steps, or bisection if they stray."""
    cdef double step, low = left.v, high = right.v
    cdef double v = low + (high - low) * left.slope / (left.slope - right.slope)
    for _ in range(60):
        profile(sample, v, p)
        if p.slope < 0:
            low = v
        else:
            high = v
        step = -p.slope / p.curvature
        if fabs(step) < 1e-10 or high - low < 1e-10:
            break
        v = v + step if low < v + step < high else 0.5 * (low + high)
    return 0


cdef int maximise(const double* excesses, Py_ssize_t n, Estimate* estimate) except -1 nogil:
    cdef double largest = 0, smallest = INFINITY
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, excesses[i])
        if excesses[i] > 0:
            smallest = min(smallest, excesses[i])
    cdef Sample sample = Sample(excesses, n, largest)

    # The likelihood can have several maxima, so scan all of the range that can hold one: θ is below
    # 2·mean/smallest² (Grimshaw 1993), and 1 + ξ below n·exp(v). Small samples have narrower dips.
    cdef double last = min(400.0, 1.1 + 2 * (log(largest) - log(smallest)))
    cdef double pace = 0.1 if n < 1000 else 1.0
    cdef Profile left, right, found, best
    profile(sample, -12 - log(<double>n), &right)
    best = right
    best.loss = INFINITY
    while right.v < last:
        left = right
        profile(sample, left.v + pace * (0.75 + 0.2 * fabs(left.v)), &right)
        if left.slope < 0 <= right.slope:
            refine(sample, left, right, &found)
            if found.loss < best.loss:
                best = found

    if best.loss == INFINITY:
        if right.slope < 0:
            estimate[0] = Estimate(NAN, NAN, NAN, NAN, NAN)
            return UNBOUNDED
        estimate[0] = Estimate(largest, -1, NAN, NAN, -n * log(largest))
        return BOUNDARY
    # The inverse of the observed information: the variance at fixed θ plus that which θ brings.
    estimate.sigma = best.sigma * largest
    estimate.xi = best.xi
    estimate.sigma_se = estimate.sigma * sqrt((1 + best.log_sigma_slope ** 2 / best.curvature) / n)
    estimate.xi_se = sqrt((best.xi ** 2 + best.xi_slope ** 2 / best.curvature) / n)
    estimate.log_likelihood = -n * (best.loss + log(largest))
    return FOUND


def fit(const double[::1] excesses):
    """The outcome of `maximise` as a word, and the estimate as a dict."""
    if not excesses.shape[0]:
        raise ValueError("There are no excesses.")
    cdef Estimate estimate
    cdef int outcome
    with nogil:
        outcome = maximise(&excesses[0], excesses.shape[0], &estimate)
    return ("found", "boundary", "unbounded")[outcome], estimate


cdef check_shapes(const double[:, ::1] source, double[:, ::1] out, Py_ssize_t thresholds, Py_ssize_t scales):
    if source.shape[0] != out.shape[0] or not source.shape[1] == out.shape[1] == thresholds == scales:
        raise ValueError("The arrays must have shapes (rows, sites) and (sites,).")


def to_survival(
    const double[:, ::1] values, double rate, const double[::1] thresholds, const double[::1] scales,
    double xi, double[:, ::1] out,
):
    """Survival probabilities of these values; `rate` at and below the threshold."""
    check_shapes(values, out, thresholds.shape[0], scales.shape[0])
    cdef Py_ssize_t row, site
    with nogil:
        for row in range(out.shape[0]):
            for site in range(out.shape[1]):
                out[row, site] = rate * sf(values[row, site] - thresholds[site], scales[site], xi)
