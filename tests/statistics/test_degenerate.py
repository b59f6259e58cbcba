"""A sample from part of a population gives no point interval, and no NaN, in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.schools import chain

INTERVALS = [
    sk.WaldInterval(),
    sk.WaldInterval(variance=sk.Jackknife()),
    sk.AutoInterval(),
    sk.EstimatingFunctionInterval(),
    sk.BootstrapTInterval(99, 0),
    sk.RandomGroupInterval(random_state=0),
]


@pytest.mark.parametrize("interval", INTERVALS, ids=str)
@pytest.mark.parametrize("value", [5.0, 0.1, 1e9 / 3])
def test_constant_values_warn_whatever_the_rounding(interval, value):
    weights = np.random.default_rng(0).uniform(1, 3, 40)
    model = interval.fit(None, [value] * 40, sample_weight=weights)
    assert model.standard_error_ == 0
    with pytest.warns(sk.VarianceWarning, match="no width"):
        model.confidence_interval()


def test_a_census_is_a_point_with_no_warning():
    assert sk.AutoInterval().fit(None, [1, 3], population_size=2).confidence_interval() == (2, 2)


def test_a_known_part_and_sampled_zeros_warn():
    model = sk.AutoInterval(statistic="total")
    model.fit(
        None, [100, 200, 50] + [0] * 30, strata=[0] * 3 + [1] * 30, population_size={0: 3, 1: 5000}
    )
    with pytest.warns(sk.VarianceWarning):
        model.confidence_interval()


def test_a_contrast_of_constants_warns():
    weights = np.random.default_rng(0).uniform(1, 3, 40)
    model = sk.WaldInterval().fit(None, [0.1] * 40, by=np.arange(40) % 2, sample_weight=weights)
    with pytest.warns(sk.VarianceWarning):
        assert model.contrast([1, -1])["standard_error"] == 0


@pytest.mark.parametrize(
    "interval", [sk.WaldInterval(statistic="total"), sk.AutoInterval(statistic="total")]
)
def test_a_calibration_that_leaves_no_degrees_of_freedom_warns(interval):
    data = pd.DataFrame({"x": [1.0, 2, 4], "z": [3.0, 1, 2], "y": [5.0, 9, 2]})
    model = chain(sk.LinearCalibrator({"x": 70, "z": 61}, weight_sum=30), interval)
    with pytest.warns(sk.VarianceWarning, match="degrees of freedom"):
        model.fit(data, "y", population_size=30).confidence_interval()
    assert model.fit(data, "x", population_size=30).confidence_interval() == pytest.approx((70, 70))


@pytest.mark.parametrize("seed", range(8))
def test_a_quantile_at_the_top_value_is_undefined_whatever_the_rounding(seed):
    rng = np.random.default_rng(seed)
    model = sk.WaldInterval(statistic="quantile", q=0.9)
    with pytest.warns(sk.UndefinedResultWarning):
        model.fit(None, rng.integers(1, 6, 200), sample_weight=rng.uniform(1, 3, 200))
    assert np.isnan(model.confidence_interval()).all()


def test_a_quantile_at_a_stratums_edge_warns():
    model = sk.WaldInterval(statistic="median")
    model.fit(None, np.arange(20.0), strata=np.repeat([0, 1], 10), population_size=1000)
    with pytest.warns(sk.VarianceWarning):
        model.confidence_interval()


def test_a_domain_seen_only_among_certain_units_may_have_others():
    y, strata = np.arange(14.0), np.repeat([0, 1], [4, 10])
    model, keywords = sk.WaldInterval(), {"strata": strata, "population_size": {0: 4, 1: 5000}}
    with pytest.warns(sk.VarianceWarning, match="no width"):
        model.fit(None, y, domain=y < 3, **keywords).confidence_interval()
    with warnings.catch_warnings(action="error"):
        assert model.fit(None, y, domain=strata == 0, **keywords).confidence_interval() == (
            1.5,
            1.5,
        )


def test_values_that_are_constant_within_post_strata_warn_in_any_sample():
    data = pd.DataFrame({"g": [0, 1] * 50, "y": [5.0, 7.0] * 50})
    with pytest.warns(sk.VarianceWarning, match="no width"):
        sk.PostStratifier({"g": {0: 300, 1: 700}}).fit(data, "y").confidence_interval()


def test_a_warning_points_at_the_users_line():
    with pytest.warns(sk.VarianceWarning) as caught:
        sk.WaldInterval().fit(None, [2.0, 2.0, 2.0]).confidence_interval()
    assert caught[0].filename == __file__


@pytest.mark.parametrize("poverty", [sk.PovertyRate(line=1), sk.PovertyRate(fraction=0.001)])
def test_a_target_for_income_does_not_fix_a_poverty_rate_of_zero(poverty):
    schools = sk.datasets.load_schools("stratified")
    survey = sk.LinearCalibrator({"enroll": 3811472}).fit(schools, sample_weight="pw")
    model = sk.AutoInterval(statistic=poverty).fit(schools, "enroll", design=survey)
    assert model.estimate_ == 0
    assert model.confidence_interval().high > 3 / len(schools)


@pytest.mark.parametrize("selection", ["domain", "by"])
def test_a_part_of_the_sample_may_lack_a_calibrated_level_by_chance(selection):
    schools = sk.datasets.load_schools("simple")
    schools["part"] = (schools["ell"] > 60) & (schools["stype"] != "H")
    targets = {"stype": {"E": 4421, "H": 755, "M": 1018}, "part": {True: 500, False: 5694}}
    survey = sk.RakingCalibrator(targets).fit(schools)
    model = sk.AutoInterval(statistic="proportion")
    table = model.fit(schools, "stype", design=survey, **{selection: "part"}).summary()
    assert table.query("estimate == 0")["high"].item() > 3 / schools["part"].sum() / 2


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e11])
def test_a_small_error_beside_a_large_mean_is_not_taken_for_rounding(offset):
    y = np.arange(20.0)
    found = sk.WaldInterval().fit(None, y + offset).standard_error_
    assert found == pytest.approx(y.std(ddof=1) / np.sqrt(20), rel=1e-4)


def test_a_small_error_after_calibration_is_not_taken_for_rounding():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=50), "noise": rng.normal(size=50)})
    model = chain(sk.LinearCalibrator({"x": 0.0}, weight_sum=500), sk.WaldInterval())
    noise = model.fit(data, "noise", population_size=500).standard_error_
    y = data["x"] + 1e-11 * data["noise"]
    assert model.fit(data, y, population_size=500).standard_error_ == pytest.approx(
        1e-11 * noise, rel=1e-3, abs=0
    )
