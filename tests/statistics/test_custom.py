import numpy as np
import pandas as pd
import pytest

import skcalib as sk
from tests.checks import assert_allclose
from tests.schools import CLUSTER, DESIGNS, STRATIFIED, calibrator, chain, load, numbers


def share(y, weights, inside):
    return weights @ (y * inside) / (weights @ y)


def share_influence(y, weights, inside):
    return y * (inside - share(y, weights, inside)) / (weights @ y)


def mean(y, weights, inside):
    return np.average(y[inside], weights=weights[inside])


def mean_influence(y, weights, inside):
    return np.where(inside, y - mean(y, weights, inside), 0) / weights[inside].sum()


def both(*arrays):
    return pd.Series({"share": share(*arrays), "mean": mean(*arrays)})


def both_influences(*arrays):
    return pd.DataFrame({"mean": mean_influence(*arrays), "share": share_influence(*arrays)})


SHARE, MEAN = sk.CustomStatistic(share, share_influence), sk.CustomStatistic(mean, mean_influence)


def fit(statistic, data=None, y="enroll", **keywords):
    options = {name: keywords.pop(name) for name in ("variance", "missing") if name in keywords}
    model = sk.WaldInterval(statistic=statistic, **options)
    return model.fit(load() if data is None else data, y, **keywords)


def as_ratios(data):
    """The same shares, as ratios over the whole sample."""
    parts = pd.get_dummies(data["band"]).mul(data["api00"], axis=0)
    return {"y": parts, "denominator": "api00"}


@pytest.mark.parametrize("step", ["none", "raking"])
@pytest.mark.parametrize("name", ["stratified", "two_stage"])
def test_a_domains_share_of_the_total_is_a_ratio_over_all_rows(name, step):
    data = load(name).assign(band=lambda frame: frame["band"].clip(upper=8))
    found = chain(calibrator(step), sk.WaldInterval(statistic=SHARE, df="satterthwaite"))
    found.fit(data, "api00", by="band", **DESIGNS[name])
    expected = chain(calibrator(step), sk.WaldInterval(statistic="ratio", df="satterthwaite"))
    expected.fit(data, **as_ratios(data), **DESIGNS[name])
    assert_allclose(numbers(found), numbers(expected))
    assert_allclose(found.covariance(), expected.covariance(), atol=1e-15)
    coefficients = np.arange(9) % 3 - 1
    assert_allclose(found.contrast(coefficients)[:2], expected.contrast(coefficients)[:2])


def test_a_large_covariance_counts_rows_outside_the_domain(monkeypatch):
    model = fit(SHARE, by="awards", **STRATIFIED)
    monkeypatch.setattr("skcalib._variance.linearised.scores.BLOCK", 1)
    variance = model.standard_error_[0] ** 2
    assert_allclose(model.covariance(), [[variance, -variance], [-variance, variance]])


def test_a_simple_random_sample_has_a_design_effect_of_one():
    model = fit(SHARE, load("simple"), by="awards", **DESIGNS["simple"])
    assert_allclose(model.summary()["design_effect"], 1, 0.02)


def test_a_custom_mean_is_the_mean():
    keywords = {"y": ["api00", "enroll"], "by": "stype", **CLUSTER}
    found, expected = (fit(s, load("cluster"), **keywords).summary() for s in (MEAN, "mean"))
    pd.testing.assert_frame_equal(found, expected)


def test_a_series_labels_the_results():
    found = fit(sk.CustomStatistic(both, both_influences), by="awards", **STRATIFIED)
    assert found.summary().index.tolist()[:2] == [("No", "share"), ("No", "mean")]
    for column, statistic in enumerate((SHARE, "mean")):
        expected = fit(statistic, by="awards", **STRATIFIED).standard_error_
        assert_allclose(found.standard_error_[:, column], expected)


def test_without_an_influence_only_replicates_serve():
    with pytest.raises(ValueError, match=r"without influence=.*Jackknife"):
        fit(sk.CustomStatistic(share))
    data = load("cluster").assign(band=lambda frame: frame["band"].clip(upper=8))
    keywords = {"variance": sk.Jackknife(), **CLUSTER}
    found = fit(sk.CustomStatistic(share), data, "api00", by="band", **keywords)
    expected = fit("ratio", data, **as_ratios(data), **keywords)
    assert_allclose(numbers(found)[:2], numbers(expected)[:2])
    assert found.summary()["design_effect"].isna().all()


