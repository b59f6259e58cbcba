"""Limits keep to the values that a statistic can take."""

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from skcalib._support.messages import collected


def test_a_poverty_measure_is_at_most_one():
    for power in (0, 1):
        model = sk.WaldInterval(statistic=sk.PovertyRate(line=100, power=power))
        model.fit(None, np.array([1.0, 2, 3, 4, 500]))
        assert model.confidence_interval(alternative="greater").high == 1


def test_a_survival_curve_that_negative_weights_take_below_zero_is_reported():
    data = pd.DataFrame({"time": [1, 2, 3, 4], "died": [1, 1, 0, 0], "x": [0, 0, 1, 0]})
    # The weights are 3, 3, −4 and 3, so that at time 2 a weight of 3 dies out of 2 at risk.
    step = sk.LinearCalibrator({"x": -4}, weight_sum=5, statistic=sk.Survival("died", [2]))
    with collected() as caught:
        step.fit(data, "time")
    assert any("negative weights" in str(w).lower() and "curve" in str(w) for w in caught), caught


def test_any_debt_lets_a_poverty_gap_pass_one():
    gap = sk.WaldInterval(statistic=sk.PovertyRate(line=0.1, power=1))
    assert gap.fit(None, [-0.5, -0.2, 0.0, 0.3]).estimate_ == pytest.approx((6 + 3 + 1) / 4)
    assert gap.confidence_interval(alternative="greater").high == np.inf
