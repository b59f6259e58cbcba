import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta, t

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load, numbers


def variance(w, y, x):
    return np.cov(y, aweights=w, ddof=0) * len(y) / (len(y) - 1)


def correlation(w, y, x):
    matrix = np.cov(y, x, aweights=w)
    return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])


DEFINITIONS = {
    "variance": variance,
    "standard_deviation": lambda *columns: np.sqrt(variance(*columns)),
    "correlation": correlation,
    "gini": lambda w, y, x: w @ np.abs(y - y[:, None]) @ w / (2 * w.sum() * (w @ y)),
}


@pytest.mark.parametrize("statistic", DEFINITIONS)
def test_the_variance_is_that_of_the_definitions_derivatives(statistic):
    data, define = load(), DEFINITIONS[statistic]
    y = ["ell", "meals"] if statistic == "correlation" else "ell"
    model = sk.WaldInterval(statistic=statistic).fit(data, y, by="awards", **STRATIFIED)
    inside = (data["awards"] == "No").to_numpy()
    w, *columns = data.loc[inside, ["pw", "ell", "meals"]].to_numpy().T
    scores = np.zeros(len(data))
    steps = 1e-4 * np.eye(len(w))
    scores[inside] = [(define(w + h, *columns) - define(w - h, *columns)) / 2e-4 for h in steps]
    total = sk.WaldInterval(statistic="total").fit(data, scores, **STRATIFIED)
    assert model.estimate_[0] == pytest.approx(define(w, *columns))
    assert model.standard_error_[0] == pytest.approx(total.standard_error_, rel=1e-6)


@pytest.mark.parametrize("interval", [sk.WaldInterval, sk.AutoInterval])
def test_limits_stay_in_range(interval):
    data = pd.DataFrame({"a": [0, 0, 1, 0, 90], "b": [1, 0, 2, 5, 9]})
    for statistic, y, least, most in [
        ("variance", "a", 0, np.inf),
        ("standard_deviation", "a", 0, np.inf),
        ("gini", "a", 0, 1),
        ("correlation", ["a", "b"], -1, 1),
    ]:
        model = interval(statistic=statistic).fit(data, y)
        low, high = model.confidence_interval(0.01)
        assert least <= low < model.estimate_ < high <= most


def test_autos_limits_for_a_correlation_are_on_fishers_scale():
    model = sk.AutoInterval(statistic="correlation").fit(load(), ["api00", "api99"])
    r, gamma, z = model.estimate_, model.assumed_skewness_.high, 1.959963985
    reach = t.ppf(0.975, 199) + gamma * (2 * z**2 + 1) / 6 + gamma**2 * z**3
    move = np.arctanh(model.confidence_interval().high) - np.arctanh(r)
    assert move == pytest.approx(reach * model.standard_error_ / (1 - r**2))


@pytest.mark.parametrize("statistic", ["variance", "standard_deviation"])
def test_a_difference_of_spreads_does_not_depend_on_the_unit_of_y(statistic):
    y = np.random.default_rng(0).uniform(size=40) * np.repeat([1, 3], 20)
    model, limits = sk.AutoInterval(statistic=statistic), []
    for unit in (1, 1000):
        model.fit(None, y * unit, by=np.repeat(["a", "b"], 20))
        limits.append(model.contrast([-1, 1])[["low", "high"]] / model.estimate_[0])
    assert_allclose(*np.array(limits, dtype=float))


def test_a_standard_deviation_has_the_skewness_of_its_variance():
    y = np.random.default_rng(0).uniform(size=40)
    variance, root = (
        sk.AutoInterval(statistic=name).fit(None, y) for name in ("variance", "standard_deviation")
    )
    assert variance.assumed_skewness_[1] > variance.skewness_
    assert_allclose(root.assumed_skewness_, variance.assumed_skewness_)


def test_correlations_come_in_pairs():
    model = sk.WaldInterval(statistic="correlation").fit(load(), ["ell", "meals", "api00"])
    assert model.summary().index.tolist() == [
        ("ell", "meals"),
        ("ell", "api00"),
        ("meals", "api00"),
    ]
    assert model.estimate_[2] == pytest.approx(load()["meals"].corr(load()["api00"]))
    with pytest.raises(ValueError, match="two or more"):
        model.fit(load(), "ell")
    with pytest.warns(sk.UndefinedResultWarning):
        assert np.isnan(model.fit(load().assign(ell=0.1), ["ell", "meals"]).estimate_)


def test_a_gini_coefficient_refuses_negative_values():
    with pytest.raises(ValueError, match="1 negative value, the first in row 2"):
        sk.WaldInterval(statistic="gini").fit(None, [1, 2, -3])


