"""The tests of independence, of stated shares and of ranks. tests/r_survey has R's values."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, STRATIFIED, load

SHARES = {"E": 0.6, "H": 0.15, "M": 0.25}


def imputed(column, other, m=3):
    """Return files in which a random third of `column` has the values of `other`."""
    data, rng = load(), np.random.default_rng(0)
    return [
        data.assign(**{column: data[column].where(rng.random(200) > 0.3, data[other])})
        for _ in range(m)
    ]


def test_a_simple_random_sample_gives_the_classical_tests():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(3, size=9000), "y": rng.poisson(3, 9000)})
    fit = sk.goodness_of_fit_test(data, "a", {0: 1, 1: 1, 2: 1})
    assert_allclose(fit["p_value"], stats.chisquare(np.bincount(data["a"])).pvalue, atol=0.002)
    kruskal = stats.kruskal(*(group for _, group in data.groupby("a")["y"]))
    assert_allclose(sk.rank_test(data, "y", "a")["p_value"], kruskal.pvalue, atol=0.01)


def test_ranks_ignore_the_order_of_rows_the_scale_and_what_lies_outside_the_domain():
    data = load("cluster")
    inside = data["stype"] != "H"
    expected = sk.rank_test(data, "band", "stype", domain=inside, **CLUSTER)
    assert expected["df_numerator"] == 1
    changed = data.assign(band=np.exp(data["band"]).where(inside, np.inf), inside=inside)[::-1]
    found = sk.rank_test(pl.from_pandas(changed), "band", "stype", domain="inside", **CLUSTER)
    assert_allclose(found, expected)
    names = list("kjihgfedcba")
    data["grade"] = pd.Categorical.from_codes(data["band"], names)
    assert_allclose(sk.rank_test(data, "grade", "stype", domain=inside, **CLUSTER), expected)


def test_pooled_ranks_are_the_pooled_regression_of_each_files_midranks():
    files = imputed("meals", "ell")
    for data in files:
        y, w = data["meals"].to_numpy(), data["pw"].to_numpy()
        data["rank"] = ((y[:, None] > y) + (y[:, None] == y) / 2) @ w / w.sum()
    model = sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM("stype")))
    expected = model.fit(files, "rank", **STRATIFIED).test("stype")
    assert_allclose(sk.rank_test(files, "meals", "stype", **STRATIFIED), expected)


def test_two_pooled_shares_give_rubins_t():
    files = imputed("awards", "sch.wide")
    fits = [sk.WaldInterval().fit(d, d["awards"] == "Yes", **STRATIFIED) for d in files]
    estimates = np.array([fit.estimate_ for fit in fits])
    within, between = (
        np.mean([fit.standard_error_**2 for fit in fits]),
        estimates.var(ddof=1) * 4 / 3,
    )
    df = (within + between) ** 2 / (between**2 / 2 + within**2 / 197)
    found = sk.goodness_of_fit_test(files, "awards", {"Yes": 0.55, "No": 0.45}, **STRATIFIED)
    assert_allclose(found[:3], [(estimates.mean() - 0.55) ** 2 / (within + between), 1, df])
    assert between > within / 50


@pytest.mark.parametrize("method", ["rao_scott", "first_order", "wald", "adjusted_wald"])
def test_pooled_independence(method):
    def test(X):
        return sk.independence_test(X, "awards", "stype", method, **STRATIFIED)

    assert_allclose(
        test([load()] * 3), test(load()), rtol=0 if "wald" not in method else 0.3, atol=1e-7
    )
    files = imputed("awards", "sch.wide")
    pooled, each = test(files), pd.DataFrame([test(file) for file in files])
    assert pooled["statistic"] < 0.9 * each["statistic"].mean()
    assert pooled["df_denominator"] < each["df_denominator"].min()


def test_a_cell_may_be_empty_in_some_imputations():
    first = load().assign(kind=lambda d: np.where((d["stype"] == "H") | (d["ell"] > 20), "a", "b"))
    second = first.assign(
        kind=first["kind"].mask(first.index == first["stype"].eq("H").idxmax(), "b")
    )
    forward, backward = (
        sk.independence_test(files, "kind", "stype", **STRATIFIED)
        for files in ([first, second], [second, first])
    )
    assert_allclose(forward, backward)


def test_stated_shares_are_matched_by_name_on_any_scale():
    data = load()
    expected = sk.goodness_of_fit_test(data, "stype", SHARES, sample_weight="pw")
    counts = pd.Series({"M": 50, "none": 0, "E": 120, "H": 30})
    assert_allclose(sk.goodness_of_fit_test(data, "stype", counts, sample_weight="pw"), expected)
    # Half of the population is in a category that the sample lacks. X² goes from x to 2 x + 1.
    halved = sk.goodness_of_fit_test(data, "stype", {**SHARES, "other": 1}, sample_weight="pw")
    shares = data.groupby("stype", observed=True)["pw"].sum() / data["pw"].sum()
    x = sum((shares[level] - share) ** 2 / share for level, share in SHARES.items())
    assert_allclose(halved["statistic"] / expected["statistic"], (2 * x + 1) / (2 * x))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sk.goodness_of_fit_test, ("stype", {"E": 1, "H": 1, "m": 1}), "no value for 'M'"),
        (sk.goodness_of_fit_test, ("stype", {"E": 1, "H": 1, "M": 0}), "gives 0 to 'M'"),
        (sk.goodness_of_fit_test, ("stype", {"E": 0.5, "H": 0.1, "M": 0.1}), "add up to 0.7"),
        (sk.goodness_of_fit_test, ("stype", {**SHARES, "Total": 1}), "own total"),
        (sk.goodness_of_fit_test, ("stype", {"E": 2, "H": -1, "M": 1}), "never below"),
        (sk.rank_test, ("word", "stype"), "no order to rank by"),
        (sk.rank_test, (["ell", "meals"], "stype"), "one column"),
        (sk.rank_test, ("ell", "one"), "from 2 to"),
        (sk.rank_test, ("ell", "first"), "too few sampling units in True"),
        (sk.rank_test, ("ell", None), "by must name"),
        (sk.independence_test, ("stype", "stype"), "different columns"),
    ],
)
def test_bad_input(function, arguments, message):
    data = load().assign(one=1, first=np.arange(200) == 0, word=["a", "b"] * 100)
    with pytest.raises(ValueError, match=message):
        function(data, *arguments, **STRATIFIED)


def test_many_cells_get_their_covariance_from_sparse_products(monkeypatch):
    """The dense way takes many times as long for a large table."""
    monkeypatch.setattr("skcalib._variance.linearised.scores.dense_covariance", None)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(20, size=(22_000, 2)), columns=["a", "b"])
    pearson = stats.chi2_contingency(pd.crosstab(data["a"], data["b"]))
    assert_allclose(sk.independence_test(data, "a", "b")["p_value"], pearson.pvalue, atol=0.01)


def test_ranks_refuse_an_order_that_is_only_alphabetical():
    data = load().assign(kind=lambda d: d["stype"].astype(str).astype("category"))
    with pytest.raises(ValueError, match="no order to rank by"):
        sk.rank_test(data, "kind", "awards")


def test_codes_held_as_text_are_tested_as_the_numbers_are():
    data = load().assign(code=lambda d: d["snum"] % 15 + 1, text=lambda d: d["code"].astype(str))
    with pytest.warns(sk.LabelWarning, match="counts as a category"):
        found = sk.independence_test(data, "text", "awards")
    assert_allclose(found, sk.independence_test(data, "code", "awards"))
