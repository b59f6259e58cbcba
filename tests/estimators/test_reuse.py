import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skcalib as sk
from skcalib._weighting.calibration import Calibration
from tests import catalogue
from tests.checks import assert_allclose
from tests.schools import CLUSTER, MARGINS, STRATIFIED, chain, load, numbers


@pytest.mark.parametrize("step", catalogue.steps()[:-1], ids=catalogue.name)
def test_a_design_gives_the_whole_pipelines_results(step):
    data, interval = catalogue.sample(), sk.AutoInterval(statistic="total")
    survey = pickle.loads(pickle.dumps(step.fit(data, **catalogue.STRATIFIED)))
    whole = chain(clone(step), interval).fit(data, "api00", by="awards", **catalogue.STRATIFIED)
    reused = interval.fit(
        pl.from_pandas(data[["api00", "awards"]]), "api00", by="awards", design=survey
    )
    pd.testing.assert_frame_equal(reused.summary(), whole.summary())


@pytest.fixture
def solves(monkeypatch):
    calls, adjust = [], Calibration.adjust
    monkeypatch.setattr(Calibration, "adjust", lambda *a: calls.append(1) or adjust(*a))
    return calls


def test_nothing_is_solved_again(solves):
    data, jackknife = load("cluster"), sk.WaldInterval(variance=sk.Jackknife())
    whole = chain(sk.RakingCalibrator(MARGINS), jackknife).fit(data, "ell", **CLUSTER)
    survey = sk.RakingCalibrator(MARGINS).fit(data, **CLUSTER)
    clone(jackknife).fit(data, "api00", design=survey)
    solves.clear()
    sk.AutoInterval().fit(data, "api00", design=survey)
    assert_allclose(numbers(jackknife.fit(data, "ell", design=survey)), numbers(whole))
    assert not solves


def test_further_steps_and_a_later_refit():
    data, rake = load(), sk.RakingCalibrator(MARGINS)
    whole = chain(rake, sk.WeightTrimmer(40)).fit(data, "api00", **STRATIFIED)
    trimmed = sk.WeightTrimmer(40).fit(data, design=rake.fit(data, **STRATIFIED))
    rake.set_params(targets=None, weight_sum=5).fit(data[:9])
    assert_allclose(numbers(sk.WaldInterval().fit(data, "api00", design=trimmed)), numbers(whole))


def test_supplied_replicates_come_with_the_design():
    data = load("cluster")
    exported = sk.WaldInterval(variance=sk.Jackknife()).fit(
        data, clusters="dnum", sample_weight="pw"
    )
    keywords = {"sample_weight": "pw", "replicate_weights": exported.replicate_weights()}
    variance = sk.SuppliedReplicates("jackknife")
    survey = sk.WaldInterval(variance=variance).fit(data, **keywords)
    for interval in (sk.WaldInterval, sk.ProportionInterval):
        direct = interval(variance=variance).fit(data, "won", **keywords)
        assert_allclose(numbers(interval().fit(data, "won", design=survey)), numbers(direct))
    for other in (sk.BootstrapTInterval(), sk.WaldInterval(variance=sk.Jackknife())):
        with pytest.raises(ValueError, match="comes from its replicate_weights"):
            other.fit(data, "won", design=survey)


def swapped(data):
    return data.iloc[[1, 0, *range(2, len(data))]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[1:], "199 rows"),
        (lambda d: swapped(d)[["ell"]].rename(columns={"ell": "api00"}), "index differs"),
        (lambda d: d.sample(frac=1, random_state=0).reset_index(drop=True), "another order"),
        (lambda d: pl.from_pandas(swapped(d)[["api00"]]), "'api00' is in another order"),
        (lambda d: load("simple"), "other values"),
    ],
)
def test_other_rows_are_refused(change, message):
    data = load()
    survey = sk.RakingCalibrator(MARGINS).fit(data, **STRATIFIED)
    with pytest.raises(ValueError, match=message):
        sk.WaldInterval().fit(change(data), "api00", design=survey)