def test_the_median_and_the_extremes():
    y, w = [3.0, 1, 4, 1, 5, 9, 2, 6], np.arange(1, 9)
    named, plain = (sk.WaldInterval(statistic=s).fit(load(), "ell") for s in ("median", "quantile"))
    assert numbers(named) == numbers(plain)
    for interval in (sk.WaldInterval, sk.AutoInterval):
        model = interval(statistic="quantile", q=[0, 1]).fit(None, y, sample_weight=w)
        assert_allclose(model.estimate_, [1, 9])
        with pytest.warns(sk.UnboundedIntervalWarning):
            assert_allclose(model.confidence_interval(), [[-np.inf, 9], [1, np.inf]])
        assert_allclose(model.fit(None, y, population_size=8).confidence_interval(), [[1, 9]] * 2)


def test_counts():
    data, count = load(), sk.WaldInterval(statistic="count")
    sizes = data.groupby("band")["pw"].sum()
    assert_allclose(count.fit(data, "band", **STRATIFIED).estimate_, sizes)
    by_level = count.standard_error_
    assert_allclose(count.fit(data, by="band", **STRATIFIED).estimate_, sizes)
    assert_allclose(count.standard_error_, by_level)
    assert count.fit(data, "won", **STRATIFIED).summary().index.tolist() == [False, True]
    total = sk.WaldInterval(statistic="total")
    coded = data["band"].astype("category")
    assert total.fit(data, coded, **STRATIFIED).estimate_ == pytest.approx(sizes @ sizes.index)
    for text in (["1,5", "2,5"], ["12", "n/a"], ["$5", "$7"]):
        with pytest.raises(ValueError, match="must hold numbers"):
            total.fit(None, text * 3, population_size=50)


def test_too_many_results_are_refused():
    rows = np.arange(20_000)
    with pytest.raises(ValueError, match="limit of 10,000,000 results"):
        sk.WaldInterval(statistic="count").fit(None, rows % 1000, by=rows, population_size=10**6)
    quantiles = sk.WaldInterval(statistic="quantile", q=np.linspace(0.1, 0.9, 501))
    with pytest.raises(ValueError, match="20,000 levels of by × 501 columns"):
        quantiles.fit(None, rows, by=rows)


def gapped():
    data = load("cluster")
    return data.assign(
        a=data["api00"].where(data["meals"] > 20), b=data["ell"].where(data.index % 3 > 0)
    )


@pytest.mark.parametrize(
    "interval",
    [
        sk.AutoInterval(),
        sk.AutoInterval(statistic="median"),
        sk.WaldInterval(variance=sk.Jackknife()),
        sk.EstimatingFunctionInterval(statistic="total"),
    ],
    ids=str,
)
def test_omit_each_gives_each_column_its_own_fit(interval):
    model = chain(sk.RakingCalibrator(MARGINS), interval.set_params(missing="omit_each"))
    keywords = CLUSTER | {"by": "awards"}
    table = model.fit(gapped(), ["a", "b"], **keywords).summary(0.2)
    last = model.steps_[-1][1]
    assert np.shape(getattr(last, "inflation_", last.estimate_)) == (2, 2)
    assert_allclose(np.diag(model.covariance()), table["standard_error"] ** 2)
    for y in "ab":
        assert_allclose(table.xs(y, level="y"), model.fit(gapped(), y, **keywords).summary(0.2))


def test_omit_each_keeps_the_covariance_between_columns():
    data = gapped()
    model = sk.WaldInterval(missing="omit_each").fit(data, ["a", "b"], **CLUSTER)
    scores = [
        ((data[y] - data[y].mean()) / data["pw"][data[y].notna()].sum()).fillna(0) for y in "ab"
    ]
    total = sk.WaldInterval(statistic="total").fit(data, scores[0] - scores[1], **CLUSTER)
    assert model.contrast([1, -1])["standard_error"] == pytest.approx(total.standard_error_)
    pairs = sk.AutoInterval(statistic="correlation", missing="omit_each").fit(
        data, ["a", "b", "meals"]
    )
    assert_allclose(
        pairs.estimate_, data[["a", "b", "meals"]].corr().to_numpy()[[0, 0, 1], [1, 2, 2]]
    )


def test_the_nchs_interval_caps_the_effective_size():
    strata, y = np.repeat([0, 1], 20), np.arange(40) < 18
    keywords = {"strata": strata, "population_size": 1000}
    capped = sk.ProportionInterval(method="nchs").fit(None, y, **keywords)
    assert_allclose(
        capped.confidence_interval(), [beta.ppf(0.025, 18, 23), beta.ppf(0.975, 19, 22)]
    )
    assert sk.ProportionInterval().fit(None, y, **keywords).confidence_interval().high < 0.55
    loose = [
        sk.ProportionInterval(method=m).fit(load("cluster"), "won", **CLUSTER)
        for m in ("nchs", "korn_graubard")
    ]
    assert_allclose(*map(numbers, loose))


def test_a_proportions_degrees_of_freedom_can_be_given():
    model = sk.ProportionInterval(method="logit", df=5).fit(load(), "won")
    p, half = model.estimate_, t.ppf(0.975, 5) * model.standard_error_
    odds = p / (1 - p) * np.exp(half / (p * (1 - p)))
    assert model.confidence_interval().high == pytest.approx(odds / (1 + odds))
