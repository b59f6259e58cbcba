import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import f, t
from sklearn.base import clone

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, chain, load

DATA = load("cluster")
FRAMES = [
    DATA.assign(y=DATA["api00"] + 25 * (DATA["dnum"] * k % 5) - DATA["ell"] * k)
    for k in (1, 2, 3, 4)
]


def rubin(estimates, errors, complete):
    m, within = len(estimates), np.mean(np.square(errors), axis=0)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    lost = between / (within + between)
    observed = (complete + 1) / (complete + 3) * complete * (1 - lost)
    return (
        np.mean(estimates, axis=0),
        np.sqrt(within + between),
        1 / (lost**2 / (m - 1) + 1 / observed),
    )


@pytest.mark.parametrize("variance", ["taylor", sk.Jackknife()], ids=str)
def test_rubins_rules_with_barnard_and_rubins_df(variance):
    inner = chain(sk.RakingCalibrator(MARGINS), sk.WaldInterval(variance=variance))
    model = sk.MultipleImputation(inner).fit(FRAMES, "y", by="awards", **CLUSTER)
    model = pickle.loads(pickle.dumps(model))
    fits = [clone(inner).fit(frame, "y", by="awards", **CLUSTER) for frame in FRAMES]
    estimate, error, df = rubin(
        [m.estimate_ for m in fits], [m.standard_error_ for m in fits], fits[0].df_
    )
    assert_allclose(
        model.summary()[["estimate", "standard_error", "df", "high"]].T,
        [estimate, error, df, estimate + t.ppf(0.975, df) * error],
    )
    each = pd.DataFrame([m.contrast([1, -1]) for m in fits])
    estimate, error, df = rubin(each["estimate"], each["standard_error"], each["df"].iloc[0])
    assert_allclose(
        model.contrast([1, -1])[["estimate", "standard_error", "df"]], [estimate, error, df]
    )
    assert [1, -1] @ model.covariance() @ [1, -1] == pytest.approx(error**2)
    assert model.test([1, -1])["p_value"] == pytest.approx(2 * t.sf(abs(estimate) / error, df))


def test_a_models_terms_get_the_d1_test():
    inner = sk.WaldInterval(statistic=sk.GLM("stype + ell"), df="normal")
    model = sk.MultipleImputation(inner).fit(FRAMES, "y", **CLUSTER)
    values = np.array([m.estimate_[1:3] for m in model.estimators_])
    within = np.mean([m.covariance().iloc[1:3, 1:3] for m in model.estimators_], axis=0)
    r = 1.25 * np.trace(np.cov(values.T) @ np.linalg.inv(within)) / 2
    statistic = values.mean(axis=0) @ np.linalg.solve(within, values.mean(axis=0)) / (2 * (1 + r))
    df = 4 + 2 * (1 + (1 - 2 / 6) / r) ** 2
    assert_allclose(model.test("stype"), [statistic, 2, df, f.sf(statistic, 2, df)])
    assert_allclose(
        model.predict(DATA), np.mean([m.predict(DATA) for m in model.estimators_], axis=0)
    )
    assert_allclose(model.coef_, model.estimate_[1:])


def test_auto_keeps_its_allowance_and_a_shares_range():
    single = sk.AutoInterval().fit(DATA, "enroll", **CLUSTER)
    same = sk.MultipleImputation(sk.AutoInterval()).fit([DATA] * 3, "enroll", **CLUSTER)
    reach = np.subtract(same.confidence_interval(), same.estimate_)
    stretch = t.ppf(0.975, same.df_) / t.ppf(0.975, single.df_)
    assert_allclose(reach, np.subtract(single.confidence_interval(), single.estimate_) * stretch)
    assert same.missing_information_ == 0
    rare = pd.DataFrame({f"pv{k}": np.arange(30) < k for k in range(3)})
    low, high = sk.MultipleImputation(sk.AutoInterval()).fit(rare, list(rare)).confidence_interval()
    assert 0 <= low < 1 / 30
    assert sk.AutoInterval().fit(rare, "pv1").confidence_interval().high < high < 1


