"""AutoInterval's contrasts and tests: one answer for one question, however it is written."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, load

LIMITS = ["low", "high"]


def shares(**groups):
    """Fit each group's share, from its (cases, rows)."""
    rows = [(name, i < cases) for name, (cases, n) in groups.items() for i in range(n)]
    return sk.AutoInterval().fit(pd.DataFrame(rows, columns=["g", "y"]), "y", by="g")


def skewed_groups():
    rng, sizes = np.random.default_rng(34), [8, 30, 30]
    y = rng.gamma(3, size=68) * np.repeat([2, 1, 1.5], sizes)
    return pd.DataFrame({"g": np.repeat(list("abc"), sizes), "y": y})


def clustered(y="enroll", **options):
    data = load("cluster")
    data = data.assign(g=data["stype"].astype(str).map({"E": "a", "H": "b", "M": "c"}))
    return sk.AutoInterval(**options).fit(data, y, by="g", **CLUSTER)


def imputed():
    data, rng = skewed_groups(), np.random.default_rng(0)
    files = [data.assign(y=data["y"] * rng.lognormal(0, 0.2, 68)) for _ in range(3)]
    return sk.MultipleImputation(sk.AutoInterval()).fit(files, "y", by="g")


FITS = {
    "means": lambda: sk.AutoInterval().fit(skewed_groups(), "y", by="g"),
    "medians": lambda: sk.AutoInterval(statistic="median").fit(skewed_groups()[::-1], "y", by="g"),
    "shares": lambda: shares(a=(3, 40), b=(30, 120), c=(9, 50)),
    "a share of 0": lambda: shares(a=(0, 20), b=(30, 380), c=(9, 50)),
    "clusters": clustered,
    "replicates": lambda: clustered(variance=sk.Jackknife()),
    "imputed": imputed,
}


@pytest.fixture(params=FITS, scope="module")
def model(request):
    return FITS[request.param]()


def test_a_linear_function_has_the_limits_of_its_coefficients(model):
    expected = model.contrast({"a": 2, "b": -1, "c": 0.5})
    assert_allclose(model.contrast(lambda m: 2 * m["a"] - m["b"] + m["c"] / 2), expected, 1e-5)


def test_a_rising_function_of_a_contrast_transforms_its_limits(model):
    low, high = model.contrast({"c": 1, "b": -1})[LIMITS]
    found = model.contrast(lambda m: np.exp((m["c"] - m["b"]) / (high - low)))
    assert_allclose(found[LIMITS], np.exp(np.array([low, high]) / (high - low)), 1e-5)


def test_a_ratios_limits_are_where_the_linear_contrast_reaches_zero(model):
    low, high = model.contrast(lambda m: m["c"] / m["b"], 0.2)[LIMITS]
    scale = 1e-4 * model.estimate_[1]
    assert model.contrast({"c": 1, "b": -low}, 0.2)["low"] == pytest.approx(0, abs=scale)
    assert model.contrast({"c": 1, "b": -high}, 0.2)["high"] == pytest.approx(0, abs=scale)
    inverse = model.contrast(lambda m: np.log(m["b"]) - np.log(m["c"]), 0.2)
    assert_allclose(np.exp(-inverse[LIMITS]), [high, low], 1e-4)


def test_a_test_does_not_depend_on_how_it_is_written(model):
    expected = model.test([{"a": 1, "b": -1}, {"a": 1, "c": -1}])
    every_pair = [{"b": 5, "a": -5}, {"b": 1, "c": -1}, {"c": 1, "a": -1}]
    assert_allclose(model.test(every_pair), expected, 1e-6)
    ratios = [lambda m: m["a"] / m["b"] - 1, lambda m: np.log(m["c"] / m["b"])]
    assert_allclose(model.test(ratios), expected, 1e-4)


@pytest.mark.filterwarnings("ignore::skcalib.UnboundedIntervalWarning")
def test_one_contrast_is_rejected_where_its_limits_reach_zero(model):
    test = model.test({"c": 1, "b": -0.4})
    for factor in (0.999, 1.001):
        low, high = model.contrast({"c": 1, "b": -0.4}, test["p_value"] * factor)[LIMITS]
        assert (low < 0 < high) == (factor < 1)
    assert_allclose(model.test([{"c": 1, "b": -0.4}, {"c": -5, "b": 2}]), test, 1e-6)


