# From Gaussian values z to standard exponential ones: -log(survival) of z, or of the Student-t
# value t = z √(ν/m), where m is a χ² divisor.
#
# With y = ν/(ν + t²) and τ = |t| √y, the survival of |t| is y^(ν/2) G(τ), and
#     G(τ) ∝ ∫ exp(-r) [τ² + y ν (1 - exp(-2r/ν))]^(-1/2) dr,   G(0) = 1/2.
# log G is smooth in w = 1/(1 + τ/c), so a short polynomial fitted for each ν serves every t.
# ν = ∞ is the Gaussian: y^(ν/2) becomes exp(-z²/2), and τ becomes |z|.
# ν = 1, the default, has a cheaper closed form, and its polynomial is that of an arctangent.

cdef struct Tail:
    double nu  # 0 until it is fitted
    double c
    double least_w
    real[MOST_TAIL_TERMS] powers  # of w mapped onto [-1, 1]


cdef inline int tail_terms() noexcept nogil:
    return by_precision(10, MOST_TAIL_TERMS)


cdef void log_g_at_nodes(const Tail* tail, double* log_g) noexcept nogil:
    """log G at the Chebyshev nodes, by the trapezoid rule in log r."""
    cdef double[MOST_TAIL_TERMS + 1] tau2, integral
    cdef int k, n = tail_terms()
    cdef double w, weight, spread, r = 40, shrink = exp(-1.0 / by_precision(2, 4))
    for k in range(n + 1):
        w = tail.least_w + (1 - tail.least_w) * (1 + cos(M_PI * (k + 0.5) / n)) / 2 if k < n else 1
        tau2[k] = (tail.c * (1 / w - 1)) ** 2
        integral[k] = 0
    for _ in range(by_precision(80, 320)):
        weight = r * exp(-r)
        spread = 2 * r if isinf(tail.nu) else -tail.nu * expm1(-2 * r / tail.nu)
        for k in range(n + 1):
            integral[k] += weight / sqrt(tau2[k] + (1 - tau2[k] / tail.nu) * spread)
        r *= shrink
    for k in range(n):
        log_g[k] = log(integral[k] / integral[n] / 2)


cdef void arctangent_at_nodes(double* values) noexcept nogil:
    """atan(r) / (π r) at the Chebyshev nodes of r² in [0, 1]."""
    cdef int k
    cdef double r
    for k in range(tail_terms()):
        r = cos(M_PI * (k + 0.5) / (2 * tail_terms()))
        values[k] = atan(r) / (M_PI * r)


cdef Tail gaussian_tail


cdef void fit_tail(Tail* tail, double nu) noexcept nogil:
    if nu == gaussian_tail.nu:
        tail[0] = gaussian_tail
    if tail.nu == nu:
        return
    tail.nu = nu
    tail.c = min(sqrt(nu), 6.0)
    tail.least_w = 1 / (1 + min(sqrt(nu), 10.0) / tail.c)  # τ > 10 has probability below 1e-22
    cdef double[MOST_TAIL_TERMS] values, powers
    cdef double[4 * MOST_TAIL_TERMS] cosines
    cdef double[MOST_TAIL_TERMS][MOST_TAIL_TERMS] chebyshev  # the power series of each polynomial
    cdef int j, k, n = tail_terms()
    cdef double coefficient
    if nu == 1:
        arctangent_at_nodes(values)
    else:
        log_g_at_nodes(tail, values)
    for k in range(4 * n):
        cosines[k] = cos(M_PI * k / (2 * n))
    memset(powers, 0, sizeof(powers))
    memset(chebyshev, 0, sizeof(chebyshev))
    chebyshev[0][0] = chebyshev[1][1] = 1
    for j in range(n):
        coefficient = 0
        for k in range(n):
            coefficient += values[k] * cosines[j * (2 * k + 1) % (4 * n)]
        for k in range(j + 1):
            if j > 1:
                chebyshev[j][k] = (2 * chebyshev[j - 1][k - 1] if k else 0) - chebyshev[j - 2][k]
            powers[k] += coefficient * (2 if j else 1) / n * chebyshev[j][k]
    for k in range(n):
        tail.powers[k] = powers[k]


fit_tail(&gaussian_tail, INFINITY)


cdef inline vreal polynomial(const Tail* tail, vreal x) noexcept nogil:
    cdef vreal square = x * x
    cdef vreal even = every(tail.powers[tail_terms() - 2]), odd = every(tail.powers[tail_terms() - 1])
    cdef int k
    for k in range(tail_terms() - 4, -1, -2):
        even = even * square + every(tail.powers[k])
        odd = odd * square + every(tail.powers[k + 1])
    return odd * x + even


cdef inline real cauchy_scale(double log_m) noexcept nogil:
    return exp(max(log_m, <double>by_precision(-150, -1300)) / 2)


