import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import skcalib as sk
from tests.checks import assert_allclose, peak_memory
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load, numbers


def wald(covariates, y="api00", data=None, *options, **keywords):
    model = sk.WaldInterval(statistic=sk.GLM(covariates, *options))
    return model.fit(load() if data is None else data, y, **STRATIFIED, **keywords)


def test_it_has_scikit_learns_coefficients_and_predictions():
    data = load()
    model = wald(["ell", "meals"])
    peer = LinearRegression().fit(data[["ell", "meals"]], data["api00"], data["pw"])
    assert_allclose(model.coef_, peer.coef_)
    assert model.intercept_ == pytest.approx(peer.intercept_)
    assert_allclose(
        model.predict(pl.from_pandas(data[:5])), peer.predict(data[["ell", "meals"]][:5])
    )
    assert not hasattr(sk.WaldInterval(), "predict")


@pytest.mark.parametrize("covariates", [["stype", "ell"], "stype + ell"])
def test_levels_follow_a_declared_order(covariates):
    data = load().astype({"stype": pd.CategoricalDtype(["M", "unused", "H", "E"])})
    model = wald(covariates, data=data)
    assert model.summary().index.tolist() == ["Intercept", "stype[T.H]", "stype[T.E]", "ell"]
    assert_allclose(model.predict(load()), wald(covariates).predict(data))
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(data), model.predict(data))
    with pytest.raises(ValueError, match="'X', a level unseen"):
        model.predict(pd.DataFrame({"stype": ["X"], "ell": [1]}))


def test_a_formula_keeps_its_order_and_its_transforms():
    data = load()
    model = wald(
        "ell:meals + center(api.stu) + C(band) + np.log(api99)".replace("api.stu", "`api.stu`")
    )
    names = model.summary().index
    assert (names[1], names[3], names[-1]) == ("ell:meals", "C(band)[T.1]", "np.log(api99)")
    assert_allclose(model.predict(data[:3]), model.predict(data)[:3])
    assert model.test("meals:ell")["p_value"] == pytest.approx(model.summary()["p_value"].iloc[1])
    with pytest.raises(ValueError, match="unseen level"):
        model.predict(data.assign(band=77))
    assert wald("0 + api.stu").intercept_ == 0


def test_a_name_in_a_list_is_never_run():
    data = load().rename(columns={"ell": "1/0 + x"})
    assert_allclose(wald(["1/0 + x"], data=data).estimate_, wald(["ell"]).estimate_)
    with pytest.raises(ValueError, match="names the column"):
        wald(["np.log(api99)"])


@pytest.mark.parametrize(
    ("covariates", "y", "options", "message"),
    [
        (["ell", "meals", "twice"], "api00", (), "'ell', 'twice' are collinear"),
        (["stype", "elementary"], "api00", (), "collinear"),
        (["ell", "one"], "api00", (), "'one' are collinear"),
        (["ell", "zero"], "api00", (), "'zero' are collinear"),
        (["api00"], "high", ("binomial",), "separation.*'api00'"),
        (["ell", "stype"], "won_unless_high", ("binomial",), r"separation.*stype\[T.H\]"),
        (["ell", "stype"], "won_unless_high", ("binomial", "probit"), "separation"),
        (["ell", "stype"], "won_unless_high", ("poisson",), "separation"),
        (["stype"], "won_or_elementary", ("binomial",), "separation"),
        (["ell"], "one", ("binomial",), "separation"),
        (["api00"], "high", ("binomial", "log"), "did not converge"),
        (["ell"], "meals", ("binomial",), "from 0 to 1.*row 0"),
        (["meals"], "ell", ("gamma",), "above 0"),
        (["ell"], "api00", ("poisson", "logit"), "link of the poisson family"),
        ("api00 ~ ell", "api00", (), "right side"),
        ("np.log(ell)", "api00", (), "infinite or undefined"),
        ("ell + mels", "api00", (), "Did you mean 'meals'"),
        (["ell"], ["api00", "api99"], (), "one column"),
    ],
)
def test_a_model_with_no_solution_names_the_cause(covariates, y, options, message):
    data = load().assign(
        twice=lambda d: 2 * d["ell"] + 1,
        one=1,
        zero=0,
        high=lambda d: d["api00"] > 700,
        won_unless_high=lambda d: d["won"] & (d["stype"] != "H"),
        won_or_elementary=lambda d: d["won"] | d["elementary"],
    )
    with pytest.raises(ValueError, match=message):
        wald(covariates, y, data, *options)


