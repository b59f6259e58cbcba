import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, calibrator, chain, load, numbers

DATA = load("stratified_clusters").assign(
    grade=lambda data: pd.cut(data["api00"], [0, 580, 720, 1000], labels=["low", "mid", "high"]),
    exposure=lambda data: np.log(data["enroll"]),
    # Twelve clusters, which cut across the types of school.
    psu=lambda data: data["snum"] % 12,
)
CLUSTERS = {"clusters": "psu", "sample_weight": "pw"}


def fit(statistic, y="api00", data=DATA, **keywords):
    return sk.WaldInterval(statistic=statistic).fit(data, y, **keywords)


def literal(model, y, weights, change):
    """Fit the model, change the rows, and average what it predicts."""
    fitted = sk.WaldInterval(statistic=model).fit(DATA, y, sample_weight=weights)
    return np.ravel(weights @ change(fitted.predict) / weights.sum())


def at_levels(predict):
    return np.column_stack([predict(DATA.assign(stype=level)) for level in "EHM"])


def slope(predict):
    above, below = (predict(DATA.assign(meals=DATA["meals"] + step)) for step in (0.01, -0.01))
    return (above - below) / 0.02


@pytest.mark.parametrize("change", [at_levels, slope])
@pytest.mark.parametrize(
    ("y", "options"),
    [
        ("api00", {}),
        ("won", {"family": "binomial"}),
        ("won", {"family": "binomial", "link": "probit"}),
        ("api.stu", {"family": "poisson", "offset": "exposure"}),
        ("enroll", {"family": "gamma", "link": "log"}),
        ("grade", {"family": "ordinal"}),
        ("grade", {"family": "multinomial"}),
    ],
    ids=str,
)
def test_covariance_agrees_with_derivatives_in_the_clusters_weights(y, options, change):
    model, weights = sk.GLM("stype + meals + meals:ell + I(meals**2)", **options), DATA["pw"]
    margins = (
        sk.Margins(model, "meals", slope=True) if change is slope else sk.Margins(model, "stype")
    )
    found = fit(margins, y, **CLUSTERS)
    value = literal(model, y, weights.to_numpy(), change)
    assert_allclose(np.ravel(found.estimate_), value, 1e-6)
    moved = [weights * (1 + 1e-5 * (DATA["psu"] == k)) for k in range(12)]
    totals = np.array([literal(model, y, w.to_numpy(), change) - value for w in moved]) / 1e-5
    expected = 12 * np.atleast_2d(np.cov(totals.T))
    assert_allclose(found.covariance(), expected, 1e-3, 1e-4 * expected.max())


def test_a_saturated_model_gives_the_domain_means_after_raking():
    margins = chain(
        calibrator("raking"), sk.WaldInterval(statistic=sk.Margins(sk.GLM("awards"), "awards"))
    )
    means = chain(calibrator("raking"), sk.WaldInterval()).fit(
        DATA, "api00", by="awards", **STRATIFIED
    )
    assert_allclose(margins.fit(DATA, "api00", **STRATIFIED).covariance(), means.covariance())


def test_with_all_interactions_they_are_standardised_to_the_sample():
    """The classes are the strata, so their sizes add no variance."""
    found = fit(sk.Margins(sk.GLM("awards * stype"), "awards"), **STRATIFIED)
    standard = sk.Standardized("stype", DATA.groupby("stype")["pw"].sum())
    expected = fit(standard, by="awards", **STRATIFIED)
    assert_allclose(numbers(found)[:2], numbers(expected)[:2])


def test_a_linear_slope_is_the_coefficient():
    model = sk.GLM(["meals", "stype"])
    found, expected = (
        fit(sk.Margins(model, "meals", slope=True), **CLUSTERS),
        fit(model, **CLUSTERS),
    )
    assert_allclose(numbers(found), np.array(numbers(expected))[:, 1])
    assert isinstance(found.estimate_, float)


def test_chosen_values_keep_what_the_transforms_learned():
    model = sk.GLM("center(meals) + I(center(meals)**2)")
    margins = fit(sk.Margins(model, "meals", at=[50, 10]))
    polynomial = np.polynomial.Polynomial.fit(DATA["meals"], DATA["api00"], 2)
    assert_allclose(margins.estimate_, polynomial([50, 10]))
    assert margins.summary().index.equals(pd.Index([50, 10], name="meals"))
    slopes = fit(sk.Margins(model, "meals", at=[50, 10], slope=True))
    assert_allclose(slopes.estimate_, polynomial.deriv()([50, 10]), 1e-6)


