# The vector kernels. setup.py compiles this file once for each instruction set and precision.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport (
    INFINITY, M_LN2, M_LOG2E, M_PI, M_SQRT1_2, NAN, atan, cos, exp, expm1, fabs, isinf, log, log1p, sqrt,
)
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from stcore_ext._table cimport (
    DAY_NOISE, KNOT_BITS, KNOTS_PER_UNIT, LAG_GROUP, MOST_RADIX, MOST_TAIL_TERMS, N_COARSE, N_ECHOES, N_KNOTS,
    N_PAIR_CLASSES, N_RAIN_LEVELS, N_RAIN_SUMS, N_SCORES, PER_RAIN_LEVEL, R_DIVISOR, R_NOISE, RAIN_SPAN,
    REGIONAL_NOISE, SITE_PADDING, W_DIVISOR, W_NOISE, Address, Batch, Counts, Curves, Fourier, Kernels,
    Marginal, Planes, Rain, RainDay, RainMargins, RainRecipe, Recipe, Shape, Sparse, Weather, day_features,
)

include "stcore_ext/kernels/vector.pxi"
include "stcore_ext/kernels/arena.pxi"
include "stcore_ext/kernels/random.pxi"
include "stcore_ext/kernels/exponential.pxi"
include "stcore_ext/kernels/storm_days.pxi"
include "stcore_ext/kernels/field.pxi"
include "stcore_ext/kernels/storms.pxi"
include "stcore_ext/kernels/sparse.pxi"
include "stcore_ext/kernels/fourier.pxi"
include "stcore_ext/kernels/rain.pxi"
include "stcore_ext/kernels/rain_sums.pxi"
include "stcore_ext/kernels/amounts.pxi"
include "stcore_ext/kernels/bounds.pxi"
include "stcore_ext/kernels/cholesky.pxi"
include "stcore_ext/kernels/quantiles.pxi"
include "stcore_ext/kernels/polynomials.pxi"
include "stcore_ext/kernels/ranks.pxi"
include "stcore_ext/kernels/thresholds.pxi"
include "stcore_ext/kernels/pairs.pxi"
include "stcore_ext/kernels/days.pxi"
include "stcore_ext/kernels/summaries.pxi"

cdef Kernels table = Kernels(
    normals, log_chi2, to_exponential, simulate, summarise, simulate_and_summarise, factorise, quantiles,
    decays, simulate_rain, rain_sums, to_rain, largest_sums, regress, colour, transform_rows,
    transform_columns, within, look_up, to_data_scale,
)
kernels = PyCapsule_New(&table, b"stcore_ext.kernels", NULL)
