import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcalib as sk
from skcalib._support.messages import silenced
from skcalib._weighting.calibration import Calibration
from tests.checks import assert_allclose
from tests.schools import MARGINS, STRATIFIED, chain, load

NUMBERS = ["estimate", "standard_error", "low", "high", "df", "n", "design_effect", "n_omitted"]


def survey():
    data = load().astype({"stype": pd.CategoricalDtype(["M", "E", "H"])})
    size = pd.cut(data["api.stu"], [0, 300, 600, 9000], labels=["small", "medium", "large"])
    return data.assign(size=size, gappy=data["ell"].where(data.index % 4 > 0))


def test_each_row_is_that_of_its_own_fit(monkeypatch):
    data, model = survey(), chain(sk.RakingCalibrator(MARGINS), sk.AutoInterval())
    calls, adjust = [], Calibration.adjust
    monkeypatch.setattr(Calibration, "adjust", lambda *a: calls.append(1) or adjust(*a))
    by = ["stype", ("awards", "elementary")]
    table = sk.tabulate(data, ["gappy", "won", "size"], by, model, 0.1, **STRATIFIED)
    assert len(calls) == 1
    assert table.columns.tolist() == ["variable", "category", "by", "level", *NUMBERS, "reliable"]
    assert table["level"][:5].tolist() == [None, "M", "E", "H", ("No", False)]
    assert table["n"][table["by"].isna()].tolist() == [150, 200, 200, 200, 200]
    shares = table[(table["variable"] == "size") & (table["by"] == "stype")]
    assert shares["category"].tolist() == ["small", "medium", "large"] * 3
    model.set_params(s1__missing="omit").fit(data, "gappy", by="stype", **STRATIFIED)
    assert_allclose(table[NUMBERS][1:4], model.summary(0.1).loc[["M", "E", "H"]])
    model.set_params(s1__statistic="proportion").fit(data, "size", by="stype", **STRATIFIED)
    assert_allclose(
        shares[NUMBERS[:5]],
        model.summary(0.1).loc[zip(shares["level"], shares["category"], strict=True)][NUMBERS[:5]],
    )


def test_designs_libraries_and_statistics():
    data = load()
    design = sk.RakingCalibrator(MARGINS).fit(data, **STRATIFIED)
    expected = sk.tabulate(
        data, ["ell", "awards"], "stype", sk.RakingCalibrator(MARGINS), **STRATIFIED
    )
    found = sk.tabulate(
        pl.from_pandas(data), ["ell", "awards"], "stype", sk.WaldInterval(), design=design
    )
    pd.testing.assert_frame_equal(found, expected)
    totals = sk.tabulate(
        data, ["ell", "awards", "won"], None, sk.AutoInterval(statistic="total"), **STRATIFIED
    )
    won = data["pw"] @ data["won"]
    assert_allclose(
        totals["estimate"], [data["pw"] @ data["ell"], data["pw"].sum() - won, won, won]
    )
    quartiles = sk.AutoInterval(statistic="quantile", q=[0.25, 0.75])
    assert sk.tabulate(data, ["ell", "won"], estimator=quartiles)["category"].tolist() == [
        0.25,
        0.75,
        True,
    ]


def test_bad_input():
    data = load().assign(text=lambda d: d["api00"].astype(str))
    for arguments, message in [
        (("text",), "seems to be numeric"),
        ((data["ell"],), "name of a column"),
        (("ell", "styp"), "Did you mean 'stype'"),
        (("ell", None, sk.AutoInterval(statistic=sk.GLM("meals"))), "no model"),
    ]:
        with pytest.raises(ValueError, match=message):
            sk.tabulate(data, *arguments)


def test_options_of_the_estimator_are_sent_there():
    with pytest.raises(TypeError, match=r"estimator=AutoInterval\(variance="):
        sk.tabulate(load(), "ell", variance=sk.Jackknife())
    with pytest.raises(ValueError, match="must be given together"):
        sk.tabulate(load(), "ell", denominator="meals")


def test_a_fitted_estimator_lends_its_design():
    data = load()
    raked = sk.RakingCalibrator(MARGINS).fit(data, **STRATIFIED)
    expected = sk.tabulate(data, "ell", "awards", sk.WaldInterval(), design=raked)
    for fitted in (raked, sk.WaldInterval().fit(data, "meals", design=raked)):
        pd.testing.assert_frame_equal(sk.tabulate(data, "ell", "awards", fitted), expected)
    plain = sk.WaldInterval().fit(data, **STRATIFIED)
    mean = np.average(data["ell"], weights=data["pw"])
    assert_allclose(sk.tabulate(data, "ell", estimator=plain)["estimate"], mean)
    pooled = sk.tabulate([data, data], "ell", estimator=sk.MultipleImputation(plain))
    assert_allclose(pooled["estimate"], mean)
    with pytest.warns(sk.SurveyWarning, match="fitted with .*sample_weight="):
        sk.tabulate(data, "ell", estimator=plain, strata="stype")


