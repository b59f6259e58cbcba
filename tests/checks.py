"""Comparisons that NaN cannot pass, as it can NumPy's own; and a measure of memory."""

import tracemalloc

import numpy as np
import pandas as pd


def assert_allclose(actual, desired, rtol=1e-7, atol=0, *, equal_nan=False, **options):
    """Pass `equal_nan=True` only where NaN is the expected value."""
    np.testing.assert_allclose(actual, desired, rtol, atol, equal_nan=equal_nan, **options)


def assert_array_equal(actual, desired):
    assert not np.any(pd.isna(actual)), actual
    np.testing.assert_array_equal(actual, desired)


def peak_memory(call):
    tracemalloc.start()
    call()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size