def test_large_offsets_cost_no_precision():
    data = load().assign(year=lambda d: 2000 + d["band"], big=lambda d: d["api00"] + 1e10)
    shifted, plain = wald("year + I(year**2)", "big", data), wald("band + I(band**2)")
    assert_allclose(np.array(numbers(shifted))[:, 2], np.array(numbers(plain))[:, 2], rtol=1e-5)


def test_each_level_of_by_is_its_own_model():
    data = load()
    data.loc[data["stype"] == "H", "won"] = False
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        by = wald(["meals"], "won", data, "binomial", by="stype")
    assert "separation" in str(caught[0].message)
    alone = wald(["meals"], "won", data, "binomial", domain=data["stype"] == "M")
    assert np.isnan(by.estimate_[1]).all()
    assert_allclose(np.array(numbers(by))[:, 2], numbers(alone))
    assert_allclose(by.predict(data)[:, 2], alone.predict(data))


def test_a_missing_covariate_leaves_the_domain():
    data = load().assign(ell=lambda d: d["ell"].where(d.index > 9))
    with pytest.raises(ValueError, match=r"'ell'.*10 missing.*omit"):
        wald(["ell"], data=data)
    omitted = sk.WaldInterval(statistic=sk.GLM("ell"), missing="omit").fit(
        data, "api00", **STRATIFIED
    )
    assert_allclose(numbers(omitted), numbers(wald("ell", domain=data.index > 9)))


def test_odds_ratios():
    model = wald(["meals"], "won", None, "binomial")
    ratios, logs = model.summary(exponentiate=True), model.summary()
    limits = ["estimate", "low", "high"]
    assert_allclose(np.log(ratios[limits]), logs[limits])
    assert_allclose(ratios["p_value"], logs["p_value"])
    with pytest.raises(ValueError, match="link"):
        wald(["meals"]).summary(exponentiate=True)


INTERVALS = [
    sk.WaldInterval(),
    sk.WaldInterval(variance=sk.Jackknife()),
    sk.EstimatingFunctionInterval(),
    sk.EstimatingFunctionInterval(variance=sk.Jackknife()),
    sk.BootstrapTInterval(39, 0),
]


@pytest.mark.parametrize("interval", INTERVALS, ids=str)
def test_an_intercept_alone_is_the_mean_after_raking(interval):
    def fit(statistic):
        model = chain(sk.RakingCalibrator(MARGINS), clone(interval).set_params(statistic=statistic))
        return np.ravel(numbers(model.fit(load("cluster"), "api00", **CLUSTER), 0.1))

    assert_allclose(fit(sk.GLM("1")), fit("mean"))
    assert_allclose(fit(sk.EstimatingEquation(lambda theta, X, y: y - theta, 0)), fit("mean"))


def test_two_phases():
    data = load().assign(seen=lambda d: d.index % 3 == 0)
    data["y"] = data["api00"].where(data["seen"])
    keywords = STRATIFIED | {"phase2": "seen"}
    means = sk.WaldInterval().fit(data, "y", by="awards", **keywords).contrast([-1, 1])
    slope = sk.WaldInterval(statistic=sk.GLM("awards")).fit(data, "y", **keywords).summary().iloc[1]
    assert_allclose(slope[["estimate", "standard_error"]], means[["estimate", "standard_error"]])


def logistic_scores(theta, X, y):
    X = np.column_stack([np.ones(len(y)), X])
    return X * (y - expit(X @ theta))[:, None]


