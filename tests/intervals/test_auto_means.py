from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, skew, t, ttest_ind

import skcalib as sk
from skcalib.simulation import SimpleSampler, StratifiedSampler, TwoPhaseSampler, compare
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MIXED, chain, load

Z = norm.ppf(0.975)


def reach(df, gamma):
    return t.ppf(0.975, df) + gamma * (2 * Z**2 + 1) / 6 + gamma**2 * Z**3


def unequal_sizes(scores):
    deviations = scores - scores.mean()
    return np.sqrt(2 / np.pi * np.mean(deviations**2) / np.mean(np.abs(deviations)) ** 2 - 1)


def test_the_rule_for_a_simple_random_sample():
    y = np.random.default_rng(0).lognormal(size=30) ** 1.5 - 1
    scale = (1 - 0.2) / np.sqrt(1 - 0.3) / np.sqrt(30)
    gamma, floor = skew(y, bias=False) * scale, unequal_sizes(y) * scale
    model = sk.AutoInterval().fit(None, y, population_size=100)
    assert_allclose([model.skewness_, model.df_, model.inflation_], [gamma, 29, 1])
    assert 0 < floor < gamma
    gamma = min(gamma, 0.5)
    assert_allclose(model.assumed_skewness_, [-floor, gamma])
    moves = y.std(ddof=1) * np.sqrt(0.7 / 30) * np.array([-reach(29, floor), reach(29, gamma)])
    assert_allclose(model.confidence_interval(), y.mean() + moves)


def test_a_positive_variable_is_given_a_lognormal_laws_skewness():
    y = np.arange(1.0, 21)
    model = sk.AutoInterval().fit(None, y)
    assert model.skewness_ == pytest.approx(0, abs=1e-12)
    floor = 3 * y.std(ddof=1) / y.mean() / np.sqrt(20) * 100 / (100 + 20)
    assert_allclose(model.assumed_skewness_, [0, floor], atol=1e-12)
    low, high = model.confidence_interval()
    assert_allclose(sk.AutoInterval().fit(None, -y).confidence_interval(), [-high, -low])


def expected_df(variances, strata):
    """(tr A)²/tr A² for the variance estimate as a quadratic form A in standard normal scores."""
    same = np.equal.outer(strata, strata)
    n = same.sum(axis=1)
    centring = (np.eye(len(strata)) - same / n) * n / (n - 1)
    form = centring * np.outer(np.sqrt(variances), np.sqrt(variances))
    return np.trace(form) ** 2 / np.trace(form @ form)


