import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, gamma

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load


def limits(y, statistic="mean", **keywords):
    return sk.AutoInterval(statistic=statistic).fit(None, y, **keywords).confidence_interval()


def test_a_common_share_has_korn_and_graubards_limits():
    expected = sk.ProportionInterval().fit(load(), "won", **STRATIFIED).confidence_interval()
    assert_allclose(
        sk.AutoInterval().fit(load(), "won", **STRATIFIED).confidence_interval(), expected
    )


@pytest.mark.parametrize("hits", [0, 2, 48, 50])
def test_a_count_has_its_shares_limits(hits):
    y = np.arange(50) < hits
    share = limits(y, population_size=1000)
    assert 0 <= share.low < share.high <= 1
    assert_allclose(limits(y, "total", population_size=1000), 1000 * np.array(share))


@pytest.mark.parametrize("size", [25, 200, 10_000])
def test_a_hit_in_a_light_stratum_leaves_the_heavy_ones_doubt(size):
    strata, keywords = np.repeat([0, 1], 20), {"population_size": {0: 20, 1: size}}
    y, share = np.arange(40) < 1, size / (size + 20)
    hidden = share * (1 - 0.025 ** (1 / 20))
    high = limits(y, strata=strata, **keywords).high
    assert high == pytest.approx(min(1 / (size + 20) + hidden, (size - 19) / (size + 20)), rel=0.02)


def test_no_hit_in_a_domain_gives_the_binomial_limit():
    inside, y = np.arange(5000) < 8, np.arange(5000) % 100 == 99
    for coded in (y, y * 1):
        assert_allclose(limits(coded, domain=inside), [0, beta.ppf(0.975, 1, 8)])


