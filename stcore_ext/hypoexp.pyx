"""The hypo-exponential law, accurate in both tails and through δ = 0.5.

With a = max(δ, 1−δ), b = 1−a, t = x/a, d = x/b − x/a and q = t·(1 − exp(−d))/d,
the survival is exp(−t)·(1 + q) and the cumulative hazard is t − log(1 + q).
"""

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from stcore_ext._engine cimport kernels_of

ctypedef double (*Function)(double, double) noexcept nogil


cdef struct Point:
    double t
    double d
    double rise  # 1 − exp(−d)
    double q


cdef inline bint in_unit_interval(double value) noexcept nogil:
    return 0 <= value <= 1


cdef inline double smaller_weight(double delta) noexcept nogil:
    """b, without rounding: 1 − δ is exact for δ ≥ 0.5."""
    return delta if delta < 0.5 else 1 - delta


cdef inline Point locate(double x, double b) noexcept nogil:
    cdef Point p
    p.t = x / (1 - b)
    p.d = p.t * (1 - 2 * b) / b if b > 0 else INFINITY
    # exp is the cheaper call, and nothing cancels once d is large.
    p.rise = 1 - exp(-p.d) if p.d > 0.25 else -expm1(-p.d)
    p.q = p.t * (p.rise / p.d) if p.d > 0 else p.t
    return p


cdef inline double exp_remainder(double z) noexcept nogil:
    """(exp(z) − 1 − z)/z for |z| ≤ 0.25, by its series."""
    cdef double term = 0.5 * z, total = term
    cdef int k
    for k in range(3, 14):
        term *= z * (1.0 / k)
        total += term
    return total


cdef inline double cumulative_hazard(Point p) noexcept nogil:
    if p.t + p.d > 0.25:
        return p.t - log1p(p.q)
    # Near 0 that difference cancels, so write the CDF as a sum of two positive terms.
    return -log1p(-exp(-p.t) * p.t * (exp_remainder(p.t) - exp_remainder(-p.d)))


cdef double logsf(double x, double delta) noexcept nogil:
    if x != x or not in_unit_interval(delta):
        return NAN
    if x <= 0:
        return 0
    cdef double b = smaller_weight(delta)
    if x > 1e300:
        return -x / (1 - b)
    return -cumulative_hazard(locate(x, b))


cdef double cdf(double x, double delta) noexcept nogil:
    return 0 - expm1(logsf(x, delta))


cdef double sf(double x, double delta) noexcept nogil:
    return exp(logsf(x, delta))


cdef double pdf(double x, double delta) noexcept nogil:
    if x != x or not in_unit_interval(delta):
        return NAN
    if x < 0 or x > 1e300:
        return 0
    cdef double b = smaller_weight(delta)
    cdef Point p = locate(x, b)
    return exp(-p.t) * (p.rise / (1 - 2 * b) if p.d > 1e-20 else p.t / b)


cdef double invert_hazard(double target, double b) noexcept nogil:
    """The x whose cumulative hazard is `target`: a guess within 10 %, then steps of order four."""
    if b == 0 or target == 0 or target == INFINITY:
        return target
    cdef double a = 1 - b
    cdef double x = sqrt(2 * target) * sqrt(a * b)
    if x < 1e-8 * b:
        return x * (1 + x / b / (6 * a))
    cdef double q = (x + target * b) / a
    x = a * (target + log1p(q * (b / (b + (1 - 2 * b) * q))))

    cdef Point p
    cdef double slope, decay, d, newton, second, third, step
    for _ in range(8):
        p = locate(x, b)
        slope = (p.q + p.rise) / (1 + p.q)
        decay = (1 - p.rise) / (1 + p.q)
        d = min(p.d, 100.0)  # beyond this, decay is 0 and d may be infinite
        # Householder's method, in units of x so that nothing overflows for tiny b.
        newton = (target - cumulative_hazard(p)) / (p.t * slope)
        second = newton * decay * (d + p.t * decay) / slope
        third = -newton * (d + 2 * p.t * decay) * second
        step = newton * (6 + 3 * second) / (6 + 6 * second + third)
        x += x * step
        if fabs(step) < 2e-4:
            break
    return x


cdef double ppf(double u, double delta) noexcept nogil:
    if not (in_unit_interval(u) and in_unit_interval(delta)):
        return NAN
    return invert_hazard(0 - log1p(-u), smaller_weight(delta))


cdef double isf(double survival, double delta) noexcept nogil:
    if not (in_unit_interval(survival) and in_unit_interval(delta)):
        return NAN
    return invert_hazard(0 - log(survival), smaller_weight(delta))


