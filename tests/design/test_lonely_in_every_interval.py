"""A lonely stratum's remedy reaches an interval that has variance formulas of its own."""

import numpy as np

import skcalib as sk
from tests.checks import assert_allclose


def test_a_centred_unit_adds_its_square():
    y, strata = np.array([1.0, 4, 9, 2, 7]), np.array([0, 0, 0, 0, 1])
    model = sk.ConditionalDomainInterval(statistic="total", lonely="center")
    model.fit(None, y, strata=strata, sample_weight=np.full(5, 3.0))
    assert_allclose(model.standard_error_**2, 9 * (4 * y[:4].var(ddof=1) + 7**2))
