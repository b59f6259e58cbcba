"""Warnings about missing or collapsed limits name the cause, and their advice works."""

import numpy as np
import pytest

import skcalib as sk
from tests.schools import CLUSTER, load


def test_a_model_that_uses_up_the_degrees_of_freedom_says_so():
    data = load("cluster").assign(group=lambda d: d.index % 15)
    model = sk.GLM("C(group) + ell")
    with pytest.warns(sk.UndefinedResultWarning, match=r"coefficients.*14 degrees.*df=14\)"):
        assert np.isnan(
            sk.WaldInterval(statistic=model).fit(data, "api00", **CLUSTER).summary().low
        ).all()
    for advised in (sk.WaldInterval(statistic=model, df=14), sk.AutoInterval(statistic=model)):
        assert np.isfinite(advised.fit(data, "api00", **CLUSTER).confidence_interval()).all()


@pytest.mark.parametrize(
    ("statistic", "y", "advised"),
    [
        ("mean", 0.0, sk.ProportionInterval()),
        ("proportion", True, sk.ProportionInterval()),
        ("total", False, sk.AutoInterval(statistic="total")),
    ],
)
def test_the_interval_advised_for_no_variation_has_some_width(statistic, y, advised):
    y, weights = np.full(40, y), np.full(40, 9.0)
    with pytest.warns(sk.VarianceWarning, match=f"use {type(advised).__name__}"):
        sk.WaldInterval(statistic=statistic).fit(None, y, sample_weight=weights).summary()
    low, high = advised.fit(None, y, sample_weight=weights).confidence_interval()
    assert low < high


def test_a_constant_amount_is_not_sent_to_an_interval_for_shares():
    with pytest.warns(sk.VarianceWarning, match="no variation") as caught:
        sk.WaldInterval().fit(None, np.full(9, 7.0)).summary()
    assert "Interval" not in str(caught[0].message)


def test_a_median_inside_a_heap_is_a_point_without_a_warning():
    y = np.repeat([60, 65, 68, 70, 72, 75], [150, 300, 600, 900, 600, 450])
    assert sk.AutoInterval(statistic="median").fit(None, y).confidence_interval() == (70, 70)
