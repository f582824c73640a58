"""Picks the vector kernels for this processor, and hands them arrays whose shapes it has checked."""

import os
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from stcore_ext._table cimport (
    KNOT_BITS, KNOTS_PER_UNIT, LAG_GROUP, N_COARSE, N_ECHOES, N_KNOTS, N_PAIR_CLASSES, N_RAIN_LEVELS,
    N_RAIN_SUMS, N_SCORES, RAIN_SPAN, SITE_PADDING, Address, Axis, Batch, Counts, Curves, Fourier, Kernels,
    Marginal, Planes, Rain, RainDay, RainMargins, RainRecipe, Recipe, Shape, Sparse, Statistic, Weather,
    day_features,
)


cdef extern from "cpu.h":
    int stc_cpu_level()


ALL_SETS = ("baseline", "avx2", "avx512")
MOST_DAYS = 1 << 25  # the pair counters have 31 bits for 32 sites
COARSE_CLASSES = N_COARSE
ECHOES = N_ECHOES
SPAN = RAIN_SPAN
KNOT_SHIFT = 52 - KNOT_BITS  # a knot of `regress` is the float64 whose bits are its number, shifted so far
RAIN_SCORES = np.linspace(-8, 8, N_SCORES)
RAIN_KNOTS = np.arange(N_KNOTS) / <double>KNOTS_PER_UNIT

cdef const Kernels* single
cdef const Kernels* double_


def instruction_sets():
    """The instruction sets that this build and this processor share, lowest first."""
    return tuple(name for name in ALL_SETS[:stc_cpu_level() + 1] if find_spec(f"stcore_ext._{name}_f32"))


def instruction_set():
    """The instruction set in use. STCORE_SIMD, read at import, caps it."""
    return chosen


cdef const Kernels* load(name) except NULL:
    return <const Kernels*>PyCapsule_GetPointer(import_module(name).kernels, b"stcore_ext.kernels")


cap = os.environ.get("STCORE_SIMD", "").strip().lower() or ALL_SETS[2]
if cap not in ALL_SETS:
    raise ImportError(f"STCORE_SIMD must be one of {', '.join(ALL_SETS)}, not {cap!r}.")
chosen = max(instruction_sets()[:ALL_SETS.index(cap) + 1], key=ALL_SETS.index)
single = load(f"stcore_ext._{chosen}_f32")
double_ = load(f"stcore_ext._{chosen}_f64")


cdef const Kernels* kernels_of(int bits) noexcept nogil:
    return single if bits == 32 else double_


cdef const Kernels* kernels_for(array) except NULL:
    return kernels_of(32 if array.dtype == np.float32 else 64)


cdef void* data(name, array, dtypes, shape, bint written=False) except? NULL:
    """The memory of a C-contiguous array of one of `dtypes`. None in `shape` stands for any size."""
    if not isinstance(array, np.ndarray) or array.dtype not in dtypes:
        raise TypeError(f"{name} must be a NumPy array of {' or '.join(dtypes)}.")
    if shape is not None and (
        array.ndim != len(shape)
        or any([want is not None and want != have for want, have in zip(shape, array.shape)])
    ):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
    flags = array.flags
    if not (flags.c_contiguous and flags.aligned and (flags.writeable or not written)):
        raise ValueError(f"{name} must be C-contiguous{' and writeable' if written else ''}.")
    return <void*><size_t>array.ctypes.data


REALS = ("float32", "float64")


def padded(Py_ssize_t n_sites):
    """The width of a table that the kernels read in whole vectors."""
    return (n_sites + SITE_PADDING - 1) // SITE_PADDING * SITE_PADDING


cdef Address address_of(key, uint64_t replicate, uint64_t block) except *:
    return Address(<const uint32_t*>data("key", key, ("uint32",), (8,)), replicate, block)


cdef int check_nu(nu) except -1:
    if not np.all((nu >= 1e-12) & ((nu <= 1e15) | (nu == np.inf))):
        raise ValueError("nu must lie between 1e-12 and 1e15, or be infinite.")


