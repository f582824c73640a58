"""Cholesky factors of correlation matrices in time. LAPACK has no routine that uses their structure."""

import numpy as np

from libc.math cimport NAN, sqrt


cdef void schur(const double* column, Py_ssize_t n, double* u, double* v, double* factor) noexcept nogil:
    """Schur's algorithm in O(n²), with the mixed rotations that keep it stable."""
    cdef Py_ssize_t i, k
    cdef double sine, cosine, secant
    for i in range(n):
        u[i] = v[i] = factor[i * n] = column[i]
    for k in range(1, n):
        sine = v[k] / u[0]
        if not -1 < sine < 1:
            factor[n * n - 1] = NAN
            return
        cosine = sqrt((1 - sine) * (1 + sine))
        secant = 1 / cosine
        for i in range(n - k):
            v[k + i] = (v[k + i] - sine * u[i]) * secant
            u[i] = cosine * u[i] - sine * v[k + i]
        for i in range(n - k):
            factor[(k + i) * n + k] = u[i]


def toeplitz_factors(const double[:, ::1] correlations):
    """Lower factors (K, n, n) from correlations (K, n) at lags 0 to n - 1.

    A factor's last entry is NaN if its matrix is not positive definite.
    """
    cdef Py_ssize_t k, size = correlations.shape[0], n = correlations.shape[1]
    result = np.zeros((size, n, n))
    cdef double[:, :, ::1] factors = result
    cdef double[:, ::1] work = np.empty((2, n))
    with nogil:
        for k in range(size if n else 0):
            schur(&correlations[k, 0], n, &work[0, 0], &work[1, 0], &factors[k, 0, 0])
    return result
