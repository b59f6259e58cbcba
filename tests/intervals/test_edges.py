"""Intervals at exact ties and other edges."""

import numpy as np
import pytest
from scipy.stats import binom

import skcalib as sk
from skcalib._intervals.base import contrast_of
from skcalib._support.messages import collected
from tests.checks import assert_allclose


@pytest.mark.parametrize(("n", "rank"), [(5, 1), (9, 2), (12, 3), (20, 6)])
def test_order_statistics_at_exactly_the_level_that_they_reach(n, rank):
    model = sk.OrderStatisticInterval().fit(None, np.arange(1.0, n + 1))
    alpha = 2 * binom.cdf(rank - 1, n, 0.5)
    assert model.confidence_interval(alpha) == (rank, n + 1 - rank)


def test_a_ratio_of_positive_amounts_stays_above_zero():
    y, x = np.append(np.full(39, 0.01), 500), np.linspace(1, 2, 40)
    low, high = sk.AutoInterval(statistic="ratio").fit(None, y, denominator=x).confidence_interval()
    assert (
        sk.WaldInterval(statistic="ratio").fit(None, y, denominator=x).confidence_interval().low < 0
    )
    assert 0 <= low < high


def test_a_contrasts_base_averages_its_domains_by_their_variances():
    y, group = np.array([1.0, 5, 2, 9, 4, 30, 11]), np.array([0, 0, 0, 0, 1, 1, 1])
    model = sk.WaldInterval().fit(None, y, by=group)
    results = model._results()
    contrast = contrast_of(results.analysis, results.inference, [results._tangent([1, -1])])
    shares = model.standard_error_**2 / (model.standard_error_**2).sum()
    assert_allclose(contrast.statistic.base, (shares / [4, 3])[group])


def test_order_statistics_give_the_standard_error_that_their_limits_imply():
    model = sk.OrderStatisticInterval().fit(None, np.arange(1.0, 21))
    assert model.confidence_interval() == (6, 15)
    assert model.standard_error_ == pytest.approx(9 / (2 * 1.959964))


def test_clusters_drawn_with_unequal_chances_and_none_certain_give_no_warning():
    y, clusters = np.arange(8.0), np.arange(8) // 2
    chances = np.array([0.1, 0.2, 0.4, 0.5])[clusters]
    with collected() as caught:
        sk.WaldInterval().fit(
            None, y, clusters=clusters, inclusion_probability=chances, sample_weight=3 / chances
        )
    assert not caught
