import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from sklearn.base import clone

import skcalib as sk
from skcalib._estimators.models.likelihood_ratio import mixture_tail
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load

NEW = pd.DataFrame({"ell": [5, 60, 5], "stype": ["E", "H", "E"]}, index=["p", "q", "r"])
LOGISTIC = sk.GLM("ell + stype", "binomial")


def fit(statistic=LOGISTIC, y="won", interval=sk.WaldInterval, data=None, **keywords):
    data = load() if data is None else data
    return interval(statistic=statistic).fit(data, y, **STRATIFIED, **keywords)


def imputations():
    data = load()
    return [data.assign(ell=data["ell"] + data["snum"] * k % 11) for k in (1, 2, 3)]


@pytest.mark.parametrize("is_imputed", [False, True])
@pytest.mark.parametrize(
    "interval",
    [
        sk.WaldInterval(),
        sk.WaldInterval(df="satterthwaite"),
        sk.WaldInterval(variance=sk.Bootstrap(20, random_state=0)),
        chain(sk.RakingCalibrator(MARGINS), sk.AutoInterval()),
    ],
    ids=["wald", "satterthwaite", "bootstrap", "raked"],
)
def test_a_fitted_mean_has_the_limits_of_its_linear_predictor(interval, is_imputed):
    option = "s1__statistic" if isinstance(interval, sk.SurveyPipeline) else "statistic"
    model = clone(interval).set_params(**{option: LOGISTIC})
    model = sk.MultipleImputation(model) if is_imputed else model
    model.fit(imputations() if is_imputed else load(), "won", **STRATIFIED)
    table = model.predict_summary(NEW, alpha=0.1)
    assert table.index.tolist() == ["p", "q", "r"]
    assert_allclose(table["estimate"], model.predict(NEW))
    assert_allclose(table.loc["p"], table.loc["r"])
    expected, found = model.contrast([1, 60, 1, 0], alpha=0.1), table.loc["q"]
    assert_allclose(found[["low", "high"]], expit(expected[["low", "high"]]))
    slope = found["estimate"] * (1 - found["estimate"])
    assert_allclose(found["standard_error"], slope * expected["standard_error"])


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_a_levels_probability_has_the_delta_methods_limits_on_the_logit_scale(family):
    data = load().assign(grade=lambda d: np.digitize(d["api00"], [600, 720]))
    model = fit(sk.GLM(["ell"], family), "grade", data=data, by="awards")

    def middle(results):
        b = results["Yes"].to_numpy()
        if family == "ordinal":
            return expit(b[2] - 60 * b[0]) - expit(b[1] - 60 * b[0])
        odds = np.exp(b.reshape(2, 2) @ [1, 60])
        return odds[0] / (1 + odds.sum())

    table = model.predict_summary(NEW)
    assert table.index.names == [None, "awards", "grade"]
    assert_allclose(table["estimate"], model.predict(NEW).ravel())
    found, columns = table.loc["q", "Yes", 1], ["estimate", "standard_error"]
    assert_allclose(found[columns], model.contrast(middle)[columns], rtol=1e-6)
    limits = model.contrast(lambda results: logit(middle(results)))[["low", "high"]]
    assert_allclose(found[["low", "high"]], expit(limits), rtol=1e-6)


def test_predictions_include_the_offset():
    data = load().assign(exposure=lambda d: np.log(d["enroll"]))
    model = fit(sk.GLM("1", "poisson", offset="exposure"), "api.stu", data=data)
    ratio = fit("ratio", "api.stu", denominator="enroll")
    assert_allclose(model.predict(data), ratio.estimate_ * data["enroll"])
    expected = np.outer(data["enroll"], [ratio.estimate_, ratio.standard_error_])
    assert_allclose(model.predict_summary(data)[["estimate", "standard_error"]], expected)


def test_limits_do_not_cross_a_links_pole_or_leave_the_range():
    gamma = fit(sk.GLM(["ell"], "gamma"), "api.stu")
    far = pd.DataFrame({"ell": [-0.9 * gamma.intercept_ / gamma.coef_[0]]})
    (row,) = gamma.predict_summary(far).itertuples()
    assert 0 < row.low < row.estimate < row.high == np.inf
    linear = fit(sk.GLM(["ell"], "binomial", "identity"))
    near = pd.DataFrame({"ell": [-0.9 * linear.intercept_ / linear.coef_[0]]})
    assert linear.predict_summary(near)["low"].item() == 0


def test_only_the_means_of_a_level_in_one_cluster_lack_limits():
    data = load("cluster").assign(z=lambda d: d["dnum"] == 716)
    with pytest.warns(sk.UndefinedResultWarning):
        model = sk.WaldInterval(statistic=sk.GLM("z + ell")).fit(data, "api00", **CLUSTER)
    with pytest.warns(sk.UndefinedResultWarning, match="37 of 183 fitted means"):
        table = model.predict_summary(data)
    assert table["low"].isna().equals(data["z"])
    assert table["estimate"].notna().all()