def test_the_same_rows_may_be_recoded_retyped_or_reindexed():
    data = load().sample(frac=1, random_state=0)
    survey = sk.WaldInterval().fit(data, "api00", **STRATIFIED)
    later = data.assign(api00=2 * data["api00"]).astype({"stype": "category"}).reset_index()
    assert sk.WaldInterval().fit(later, "api00", design=survey).estimate_ == 2 * survey.estimate_


def test_what_cannot_be_reused():
    data = catalogue.sample()
    survey = sk.RakingCalibrator(MARGINS).fit(data, **STRATIFIED)
    with pytest.raises(ValueError, match="leave strata= out"):
        sk.WaldInterval().fit(data, "api00", design=survey, strata="stype")
    with pytest.raises(ValueError, match="cannot follow RakingCalibrator"):
        sk.RangeInterval().fit(data, "api00", design=survey)
    with pytest.raises(ValueError, match="cannot honour strata="):
        sk.RangeInterval().fit(data, "api00", design=sk.WaldInterval().fit(data, **STRATIFIED))
    with pytest.raises(NotFittedError):
        sk.WaldInterval().fit(data, "api00", design=clone(survey))
    assisted = catalogue.steps()[-1].fit(data, "api00", **STRATIFIED)
    with pytest.raises(ValueError, match="depends on y"):
        sk.WaldInterval().fit(data, "ell", design=assisted)


def test_lonely_strata_are_treated_as_the_design_says():
    y, keywords = [1.0, 4, 9, 2, 7], {"strata": [0, 0, 1, 1, 2]}
    survey = sk.WaldInterval(lonely="average").fit(None, y, **keywords)
    assert numbers(sk.WaldInterval().fit(None, y, design=survey)) == numbers(survey)
    bare = sk.WaldInterval().fit(None, sample_weight=np.ones(5), **keywords)
    assert numbers(clone(survey).fit(None, y, design=bare)) == numbers(survey)
    with pytest.raises(ValueError, match="conflicts"):
        sk.WaldInterval(lonely="center").fit(None, y, design=survey)


@pytest.mark.parametrize("variance", [sk.Jackknife(), sk.Bootstrap(40, 0, center="mean")], ids=str)
def test_exported_replicates_give_the_same_limits_another_day(variance, tmp_path):
    data, step = load("cluster"), sk.LinearCalibrator({"ell": 90_000}, weight_sum=6194)
    with pytest.warns(sk.WeightWarning, match="negative"):
        survey = step.fit(data, **CLUSTER)
    expected = sk.WaldInterval(variance=variance).fit(data, "api00", design=survey)
    replicates = survey.replicate_weights(variance)
    assert replicates.attrs == survey.replicate_settings(variance)
    data.assign(w=survey.weights_).join(replicates).to_csv(tmp_path / "public.csv")
    model = sk.WaldInterval(
        variance=sk.SuppliedReplicates(**json.loads(json.dumps(replicates.attrs)))
    )
    model.fit(
        pd.read_csv(tmp_path / "public.csv"),
        "api00",
        sample_weight="w",
        replicate_weights=list(replicates),
    )
    assert_allclose(numbers(model), numbers(expected))


def test_an_export_needs_a_method_that_suits_the_design():
    data = load().assign(seen=lambda d: d.index % 2 == 0)
    survey = sk.RakingCalibrator(MARGINS).fit(data, phase2="seen", **STRATIFIED)
    with pytest.raises(ValueError, match="set variance="):
        survey.replicate_weights()
    with pytest.raises(ValueError, match="Jackknife cannot honour phase2"):
        survey.replicate_weights(sk.Jackknife())


def test_a_design_given_as_values_still_notices_another_order():
    data = load().copy()
    survey = sk.AutoInterval().fit(data, strata=data.stype, sample_weight=data.pw)
    data = data.sort_values("meals", ignore_index=True)
    with pytest.raises(ValueError, match="'api00' is in another order"):
        sk.AutoInterval().fit(data, "api00", design=survey)


def test_an_imputed_flag_may_keep_its_counts():
    first = load().assign(flag=np.arange(200) % 2 == 0)
    survey = sk.WaldInterval().fit(first, **STRATIFIED)
    frames, model = (
        [first, first.assign(flag=~first.flag)],
        sk.MultipleImputation(sk.WaldInterval()),
    )
    assert_allclose(model.fit(frames, "flag", design=survey).estimate_, 0.5)


