import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stcore._utils.slices import looked_up, on_threads, slices


@given(st.integers(0, 200), st.integers(1, 50))
def test_slices_cover_each_place_once(length, size):
    assert [k for part in slices(length, size) for k in range(part.start, part.stop)] == list(range(length))


def test_looking_up_is_indexing():
    rng = np.random.default_rng(0)
    table, codes = rng.random(100), rng.integers(-1, 100, 700_001, dtype=np.int8)
    np.testing.assert_array_equal(looked_up(table, codes), table[codes])


def test_the_first_error_in_order_is_raised():
    def fail(item):
        time.sleep(0.05 * (item == 0))
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        on_threads(fail, range(5))


def test_threads_keep_the_callers_handling_of_float_errors():
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        on_threads(np.log, np.zeros(5))