@pytest.mark.parametrize("name", ["means", "shares"])
def test_a_ratio_of_one_is_tested_as_a_difference_of_zero(name):
    model = FITS[name]()
    expected = model.test({"a": 1, "b": -1})["p_value"]
    assert model.test(lambda m: m["a"] / m["b"] - 1)["p_value"] == pytest.approx(expected, 1e-4)


@pytest.mark.filterwarnings("ignore::skcalib.UnboundedIntervalWarning")
@pytest.mark.parametrize("contrast", [[1, -1, 0], [0.2, 0.3, 0.5], lambda m: m["a"] / m["b"]])
def test_limits_nest(model, contrast):
    low, high = np.array([model.contrast(contrast, a)[LIMITS] for a in (0.5, 0.2, 0.01, 1e-5)]).T
    assert (low[1:] <= low[:-1]).all()
    assert (high[1:] >= high[:-1]).all()
    assert low[0] < high[0]


def ratio_of_means(denominator):
    spread = np.array([-1.0, -1, -1, -1, 1, 1, 1, 1])
    y = np.column_stack([spread * np.tile([1, -1], 4) * 20 + 15, denominator + spread])
    return sk.AutoInterval().fit(pd.DataFrame(y, columns=["a", "b"]), ["a", "b"])


def test_a_ratio_of_symmetric_variables_has_fiellers_limits():
    a, b, t2 = 15, 0.95, stats.t.ppf(0.975, 7) ** 2
    roots = np.sort(np.roots([b**2 - t2 / 7, -2 * a * b, a**2 - t2 * 400 / 7]))
    found = ratio_of_means(b).contrast(lambda m: m["a"] / m["b"])
    assert_allclose(found["low"], roots[0], 0.02)
    assert found["high"] >= roots[1] * (1 - 1e-6)


def test_a_ratios_limit_grows_without_bound_as_its_denominator_nears_zero():
    ratio = lambda m: m["a"] / m["b"]  # noqa: E731
    highs = [ratio_of_means(b).contrast(ratio)["high"] for b in (0.99, 0.92, 0.895)]
    assert highs[0] < highs[1] < highs[2] < np.inf
    for b in (0.89, 0.5, 0.01):  # The denominator's own limits are b ± 0.894.
        with pytest.warns(sk.UnboundedIntervalWarning):
            assert ratio_of_means(b).contrast(ratio)[LIMITS].tolist() == [-np.inf, np.inf]
    with pytest.warns(sk.UnboundedIntervalWarning):  # A square cannot change its sign.
        low, high = ratio_of_means(0.5).contrast(lambda m: 1 / m["b"] ** 2)[LIMITS]
    assert_allclose([low, high], [1 / 1.394**2, np.inf], 1e-3)


def test_a_function_of_heaped_medians_has_finite_limits():
    data = pd.DataFrame(
        {"a": np.repeat([1, 2, 3], [10, 80, 10]), "b": np.repeat([1, 2, 3], [45, 40, 15])}
    )
    model = sk.AutoInterval(statistic="median").fit(data, ["a", "b"])
    low, high = model.contrast(lambda m: m["a"] * m["b"])[LIMITS]
    assert 0 < low < 4 <= high < 6


def test_a_function_stops_at_its_peak_and_at_the_edge_of_its_domain():
    model = ratio_of_means(0.5)
    assert model.contrast(lambda m: m["b"] ** 2)["low"] == pytest.approx(0, abs=1e-9)
    assert model.contrast(lambda m: np.sqrt(m["b"]))["low"] == pytest.approx(0, abs=1e-4)
    with pytest.warns(sk.UnboundedIntervalWarning):
        assert model.contrast(lambda m: np.log(m["b"]))["low"] == -np.inf


def test_a_share_of_zero_keeps_its_uncertainty():
    model = shares(a=(0, 20), b=(30, 380))  # Fisher's exact p is 0.38.
    assert 0.2 < model.test(lambda m: m["a"] - m["b"])["p_value"] < 0.6
    assert model.contrast(lambda m: m["a"] / m["b"])["high"] > 0.168 / (30 / 380)
    model = shares(a=(10, 100), b=(5, 50), c=(0, 10))  # Pearson's p is 0.58.
    assert model.test([{"a": 1, "b": -1}, {"a": 1, "c": -1}])["p_value"] > 0.3
    assert shares(a=(0, 20), b=(0, 30)).test({"a": 1, "b": -1})["p_value"] == pytest.approx(1)


