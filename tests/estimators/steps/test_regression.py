"""Rao, Jocelyn and Hidiroglou's estimators and variances, transcribed."""

from statistics import fmean, linear_regression, variance

import numpy as np
import pytest
from scipy.stats import f

import skcalib as sk
from tests.checks import assert_allclose
from tests.literal import KEYWORDS, as_frame, make_strata
from tests.schools import CLUSTER, load

pytestmark = pytest.mark.filterwarnings("ignore::skcalib.WeightWarning")
(ONE,) = make_strata(sizes=[500], n=[15], m=[40])
VARIANCES = ["std", "hyd", "std_full", "hyd_full"]


def fit(strata, **options):
    return sk.RegressionEstimator("x", **options).fit(
        as_frame(strata), "y", **KEYWORDS, phase2="second"
    )


@pytest.mark.parametrize("kind", VARIANCES)
def test_two_phases_5_1_to_5_4(kind):
    s = ONE
    slope, intercept = linear_regression(s.x, s.y)
    s2e = variance([y - intercept - slope * x for x, y in zip(s.x, s.y, strict=True)])
    s2x = variance(s.x1 if "full" in kind else s.x)
    expected = (1 / s.n - 1 / s.N) * s2e + (1 / s.m - 1 / s.N) * slope**2 * s2x
    if "hyd" in kind:
        expected += (fmean(s.x1) - s.xbar) ** 2 / ((s.n - 1) * s.s2x) * s2e
    model = fit([s], variance=kind)
    assert model.estimate_ == pytest.approx(s.ybar + slope * (fmean(s.x1) - s.xbar))
    assert model.standard_error_**2 == pytest.approx(expected)
    assert_allclose([model.intercept_, *model.coef_], [intercept, slope])


def test_quadratic_in_two_phases_5_7():
    s = ONE
    fitted = np.polynomial.Polynomial.fit(s.x, s.y, 2)
    s2e = variance(s.y - fitted(np.array(s.x)))
    expected = (1 / s.n - 1 / s.N) * s2e + (1 / s.m - 1 / s.N) * variance(fitted(np.array(s.x1)))
    model = fit([s], degree=2, variance="std_full")
    assert model.estimate_ == pytest.approx(fitted(np.array(s.x1)).mean())
    assert model.standard_error_**2 == pytest.approx(expected)
    assert_allclose(model.predict(as_frame([s])), fitted(np.array(s.x1)))


@pytest.mark.parametrize("degree", [1, 2], ids=["2.5", "2.7"])
def test_one_phase(degree):
    s, population = ONE, np.array(ONE.X)
    fitted = np.polynomial.Polynomial.fit(s.x, s.y, degree)
    means = {"x": [population.mean(), (population**2).mean()]}
    model = sk.RegressionEstimator("x", means, degree=degree).fit(
        as_frame([s])[: s.n], "y", **KEYWORDS
    )
    assert model.estimate_ == pytest.approx(fitted(population).mean())
    expected = (1 / s.n - 1 / s.N) * variance(s.y - fitted(np.array(s.x)))
    assert model.standard_error_**2 == pytest.approx(expected)


def test_design_weighted_4_1():
    data = load("cluster").assign(pw=lambda d: d["pw"] * (1 + d["dnum"] % 3))
    x, root = (
        np.column_stack([np.ones(183), data[["api99", "meals"]]]),
        np.sqrt(data["pw"].to_numpy()),
    )
    coef = np.linalg.lstsq(x * root[:, None], data["api00"] * root)[0]
    residuals = sk.WaldInterval().fit(data, data["api00"] - x @ coef, **CLUSTER)
    model = sk.RegressionEstimator(["api99", "meals"], [632, 48]).fit(data, "api00", **CLUSTER)
    assert_allclose(
        [model.estimate_, model.standard_error_], [coef @ [1, 632, 48], residuals.standard_error_]
    )


@pytest.mark.parametrize("kind", ["std", "std_full"])
def test_two_phases_with_strata(kind):
    strata = make_strata(m=(20, 30, 25, 60))
    x, y, w = (
        np.concatenate(v)
        for v in zip(*[(s.x, s.y, [s.N / s.n] * s.n) for s in strata], strict=True)
    )
    slope, intercept = np.polyfit(x, y, 1, w=np.sqrt(w))
    expected = 0
    for s in strata:
        s2y = variance(s.y) + (kind == "std_full") * slope**2 * (variance(s.x1) - s.s2x)
        s2e = variance(np.subtract(s.y, np.multiply(slope, s.x)))
        expected += s.W**2 * ((1 / s.m - 1 / s.N) * s2y + (1 / s.n - 1 / s.m) * s2e)
    model = fit(strata, variance=kind)
    assert model.estimate_ == pytest.approx(
        intercept + slope * sum(s.W * fmean(s.x1) for s in strata)
    )
    assert model.standard_error_**2 == pytest.approx(expected)


@pytest.mark.parametrize(("curve", "degree"), [(0, 1), (1, 2)])
def test_auto_degree_is_an_f_test(curve, degree):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=40)
    y = x + curve * x**2 + rng.normal(size=40)
    linear, quadratic = (np.polyfit(x, y, d, full=True)[1][0] for d in (1, 2))
    model = sk.RegressionEstimator(0, [1.6, 7.4], degree="auto").fit(x[:, None], y)
    assert model.quadratic_p_value_ == pytest.approx(
        f.sf((linear - quadratic) / quadratic * 37, 1, 37)
    )
    fixed = sk.RegressionEstimator(0, [1.6, 7.4], degree=degree).fit(x[:, None], y)
    assert (model.degree_, model.estimate_) == (degree, fixed.estimate_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs means"),
        ({"means": 4, "degree": 2}, "first 2 powers"),
        ({"means": [4, 3], "degree": 2}, "variance given"),
        ({"means": {"z": 4}}, "means names 'z'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        sk.RegressionEstimator("x", **options).fit(as_frame([ONE])[:15], "y")


@pytest.mark.filterwarnings("ignore:RatioCalibrator scales")
@pytest.mark.parametrize(
    "step",
    [
        sk.RegressionEstimator("api99", 632),
        sk.RatioCalibrator({"api99": 3914069}),
        sk.StratumMomentCalibrator("api99", 632, slopes="within"),
    ],
)
@pytest.mark.filterwarnings("ignore:The estimated variance is")
def test_a_glm_as_the_statistic_gives_the_coefficients_and_predictions(step):
    data = sk.datasets.load_schools("simple")
    step.set_params(statistic=sk.GLM(["meals"])).fit(data, "api00", population_size=6194)
    line = np.polyfit(data["meals"], data["api00"], 1, w=np.sqrt(step.weights_))
    assert_allclose([*np.ravel(step.coef_), step.intercept_], line)
    assert_allclose(step.predict(data), np.polyval(line, data["meals"]))


def test_a_degree_chosen_for_one_y_is_not_reused():
    data = sk.datasets.load_schools("simple")
    model = sk.RegressionEstimator("api99", [632, 417000], degree="auto").fit(data, "api00")
    with pytest.raises(ValueError, match="depends on y: degree='auto'"):
        sk.WaldInterval().fit(data, "meals", design=model)


def test_the_ratio_calibrator_refuses_an_array_of_another_width():
    X = np.arange(1.0, 13).reshape(6, 2)
    model = sk.RatioCalibrator({1: 100}, statistic="total").fit(X, [3, 1, 4, 1, 5, 9])
    with pytest.raises(ValueError, match="expecting 2 columns"):
        model.predict(np.ones((6, 3)))
