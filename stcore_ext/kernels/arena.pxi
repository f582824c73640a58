# Scratch memory for one kernel call: aligned to cache lines, freed together.

cdef struct Arena:
    void* newest  # each allocation starts with a pointer to the one before
    bint failed


cdef void* adopt(Arena* arena, void** allocation) noexcept nogil:
    if allocation == NULL:
        arena.failed = True
        return NULL
    allocation[0] = arena.newest
    arena.newest = allocation
    return <void*>((<size_t>allocation + 64 + sizeof(void*)) // 64 * 64)


cdef void* take(Arena* arena, Py_ssize_t count, Py_ssize_t item_size) noexcept nogil:
    """Zeroed."""
    return adopt(arena, <void**>calloc(count * item_size + 128, 1))


cdef void* take_unset(Arena* arena, Py_ssize_t count, Py_ssize_t item_size) noexcept nogil:
    return adopt(arena, <void**>malloc(count * item_size + 128))


cdef int release(Arena* arena) noexcept nogil:
    """Free everything, and give the call's status."""
    cdef void* allocation
    while arena.newest != NULL:
        allocation = arena.newest
        arena.newest = (<void**>allocation)[0]
        free(allocation)
    return -1 if arena.failed else 0