cdef inline void cauchy_stretch(
    vreal* z, Py_ssize_t count, const Tail* tail, const vreal* scales, Py_ssize_t step
) noexcept nogil:
    """With s = √m, the survival is atan(s/z)/π above s, 1 more below -s, and 1/2 - atan(z/s)/π between."""
    cdef vreal s, offset, fraction
    cdef vreal[STRETCH] work, exponent
    cdef vbits far
    cdef Py_ssize_t i
    for i in range(count):
        s = scales[i * step]
        far = above(vabs(z[i]), s)
        work[i] = where(far, s, -z[i]) / where(far, z[i], s)
    for i in range(count):
        work[i] = work[i] * polynomial(tail, (work[i] + work[i]) * work[i] - every(1))
    for i in range(count):
        s = scales[i * step]
        far = above(-s, z[i])
        offset = where(far, every(1), where(above(z[i], s), every(0), every(0.5)))
        fraction = split_exponent(offset + work[i], &exponent[i]) - every(1)
        fraction = where(far, work[i], fraction)  # log1p: keep the low bits
        work[i] = fraction / (every(-2) - fraction)
    for i in range(count):
        z[i] = join_log(work[i], -exponent[i])


cdef inline void gaussian_terms(const vreal* z, Py_ssize_t count, vreal* w, vreal* lead) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        w[i] = every(6) / (every(6) + vabs(z[i]))
        lead[i] = every(-0.5) * z[i] * z[i]


cdef inline void student_terms(
    const vreal* z, Py_ssize_t count, const Tail* tail, double log_m, vreal* w, vreal* lead
) noexcept nogil:
    # A tiny divisor would overflow z²/m, so the excess goes straight into the logarithm.
    cdef double capped = max(log_m, <double>by_precision(-70, -500))
    cdef vreal scale = every(exp(-capped / 2)), slope = every(sqrt(tail.nu) / tail.c)
    cdef vreal minus_half_nu = every(-tail.nu / 2), excess = every(tail.nu / 2 * (log_m - capped))
    cdef vreal[STRETCH] exponent
    cdef vreal size, square, root, fraction
    cdef Py_ssize_t i
    for i in range(count):
        size = vabs(z[i]) * scale
        lead[i] = size * size
        root = vsqrt(every(1) + lead[i])
        w[i] = root / (root + slope * size)
    for i in range(count):
        square = lead[i]
        fraction = split_exponent(every(1) + square, &exponent[i]) - every(1)
        fraction = where(above(square, every(0.4)), fraction, square)  # log1p: keep the low bits
        lead[i] = fraction / (fraction + every(2))
    for i in range(count):
        lead[i] = minus_half_nu * join_log(lead[i], exponent[i]) + excess


cdef inline void general_stretch(vreal* z, Py_ssize_t count, const Tail* tail, double log_m) noexcept nogil:
    cdef vreal[STRETCH] work, log_q
    cdef vreal least_w = every(tail.least_w), slope = every(2 / (1 - tail.least_w))
    cdef Py_ssize_t i
    if isinf(tail.nu):
        gaussian_terms(z, count, work, log_q)
    else:
        student_terms(z, count, tail, log_m, work, log_q)
    for i in range(count):
        log_q[i] = log_q[i] + polynomial(tail, (vmax(work[i], least_w) - every(1)) * slope + every(1))
    for i in range(count):
        work[i] = vexp(log_q[i])
    for i in range(count):
        work[i] = work[i] / (every(2) - work[i])
    for i in range(count):  # -log q above the median, -log(1 - q) below it
        z[i] = where(above(z[i], every(0)), -log_q[i], twice_atanh(work[i], by_precision(6, 16)))


cdef void exponential_vectors(vreal* z, Py_ssize_t n_vectors, const Tail* tail, double log_m) noexcept nogil:
    cdef Tail own = tail[0]  # the compiler can tell that stores to z leave a copy alone
    cdef vreal scale = every(cauchy_scale(log_m) if own.nu == 1 else 0)
    cdef Py_ssize_t count
    while n_vectors > 0:
        count = min(n_vectors, <Py_ssize_t>STRETCH)
        if own.nu == 1:
            cauchy_stretch(z, count, &own, &scale, 0)
        else:
            general_stretch(z, count, &own, log_m)
        z += count
        n_vectors -= count


cdef void to_exponential(void* values, Py_ssize_t count, double nu, double log_m) noexcept nogil:
    cdef Tail tail
    cdef vreal last = every(0)
    cdef Py_ssize_t whole = count // LANES
    cdef size_t rest = count % LANES * sizeof(real)
    tail.nu = 0
    fit_tail(&tail, nu)
    exponential_vectors(<vreal*>values, whole, &tail, log_m)
    memcpy(&last, <vreal*>values + whole, rest)
    exponential_vectors(&last, 1, &tail, log_m)
    memcpy(<vreal*>values + whole, &last, rest)