@pytest.mark.parametrize("interval", [sk.WaldInterval, sk.EstimatingFunctionInterval])
def test_a_users_equation_gives_the_built_in_model(interval):
    own = sk.EstimatingEquation(logistic_scores, {"a": 0, "b": 0, "c": 0}, ["meals", "api.stu"])
    found, expected = (
        interval(statistic=s, **{"df": 9} if interval is sk.WaldInterval else {})
        .fit(load(), "won", **STRATIFIED, by="elementary")
        .summary()
        for s in (own, sk.GLM(["meals", "api.stu"], "binomial"))
    )
    assert found.index[-1] == (True, "c")
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "start", "message"),
    [
        (lambda theta, X, y: y**2 + theta**2, 1, "did not converge"),
        (lambda theta, X, y: (y <= theta) - 0.5, 650, "smooth"),
        (lambda theta, X, y: np.c_[y, y] - theta.sum(), [0, 0], "singular"),
        (lambda theta, X, y: y - theta[0], [0, 0], "rows × parameters"),
        (lambda theta, X, y: np.log(y * theta), -1, "NaN or infinite at start"),
    ],
)
def test_bad_equations(function, start, message):
    with pytest.raises(ValueError, match=message):
        sk.WaldInterval(statistic=sk.EstimatingEquation(function, start)).fit(load(), "api00")


def test_the_profiled_score_is_z_at_the_limits():
    data = load("simple")
    x, y, n = data["meals"].to_numpy(), data["won"].to_numpy(), len(data)

    def scores(slope):
        intercept = brentq(lambda a: (y - expit(a + slope * x)).sum(), -50, 50)
        mean = expit(intercept + slope * x)
        return (y - mean) * (x - np.average(x, weights=mean * (1 - mean)))

    model = sk.EstimatingFunctionInterval(statistic=sk.GLM(["meals"], "binomial")).fit(data, "won")
    low, high = model.confidence_interval()
    pivots = [u.sum() / np.sqrt(n / (n - 1) * u @ u) for u in map(scores, (low[1], high[1], 0))]
    assert_allclose(pivots[:2], norm.ppf([0.975, 0.025]))
    assert_allclose(model.pivot(low), norm.ppf(0.975))
    assert model.summary()["p_value"].iloc[1] == pytest.approx(2 * norm.sf(abs(pivots[2])))


@pytest.mark.parametrize("covariates", [["x", "area"], "x + area"])
def test_a_factor_with_many_levels_stays_sparse(covariates):
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame({"x": rng.normal(size=n), "area": pd.Categorical(np.arange(n) % 500)})
    model = sk.WaldInterval(statistic=sk.GLM(covariates))
    wald("ell + stype")  # Imports what a formula needs.
    peak = peak_memory(lambda: model.fit(data, data["x"] + rng.normal(size=n)))
    assert peak < 8 * n * 500 / 3
    assert model.coef_[0] == pytest.approx(1, abs=0.03)


def test_predict_refuses_an_array_of_another_width():
    X = np.random.default_rng(0).normal(size=(20, 2))
    model = sk.WaldInterval(statistic=sk.GLM([0])).fit(X, X.sum(axis=1))
    with pytest.raises(ValueError, match="X has 3 columns, but WaldInterval is expecting 2"):
        model.predict(np.ones((2, 3)))


@pytest.mark.parametrize("formula", ["(stype + awards)**2", "stype:awards + stype + awards"])
def test_an_interaction_is_tested_alike_wherever_it_is_written(formula):
    found, expected = (
        sk.WaldInterval(statistic=sk.GLM(own)).fit(load(), "api00", **STRATIFIED)
        for own in (formula, "stype * awards")
    )
    assert_allclose(found.test("stype:awards"), expected.test("stype:awards"))
    assert_allclose(found.summary().loc[expected.summary().index], expected.summary())
    assert found.summary().index[-1] == "awards[T.Yes]"
    assert_allclose(found.predict(load()), expected.predict(load()))