def test_a_design_and_a_table():
    survey = sk.RakingCalibrator(MARGINS).fit(DATA, **CLUSTER)
    model = sk.MultipleImputation(sk.AutoInterval())
    table = sk.tabulate(FRAMES, ["y", "awards"], "stype", model, design=survey)
    expected = model.fit(FRAMES, "y", by="stype", design=survey).summary()
    assert_allclose(table[expected.columns][1:4], expected)


def test_bad_input():
    model = sk.MultipleImputation(sk.WaldInterval())
    for X, y, keywords, message in [
        (DATA, "api00", {}, "two or more imputations"),
        (FRAMES[:1], "y", {}, "two or more imputations"),
        ([DATA, DATA[1:]], "api00", {}, "same rows"),
        ([DATA, DATA.replace({"stype": {"H": "X"}})], "api00", {"by": "stype"}, "'H', 'X'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(X, y, **keywords)


def test_a_plausible_values_name_may_be_part_of_a_terms():
    data = load().assign(a=lambda d: d.api00, b=lambda d: d.api99)
    model = sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM(["meals"])))
    assert model.fit(data, ["a", "b"]).summary().index.tolist() == ["Intercept", "meals"]


def test_the_pooled_test_counts_the_designs_degrees_of_freedom():
    # With nothing imputed, Barnard and Rubin leave ν (ν + 1) / (ν + 3) of the design's ν.
    inner = sk.WaldInterval(statistic=sk.GLM("stype + ell"))
    single = clone(inner).fit(DATA, "api00", **CLUSTER).test("stype")
    pooled = sk.MultipleImputation(inner).fit([DATA] * 3, "api00", **CLUSTER).test("stype")
    assert single["df_denominator"] == 11
    assert pooled["statistic"] == pytest.approx(single["statistic"])
    assert 11 * 12 / 14 - 1e-9 <= pooled["df_denominator"] <= 11
    assert pooled["p_value"] == pytest.approx(
        f.sf(single["statistic"], 2, pooled["df_denominator"])
    )
    assert sk.MultipleImputation(inner).fit(FRAMES, "y", **CLUSTER).test("stype").iloc[2] < 11


@pytest.mark.parametrize("by", [None, "awards"])
def test_plausible_values_take_the_first_ones_labels_in_contrasts(by):
    deciles = sk.WaldInterval(statistic="quantile", q=[0.2, 0.7])
    model = sk.MultipleImputation(deciles).fit(load(), ["api00", "api99"], by=by)
    low, high = model.summary().index[:2]
    by_position = np.zeros(model.estimate_.shape)
    by_position.flat[:2] = -1, 1
    expected = model.contrast(by_position)
    assert expected["estimate"] == pytest.approx(np.diff(model.estimate_.ravel())[0])
    assert_allclose(model.contrast({high: 1, low: -1}), expected)
    assert_allclose(model.contrast(lambda m: m[high] - m[low]), expected)
    assert_allclose(model.test([{high: 1}, {low: 1}])["df_numerator"], 2)


def test_levels_match_by_value_whatever_their_type():
    frames = [DATA.assign(g=(DATA["ell"] > 20).astype(dtype)) for dtype in (int, float)]
    model = sk.MultipleImputation(sk.WaldInterval()).fit(frames, "api00", by="g")
    assert_allclose(model.estimate_, frames[0].groupby("g")["api00"].mean())


def test_a_warning_is_given_once_and_an_error_names_its_imputation():
    model = sk.MultipleImputation(sk.WaldInterval())
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        model.fit(FRAMES, "y", domain=DATA["dnum"] == 637, **CLUSTER)
    assert len(caught) == 1
    with pytest.raises(ValueError, match="imputation 1, counting"):
        model.fit([DATA, DATA.assign(api00=np.nan)], "api00")


@pytest.mark.parametrize("covariates", ["C(year)", "era", ["era"], "ell + C(year, Sum)"])
def test_imputations_with_other_reference_levels_are_refused(covariates):
    frames = []
    for earliest in (1990, 1995):
        year = pd.Series(np.resize([earliest, 2005, 2010], len(DATA)))
        frames.append(DATA.assign(year=year, era="from " + year.astype(str)))
    model = sk.MultipleImputation(sk.WaldInterval(statistic=sk.GLM(covariates)))
    with pytest.raises(ValueError, match=r"Imputation 1 .*1990"):
        model.fit(frames, "api00")