@pytest.mark.parametrize("strata", [np.zeros(12), np.arange(12) // 4, np.arange(12) // 2])
def test_unequal_weights_cost_degrees_of_freedom_whatever_y_is(strata):
    weights = np.array([4.0, 3, 1, 1, 2, 1, 1, 3, 1, 1, 3, 2])
    y = np.tile([1.0, -1], 6) / weights  # Every stratum shows the same variance.
    model = sk.AutoInterval(statistic="total").fit(None, y, strata=strata, sample_weight=weights)
    assert model.df_ == pytest.approx(expected_df(weights**2, strata))


def test_a_ratios_unequal_sizes_give_it_leverage_and_fewer_degrees_of_freedom():
    x = np.repeat([1.0, 4.0], 10)
    residuals = np.tile([-1.0, 1.0], 10)
    model = sk.AutoInterval(statistic="ratio").fit(None, residuals - 0.1 * x, denominator=x)
    excess = (x - 1) / x.sum() * 20 / 19
    assert model.inflation_ == pytest.approx((residuals / np.sqrt(1 - excess)).std())
    kept = 1 - np.average(excess, weights=x)
    assert model.df_ == pytest.approx(kept * expected_df(x, np.zeros(20)))


def test_more_assumed_skewness_never_shortens_a_limit():
    y = np.array([2.0, 11, 12, 13, 15, 26, 29, 52, 80, 85])
    highs = [
        sk.AutoInterval().fit(None, y + k).confidence_interval().high - k for k in (300, 10, 0)
    ]
    assert highs[0] < highs[1] < highs[2]


def satterthwaite(parts, df):
    return np.sum(parts) ** 2 / np.sum(np.square(parts) / (df + 2)) - 2


def test_a_stratum_that_decides_the_variance_decides_the_degrees_of_freedom():
    strata = np.arange(18) // 6
    y = np.random.default_rng(0).normal(size=18) * np.array([9, 1, 1])[strata]
    model = sk.AutoInterval().fit(None, y, strata=strata)
    assert model.df_ == pytest.approx(satterthwaite(pd.Series(y).groupby(strata).var(), 5))
    assert model.df_ < 12
    assert model.set_params(df=3).fit(None, y).df_ == 3


def test_like_strata_of_two_units_keep_most_of_their_degrees_of_freedom():
    y = np.random.default_rng(0).normal(size=(30, 200))
    df = sk.AutoInterval().fit(None, y, strata=np.arange(30) // 2).df_
    assert df.max() == pytest.approx(15)
    assert df.mean() > 12  # Satterthwaite's uncorrected estimate averages 6.5.


def test_one_pair_that_differs_widely_leaves_three_degrees_of_freedom():
    y = np.r_[50, np.random.default_rng(0).normal(size=29)]
    assert sk.AutoInterval().fit(None, y, strata=np.arange(30) // 2).df_ == 3


def test_strata_of_two_units_show_their_skewness_together():
    y = np.random.default_rng(0).gamma(2, size=40) - 2
    model = sk.AutoInterval().fit(None, y, strata=np.arange(40) // 2)
    assert model.skewness_ == pytest.approx(skew(y) / np.sqrt(40) / 2)
    y[0] = 100
    assert model.fit(None, y, strata=np.arange(40) // 2).skewness_ == pytest.approx(0.2)


def test_a_domain_counts_its_own_units_and_has_their_unbiased_variance():
    y, inside = np.random.default_rng(0).normal(size=200), np.arange(200) < 5
    model = sk.AutoInterval().fit(None, y, domain=inside)
    assert model.df_ == pytest.approx(4, abs=0.001)
    assert (model.standard_error_ * model.inflation_) ** 2 == pytest.approx(
        y[:5].var(ddof=1) / 5 * 200 / 199
    )
    total = sk.AutoInterval(statistic="total").fit(
        None, y + 100, domain=inside, population_size=10**4
    )
    assert total.df_ == pytest.approx(5, abs=0.01)  # A total spends none on a mean.


def test_weighting_leaves_the_degrees_of_freedom_that_inform_the_variance():
    data = pd.DataFrame({"g": ["a"] * 3 + ["b"] * 97, "y": np.r_[98, 100, 105, np.arange(97.0)]})
    total, keywords = sk.AutoInterval(statistic="total"), {"population_size": 10_000}
    model = chain(sk.PostStratifier({"g": {"a": 300, "b": 9700}}), total)
    assert model.fit(data, "y", domain=data["g"] == "a", **keywords).df_ == pytest.approx(
        2, abs=0.001
    )
    heavy = chain(sk.PostStratifier({"g": {"a": 9900, "b": 100}}), total)
    assert heavy.fit(data, "y", **keywords).df_ == pytest.approx(2, abs=0.03)
    answered = data.assign(answered=data.index % 20 == 5)
    assert chain(sk.NonresponseAdjuster("answered"), total).fit(
        answered, "y", **keywords
    ).df_ == pytest.approx(4, abs=0.05)


def test_a_balanced_experiment_has_the_classical_residual_degrees_of_freedom():
    data = pd.DataFrame(list(product([-1.0, 1], repeat=3)) * 2, columns=list("abc"))
    model = sk.AutoInterval(statistic=sk.GLM("a + b + c"))
    model.fit(data, y := np.random.default_rng(0).normal(size=16))
    residuals = y - model.predict(data)
    assert_allclose(model.df_, 12)
    assert_allclose(
        model.inflation_ * model.standard_error_, np.sqrt(residuals @ residuals / 12 / 16)
    )


def test_only_a_coefficient_that_rests_on_few_clusters_has_few_degrees_of_freedom():
    rng, cluster = np.random.default_rng(0), np.arange(1200) // 40
    data = pd.DataFrame({"x": rng.normal(size=1200), "job": rng.choice(list("abcdefghijkl"), 1200)})
    data = data.assign(rare=cluster < 3, y=rng.normal(size=1200) + rng.normal(size=30)[cluster])
    model = sk.AutoInterval(statistic=sk.GLM("x + rare + job")).fit(data, "y", clusters=cluster)
    df = model.summary()["df"]
    assert df["x"] > 24
    assert 2 < df.filter(like="rare").item() < 3


def test_two_independent_domains_get_welchs_test():
    rng = np.random.default_rng(0)
    a, b = 5 * rng.uniform(-1, 1, 6), rng.uniform(-1, 1, 40)
    model = sk.AutoInterval().fit(None, np.r_[a, b], by=["a"] * 6 + ["b"] * 40)
    assert model.contrast([1, -1])["df"] == pytest.approx(
        ttest_ind(a, b, equal_var=False).df, rel=0.01
    )


def test_a_function_of_one_result_transforms_its_limits():
    model = sk.AutoInterval(statistic=sk.GLM(["meals"], "binomial")).fit(load(), "won")
    ratio = model.contrast(lambda b: np.exp(50 * b["meals"]))
    assert_allclose(
        ratio[["low", "high"]], np.exp(50 * np.array(model.confidence_interval())[:, 1])
    )


def test_a_coefficients_leverage_is_the_hat_value():
    data = load("simple")[:25]
    x = np.column_stack([np.ones(25), data["ell"]])
    inverse = np.linalg.pinv(x)
    scores, hat = (
        inverse[1] * (data["api00"] - x @ inverse @ data["api00"]),
        (x @ inverse).diagonal(),
    )
    model = sk.AutoInterval(statistic=sk.GLM(["ell"]))
    expected = (scores / np.sqrt(1 - (hat - 1 / 25) * 25 / 24)).std() / scores.std()
    assert model.fit(data, "api00").inflation_[1] == pytest.approx(expected)
    twice = pd.concat([data, data])  # A cluster of two like rows has twice each one's hat value.
    assert model.fit(twice, "api00", clusters="snum").inflation_[1] == pytest.approx(expected)


@pytest.mark.parametrize("variance", [sk.Jackknife(), sk.Bootstrap(200, 0)], ids=str)
def test_supplied_replicates_give_away_their_clusters(variance):
    data, keywords = load("cluster"), {"clusters": "dnum", "sample_weight": "pw"}
    known = sk.AutoInterval(variance=variance).fit(data, "api00", by="stype", **keywords)
    supplied = sk.AutoInterval(variance=sk.SuppliedReplicates(**known.replicate_settings()))
    supplied.fit(
        data, "api00", by="stype", sample_weight="pw", replicate_weights=known.replicate_weights()
    )
    for name in ("standard_error_", "skewness_", "assumed_skewness_", "df_"):
        assert_allclose(getattr(supplied, name), getattr(known, name))
    assert (supplied.df_ < 5).all()  # A few districts hold most of the schools.
    linearised = sk.AutoInterval().fit(data, "api00", by="stype", **keywords)
    assert 1 <= supplied.inflation_[0] < linearised.inflation_[0]


@pytest.mark.parametrize("probed", [10_000, 400])
@pytest.mark.parametrize(
    "variance", [sk.Jackknife(), sk.BalancedRepeated(), sk.BalancedRepeated(fay=0.5)], ids=str
)
def test_supplied_replicates_give_about_the_limits_of_their_design(variance, probed, monkeypatch):
    monkeypatch.setattr("skcalib._variance.replicated.hidden_units._PROBED_ROWS", probed)
    rng, unit = np.random.default_rng(0), np.arange(1200) // 40
    data = pd.DataFrame({"h": unit // 2, "c": unit, "w": rng.lognormal(0, 0.3, 1200)})
    data["y"] = rng.gamma(2, size=1200) + rng.gamma(2, size=30)[unit] * (1 + 4 * (unit < 4))
    data["g"] = rng.random(1200) < rng.beta(2, 3, 30)[unit]
    known = sk.AutoInterval().fit(data, "y", by="g", strata="h", clusters="c", sample_weight="w")
    supplied = sk.AutoInterval(variance=sk.SuppliedReplicates(**known.replicate_settings(variance)))
    replicates = known.replicate_weights(variance)
    supplied.fit(data, "y", by="g", sample_weight="w", replicate_weights=replicates)
    assert known.df_.max() < 8
    assert_allclose(supplied.df_, known.df_)
    assert_allclose(supplied.assumed_skewness_, known.assumed_skewness_)
    lengths = [np.diff(model.confidence_interval(), axis=0) for model in (supplied, known)]
    assert_allclose(*lengths, rtol=0.08)


def test_a_limit_stops_at_what_was_seen():
    y, total = np.r_[np.full(9, 10.0), 5000], sk.AutoInterval(statistic="total")
    assert total.fit(None, y, population_size=14).confidence_interval().low == 5090
    assert total.fit(None, -y, sample_weight=np.full(10, 1.4)).confidence_interval().high == 0
    assert sk.AutoInterval().fit(
        None, y, population_size=14
    ).confidence_interval().low == pytest.approx(5090 / 14)
    assert sk.AutoInterval().fit(None, [1, 2, 30]).confidence_interval().low < 0
    low, high = total.fit(None, np.arange(10) < 5, population_size=12).confidence_interval()
    assert (low, high) == (5, 7)


def test_a_calibrations_leverage_is_that_of_its_regression():
    data = load("simple")[:25]
    step = sk.LinearCalibrator({"meals": data["meals"].sum()}, weight_sum=25)
    model = chain(step, sk.AutoInterval()).fit(data, "api00")
    x = np.column_stack([np.ones(25), data["meals"]])
    hat = x @ np.linalg.pinv(x)
    residuals, leverage = data["api00"] - hat @ data["api00"], hat.diagonal()
    inflated = residuals / np.sqrt(1 - (leverage - 1 / 25) * 25 / 24)
    inflation = model.named_steps["s1"].inflation_
    assert inflation == pytest.approx(inflated.std() / residuals.std())


def test_calibrating_on_the_strata_changes_nothing():
    keywords = {"strata": "stype", "population_size": "fpc"}
    plain = sk.AutoInterval().fit(load(), "enroll", **keywords)
    model = chain(sk.PostStratifier({"stype": MIXED["stype"]}), sk.AutoInterval())
    assert_allclose(
        model.fit(load(), "enroll", **keywords).confidence_interval(), plain.confidence_interval()
    )


@pytest.mark.parametrize("statistic", ["mean", "total", "proportion", "quantile"])
def test_it_tends_to_walds_interval(statistic):
    rng = np.random.default_rng(0)
    y = rng.gamma(2, size=200_000)
    y = y > 3 if statistic == "proportion" else y
    keywords = {"strata": rng.integers(5, size=len(y)), "sample_weight": rng.uniform(1, 3, len(y))}
    auto, wald = (
        interval(statistic=statistic).fit(None, y, **keywords)
        for interval in (sk.AutoInterval, sk.WaldInterval)
    )
    assert_allclose(
        auto.confidence_interval(),
        wald.confidence_interval(),
        atol=0.03 * wald.standard_error_,
        rtol=0,
    )


@pytest.mark.parametrize("statistic", ["mean", "proportion"])
def test_a_proportion_stays_in_range(statistic):
    data = load("cluster")
    low, high = (
        sk.AutoInterval(statistic=statistic)
        .fit(data, data["api00"] > 880, **CLUSTER)
        .confidence_interval()
    )
    assert 0 < low < high < 1


def coverages(population, sampler, statistic="mean", **options):
    methods = [sk.WaldInterval(statistic=statistic), sk.AutoInterval(statistic=statistic)]
    table = compare(methods, population, "y", sampler, n_samples=500, random_state=0, **options)
    return table["coverage"]


@pytest.mark.parametrize(
    "sampler", [StratifiedSampler("h", 5, "each"), TwoPhaseSampler(SimpleSampler(60), 15)]
)
def test_it_covers_a_skewed_population_where_wald_does_not(sampler):
    rng = np.random.default_rng(0)
    wald, auto = coverages(
        pd.DataFrame({"y": rng.lognormal(size=3000), "h": np.arange(3000) % 3}), sampler
    )
    assert wald < 0.91
    assert auto > 0.93


def test_a_median_with_heavy_ties():
    population = pd.DataFrame({"y": np.repeat([1, 2, 3], [520, 380, 100])})
    with np.errstate(all="ignore"):
        wald, auto = coverages(population, SimpleSampler(100), "quantile")
    assert wald < 0.8
    assert auto > 0.95


def test_a_mean_of_four_rows_in_three_strata_has_three_degrees_of_freedom_at_most():
    y, strata = np.r_[1.0, -1, 1, -1, np.zeros(36)], np.r_[0, 1, 2, 3, np.arange(36) % 4]
    assert sk.AutoInterval().fit(None, y, strata=strata, domain=y != 0).df_ == pytest.approx(3)


def test_the_assumed_skewness_has_ceilings():
    model, y = sk.AutoInterval(), np.r_[-1.0, np.zeros(48), 100]
    assert model.fit(None, y).skewness_ > 0.99
    assert_allclose(model.assumed_skewness_.high, max(0.5, -model.assumed_skewness_.low))
    assert model.fit(None, [1, 1, 2, 3, 300]).assumed_skewness_.high <= 0.8
    assert model.fit(None, [0.1, 1, 2, 2.9]).assumed_skewness_.high == 0.8


def test_a_correlations_limits_are_on_fishers_scale():
    model = sk.AutoInterval(statistic="correlation").fit(load()[:40], ["api00", "meals"])
    r, (left, right) = model.estimate_, model.assumed_skewness_
    moves = np.array([-reach(model.df_, -left), reach(model.df_, right)])
    error = model.inflation_ * model.standard_error_ / (1 - r**2)
    assert_allclose(model.confidence_interval(), np.tanh(np.arctanh(r) + moves * error))


def test_supplied_replicates_cap_the_degrees_of_freedom():
    data = load("simple")
    replicates = sk.WaldInterval().fit(data, sample_weight="pw")
    columns = replicates.replicate_weights(sk.Bootstrap(20, 0))
    model = sk.AutoInterval(variance=sk.SuppliedReplicates("bootstrap", df=8))
    assert model.fit(data, "api00", sample_weight="pw", replicate_weights=columns).df_ == 8


def test_leverage_has_a_ceiling():
    x, y = np.array([1.0, 1, 1, 500]), np.array([1.0, -1, 2, 0])
    model = sk.AutoInterval(statistic="ratio").fit(None, y, denominator=x)
    scores = y - x * y.sum() / x.sum()
    assert model.inflation_ == pytest.approx((scores * [1, 1, 1, 2]).std() / scores.std())


def test_skewness_after_nonresponse_is_that_of_the_respondents():
    y = np.random.default_rng(0).lognormal(size=10) - 1
    data = pd.DataFrame({"y": np.r_[y, np.full(30, np.nan)], "answered": np.arange(40) < 10})
    model = chain(sk.NonresponseAdjuster("answered"), sk.AutoInterval()).fit(data, "y")
    # The third moment is unbiased for 10 rows; the variance has the design's 40.
    cubes, squares = ((y - y.mean()) ** 3).sum(), ((y - y.mean()) ** 2).sum()
    assert_allclose(model.steps_[-1][1].skewness_, 100 / 72 * cubes / (40 / 39 * squares) ** 1.5)


def test_two_phases_whose_variance_has_a_subtracted_term_keep_their_degrees_of_freedom():
    sampler = TwoPhaseSampler(StratifiedSampler("stype", 600), n=45, classes="sch.wide")
    drawn = sampler.draw(load("population"), random_state=0)
    model = chain(sk.RegressionEstimator("api99", variance="std_full"), sk.AutoInterval())
    model.fit(drawn.data, "api00", **drawn.keywords)
    assert 30 < model.df_ < 90
    assert np.ptp(model.confidence_interval()) < 5 * model.standard_error_


def test_a_row_alone_in_its_post_stratum_gets_the_others_variance():
    y = np.random.default_rng(3).normal(100, 10, 100)
    data = pd.DataFrame({"g": ["a"] + ["b"] * 99, "y": y})
    model = chain(sk.PostStratifier({"g": {"a": 300, "b": 700}}), sk.AutoInterval()).fit(data, "y")
    error = model.standard_error_ * model.steps_[-1][1].inflation_
    assert error == pytest.approx(y[1:].std() * np.sqrt(0.3**2 + 0.7**2 / 99), rel=0.02)


@pytest.mark.parametrize("y", ["enroll", "won"])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_weights_in_other_units_scale_a_totals_limits(y, unit):
    data, model = load("simple"), sk.AutoInterval(statistic="total")
    expected = model.fit(data, y, population_size=6194).confidence_interval()
    model.fit(data, y, population_size=6194, sample_weight=data.pw * unit)
    assert_allclose(model.confidence_interval(), np.multiply(expected, unit), rtol=1e-6)


def test_a_sum_of_totals_stops_at_what_was_seen():
    model, y = sk.AutoInterval(statistic="total"), np.r_[[10.0] * 18, 5000, 4000]
    model.fit(None, y, by=[0, 1] * 10, population_size=28)
    assert model.contrast([1, 1])["low"] == y.sum()
