"""The helpers that choose their method by an array's size, against NumPy's plain way."""

import numpy as np
import pytest

from skcalib._support.grouping import compress, greatest, least, some
from tests.checks import assert_array_equal


@pytest.mark.parametrize(
    ("n_keys", "span", "n_distinct"),
    [(5000, 100, 60), (5000, 10**9, 60), (4096, 10**9, 10**5), (4096, 2**61, 10**5), (1, 10**9, 1)],
    ids=["table", "hashing", "sorting", "too wide to sort", "one key"],
)
def test_compress_is_unique(n_keys, span, n_distinct):
    rng = np.random.default_rng(0)
    keys = rng.choice(rng.integers(span, size=n_distinct), n_keys)
    distinct, codes = np.unique(keys, return_inverse=True)
    found = compress(keys, span)
    assert_array_equal(found[0], codes)
    assert_array_equal(found[1], distinct)


@pytest.mark.parametrize("shape", [(5,), (3, 4), (3000,)])
def test_extremes_and_any(shape):
    values = np.random.default_rng(0).normal(size=shape).T
    assert (least(values), greatest(values)) == (values.min(), values.max())
    assert some(values == values.max())
    assert not some(values > values.max())
    values.flat[2] = np.nan
    assert np.isnan([least(values), greatest(values)]).all()