@pytest.mark.parametrize("cases", [[0] * 6 + [1] * 7 + [2] * 4 + [3], [1, 0, 2, 0], [5, 9, 7]])
def test_an_even_average_of_rare_shares_has_about_the_pooled_shares_limits(cases):
    model = shares(**{f"g{k}": (count, 50) for k, count in enumerate(cases)})
    found = model.contrast(np.full(len(cases), 1 / len(cases)))[LIMITS] * 50 * len(cases)
    exact = stats.binomtest(sum(cases), 50 * len(cases)).proportion_ci()
    assert_allclose(found, np.array(exact) * 50 * len(cases), rtol=0, atol=0.9)


def test_a_joint_test_of_light_tailed_variables_is_hotellings():
    y = np.random.default_rng(0).uniform(-1, 1, size=(6, 3))
    y = np.vstack([y, -y]) + np.array([0.3, -0.2, 0.1])
    square = 12 * y.mean(axis=0) @ np.linalg.solve(np.cov(y.T), y.mean(axis=0))
    found = sk.AutoInterval().fit(None, y).test(list(np.eye(3)))
    assert_allclose(found[:3], [square * 9 / (3 * 11), 3, 9], 1e-6)


def test_a_terms_test_does_not_depend_on_its_reference_level():
    data = load("cluster")
    found = [
        sk.AutoInterval(statistic=sk.GLM("meals + kind"))
        .fit(data.assign(kind=pd.Categorical(data["stype"], list(order))), "enroll", **CLUSTER)
        .test("kind")
        for order in ("EHM", "MEH")
    ]
    assert_allclose(*found, 1e-6)


def test_a_joint_test_of_equal_rare_shares_holds_its_size():
    rng, sizes = np.random.default_rng(0), {"a": 100, "b": 50, "c": 10}
    hypothesis, p_values = [{"a": 1, "b": -1}, {"a": 1, "c": -1}], []
    for _ in range(30):
        model = shares(**{name: (rng.binomial(n, 0.1), n) for name, n in sizes.items()})
        p_values.append(model.test(hypothesis)["p_value"])
    assert np.mean(np.less(p_values, 0.05)) < 0.08
    assert shares(a=(10, 100), b=(20, 50), c=(0, 10)).test(hypothesis)["p_value"] < 0.01


def test_with_a_frame_a_contrast_of_totals_is_the_total_of_the_contrast():
    data = load("cluster").assign(gain=lambda d: d["api00"] - d["api99"])
    frame = {"population": load("population"), "size": "api.stu"}
    model = sk.AutoInterval(statistic="total", **frame)
    direct = model.fit(data, "gain", clusters="dnum", population_size=757).confidence_interval()
    model.fit(data, ["api00", "api99"], clusters="dnum", population_size=757)
    assert_allclose(model.contrast([1, -1])[LIMITS], direct)


def test_a_frame_barely_lengthens_a_ratio_of_two_like_amounts():
    frame = {"population": load("population"), "size": "api.stu"}
    plain, framed = (
        sk.AutoInterval(statistic="ratio", **options)
        .fit(load("cluster"), "api00", denominator="api99", clusters="dnum")
        .confidence_interval()
        for options in ({}, frame)
    )
    assert np.ptp(plain) <= np.ptp(framed) < 3 * np.ptp(plain)


def test_pooling_adds_the_variance_between_imputations_and_keeps_their_df():
    seen, guesses = [-3, -2, -1, 1, 2, 3], [(-5, -4), (-2, -3), (0, 1), (3, 2), (4, 5)]
    data = pd.DataFrame({f"y{k}": [*seen, *two] for k, two in enumerate(guesses)})
    pooled = sk.MultipleImputation(sk.AutoInterval()).fit(data, list(data), population_size=9)
    assert pooled.df_ == 4
    within = np.mean([each.standard_error_**2 for each in pooled.estimators_])
    half = stats.t.ppf(0.975, 4) * np.sqrt(within + 1.2 * data.mean().var())
    assert_allclose(
        pooled.confidence_interval(), data.mean().mean() + np.array([-half, half]), 0.02
    )