@pytest.mark.parametrize("column", ["pw", "fpc", "api99"])
def test_an_edit_in_place_is_refused_and_the_fitted_rows_are_not(column):
    data = load().astype({column: float})
    untouched = data.copy()
    survey = sk.LinearCalibrator({"api99": 3914069}).fit(data, **STRATIFIED)
    expected = numbers(sk.WaldInterval().fit(data, "api00", design=survey))
    data.loc[data["stype"] == "E", column] *= 2
    with pytest.raises(ValueError, match=f"'{column}' has other values"):
        sk.WaldInterval().fit(data, "api00", design=survey)
    assert numbers(sk.WaldInterval().fit(untouched, "api00", design=survey)) == expected


def test_an_edit_to_the_fitted_array_is_refused():
    X = load()[["api00", "pw"]].to_numpy(copy=True)
    survey = sk.WaldInterval().fit(X, sample_weight=1)
    sk.WaldInterval().fit(X, 0, design=survey)
    X[:, 1] /= 2
    with pytest.raises(ValueError, match="1 has other values"):
        sk.WaldInterval().fit(X, 0, design=survey)


def test_the_earlier_fits_domain_is_not_left_in_silence():
    data, later = load().eval("poor = meals > 50"), sk.WaldInterval()
    survey = sk.WaldInterval().fit(data, "ell", domain="poor", **STRATIFIED)
    trimmed = sk.WeightTrimmer(100).fit(data, design=survey)
    for design, domain in [(survey, None), (survey, data["ell"] < 20), (trimmed, None)]:
        with pytest.warns(sk.SurveyWarning, match=r"not keep the earlier fit's domain .*'poor'"):
            later.fit(data, "api00", domain=domain, design=design)
    inside = data["poor"] & (data["ell"] < 20)
    expected = np.average(data["api00"][inside], weights=data["pw"][inside])
    assert_allclose(later.fit(data, "api00", domain=inside, design=survey).estimate_, expected)


@pytest.mark.parametrize("keyword", ["domain", "by"])
def test_a_selection_without_y_is_named(keyword):
    with pytest.raises(ValueError, match=f"{keyword}= has no meaning without y"):
        sk.AutoInterval().fit(load(), **{keyword: load()["meals"] > 50}, **STRATIFIED)


def test_a_wrapped_estimators_design_is_not_lost_in_silence():
    data = load()
    survey = sk.RakingCalibrator(MARGINS).fit(data, **STRATIFIED)
    pipeline = chain(survey, sk.WaldInterval())
    for model, X in [
        (pipeline, data),
        (sk.MultipleImputation(survey), [data, data]),
        (sk.MultipleImputation(chain(survey)), [data, data]),
    ]:
        with pytest.warns(sk.SurveyWarning, match="strata=.* of an earlier fit are not used"):
            model.fit(X, "api00")
    advised = sk.WaldInterval().fit(data, "api00", design=survey)
    assert numbers(pipeline.fit(data, "api00", **STRATIFIED)) == numbers(advised)


def test_a_step_that_needs_y_can_follow_a_design():
    data, assisted = catalogue.sample(), catalogue.steps()[-1]
    adjust = sk.NonresponseAdjuster("responded", classes="awards")
    whole = chain(adjust, assisted).fit(data, "api00", **STRATIFIED)
    assisted.fit(data, "api00", design=adjust.fit(data, **STRATIFIED))
    assert_allclose(numbers(assisted), numbers(whole))


@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_an_edit_to_the_replicate_weights_does_not_reach_a_fit(dtype):
    data = load("cluster")
    exported = sk.WaldInterval(variance=sk.Jackknife()).fit(data, **CLUSTER).replicate_weights()
    variance, replicates = sk.SuppliedReplicates(**exported.attrs), exported.astype(dtype)
    keywords = {"sample_weight": "pw", "replicate_weights": replicates}
    expected = sk.WaldInterval(variance=variance).fit(data, "api00", **keywords)
    survey = sk.WaldInterval(variance=variance).fit(data, **keywords)
    replicates.iloc[:50] = 1.0
    assert numbers(sk.WaldInterval().fit(data, "api00", design=survey)) == numbers(expected)
