"""Following a message's advice gives the right number, and ordinary inputs need none."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, load, numbers

DATA = load()
LONELY = pd.DataFrame(
    {"h": list("aaabbc"), "N": [30, 30, 30, 8, 8, 50], "y": [1.0, 4, 2, 7, 9, 20]}
)


def test_the_first_remedy_for_a_lonely_stratum_keeps_the_estimate():
    keywords = {"strata": "h", "population_size": "N"}
    with pytest.raises(ValueError, match="Set lonely= to 'collapse'"):
        sk.WaldInterval().fit(LONELY, "y", **keywords)
    model = sk.WaldInterval(statistic="total", lonely="collapse").fit(LONELY, "y", **keywords)
    assert_allclose(model.estimate_, 70 + 64 + 1000)


def test_merging_two_phase_strata_as_advised_keeps_the_estimate():
    with pytest.raises(ValueError, match="pass the weights that the rows had before"):
        sk.WaldInterval().fit(LONELY, "y", strata="h", population_size="N", phase2=[True] * 6)
    merged = {"strata": list("aaabbb"), "population_size": {"a": 30, "b": 58}}
    model = sk.WaldInterval(statistic="total")
    model.fit(LONELY, "y", **merged, sample_weight=[10, 10, 10, 4, 4, 50], phase2=[True] * 6)
    assert_allclose(model.estimate_, 70 + 64 + 1000)


def test_shares_given_as_totals_are_mended_along_with_the_numeric_targets():
    shares = {"awards": {"No": 0.3, "Yes": 0.7}}
    with pytest.raises(ValueError, match="and means for any numeric targets"):
        sk.LinearCalibrator(shares | {"api99": 6194 * 630}).fit(DATA, **STRATIFIED)
    model = sk.LinearCalibrator(shares | {"api99": 630}, target_scale="mean")
    assert_allclose(model.fit(DATA, ["won", "api99"], **STRATIFIED).estimate_, [0.7, 630])


def test_raking_in_place_of_a_regression_meets_the_same_means():
    with pytest.warns(sk.WeightWarning, match="given the means as targets"):
        regression = sk.RegressionEstimator("api99", 750).fit(DATA, "api99", **STRATIFIED)
    model = sk.RakingCalibrator({"api99": 750}, target_scale="mean").fit(
        DATA, "api99", **STRATIFIED
    )
    assert model.weights_.min() > 0
    assert_allclose([model.estimate_, model.weights_.sum()], [750, regression.weights_.sum()])


@pytest.mark.parametrize(
    "make",
    [
        lambda n: sk.LinearCalibrator({"api99": n(3914069)}, weight_sum=n(6194), max_iter=n(20)),
        lambda n: sk.LogitCalibrator(
            {"api99": n(630)}, target_scale="mean", ratio_bounds=(n(0), n(2))
        ),
        lambda n: sk.RakingCalibrator({"api99": n(630)}, target_scale="mean", within="elementary"),
        lambda n: sk.RatioCalibrator(
            {"api99": n(3914069)},
            statistic="total",
            target_covariance=pd.Series({"api99": n(10**8)}),
        ),
        lambda n: sk.RegressionEstimator("api99", {"api99": n(630)}, degree=n(1)),
        lambda n: sk.StratumMomentCalibrator("api99", n(630), n_constraints=n(1), slopes="within"),
        lambda n: sk.WeightTrimmer(upper=n(2), lower=n(1) / 2, unit="mean"),
    ],
)
@pytest.mark.parametrize("number", [Decimal, float])
def test_any_kind_of_number_serves(make, number):
    found, expected = (make(kind).fit(DATA, "api00", **STRATIFIED) for kind in (number, int))
    assert_allclose(numbers(found), numbers(expected))


def test_a_stratum_of_one_unit_needs_no_variance():
    population = load("population")
    giant = DATA["snum"].iloc[0]
    for frame in (population, data := DATA.copy()):
        frame["h"] = np.where(frame["snum"] == giant, "giant", frame["stype"])
    by_stratum = population.groupby("h")["api99"]
    keywords = {"strata": "h", "population_size": by_stratum.size()}

    def fit(variances):
        step = sk.StratumMomentCalibrator("api99", by_stratum.mean(), variances, slopes="within")
        return numbers(step.fit(data, "api00", **keywords))

    assert_allclose(fit(by_stratum.var()), fit(by_stratum.var().fillna(0)))
    with pytest.raises(ValueError, match="variances for 'E'"):
        fit(by_stratum.var().mask(lambda variances: variances.index == "E"))
