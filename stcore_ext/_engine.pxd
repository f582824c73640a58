from stcore_ext._table cimport Kernels


cdef const Kernels* kernels_of(int bits) noexcept nogil