# Many quantiles at one δ come from a table. The bits of the smaller tail probability select one of 16
# pieces per octave, on which a polynomial of degree 7 is exact to a few roundings: the quantile
# function's nearest singularity is 33 half-widths away.
cdef enum:
    NODES = 8
    PIECE_SHIFT = 48  # leaves the exponent and 4 bits of a double
    HALF = 0x3FE0  # 0.5, shifted so
    PIECES = 16 * 24
    TABLE_PAYS_FROM = 8192

# Chebyshev nodes on [0, 1], rounded so that the probabilities at them are exact.
cdef double[NODES] NODE = [
    10 / 1024.0, 86 / 1024.0, 228 / 1024.0, 412 / 1024.0,
    612 / 1024.0, 796 / 1024.0, 938 / 1024.0, 1014 / 1024.0,
]


cdef void fit_piece(Function quantile, double delta, uint64_t piece, double* terms) noexcept nogil:
    """The polynomial through `quantile` at one piece's nodes: divided differences, then multiplied out."""
    cdef uint64_t bits
    cdef double probability
    cdef int i, order
    for i in range(NODES):
        bits = ((HALF - piece) << PIECE_SHIFT) + <uint64_t>(NODE[i] * (1ULL << PIECE_SHIFT))
        memcpy(&probability, &bits, 8)
        terms[i] = quantile(probability, delta)
    for order in range(1, NODES):
        for i in range(NODES - 1, order - 1, -1):
            terms[i] = (terms[i] - terms[i - 1]) / (NODE[i] - NODE[i - order])
    for order in range(NODES - 2, -1, -1):
        for i in range(order, NODES - 1):
            terms[i] -= NODE[order] * terms[i + 1]


cdef void tabulated_quantiles(
    Function quantile, Function mirrored, const double[::1] values, double delta, double[::1] out
) noexcept nogil:
    cdef double[2][PIECES][NODES] table  # pieces are fitted on first use, and start with a positive value
    cdef double* terms
    cdef double value, tail, position, square, even, odd
    cdef uint64_t bits, piece
    cdef Py_ssize_t i
    cdef int side, k
    memset(table, 0, sizeof(table))
    for i in range(values.shape[0]):
        value = values[i]
        side = value > 0.5
        tail = min(value, 1 - value)
        memcpy(&bits, &tail, 8)
        piece = HALF - (bits >> PIECE_SHIFT)
        if piece >= PIECES:  # far in a tail, or not a probability
            out[i] = quantile(value, delta)
            continue
        terms = table[side][piece]
        if terms[0] == 0:
            fit_piece(mirrored if side else quantile, delta, piece, terms)
        position = <long long>(bits & ((1ULL << PIECE_SHIFT) - 1)) * (1.0 / (1ULL << PIECE_SHIFT))
        # Even and odd powers apart: two short chains, which fill the two lanes of a baseline vector.
        square = position * position
        even, odd = terms[NODES - 2], terms[NODES - 1]
        for k in range(NODES - 4, -1, -2):
            even, odd = even * square + terms[k], odd * square + terms[k + 1]
        out[i] = even + position * odd


cdef void varied_quantiles(
    Function quantile, const double[::1] values, const double[::1] delta, double[::1] out
) noexcept nogil:
    """In vectors, but for the hard cases and a last few values."""
    cdef Py_ssize_t i, whole = values.shape[0] // 8 * 8
    kernels_of(64).quantiles(&values[0], &delta[0], quantile == isf, whole, &out[0])
    for i in range(values.shape[0]):
        if i >= whole or out[i] != out[i]:
            out[i] = quantile(values[i], delta[i])


cdef Function named(str name) except NULL:
    if name == "cdf":
        return cdf
    if name == "sf":
        return sf
    if name == "logsf":
        return logsf
    if name == "pdf":
        return pdf
    if name == "ppf":
        return ppf
    if name == "isf":
        return isf
    raise ValueError(f"There is no function {name!r}.")


def evaluate(str name, const double[::1] values, const double[::1] delta, double[::1] out):
    """Write the function `name` of `values` to `out`. `delta` has one entry, or one for each value."""
    cdef Function function = named(name)
    cdef Py_ssize_t i, n = values.shape[0], stride = delta.shape[0] != 1
    if out.shape[0] != n or (stride and delta.shape[0] != n):
        raise ValueError("values, delta and out differ in length.")
    with nogil:
        if stride and n and (function == ppf or function == isf):
            varied_quantiles(function, values, delta, out)
        elif n >= TABLE_PAYS_FROM and (function == ppf or function == isf):
            tabulated_quantiles(function, isf if function == ppf else ppf, values, delta[0], out)
        else:
            for i in range(n):
                out[i] = function(values[i], delta[i * stride])