@pytest.mark.parametrize("term", ["I(meals.rank())", "I(meals.cumsum() > 500)"])
def test_a_term_that_depends_on_other_rows_does_not_predict(term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        wald(term).predict(load()[:3])


def test_a_formula_may_call_a_columns_methods():
    data = load().assign(low=lambda d: d.stype.isin(["E", "M"]), cut=lambda d: d.meals.clip(0, 50))
    found = wald("I(stype.isin(['E', 'M'])) + center(meals.clip(0, 50))")
    assert_allclose(found.coef_, wald(["low", "cut"], data=data).coef_)
    assert_allclose(found.predict(data[:3]), found.predict(data)[:3])


def test_coefficients_on_learned_bases_are_not_pooled_or_scored():
    model, data = sk.WaldInterval(statistic=sk.GLM("center(meals) + C(stype)")), load()
    with pytest.raises(ValueError, match="learns other values"):
        sk.MultipleImputation(model).fit([data, data.assign(meals=data.ell)], "api00")
    with pytest.raises(ValueError, match="learns other values"):
        sk.simulation.compare([model], data, "api00", sk.simulation.SimpleSampler(30))
    pooled = sk.MultipleImputation(model).fit(data, ["api00", "api99"])
    assert_allclose(pooled.coef_, np.mean([own.coef_ for own in pooled.estimators_], axis=0))


@pytest.mark.parametrize(
    ("family", "link", "edge"), [("binomial", "log", 1), ("poisson", "sqrt", 0)]
)
def test_a_fit_at_the_edge_of_the_range_is_refused(family, link, edge):
    data = load()
    y = np.where(data.stype == "H", edge, data.awards == "Yes")
    with pytest.raises(ValueError, match="edge of the family's range"):
        sk.WaldInterval(statistic=sk.GLM("stype", family, link)).fit(data, y, **STRATIFIED)


def test_profiled_limits_serve_a_contrast_of_one_coefficient_and_imputations():
    model = sk.EstimatingFunctionInterval(statistic=sk.GLM(["meals"], "binomial"))
    row = model.fit(load(), "won").summary().loc["meals"]
    assert_allclose(model.contrast({"meals": 1})[["low", "high"]], row[["low", "high"]])
    model.set_params(statistic=sk.GLM([]))
    data = load()[:30].assign(a=lambda d: d.api00 - 600, b=lambda d: d.api00 - 600)
    pooled = sk.MultipleImputation(model).fit(data, ["a", "b"]).summary()
    assert_allclose(pooled.p_value, model.fit(data, "a").summary().p_value, rtol=1e-4)


def test_levels_of_by_outside_the_domain_hold_no_matrices(monkeypatch):
    monkeypatch.setattr("skcalib._support.limits.MAX_HELD", 10)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=40), "y": rng.normal(size=40), "g": np.arange(40) % 4}
    )
    model = sk.WaldInterval(statistic=sk.GLM("x"))
    with pytest.raises(ValueError, match="4 levels of by"):
        model.fit(data, "y", by="g")
    with pytest.warns(sk.UndefinedResultWarning):
        model.fit(data, "y", by="g", domain=data["g"] < 2)
    assert np.isfinite(model.estimate_[:2]).all()


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_row_without_weight_may_have_any_covariate(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=60), "w": 1.0})
    data["y"] = rng.random(60) < 1 / (1 + np.exp(-data["x"]))
    model = sk.WaldInterval(statistic=sk.GLM("x", family=family))
    expected = model.fit(data, "y", sample_weight="w").estimate_
    for x in (-400.0, 400.0):
        longer = pd.concat([data, pd.DataFrame({"x": [x], "w": 0.0, "y": False})])
        assert_allclose(model.fit(longer, "y", sample_weight="w").estimate_, expected, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_users_equation_works_in_any_unit(unit):
    y = np.random.default_rng(0).lognormal(size=50)
    geometric = sk.EstimatingEquation(lambda theta, X, y: np.log(y / theta), unit)
    model = sk.WaldInterval(statistic=geometric).fit(None, y * unit)
    mean = np.exp(np.log(y).mean())
    error = mean * np.log(y).std(ddof=1) / np.sqrt(50)
    assert_allclose(np.ravel([model.estimate_, model.standard_error_]) / unit, [mean, error], 1e-5)
