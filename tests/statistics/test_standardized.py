import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, calibrator, load, numbers
from tests.statistics.derivatives import numerical_covariance

STANDARD = {"M": 2, "E": 5, "H": 3}
ADJUSTED = sk.Standardized("stype", STANDARD)


def fit(data, y="api00", statistic=ADJUSTED, missing="raise", **keywords):
    return sk.WaldInterval(statistic=statistic, missing=missing).fit(data, y, **keywords)


def test_covariance_after_raking_agrees_with_numerical_derivatives():
    data = load("cluster")
    survey = calibrator("raking").fit(data, **CLUSTER)
    y, won, kind = (data[name].to_numpy() for name in ("api00", "won", "stype"))
    cells = [[(won == level) & (kind == k) for k in STANDARD] for level in (False, True)]

    def literal(w):
        means = [[w[rows] @ y[rows] / w[rows].sum() for rows in row] for row in cells]
        return np.dot(means, list(STANDARD.values())) / 10

    model = fit(data, by="won", design=survey)
    assert_allclose(model.estimate_, literal(survey.weights_))
    assert_allclose(model.covariance(), numerical_covariance(literal, data, survey), 1e-6)


@pytest.mark.parametrize("variance", ["taylor", sk.Jackknife()], ids=str)
def test_it_is_the_contrast_of_the_class_means(variance):
    data, model = load(), sk.WaldInterval(variance=variance)
    expected = model.fit(data, "won", by="stype", **STRATIFIED).contrast(pd.Series(STANDARD) / 10)
    model.set_params(statistic=ADJUSTED).fit(data, "won", **STRATIFIED)
    assert_allclose(numbers(model), expected[["estimate", "standard_error", "df", "low", "high"]])


def test_classes_can_be_crossed_and_are_matched_by_name():
    data, population = load(), load("population")
    counts = population.value_counts(["sch.wide", "stype"])
    found = fit(data, statistic=sk.Standardized(["stype", "sch.wide"], counts), **STRATIFIED)
    expected = sk.PostStratifier({("sch.wide", "stype"): counts}).fit(data, "api00", **STRATIFIED)
    assert_allclose(numbers(found)[:2], numbers(expected)[:2])


def test_a_class_of_size_zero_leaves_the_domain():
    data = load()
    zero = fit(data, statistic=sk.Standardized("stype", {"E": 1, "H": 0, "M": 1, "X": 0}))
    two = sk.Standardized("stype", {"E": 1, "M": 1})
    assert_allclose(numbers(zero), numbers(fit(data, statistic=two, domain=data["stype"] != "H")))
    assert zero.summary()["n"].item() == 150


def test_an_empty_class_is_named_and_spares_other_domains():
    data = load()
    domain = ~((data["stype"] == "H") & data["won"])
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        model = fit(data, by="awards", domain=domain)
    assert "none for 'H' in 'Yes'" in str(caught[0].message)
    assert np.isnan(model.estimate_[1])
    assert_allclose(model.standard_error_[0], fit(data, domain=~data["won"]).standard_error_)


def test_a_class_in_one_cluster_warns():
    data = load("cluster")
    district = data.loc[data["stype"] == "H", "dnum"].iloc[0]
    with pytest.warns(sk.VarianceWarning, match="only one sampling unit holds 'H'"):
        fit(data, domain=(data["stype"] != "H") | (data["dnum"] == district), **CLUSTER)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ({"E": 1, "M": 1}, "standard has no value for 'H'"),
        (STANDARD | {"X": 1}, "none for 'X'"),
        (STANDARD | {"Total": 10}, "own total"),
        (STANDARD | {"E": -1}, "negative size for 'E'"),
        (dict.fromkeys("EHM", 0), "above zero"),
        ([5, 3, 2], "number for each level"),
    ],
)
def test_a_faulty_standard_is_refused(standard, message):
    with pytest.raises(ValueError, match=message):
        fit(load(), statistic=sk.Standardized("stype", standard))


def test_a_missing_class_is_refused_or_omitted():
    data = load()
    data.loc[3, "stype"] = None
    with pytest.raises(ValueError, match=r"over \(column 'stype'\)"):
        fit(data)
    assert fit(data, missing="omit").n_omitted_ == 1


def test_an_interval_can_read_it_as_a_reweighted_mean():
    data = load("cluster")
    estimate = fit(data, by="won", **CLUSTER)._results().analysis.estimate
    total, weights = estimate.statistic.domains.total, estimate.weights * estimate.shares()
    assert_allclose(total(weights), 1)
    assert_allclose(total(weights * data["api00"].to_numpy()), estimate.values[:, 0])


def test_a_rare_rate_with_even_classes_gets_nearly_the_exact_limits():
    cases = np.array([0] * 6 + [1] * 7 + [2] * 4 + [3])
    data = pd.DataFrame(
        {"age": np.arange(900) // 50, "y": (np.arange(50) < cases[:, None]).ravel()}
    )
    model = sk.AutoInterval(statistic=sk.Standardized("age", dict.fromkeys(range(18), 1)))
    exact = stats.binomtest(18, 900).proportion_ci()
    assert_allclose(model.fit(data, "y").confidence_interval(), exact, 0.05)


@pytest.mark.parametrize("unusable", [np.nan, np.inf])
def test_y_does_not_matter_in_a_class_of_size_zero(unusable):
    data, statistic = load(), sk.Standardized("stype", {"E": 5, "H": 0, "M": 2})
    spoiled = data.assign(api00=np.where(data["stype"] != "H", data["api00"], unusable))
    assert_allclose(
        numbers(fit(spoiled, "api00", statistic)), numbers(fit(data, "api00", statistic))
    )