def fill_normals(key, out, *, replicate=0, block=0, uint32_t purpose=0):
    """Fill `out` with the standard normals of the stream (key, replicate, block, purpose)."""
    cdef Address address = address_of(key, replicate, block)
    cdef void* target = data("out", out, REALS, None, True)
    cdef const Kernels* kernels = kernels_for(out)
    cdef Py_ssize_t count = out.size
    with nogil:
        kernels.normals(address, purpose, target, count)


def log_chi2(key, double nu, *, replicate=0, block=0, uint32_t purpose):
    """The log of one χ² variate, the divisor of a Student-t process; 0 for an infinite `nu`."""
    check_nu(nu)
    return double_.log_chi2(address_of(key, replicate, block), purpose, nu)


def to_exponential(values, double nu=np.inf, double log_divisor=0):
    """Turn standard normal z into -log(survival) in place: of z, or of the Student-t z √(nu/divisor)."""
    check_nu(nu)
    cdef void* target = data("values", values, REALS, None, True)
    cdef const Kernels* kernels = kernels_for(values)
    cdef Py_ssize_t count = values.size
    with nogil:
        kernels.to_exponential(target, count, nu, log_divisor)


def factorise(pairs, Py_ssize_t n):
    """Lower Cholesky factors (K, n, n), with NaN in the last entry of those that do not exist.

    A row of `pairs` is a matrix's one diagonal value, and then its rows below the diagonal.
    """
    cdef const void* source = data("pairs", pairs, ("float64",), (None, 1 + max(n, 1) * (n - 1) // 2))
    out = np.empty((len(pairs), shape_of((1, 1, n)).n_sites, n))
    cdef void* target = <void*><size_t>out.ctypes.data
    cdef Py_ssize_t size = len(pairs)
    cdef int status
    with nogil:
        status = double_.factorise(source, size, n, target)
    succeed(status)
    return out


def within(points, weights):
    """For each row of `points`, whether `weights` times its monomials has a length of at most 1."""
    cdef const void* source = data("points", points, REALS, (None, None))
    cdef Py_ssize_t count = len(points), d = points.shape[1]
    cdef Py_ssize_t n_outputs = len(weights), n_terms = (weights.shape[1] + 7) // 8 * 8
    if not (d and n_terms):
        raise ValueError("A polynomial needs a variable and a term.")
    table, out = np.zeros((n_outputs, n_terms), points.dtype), np.empty(count, bool)
    table[:, :weights.shape[1]] = weights
    cdef const void* own = <const void*><size_t>table.ctypes.data
    cdef uint8_t* target = <uint8_t*><size_t>out.ctypes.data
    cdef const Kernels* kernels = kernels_for(points)
    cdef int status
    with nogil:
        status = kernels.within(source, count, d, own, n_outputs, n_terms, target)
    succeed(status)
    return out


def decays(lengths, rates, const double[::1] tops):
    """(K, rates, lengths): top × exp(-rate × length). NumPy's exp has no vectors before AVX-512."""
    cdef Py_ssize_t k, size = len(tops), count = lengths.shape[1], n_rates = rates.shape[1]
    cdef const double* first = <const double*>data("lengths", lengths, ("float64",), (size, count))
    cdef const double* second = <const double*>data("rates", rates, ("float64",), (size, n_rates))
    out = np.empty((size, n_rates, count))
    cdef double* target = <double*><size_t>out.ctypes.data
    with nogil:
        for k in range(size):
            double_.decays(first + k * count, count, second + k * n_rates, n_rates, tops[k], target)
            target += n_rates * count
    return out


cdef Sparse sparse_of(factors, Py_ssize_t n) except *:
    cdef Sparse sparse
    size, width = len(factors.counts), factors.neighbours.shape[1]
    sparse.n_sites, sparse.n_rungs, sparse.width = n, size, width
    sparse.order = <const int32_t*>data("order", factors.order, ("int32",), (n,))
    sparse.neighbours = <const int32_t*>data("neighbours", factors.neighbours, ("int32",), (n, width))
    sparse.counts = <const int32_t*>data("counts", factors.counts, ("int32",), (size,))
    sparse.weights = <float*>data("weights", factors.weights, ("float32",), (size, n, width + 1), True)
    for indices, end in ((factors.order, n), (factors.neighbours, n), (factors.counts, width + 1)):
        if indices.view(np.uint32).max() >= end:
            raise ValueError("A sparse factor names a site or a neighbour that it does not have.")
    return sparse


def regress(factors, points, curves, first_knot, double least_variance):
    """Fill the weights of sparse `factors` at (sites, 3) `points`, from (knots, rungs) correlations."""
    cdef Sparse sparse = sparse_of(factors, len(points))
    cdef const double* places = <const double*>data("points", points, ("float64",), (None, 3))
    padded = np.ascontiguousarray(np.pad(curves, ((0, 0), (0, 7 - (sparse.n_rungs + 7) % 8))), float)
    if len(curves) < 2 or curves.shape[1] != sparse.n_rungs or not np.isfinite(points).all():
        raise ValueError("The correlations need two knots and a column a rung, and the points be finite.")
    cdef Curves table = Curves(
        <const double*><size_t>padded.ctypes.data, len(padded), padded.shape[1], first_knot, least_variance
    )
    cdef int status
    with nogil:
        status = double_.regress(&sparse, places, &table)
    succeed(status)


def colour(factors, rungs, values, bint is_covariance=False):
    """Multiply each of (rows, sites) `values` in place by its rung's sparse factor, or by its covariance."""
    cdef void* target = data("values", values, REALS, (None, None), True)
    cdef Sparse sparse = sparse_of(factors, values.shape[1])
    cdef Py_ssize_t n_rows = len(values)
    cdef const int32_t* own = <const int32_t*>data("rungs", rungs, ("int32",), (n_rows,))
    if rungs.view(np.uint32).max(initial=0) >= sparse.n_rungs:
        raise ValueError("A row has a rung without a factor.")
    cdef const Kernels* kernels = kernels_for(values)
    cdef int status
    with nogil:
        status = kernels.colour(&sparse, own, n_rows, target, is_covariance)
    succeed(status)


cdef class PlaneTransform:
    """Fourier transforms on a torus of `period`, cut down to `shape`. Only the `rows` are not 0."""

    cdef Planes planes
    cdef list arrays
    cdef str real_type, complex_type

    def __init__(self, shape, period, rows, dtype):
        self.arrays = [np.array(rows, np.intp)]
        self.real_type, self.complex_type = dtype.name, np.result_type(dtype, 1j).name
        has_room = min(shape) >= 1 and np.less_equal(shape, period).all()
        if not (has_room and 0 <= rows.min() <= rows.max() < period[0]):
            raise ValueError("The grid and the rows must lie on the torus.")
        self.planes.n_y, self.planes.n_x = shape
        self.planes.n_rows = len(np.unique(rows))
        self.planes.rows = <const Py_ssize_t*>data("rows", self.arrays[0], ("intp",), (self.planes.n_rows,))
        self.planes.along_y, self.planes.along_x = self.plan(period[0]), self.plan(period[1])

    cdef Fourier plan(self, Py_ssize_t length) except *:
        radices, rest = [], length
        for radix in (4, 2, 3, 5, 7, 11):
            while rest % radix == 0:
                radices.append(radix)
                rest //= radix
        if rest > 1:
            raise ValueError(f"A transform's length may have no prime factor above 11, and {length} has.")
        places = np.arange(length, dtype=np.intp).reshape(radices).T.flatten()
        roots = np.exp(-2j * np.pi * np.fft.fftfreq(length)).astype(self.complex_type)
        self.arrays += [np.array(radices, np.int32), roots, places]
        cdef size_t[3] at = [each.ctypes.data for each in self.arrays[len(self.arrays) - 3:]]
        return Fourier(length, <const int32_t*>at[0], <const void*>at[1], <const Py_ssize_t*>at[2])

    cdef Planes using(self, between) except *:
        cdef Planes planes = self.planes
        sizes = (None, planes.n_rows, padded(planes.n_x))
        planes.between = data("between", between, (self.complex_type,), sizes, True)
        planes.n_pairs = len(between)
        return planes

    def along_rows(self, noise, amplitudes, spectra, between, Py_ssize_t first_row):
        """Transform `noise` (pairs, some rows, columns) times `amplitudes[spectra]`, into `between`."""
        cdef Planes planes = self.using(between)
        length = planes.along_x.length
        cdef const void* modes = data("noise", noise, (self.complex_type,), (len(between), None, length))
        cdef const void* scales = data("amplitudes", amplitudes, (self.real_type,), (None, length))
        cdef const Py_ssize_t* own = <const Py_ssize_t*>data("spectra", spectra, ("intp",), noise.shape[:2])
        cdef Py_ssize_t n_rows = noise.shape[1]
        if not 0 <= first_row <= planes.n_rows - n_rows or spectra.view(np.uintp).max() >= len(amplitudes):
            raise ValueError("A row lies outside its table.")
        cdef const Kernels* kernels = kernels_for(amplitudes)
        cdef int status
        with nogil:
            status = kernels.transform_rows(&planes, modes, scales, own, first_row, n_rows)
        succeed(status)

    def along_columns(self, between, out):
        """Fill `out` (fields, *shape) with the real and the imaginary part of each transform."""
        cdef Planes planes = self.using(between)
        cdef void* target = data("out", out, (self.real_type,), (None, planes.n_y, planes.n_x), True)
        cdef Py_ssize_t n_fields = min(len(out), 2 * planes.n_pairs)
        cdef const Kernels* kernels = kernels_for(out)
        cdef int status
        with nogil:
            status = kernels.transform_columns(&planes, target, n_fields)
        succeed(status)

    def __reduce__(self):
        cdef Planes p = self.planes
        period = p.along_y.length, p.along_x.length
        return PlaneTransform, ((p.n_y, p.n_x), period, self.arrays[0], np.dtype(self.real_type))


cdef Axis axis_of(name, array, Py_ssize_t size, Py_ssize_t length, bint may_recurse) except *:
    """AR(1) coefficients (size,), or lower Cholesky factors (size or 1, length, length)."""
    if may_recurse and array.ndim == 1:
        if not np.all(np.abs(array) <= 1):
            raise ValueError(f"The AR(1) coefficients of {name} must lie in [-1, 1].")
        return Axis(NULL, 0, <const double*>data(name, array, ("float64",), (size,)))
    shared = len(array) == 1
    cdef void* factors = data(name, array, ("float64",), (1 if shared else size, length, length))
    return Axis(<const double*>factors, 0 if shared else length * length, NULL)


cdef const Weather* weather_of(table, Py_ssize_t size) except? NULL:
    """Rows of the fields of `Weather`."""
    cdef void* rows = data("weather", table, ("float64",), (size, sizeof(Weather) // sizeof(double)))
    if not (np.isfinite(table).all() and np.all((table[:, :4] >= 0) & (table[:, :4] <= 1))):
        raise ValueError("The weather must be finite, with its coefficients and shares in [0, 1].")
    if not np.all((table[:, 6] >= 1) & (table[:, 6] < 2**20)):
        raise ValueError("The weather needs at least one size of storm.")
    return <const Weather*>rows


cdef int add_storms(Batch* batch, process, Py_ssize_t n_sites) except -1:
    """W's factors in space are then (size or 1, sizes, sites, sites)."""
    storms, shared = process.storms, len(process.w_space) == 1
    sizes = (1 if shared else batch.size, None, n_sites, n_sites)
    batch.w_space.factors = <const double*>data("w_space", process.w_space, ("float64",), sizes)
    batch.n_sizes = process.w_space.shape[1]
    batch.w_space.stride = 0 if shared else batch.n_sizes * n_sites * n_sites
    batch.weather = weather_of(storms.weather, batch.size)
    gaussian = np.isinf(process.nu_r).all() and np.isinf(process.nu_w).all()
    if np.any(storms.weather[:, 6] != batch.n_sizes) or batch.w_time.factors != NULL or not gaussian:
        raise ValueError("Storms need a factor for each size, and Gaussian processes with AR(1) in time.")
    if storms.regional is not None:
        batch.regional = axis_of("regional", storms.regional, batch.size, n_sites, False)


cdef Batch batch_of(process, Shape shape, key, replicate, block) except *:
    cdef Batch batch
    memset(&batch, 0, sizeof(Batch))
    batch.size = len(process.delta)
    batch.first = address_of(key, replicate, block)
    batch.delta = <const double*>data("delta", process.delta, ("float64",), (batch.size,))
    batch.nu_r = <const double*>data("nu_r", process.nu_r, ("float64",), (batch.size,))
    batch.nu_w = <const double*>data("nu_w", process.nu_w, ("float64",), (batch.size,))
    check_nu(process.nu_r)
    check_nu(process.nu_w)
    batch.r_over_space = process.r_over_space
    batch.r = axis_of(
        "r", process.r, batch.size, shape.n_sites if batch.r_over_space else shape.n_times, True
    )
    batch.w_time = axis_of("w_time", process.w_time, batch.size, shape.n_times, True)
    if process.storms is None:
        batch.w_space = axis_of("w_space", process.w_space, batch.size, shape.n_sites, False)
    else:
        add_storms(&batch, process, shape.n_sites)
    return batch


cdef Shape shape_of(sizes) except *:
    n_blocks, n_times, n_sites = sizes
    if min(n_blocks, n_times, n_sites) < 1:
        raise ValueError(f"A data set cannot have shape {sizes}.")
    return Shape(n_blocks, n_times, n_sites)


cdef int succeed(int status) except -1:
    if status:
        raise MemoryError("A kernel could not allocate its scratch memory.")


def simulate(process, key, out, *, replicate=0, block=0):
    """Fill `out` (replicates, blocks, times, sites), starting at the given replicate and block."""
    cdef void* target = data("out", out, REALS, (len(process.delta), None, None, None), True)
    cdef Shape shape = shape_of(out.shape[1:])
    cdef Batch batch = batch_of(process, shape, key, replicate, block)
    cdef const Kernels* kernels = kernels_for(out)
    cdef int status
    with nogil:
        status = kernels.simulate(&batch, shape, target)
    succeed(status)


def simulate_rain(process, seasons, key, out, state, *, replicate=0, block=0, Py_ssize_t span=0):
    """Fill `out` (blocks, times, sites) from the weather model, with a row of `seasons` for each time.

    `state` is a pair of arrays, which the call updates. With it, a later call goes on from `span`.
    """
    cdef void* target = data("out", out, REALS, (None, None, None), True)
    cdef Shape shape = shape_of(out.shape)
    cdef Rain rain
    n, n_fields = shape.n_sites, sizeof(RainDay) // sizeof(double)
    rain.first, rain.first_span = address_of(key, replicate, block), span
    rain.seasons = <const RainDay*>data("seasons", seasons, ("float64",), (shape.n_times, n_fields))
    if isinstance(process.factors, np.ndarray):
        rain.factors = <const double*>data("factors", process.factors, ("float64",), (None, n, n))
    else:
        rain.factors, rain.sparse = NULL, sparse_of(process.factors, n)
    rain.n_rungs, rain.rhos, rain.rounding = len(process.factors), process.rhos, process.rounding
    rain.quickened = <const double*>data("quickened", process.quickened, ("float64",), (2, N_SCORES))
    rain.last_series = <double*>data("state", state[0], ("float64",), (7,), True)
    rain.last_field = data("state", state[1], (out.dtype.name,), (2, n), True)
    if not (rain.n_rungs and span >= 0 and np.isfinite(seasons).all() and np.isfinite(state[0]).all()):
        raise ValueError("Rain needs a factor, a span of at least 0, and finite seasons and states.")
    if not (np.all(np.abs(process.rhos) <= 1) and np.isfinite(process.quickened + rain.rounding).all()):
        raise ValueError("The AR(1) coefficients must lie in [-1, 1], and the rest be finite.")
    cdef const Kernels* kernels = kernels_for(out)
    cdef int status
    with nogil:
        status = kernels.simulate_rain(&rain, shape, target)
    succeed(status)


def look_up(x, table, double step):
    """Interpolate a function that `table` holds at 0, step, 2 step, ..., as far as its last entry but one."""
    cdef const void* source = data("x", x, REALS, None)
    cdef const void* knots = data("table", table, (x.dtype.name,), (None,))
    cdef Py_ssize_t count = x.size, size = len(table)
    if not (2 <= size < 1 << 24 and step > 0):
        raise ValueError("The table needs two entries or more, and a positive step.")
    out = np.empty_like(x)
    cdef void* target = <void*><size_t>out.ctypes.data
    cdef const Kernels* kernels = kernels_for(x)
    with nogil:
        kernels.look_up(source, count, knots, size, step, target)
    return out


def to_data_scale(survival, double rate, double xi, double floor, table, knots, steps, Py_ssize_t first, out):
    """Fill float64 `out` with the values that have these (times, sites) chances, none lower than `floor`.

    Row i takes row `first` + i of `steps`, in a circle. `Marginal` in _table.pxd describes the rest.
    """
    cdef const void* source = data("survival", survival, REALS, (None, None))
    cdef double* target = <double*>data("out", out, ("float64",), survival.shape, True)
    cdef Shape shape = shape_of((1, *survival.shape))
    own, width = (survival.dtype.name,), padded(shape.n_sites)
    cdef Marginal law = Marginal(
        rate, xi, floor, data("table", table, own, (3, width)), data("knots", knots, own, (width, None)),
        <const double*>data("steps", steps, ("float64",), (None, 4)), knots.shape[1] - 2, len(steps), first,
    )
    if min(law.n_parts, law.n_steps) < 1 or first < 0:
        raise ValueError("A table of the margins has the wrong shape.")
    cdef const Kernels* kernels = kernels_for(survival)
    with nogil:
        kernels.to_data_scale(&law, source, shape, target)


def to_rain(rarities, table, rows, curves, days, Py_ssize_t n_drizzle, double wet, double tail, out):
    """Fill float64 `out` with the rain that has these (times, sites) rarities.

    `RainMargins` in _table.pxd describes the rest. Its tables have the precision of the rarities.
    """
    cdef const void* source = data("rarities", rarities, REALS, (None, None))
    cdef double* target = <double*>data("out", out, ("float64",), rarities.shape, True)
    cdef Shape shape = shape_of((1, *rarities.shape))
    own, width = (rarities.dtype.name,), padded(shape.n_sites)
    cdef RainMargins law = RainMargins(
        data("table", table, own, (None, 4, width)), data("curves", curves, own, (None, None)),
        <const Py_ssize_t*>data("rows", rows, ("intp",), (shape.n_times,)),
        <const Py_ssize_t*>data("days", days, ("intp",), (shape.n_times,)),
        n_drizzle, curves.shape[1] - n_drizzle - 1, wet, tail,
    )
    if min(law.n_drizzle, law.n_growth) < 2 or not tail > 0:
        raise ValueError("Each curve needs two knots, and the tail a positive start.")
    if rows.view(np.uintp).max() >= len(table) or days.view(np.uintp).max() >= len(curves):
        raise ValueError("A row or a day lies outside its table.")
    cdef const Kernels* kernels = kernels_for(rarities)
    with nogil:
        kernels.to_rain(&law, source, shape, target)


def largest_sums(values, double sign, lengths, Py_ssize_t n_starts):
    """(blocks, lengths, series): the largest sum of `sign` times so many (blocks, times, series) in a row.

    A sum starts at one of the first `n_starts` times, and holds no NaN. Where there is none, it is -inf.
    """
    cdef const double* source = <const double*>data("values", values, ("float64",), (None, None, None))
    cdef const Py_ssize_t[::1] sizes = np.array(lengths, np.intp)
    if min(lengths, default=0) < 1:
        raise ValueError("A sum has at least one value.")
    cdef Shape shape = Shape(values.shape[0], values.shape[1], values.shape[2])
    out = np.empty((shape.n_blocks, len(sizes), shape.n_sites))
    cdef double* target = <double*><size_t>out.ctypes.data
    cdef int status
    with nogil:
        status = double_.largest_sums(source, shape, sign, &sizes[0], sizes.shape[0], n_starts, target)
    succeed(status)
    return out


def rain_sums(values, counting):
    """(blocks, windows, sums) of float32 `values` (blocks, times, sites)."""
    cdef const float* source = <const float*>data("values", values, ("float32",), (None, None, None))
    cdef Shape shape = shape_of(values.shape)
    cdef RainRecipe recipe
    _, n_times, n = values.shape
    days, real = (len(counting.seen), n_times), ("float32",)
    recipe.n_blocks, recipe.n_windows = len(counting.seen), len(counting.amounts)
    recipe.window_of = <const int32_t*>data("window_of", counting.window_of, ("int32",), (n_times,))
    recipe.cuts = <const float*>data("cuts", counting.cuts, real, (n_times, 2, n))
    recipe.level_of = <const uint8_t*>data("level_of", counting.level_of, ("uint8",), (N_KNOTS,))
    recipe.amounts = <const float*>data("amounts", counting.amounts, real, (None, N_KNOTS))
    recipe.partners = <const uint64_t*>data("partners", counting.partners, ("uint64",), (N_PAIR_CLASSES, 64))
    recipe.seen = <const uint64_t*>data("seen", counting.seen, ("uint64",), days)
    recipe.per_pair = <const float*>data("per_pair", counting.per_pair, real, (*days, N_PAIR_CLASSES))
    recipe.expected = <const float*>data("expected", counting.expected, real, days)
    windows = counting.window_of
    if n > 64 or not recipe.n_blocks or counting.level_of.max() > N_RAIN_LEVELS:
        raise ValueError(f"The sums take up to 64 sites and {N_RAIN_LEVELS} levels, and a block of gaps.")
    if not 0 <= windows.min() <= windows.max() < recipe.n_windows:
        raise ValueError("Each window needs a row of amounts.")
    out = np.zeros((shape.n_blocks, recipe.n_windows, N_RAIN_SUMS))
    cdef double* target = <double*><size_t>out.ctypes.data
    with nogil:
        single.rain_sums(source, shape, &recipe, target)
    return out


cdef Recipe recipe_of(counting, Shape shape) except *:
    cdef Recipe recipe
    memset(&recipe, 0, sizeof(Recipe))
    n_sites = shape.n_sites
    recipe.wanted = <const int32_t*>data("wanted", counting.wanted, ("int32",), (None, n_sites))
    recipe.bin_of = <const int32_t*>data("bin_of", counting.bin_of, ("int32",), (n_sites, n_sites))
    recipe.site_keys = <const uint32_t*>data("site_keys", counting.site_keys, ("uint32",), (n_sites,))
    recipe.n_levels, recipe.n_bins, recipe.strict = len(counting.wanted), counting.n_bins, counting.strict
    recipe.n_lags = (counting.n_lags + LAG_GROUP - 1) // LAG_GROUP * LAG_GROUP
    if min(recipe.n_levels, recipe.n_lags) < 1 or counting.bin_of.max() >= recipe.n_bins:
        raise ValueError("Counting needs a level, a lag, and bins that hold every pair.")
    if counting.wanted.min() < 0 or (np.diff(counting.wanted, axis=0) > 0).any():
        raise ValueError("wanted must not be negative, nor rise with the level.")
    if shape.n_blocks * shape.n_times > MOST_DAYS or shape.n_blocks * (shape.n_times + recipe.n_lags) >> 31:
        raise ValueError(f"Counting takes at most {MOST_DAYS} time steps.")
    if counting.bin_masks is not None:
        if recipe.n_bins > 64:
            raise ValueError("bin_masks serve up to 64 bins.")
        sizes = (n_sites, (n_sites + 31) // 32, recipe.n_bins)
        recipe.bin_masks = <const uint32_t*>data("bin_masks", counting.bin_masks, ("uint32",), sizes)
    if counting.order is not None:
        recipe.order = <const int32_t*>data("order", counting.order, ("int32",), (n_sites,))
        if not np.array_equal(np.sort(counting.order), np.arange(n_sites)):
            raise ValueError("order must hold each site once.")
    if counting.observed is not None:
        recipe.observed = <const uint8_t*>data("observed", counting.observed, ("bool",), counting.shape)
    if counting.classes is not None:
        recipe.fine_of = <const uint8_t*>data("classes", counting.classes, ("uint8",), (2, n_sites + 1))
        recipe.coarse_of = recipe.fine_of + shape.n_sites + 1
        recipe.n_fine = int(counting.classes[0].max()) + 1
        if counting.classes[1].max() >= N_COARSE:
            raise ValueError(f"There are only {N_COARSE} coarse classes.")
        recipe.window = max(counting.window, 0)
    if counting.tie_bands is not None:
        sizes = (recipe.n_levels, n_sites, 2)
        recipe.tie_bands = <const int32_t*>data("tie_bands", counting.tie_bands, ("int32",), sizes)
        if counting.tie_bands.min() < 0:
            raise ValueError("tie_bands must not be negative.")
    if counting.statistic is not None:
        recipe.statistic = <Statistic><size_t>counting.statistic.address
        recipe.n_statistic = counting.statistic.size
    return recipe


cdef tuple new_counts(const Recipe* recipe, Shape shape, Py_ssize_t size, Counts* counts):
    joint = np.zeros((size, recipe.n_levels, recipe.n_bins, recipe.n_lags))
    n_features = day_features(recipe, shape.n_blocks) if recipe.n_fine else 0
    days, statistic = np.zeros((size, recipe.n_levels, n_features)), np.zeros((size, recipe.n_statistic))
    counts.joint = <double*><size_t>joint.ctypes.data
    counts.days = <double*><size_t>days.ctypes.data
    counts.statistic = <double*><size_t>statistic.ctypes.data
    return joint, days, statistic


def summarise(values, counting):
    """The counts (joint, days, statistic) of `values` (replicates, blocks, times, sites)."""
    cdef const void* source = data("values", values, REALS, (None, *counting.shape))
    cdef Shape shape = shape_of(counting.shape)
    cdef Recipe recipe = recipe_of(counting, shape)
    cdef const Kernels* kernels = kernels_for(values)
    cdef Py_ssize_t size = len(values)
    cdef Counts counts
    cdef int status
    arrays = new_counts(&recipe, shape, size, &counts)
    with nogil:
        status = kernels.summarise(source, size, shape, &recipe, counts)
    succeed(status)
    return arrays


def simulate_and_summarise(process, key, counting, *, replicate=0):
    """As `simulate` in float32 and then `summarise`, without keeping the data sets."""
    cdef Shape shape = shape_of(counting.shape)
    cdef Batch batch = batch_of(process, shape, key, replicate, 0)
    cdef Recipe recipe = recipe_of(counting, shape)
    cdef Counts counts
    cdef int status
    arrays = new_counts(&recipe, shape, batch.size, &counts)
    with nogil:
        status = single.simulate_and_summarise(&batch, shape, &recipe, counts)
    succeed(status)
    return arrays
