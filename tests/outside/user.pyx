# cython: language_level=3, boundscheck=False
"""Another package's use of the public kernels. Each call is made without the GIL, and gives its status."""

from libc.stdint cimport int32_t, uint32_t

from stcore_ext cimport backend

STATUSES = backend.OK, backend.BAD_ARGUMENT, backend.NO_MEMORY, backend.NO_ESTIMATE, backend.INTERRUPTED


cdef void* at(array):
    return NULL if array is None else <void*><size_t>array.ctypes.data


def exponentials(out, Py_ssize_t n, key, uint32_t stream):
    cdef double* values = <double*>at(out)
    cdef uint32_t* words = <uint32_t*>at(key)
    cdef int status
    with nogil:
        status = backend.normals(values, n, words, 0, 0, stream)
        if status == backend.OK:
            status = backend.to_exponential(values, n, 1, 1)
    return status


def simulated_chi(field, key, Py_ssize_t replicate, factor, bin_of, levels, out, sizes):
    cdef void* arrays[6]
    cdef Py_ssize_t[6] n = sizes
    cdef int status
    for i, array in enumerate((field, key, factor, bin_of, levels, out)):
        arrays[i] = at(array)
    with nogil:
        status = backend.simulate_f32(
            <float*>arrays[0], n[0], n[1], n[2], <uint32_t*>arrays[1], replicate,
            0.6, <double*>arrays[2], 0.5, 0.25, 2, 2,
        ) or backend.chi_f32(
            <float*>arrays[0], n[0], n[1], n[2], <int32_t*>arrays[3],
            <double*>arrays[4], <double*>arrays[5], n[3], n[4], n[5],
        )
    return status


def fit_gpd(const double[::1] excesses):
    cdef double[4] out
    cdef int status
    with nogil:
        status = backend.fit_gpd(&excesses[0], excesses.shape[0], out)
    return status, out


def median(double delta):
    cdef double x
    with nogil:
        x = backend.hypoexp_ppf(0.5, delta)
    return x
