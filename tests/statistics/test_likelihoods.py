"""What every regression model must get right, checked by differences and by brute force."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, load


def schools(kind="stratified"):
    return load(kind).assign(
        time=lambda d: d["api00"] // 20,
        entry=lambda d: d["snum"] % 17,
        grade=lambda d: np.digitize(d["api00"], [550, 650, 750]),
        shift=lambda d: d["snum"] % 5 / 10,
    )


TERMS = "ell + stype"
MODELS = {
    "linear": (sk.GLM(TERMS), "api00"),
    "gaussian log": (sk.GLM(TERMS, "gaussian", "log", "shift"), "api00"),
    "gaussian inverse": (sk.GLM(TERMS, "gaussian", "inverse"), "api00"),
    "logistic": (sk.GLM(TERMS, "binomial", offset="shift"), "won"),
    "probit": (sk.GLM(TERMS, "binomial", "probit"), "won"),
    "cloglog": (sk.GLM(TERMS, "binomial", "cloglog"), "won"),
    "binomial log": (sk.GLM(TERMS, "binomial", "log"), "won"),
    "binomial identity": (sk.GLM(TERMS, "binomial", "identity"), "won"),
    "poisson sqrt": (sk.GLM(TERMS, "poisson", "sqrt"), "api00"),
    "poisson identity": (sk.GLM(TERMS, "poisson", "identity"), "api00"),
    "gamma": (sk.GLM(TERMS, "gamma"), "api00"),
    "gamma log": (sk.GLM(TERMS, "gamma", "log"), "api.stu"),
    "gamma identity": (sk.GLM(TERMS, "gamma", "identity"), "api.stu"),
    "ordinal": (sk.GLM(TERMS, "ordinal", offset="shift"), "grade"),
    "multinomial": (sk.GLM("ell + awards", "multinomial"), "grade"),
    "efron": (sk.CoxModel(TERMS, "won", "entry", "sch.wide"), "time"),
    "breslow": (sk.CoxModel(TERMS, "won", ties="breslow"), "time"),
}
EACH_KIND = ["logistic", "ordinal", "multinomial", "efron"]


def fit(name, data=None, **keywords):
    statistic, y = MODELS[name]
    model = sk.AutoInterval(statistic=statistic)
    return model.fit(schools() if data is None else data, y, **(keywords or STRATIFIED))


@pytest.mark.parametrize("name", MODELS)
def test_auto_intervals_standard_errors_are_those_of_the_derivatives_in_the_weights(name):
    data = schools().assign(group=lambda d: d.index % 6)
    design = {"clusters": "group", "sample_weight": "pw"}
    model = fit(name, data, **design)
    statistic, weights = model._results().statistic, model.weights_

    def change(group):
        move = 1e-3 * weights * (data["group"] == group).to_numpy()
        return (statistic.at(weights + move).values - statistic.at(weights - move).values)[0] / 2e-3

    totals = np.array([change(group) for group in range(6)])
    assert_allclose(model.standard_error_, np.sqrt(6 * totals.var(axis=0, ddof=1)), rtol=2e-5)


def test_a_probability_that_rounds_to_one_leaves_the_observed_information_alone():
    data = schools()
    far = data.assign(ell=data["ell"].mask(data.index == data["won"].idxmax(), -1e5))
    found, expected = (
        fit("cloglog", far, sample_weight="pw"),
        fit("cloglog", far, sample_weight="pw", domain=far["ell"] >= 0),
    )
    assert_allclose(found.standard_error_, expected.standard_error_, rtol=1e-5)


@pytest.mark.parametrize("name", EACH_KIND)
def test_the_information_and_its_parts_are_the_gradients_derivatives(name):
    solution = fit(name)._results().statistic.solutions[0]
    likelihood, weights, theta = solution.likelihood, solution.weights, solution.parameters
    steps = np.diag(1e-4 / np.sqrt(solution.information.array.diagonal()))

    def differences(quantity):
        ends = [[quantity(likelihood.at(weights, theta + s * h)) for h in steps] for s in (1, -1)]
        return (np.subtract(*ends).T / (2 * steps.diagonal())).T

    information = -differences(lambda iterate: iterate.gradient)
    assert_allclose(solution.information.array, information, rtol=1e-5, atol=1e-4)
    n, axes = len(weights), np.eye(len(theta))
    rows = np.stack([dense(solution.group_products(a, np.arange(n), n)) for a in axes], axis=-1)
    assert_allclose(rows.sum(axis=0), information, rtol=1e-5, atol=1e-4)
    inverse, coefficients = np.linalg.inv(information), axes[1]
    assert_allclose(solution.hat, np.einsum("ijk,kj->i", rows, inverse), rtol=1e-4, atol=1e-9)
    direction = inverse @ likelihood.restore[1]
    parts = solution.information_parts(coefficients)
    assert_allclose(parts, rows @ direction @ direction, rtol=1e-4, atol=1e-12)
    unit = np.arange(n) // 25
    pulls = np.array([rows[unit == c].sum(axis=0) @ direction for c in range(8)])
    expected = np.einsum("ij,jk,ik->i", pulls, inverse, pulls) / (pulls @ direction)
    assert_allclose(solution.leverages(coefficients, unit), expected[unit], rtol=1e-4)


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


@pytest.mark.parametrize("name", ["linear", "logistic", "probit", "gamma", "ordinal"])
def test_replicates_fitted_together_equal_separate_fits(name):
    data = schools()
    by = "sch.wide" if name in ("linear", "gamma") else None
    statistic = fit(name, data, by=by, **STRATIFIED)._results().statistic
    rng = np.random.default_rng(0)
    factors = rng.gamma([[400], [400], [20], [1], [400]], size=(5, len(data)))
    weights = data["pw"].to_numpy() * factors
    weights[-1, data["stype"] == "H"] = 0
    expected = np.array([statistic.at(row).values for row in weights])
    assert np.isnan(expected[-1]).any()
    assert np.isfinite(expected[:-1]).all()
    assert_allclose(statistic.refit(weights), expected, rtol=1e-7, atol=1e-12, equal_nan=True)
    if name != "ordinal":
        assert np.isfinite(statistic.solutions[0].refit(weights[:2, statistic.rows[0]])).all()


@pytest.mark.parametrize("name", ["linear", *EACH_KIND])
@pytest.mark.parametrize("first", [1991, 2015])
def test_a_cubic_in_calendar_years_is_the_cubic_in_centred_years(name, first):
    data = schools().assign(t=lambda d: d["snum"] % 7 - 3)
    raw, centred = (
        sk.WaldInterval(statistic=clone(MODELS[name][0]).set_params(covariates=formula)).fit(
            data.assign(year=data["t"] + first), MODELS[name][1], **STRATIFIED
        )
        for formula in ("year + I(year**2) + I(year**3)", "t + I(t**2) + I(t**3)")
    )
    top = raw.summary().index.str.contains("3)", regex=False)
    assert_allclose(raw.summary()[top], centred.summary()[top], rtol=1e-4)
    assert_allclose(raw.fit_statistics(), centred.fit_statistics(), rtol=1e-4)
    assert_allclose(
        raw.test(["year", "I(year**2)", "I(year**3)"], "likelihood_ratio"),
        centred.test(["t", "I(t**2)", "I(t**3)"], "likelihood_ratio"),
        rtol=1e-4,
    )
    if hasattr(raw, "predict"):
        new = data[:5].assign(year=data["t"] + first)
        assert_allclose(raw.predict_summary(new), centred.predict_summary(new), rtol=1e-4)


def test_shares_that_add_up_in_single_precision_are_collinear():
    shares = np.random.default_rng(0).dirichlet([2, 3, 4], 200).astype(np.float32)
    data = schools().join(pd.DataFrame(shares, columns=list("abc")))
    with pytest.raises(ValueError, match="'a', 'b', 'c' are collinear"):
        sk.WaldInterval(statistic=sk.GLM("a + b + c")).fit(data, "api00")


def test_a_rare_outcome_that_is_common_in_one_level_converges():
    counts = {("a", 0): 20_000, ("a", 1): 10, ("b", 0): 1, ("b", 1): 99}
    data = pd.DataFrame([key for key in counts for _ in range(2)], columns=["g", "y"])
    weights = np.repeat(list(counts.values()), 2)
    for family in ("binomial", "multinomial", "ordinal"):
        model = sk.WaldInterval(statistic=sk.GLM("g", family)).fit(data, "y", sample_weight=weights)
        assert_allclose(model.coef_.item(), np.log(99 * 2000))


# Coefficients that rest on one unit.


def with_lone_level(name="z"):
    data = schools("cluster")
    return data.assign(area=np.where(data["dnum"] == 716, name, np.where(data.index % 2, "m", "n")))


LONE = "One row or cluster decides"


@pytest.mark.parametrize("interval", [sk.AutoInterval, sk.WaldInterval])
@pytest.mark.parametrize(
    ("statistic", "y"),
    [
        (sk.GLM("ell + area"), "api00"),
        (sk.GLM("ell + area", "binomial"), "won"),
        (sk.GLM("ell + area", "ordinal"), "grade"),
        (sk.GLM("ell + area", "multinomial"), "awards"),
        (sk.CoxModel("ell + area", "won"), "time"),
    ],
)
def test_a_level_in_one_cluster_has_no_limits(interval, statistic, y):
    with pytest.warns(sk.UndefinedResultWarning, match=rf"{LONE} '[^']*area\[T.z\]', as"):
        table = interval(statistic=statistic).fit(with_lone_level(), y, **CLUSTER).summary()
    is_lone = table.index.str.contains("T.z")
    assert table["estimate"].notna().all()
    for column in ("standard_error", "low", "high", "p_value"):
        assert table[column].isna().tolist() == is_lone.tolist()


def test_a_reference_level_in_one_cluster_leaves_only_the_other_terms():
    model = sk.WaldInterval(statistic=sk.GLM("ell + area"))
    with pytest.warns(sk.UndefinedResultWarning, match=LONE):
        model.fit(with_lone_level("a"), "api00", **CLUSTER)
    assert np.isnan(model.standard_error_).tolist() == [True, False, True, True]


def test_a_level_with_one_row_has_limits_only_if_it_is_a_census():
    data = schools().assign(odd=lambda d: d.index == 0)
    model = sk.WaldInterval(statistic=sk.GLM("odd + ell"))
    with pytest.warns(sk.UndefinedResultWarning, match=f"{LONE} 'odd'"):
        model.fit(data, "api00", **STRATIFIED)
    sizes = data["fpc"].where(data["stype"] != data["stype"][0], 100)
    assert (
        model.fit(data, "api00", strata="stype", population_size=sizes).standard_error_ > 0
    ).all()


def test_a_users_equation_has_no_limits_for_a_level_in_one_cluster():
    def least_squares(theta, X, y):
        X = np.column_stack([np.ones(len(y)), X])
        return X * (y - X @ theta)[:, None]

    data = with_lone_level().assign(z=lambda d: d["area"] == "z")
    model = sk.WaldInterval(statistic=sk.EstimatingEquation(least_squares, [0] * 3, ["ell", "z"]))
    with pytest.warns(sk.UndefinedResultWarning, match=f"{LONE} 'theta_2', as"):
        model.fit(data, "api00", **CLUSTER)


@pytest.mark.parametrize("design", [STRATIFIED, {"clusters": "dnum", "sample_weight": "pw"}])
def test_a_users_equation_has_the_leverage_of_the_built_in_model(design):
    def least_squares(theta, X, y):
        X = np.column_stack([np.ones(len(y)), X])
        return X * (y - X @ theta)[:, None]

    data = schools() if design is STRATIFIED else schools("cluster")
    unit = None if design is STRATIFIED else pd.factorize(data["dnum"])[0]
    X, weights = np.column_stack([np.ones(len(data)), data["api.stu"]]), data["pw"].to_numpy()
    inverse = np.linalg.inv(X.T * weights @ X)
    expected = weights * np.einsum("ij,jk,ik->i", X, inverse, X)
    if unit is not None:
        expected = np.bincount(unit, weights * (X @ inverse[1]) ** 2)[unit] / inverse[1, 1]
    equation = sk.EstimatingEquation(least_squares, [0, 0], ["api.stu"])
    model = sk.AutoInterval(statistic=equation).fit(data, "api00", **design)
    estimate = model._results().analysis.estimate
    assert_allclose(estimate.leverages(np.array([[0, 1.0]]), unit, weights), expected, rtol=1e-5)
    assert model.inflation_[1] > 1.005


def test_a_model_without_degrees_of_freedom_names_the_option():
    statistic, data = sk.GLM("bs(meals, df=7) + bs(api99, df=7)"), schools("cluster")
    with pytest.warns(sk.UndefinedResultWarning, match=r"use up.*WaldInterval\(df=14\)"):
        model = sk.WaldInterval(statistic=statistic).fit(data, "api00", **CLUSTER)
    assert np.isfinite(model.set_params(df=14).fit(data, "api00", **CLUSTER).summary()["low"]).all()
