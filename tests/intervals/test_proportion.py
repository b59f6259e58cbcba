import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binomtest, t

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, chain, load

METHODS = ["korn_graubard", "wilson", "logit"]


@pytest.mark.parametrize(
    "interval", [sk.ProportionInterval(), sk.AutoInterval(statistic="proportion")]
)
@pytest.mark.parametrize("n_strata", [1, 8, 50])
def test_no_successes_in_a_small_domain(interval, n_strata):
    position = np.arange(5000)
    interval.fit(None, position >= 8, strata=position % n_strata, domain=position < 8)
    assert_allclose(interval.confidence_interval(), binomtest(0, 8).proportion_ci())


@pytest.mark.parametrize("method", METHODS)
def test_zero_and_one_mirror_each_other(method):
    none, every = (sk.ProportionInterval(method=method).fit(None, [v] * 12) for v in (0, 1))
    expected = binomtest(0, 12).proportion_ci(method="wilson" if method == "wilson" else "exact")
    assert_allclose(none.confidence_interval(), expected, atol=1e-15)
    assert_allclose(every.confidence_interval(), 1 - np.array(expected)[::-1])


def test_wilsons_limits_solve_the_score_equation():
    model = sk.ProportionInterval(method="wilson").fit(load(), "won", **STRATIFIED)
    share = model.estimate_
    size = share * (1 - share) / model.standard_error_**2

    def excess(p):
        return (share - p) ** 2 - t.ppf(0.975, 197) ** 2 * p * (1 - p) / size

    assert_allclose(
        model.confidence_interval(), [brentq(excess, 0, share), brentq(excess, share, 1)]
    )


def test_a_categorical_y_gives_one_share_a_level():
    data = load()
    model = sk.ProportionInterval().fit(data, "awards", **STRATIFIED, by="stype")
    shares = data.groupby("stype")["awards"].value_counts(normalize=True).sort_index()
    assert model.summary().index.tolist() == shares.index.tolist()
    assert_allclose(model.estimate_.ravel(), shares)


def test_wald_warns_where_it_has_no_width():
    with pytest.warns(sk.VarianceWarning, match="ProportionInterval"):
        sk.WaldInterval(statistic="proportion").fit(None, [0] * 9).confidence_interval()


def test_an_estimate_outside_the_range_warns_and_the_limits_stay_inside():
    model = chain(sk.LinearCalibrator({0: 25}, weight_sum=5), sk.ProportionInterval())
    with pytest.warns(sk.WeightWarning) as caught:
        model.fit(np.arange(1.0, 6)[:, None], [1, 0, 0, 0, 0])
    assert "outside 0 to 1" in str(caught[-1].message)
    low, high = model.confidence_interval()
    assert model.estimate_ < 0 == low < high < 1


@pytest.mark.parametrize("n_known", [0, 1, 200])
@pytest.mark.parametrize("interval", [sk.ProportionInterval(), sk.AutoInterval()], ids=repr)
def test_a_stratum_taken_whole_is_known_and_lends_no_rows(interval, n_known):
    keywords = {"strata": ["all"] * 200 + ["s"] * 20, "population_size": {"all": 200, "s": 9000}}
    limits = interval.fit(None, np.arange(220) < n_known, **keywords).confidence_interval()
    assert_allclose(limits, (n_known + 9000 * np.array(binomtest(0, 20).proportion_ci())) / 9200)


def test_a_census_with_nonresponse_is_not_exact():
    model = chain(sk.NonresponseAdjuster(np.arange(100) < 20), sk.ProportionInterval())
    limits = model.fit(None, [False] * 100, population_size=100).confidence_interval()
    assert_allclose(limits, binomtest(0, 20).proportion_ci())


def test_a_mean_of_nothing_but_zeros_warns():
    with pytest.warns(sk.VarianceWarning, match="no variation"):
        assert sk.AutoInterval().fit(None, [0.0] * 9).confidence_interval() == (0, 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_share_of_one_is_exact_whatever_the_rounding_of_the_weights(seed):
    weights = np.random.default_rng(seed).uniform(0.1, 7, 37)
    model = sk.ProportionInterval().fit(None, np.ones(37, bool), sample_weight=weights)
    mirrored = sk.ProportionInterval().fit(None, np.zeros(37, bool), sample_weight=weights)
    assert model.confidence_interval().high == 1
    assert_allclose(model.confidence_interval().low, 1 - mirrored.confidence_interval().high)


def test_a_share_just_short_of_one_is_not_rounded_up():
    y, weights = np.arange(40) > 0, np.r_[1e-4, np.ones(39)]
    model = sk.ProportionInterval().fit(None, y, sample_weight=weights)
    mirrored = sk.ProportionInterval().fit(None, ~y, sample_weight=weights)
    assert model.estimate_ < 1
    assert_allclose(model.confidence_interval(), 1 - np.flip(mirrored.confidence_interval()))