def test_a_warning_names_its_item_and_no_other():
    data = load().assign(flat=lambda d: d["ell"].where(d["stype"] != "H", 7))
    with pytest.warns(sk.VarianceWarning) as caught:
        sk.tabulate(data, ["meals", "flat"], "stype", sk.WaldInterval(), **STRATIFIED)
    (message,) = [str(warning.message) for warning in caught]
    assert message.startswith("For the item 'flat' by 'stype': ")
    assert "meals" not in message
    assert caught[0].filename == __file__


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("dtype", [float, "boolean", "string", pd.CategoricalDtype(["a", "b"])])
def test_an_empty_item_spares_the_others(library, statistic, dtype):
    data = library(load().assign(unasked=pd.Series([None] * 200, dtype=dtype)))
    estimator = sk.WaldInterval(statistic=statistic)
    with pytest.warns(sk.UndefinedResultWarning, match="'unasked'"):
        table = sk.tabulate(data, ["ell", "unasked"], estimator=estimator, **STRATIFIED)
    assert_allclose(table["estimate"][0], estimator.fit(data, "ell", **STRATIFIED).estimate_)
    assert np.isnan(table["estimate"][1])
    assert table[["n", "reliable"]].to_numpy().tolist() == [[200, True], [0, False]]


def test_plausible_values():
    data, model = load(), sk.MultipleImputation(sk.WaldInterval())
    table = sk.tabulate(data, ["api00", "api99"], "awards", model, **STRATIFIED)
    expected = model.fit(data, ["api00", "api99"], by="awards", **STRATIFIED).summary()
    assert_allclose(table[expected.columns][1:], expected)
    y = [["api00", "api99"], "ell", ("sch.wide", "awards")]
    table = sk.tabulate(data, y, None, model, **STRATIFIED)
    assert table["variable"].tolist() == ["api00", "ell", "sch.wide", "sch.wide"]
    shares = sk.MultipleImputation(sk.WaldInterval(statistic="proportion"))
    assert_allclose(
        table["standard_error"][2:], shares.fit(data, y[2], **STRATIFIED).standard_error_
    )
    with pytest.raises(ValueError, match="needs one frame as X and estimator=MultipleImputation"):
        sk.tabulate(data, y)


def test_each_imputed_file_is_weighted_once(monkeypatch):
    files = [load(), load().assign(ell=lambda d: d["ell"] + d["emer"])]
    model = sk.MultipleImputation(sk.RakingCalibrator(MARGINS))
    expected = model.fit(files, "ell", by="awards", **STRATIFIED).summary()
    calls, adjust = [], Calibration.adjust
    monkeypatch.setattr(Calibration, "adjust", lambda *a: calls.append(1) or adjust(*a))
    table = sk.tabulate(files, ["ell", "won"], "elementary", model, **STRATIFIED)
    assert len(calls) == 2
    table = sk.tabulate(files, "ell", "awards", model, **STRATIFIED)
    assert_allclose(table[expected.columns][1:], expected)


def test_the_advice_on_lonely_strata_can_be_followed():
    data = load().assign(stratum=lambda d: d["stype"].astype(str).where(d.index > 0, "alone"))
    design = {"strata": "stratum", "sample_weight": "pw"}
    with pytest.raises(ValueError, match="lonely="):
        sk.tabulate(data, "ell", **design)
    for lonely in ("certainty", "average"):
        expected = sk.AutoInterval(lonely=lonely).fit(data, "ell", **design).standard_error_
        assert_allclose(
            sk.tabulate(data, "ell", lonely=lonely, **design)["standard_error"], expected
        )
    with pytest.raises(ValueError, match="conflicts"):
        sk.tabulate(data, "ell", None, sk.WaldInterval(lonely="center"), lonely="average", **design)


def test_statistics_with_options_of_their_own():
    data = load().assign(level=lambda d: d["awards"].astype("category"))
    adjusted = sk.WaldInterval(statistic=sk.Standardized("stype", {"E": 1, "H": 1, "M": 1}))
    table = sk.tabulate(data, ["ell", "won", "level"], estimator=adjusted, **STRATIFIED)
    ell, won = data.groupby("stype", observed=True)[["ell", "won"]].mean().mean()
    assert_allclose(table["estimate"], [ell, won, 1 - won, won])
    poverty = sk.WaldInterval(statistic=sk.PovertyRate())
    with silenced():
        table = sk.tabulate(data, "enroll", "stype", poverty, **STRATIFIED)
    assert_allclose(table["estimate"][0], poverty.fit(data, "enroll", **STRATIFIED).estimate_)
