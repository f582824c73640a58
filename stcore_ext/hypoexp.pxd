# The law of δ·R + (1−δ)·W, with R and W independent standard exponentials.
# Every function returns NaN for a NaN argument, and for δ or a probability outside [0, 1].

cdef double cdf(double x, double delta) noexcept nogil
cdef double sf(double x, double delta) noexcept nogil
cdef double logsf(double x, double delta) noexcept nogil
cdef double pdf(double x, double delta) noexcept nogil
cdef double ppf(double u, double delta) noexcept nogil
cdef double isf(double survival, double delta) noexcept nogil