@pytest.mark.parametrize(
    ("influence", "side"),
    [
        (lambda y, weights, inside: share_influence(y, weights, inside) * inside, "outside"),
        (lambda y, weights, inside: share_influence(y, weights, inside) * weights, "inside"),
        (lambda y, weights, inside: y * inside / (weights @ y), "inside"),
    ],
)
def test_a_wrong_influence_warns(influence, side):
    with pytest.warns(sk.VarianceWarning, match=f"for 'No'.*{side} the domain"):
        fit(sk.CustomStatistic(share, influence), by="awards", **STRATIFIED)


def test_a_function_that_returns_nan_is_named():
    def odd(y, weights, inside):
        return mean(y, weights, inside) if inside.sum() > 50 else np.nan

    statistic = sk.CustomStatistic(odd, mean_influence)
    with pytest.warns(sk.UndefinedResultWarning) as caught:
        model = fit(statistic, by="stype")
    assert "function odd returned NaN or infinity for 'H', 'M'" in str(caught[0].message)
    assert np.isfinite(model.standard_error_).tolist() == [True, False, False]
    with pytest.raises(ValueError, match="function odd returned NaN"):
        fit(statistic, domain=load()["stype"] == "H")


def test_gaps_outside_the_domain_matter_only_if_the_function_reads_them():
    data = load()
    y, domain = data["enroll"].where(data["stype"] != "H"), data["stype"] == "E"
    assert_allclose(*(numbers(fit(s, y=y, domain=domain)) for s in (MEAN, "mean")))
    with pytest.raises(ValueError, match="50 rows outside the domain"):
        fit(SHARE, y=y, domain=domain)
    assert_allclose(
        fit(SHARE, y=y, domain=domain, missing="omit").estimate_, y[domain].sum() / y.sum()
    )


def test_a_function_cannot_change_the_fit_through_its_arguments():
    def careless(y, weights, inside):
        value = mean(y, weights, inside)
        y.sort(), weights.fill(0), inside.fill(False)
        return value

    found = fit(sk.CustomStatistic(careless, mean_influence), by="awards", **STRATIFIED)
    assert_allclose(numbers(found), numbers(fit("mean", by="awards", **STRATIFIED)))


@pytest.mark.parametrize(
    ("function", "influence", "message"),
    [
        ("mean", None, "function must be callable"),
        (mean, 1, "influence must be callable"),
        (lambda y, weights, inside: y, mean_influence, "must return a number"),
        (lambda y, weights, inside: None, mean_influence, "must return a number"),
        (lambda y, weights, inside: pd.Series({inside.sum(): 1}), mean_influence, "same labels"),
        (mean, lambda y, weights, inside: y[inside], "every row"),
        (both, mean_influence, r"shape \(200, 2\)"),
        (mean, lambda y, weights, inside: y / inside, "influence returned NaN"),
    ],
)
def test_faulty_functions_are_refused(function, influence, message):
    with pytest.raises(ValueError, match=message):
        fit(sk.CustomStatistic(function, influence), by="awards")


def test_a_function_that_jumps_warns_under_the_jackknife_alone():
    def median(y, weights, inside):
        return np.quantile(y, 0.5, weights=weights * inside, method="inverted_cdf")

    model = sk.WaldInterval(statistic=sk.CustomStatistic(median), variance=sk.Jackknife())
    with pytest.warns(sk.VarianceWarning, match="moves in jumps"):
        model.fit(load(), "api00", by="awards", **STRATIFIED)
    model.set_params(variance=sk.Bootstrap(20, random_state=0))
    assert (model.fit(load(), "api00", by="awards", **STRATIFIED).standard_error_ > 0).all()


def test_a_function_that_ignores_the_domain_warns():
    overall = sk.CustomStatistic(lambda y, weights, inside: np.average(y, weights=weights))
    model = sk.WaldInterval(statistic=overall, variance=sk.Bootstrap(5, random_state=0))
    with pytest.warns(sk.SurveyWarning, match="must use the third"):
        model.fit(load(), "api00", domain="won", **STRATIFIED)
    model.fit(load(), "api00", **STRATIFIED)  # Without a domain it is right.


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_wrong_influence_is_noticed_in_any_unit(unit):
    doubled = sk.CustomStatistic(mean, lambda *arrays: 2 * mean_influence(*arrays))
    with pytest.warns(sk.VarianceWarning, match="influence disagrees"):
        fit(doubled, y=load()["enroll"] * unit, **STRATIFIED)