def test_clusters_with_no_hit_count_for_less_than_their_rows():
    effective = 200 / (1 + 9 * 0.25)
    high = limits(np.zeros(200, bool), clusters=np.arange(200) // 10).high
    assert high == pytest.approx(1 - 0.025 ** (1 / effective))


def test_shares_that_are_constant_within_strata():
    y, keywords = (
        np.arange(20) < 10,
        {"strata": np.repeat([0, 1], 10), "population_size": {0: 200, 1: 5000}},
    )
    low, high = limits(y, "proportion", **keywords)
    assert 0 < low < 200 / 5200 < 0.3 < high
    with pytest.warns(sk.VarianceWarning):
        assert_allclose(
            sk.ProportionInterval().fit(None, y, **keywords).confidence_interval(), 200 / 5200
        )


def test_rows_outside_the_domain_change_nothing():
    y, inside = np.r_[1, np.zeros(29)], np.arange(30) < 20
    for keywords in ({"domain": inside}, {"sample_weight": inside * 1.0}):
        assert_allclose(limits(np.where(inside, y, -9), **keywords), limits(y, **keywords))


def test_a_difference_of_shares_with_no_hits_has_width():
    model = sk.AutoInterval().fit(None, np.zeros(30, bool), by=np.arange(30) < 10)
    expected = [-beta.ppf(0.975, 1, 20), beta.ppf(0.975, 1, 10)]
    assert_allclose(model.contrast({True: 1, False: -1})[["low", "high"]], expected)


def test_a_quantile_is_read_off_at_a_shares_limits():
    y = np.arange(1.0, 201)
    ranks = np.ceil(
        200 * beta.ppf([0.025, 0.975], [0.9 * 199, 0.9 * 199 + 1], [0.1 * 199 + 1, 0.1 * 199])
    )
    model = sk.AutoInterval(statistic="quantile", q=0.9)
    assert_allclose(model.fit(None, y).confidence_interval(), ranks)
    # 40 clusters are all below the quantile less than 2.5% of the time, but 20 are not.
    assert np.isfinite(model.fit(None, y, clusters=np.arange(200) // 5).confidence_interval().high)
    with pytest.warns(sk.UnboundedIntervalWarning):
        assert (
            model.fit(None, y, clusters=np.arange(200) // 10).confidence_interval().high == np.inf
        )


def test_a_quantile_at_a_stratums_edge_has_width():
    y = np.r_[np.arange(5.0, 100, 10), np.arange(105.0, 200, 10)]
    low, high = limits(y, "median", strata=np.repeat([0, 1], 10), population_size=1000)
    assert low < 95 < 105 < high


@pytest.mark.parametrize(("y", "by"), [("stype", None), (None, "stype")])
def test_a_count_that_targets_or_strata_fix_is_a_point(y, by):
    model, counts = sk.AutoInterval(statistic="count"), [[4421, 755, 1018]] * 2
    raked = chain(sk.RakingCalibrator(MARGINS), model).fit(load("cluster"), y, by=by, **CLUSTER)
    assert_allclose(raked.confidence_interval(), counts)
    with pytest.warns(sk.VarianceWarning):
        found = model.fit(load(), y, by=by, **STRATIFIED).confidence_interval()
    assert_allclose(found, counts, rtol=1e-6)


def test_a_column_that_only_agrees_with_a_target_may_hide_cases():
    schools = load("cluster").assign(young=lambda d: d.stype == "E")
    model = chain(sk.RakingCalibrator(MARGINS), sk.AutoInterval()).fit(schools, "young", **CLUSTER)
    low, high = model.confidence_interval()
    assert low + 0.01 < 4421 / 6194 < high - 0.01


def test_a_domain_of_ones_among_amounts_is_no_share():
    with pytest.warns(sk.UndefinedResultWarning):
        low, high = limits([1, 2, 3, 4], by=[0, 1, 1, 1])
    assert np.isnan([low[0], high[0]]).all()


def test_counts_by_domain_have_the_design_effects_of_counts_by_level():
    model, schools = sk.WaldInterval(statistic="count"), load("cluster")
    expected = model.fit(schools, "stype", **CLUSTER).summary().design_effect
    assert_allclose(model.fit(schools, by="stype", **CLUSTER).summary().design_effect, expected)


def test_a_count_of_uncertain_size_may_pass_its_estimate_of_that_size():
    model = sk.AutoInterval(statistic="count")
    model.fit(None, by=np.arange(1000) < 8, sample_weight=np.full(1000, 50.0))
    exact = 50 * gamma.ppf([0.025, 0.975], [8, 9])
    assert_allclose(np.array(model.confidence_interval())[:, 1], exact, rtol=0.12)


@pytest.mark.parametrize("hits", [2, 25, 48])
def test_a_count_has_the_same_limits_by_level_by_domain_and_by_flag(hits):
    flags, keywords = np.arange(50) < hits, {"population_size": 1000}
    expected = np.array(limits(flags, "count", **keywords))
    assert_allclose(limits(None, "count", by=flags, **keywords), expected)
    assert_allclose(limits(None, "count", domain=flags, **keywords), expected[:, 1])


def test_two_flags_that_agree_in_every_row_may_differ_in_others():
    flags = np.arange(50) < 24
    model = sk.AutoInterval().fit(pd.DataFrame({"a": flags, "b": flags}), ["a", "b"])
    reach = 1 - 0.025 ** (1 / 50)
    assert_allclose(model.contrast([1, -1])[["low", "high"]], [-reach, reach])


def test_functions_of_shares_stay_possible():
    model = sk.AutoInterval(df=3).fit(
        None, np.isin(np.arange(20), [0, 10, 11, 12]), by=np.arange(20) // 10
    )
    assert 0 < model.contrast(lambda s: s[0] / s[1])["low"] < 0.02
    assert model.contrast([1, -1])["df"] == 3
    shares = sk.AutoInterval(statistic="proportion").fit(None, ["x", "y"] + ["z"] * 28)
    low, high = shares.confidence_interval()
    assert_allclose(shares.contrast({"y": 1, "z": 1})[["high", "low"]], [1 - low[0], 1 - high[0]])