def test_a_slope_through_a_log_is_accurate_over_a_wide_range():
    x = np.geomspace(1e-3, 1e3, 100)
    data = pd.DataFrame({"x": x, "y": expit(np.log(x) / 2)})
    found = fit(sk.Margins(sk.GLM("np.log(x)", family="binomial"), "x", slope=True), "y", data)
    assert_allclose(found.estimate_, np.mean(data["y"] * (1 - data["y"]) / (2 * x)), 1e-4)


@pytest.mark.parametrize(
    ("formula", "variable", "labels"),
    [
        ("won + ell", "won", [False, True]),
        ("flag + ell", "flag", [0, 1]),
        ("C(third) + ell", "third", [0, 1, 2]),
        ("grade + ell", "grade", ["low", "mid", "high"]),
    ],
)
def test_the_levels_label_the_results(formula, variable, labels):
    data = DATA.assign(flag=DATA["won"].astype(int), third=DATA["snum"] % 3)
    found = fit(sk.Margins(sk.GLM(formula), variable), "enroll", data).summary()["estimate"]
    model = fit(sk.GLM(formula), "enroll", data)
    assert found.index.tolist() == labels
    assert_allclose(found, [model.predict(data.assign(**{variable: v})).mean() for v in labels])


def test_by_equals_domain_and_a_lacking_level_spoils_only_its_margin():
    margins = sk.Margins(sk.GLM("stype + ell"), "stype")
    domain = ~(DATA["won"] & (DATA["stype"] == "H"))
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        found = fit(margins, by="awards", domain=domain, **STRATIFIED)
    assert "margins for ('Yes', 'H') are NaN" in str(caught[0].message)
    alone = fit(margins, domain=domain & DATA["won"], **STRATIFIED)
    assert_allclose(found.estimate_[1, [0, 2]], alone.estimate_)
    assert_allclose(found.standard_error_[1, [0, 2]], alone.standard_error_)


def test_the_jackknife_agrees():
    margins = sk.Margins(sk.GLM("stype + meals", family="binomial"), "stype")
    replicated = sk.WaldInterval(statistic=margins, variance=sk.Jackknife())
    found = replicated.fit(DATA, "won", **STRATIFIED).standard_error_
    assert_allclose(found, fit(margins, "won", **STRATIFIED).standard_error_, 0.02)


def test_a_level_in_one_cluster_has_no_standard_error():
    data = DATA.assign(g=np.where(DATA["psu"] == 0, "z", np.where(DATA["won"], "a", "b")))
    with pytest.warns(sk.UndefinedResultWarning):
        found = fit(sk.Margins(sk.GLM("g + meals"), "g"), data=data, **CLUSTERS)
    assert np.isnan(found.standard_error_).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mean", "meals"), "model must be a GLM"),
        ((sk.GLM("meals"), "ell"), "column that the model reads: 'meals'"),
        ((sk.GLM("meals"), ["meals"]), "name of one column"),
        ((sk.GLM("meals"), "meals"), "no levels"),
        ((sk.GLM("meals"), "meals", [1, 1]), "different values"),
        ((sk.GLM("meals"), "meals", []), "different values"),
        ((sk.GLM("meals"), "meals", {"meals": 1}), "different values"),
        ((sk.GLM("meals"), "meals", [np.nan]), "missing"),
        ((sk.GLM("meals"), "meals", ["a"]), "must hold numbers"),
        ((sk.GLM("stype"), "stype", ["X"]), "'X'"),
        ((sk.GLM("stype"), "stype", None, True), "no slope"),
        ((sk.GLM("meals"), "meals", None, "yes"), "True or False"),
        ((sk.GLM("ell", offset="ell"), "ell", [1]), "offset"),
        ((sk.GLM("meals.rank()"), "meals", [1]), "other rows"),
    ],
)
def test_faulty_options_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(sk.Margins(*arguments))


def test_a_margin_that_y_cannot_have_warns():
    risk = sk.GLM("ell", family="binomial", link="log")
    with pytest.warns(sk.SurveyWarning, match="margins for -900 are impossible"):
        model = fit(sk.Margins(risk, "ell", at=[10, -900]), DATA["api00"] > 800)
    assert model.estimate_[0] < 1 < model.estimate_[1]