def test_an_odds_ratios_standard_error_is_the_delta_methods():
    model = fit()
    expected = model.contrast(lambda b: np.exp(b["stype[T.H]"]))["standard_error"]
    assert_allclose(model.summary(exponentiate=True).loc["stype[T.H]", "standard_error"], expected)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_the_advice_for_a_yes_or_no_keeps_its_gaps(dtype):
    data = load().assign(awards=lambda d: d["awards"].where(d.index > 9).astype(dtype))
    model = sk.WaldInterval(statistic=LOGISTIC, missing="omit")
    with pytest.raises(ValueError, match="Say which is the event") as caught:
        model.fit(data, "awards", **STRATIFIED)
    advice = "data[name].map({'Yes': 1, 'No': 0}).astype(float)"
    assert advice in str(caught.value)
    model.fit(data, data["awards"].map({"Yes": 1, "No": 0}).astype(float), **STRATIFIED)
    assert_allclose(model.estimate_, fit(domain=data.index > 9).estimate_)


@pytest.mark.parametrize("df", [3.5, 30, np.inf])
@pytest.mark.parametrize("value", [0.01, 0.7, 2.0, 2.001, 9, 40])
def test_the_saddlepoint_is_near_the_exact_tail(value, df):
    def tail(angle):  # Two normal variables in polar form, whose squared radius is χ²₂.
        ratio = value / (1.6 * np.cos(angle) ** 2 + 0.4 * np.sin(angle) ** 2)
        return stats.f.sf(ratio / 2, 2, df) if np.isfinite(df) else stats.chi2.sf(ratio, 2)

    exact = np.mean(tail((np.arange(200) + 0.5) / 200 * np.pi / 2))
    assert_allclose(mixture_tail(value, np.array([1.6, 0.4]), df), exact, rtol=0.12)


def test_the_likelihood_ratio_of_one_linear_term_is_walds_statistic():
    for model in (
        fit(sk.GLM("ell + stype"), "api00"),
        sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM("ell + stype"))).fit(
            load(), ["api00", "api99"], **STRATIFIED
        ),
    ):
        assert_allclose(*(model.test("ell", m)["statistic"] for m in ("likelihood_ratio", "wald")))


def test_the_levels_of_by_are_tested_together():
    data = load().assign(half=lambda d: np.where(d.index % 2, "a", "b"))
    by = fit(sk.GLM(["ell"], "binomial"), data=data, by="half")
    joint = fit(sk.GLM("half + half:ell", "binomial"), data=data)
    found, expected = by.test("ell", "likelihood_ratio"), joint.test("half:ell", "likelihood_ratio")
    assert_allclose(found[:2], expected[:2])
    alone = fit(sk.GLM(["ell"], "binomial"), domain=data["half"] == "b")
    assert_allclose(by.fit_statistics().loc["b"], alone.fit_statistics())


def test_fit_statistics_ignore_the_interval_and_average_the_imputations():
    assert_allclose(fit(interval=sk.AutoInterval).fit_statistics(), fit().fit_statistics())
    pooled = sk.MultipleImputation(sk.WaldInterval(statistic=LOGISTIC))
    pooled.fit(imputations(), "won", **STRATIFIED)
    each = [model.fit_statistics() for model in pooled.estimators_]
    assert_allclose(pooled.fit_statistics(), np.mean(each, axis=0))
    assert fit(sk.GLM("1", "binomial")).fit_statistics()[1:].round(12).tolist() == [0, 0]


def test_a_linear_models_pseudo_r2_is_its_squared_correlation():
    correlation = fit("correlation", ["api00", "ell"]).estimate_
    assert_allclose(fit(sk.GLM(["ell"]), "api00").fit_statistics()["pseudo_r2"], correlation**2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit().test({"ell": 1}, "likelihood_ratio"), "names of terms"),
        (lambda: fit().test("ell", "score"), "method"),
        (lambda: fit("mean").test("won", "likelihood_ratio"), "GLM or a CoxModel"),
        (lambda: fit("mean").fit_statistics(), "GLM or a CoxModel"),
        (lambda: fit(sk.GLM("0 + stype")).fit_statistics(), "intercept"),
        (lambda: fit().predict_summary(NEW, alpha=0.9), "alpha"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_cox_models_aic_does_not_depend_on_the_scale_of_the_weights(scale):
    """R's svycoxph gives this model a log-likelihood of −523.4054831."""
    data = sk.datasets.load_schools("stratified")
    data["won"] = data["awards"] == "Yes"
    model = sk.WaldInterval(statistic=sk.CoxModel("ell + stype", "won"))
    found = model.fit(data, data["meals"] + 1, sample_weight=data["pw"] * scale).fit_statistics()
    assert_allclose(found["aic"] - 2 * found["effective_parameters"], 2 * 523.4054831)
