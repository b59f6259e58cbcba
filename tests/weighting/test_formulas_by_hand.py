"""Parts of the weighting steps, against formulas written out and at their edges."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import skcalib as sk
from skcalib._weighting import within
from skcalib._weighting.target_covariance import _with_fixed_sum
from tests.checks import assert_allclose
from tests.schools import STRATIFIED, load


def test_a_census_varies_only_with_who_responds():
    data = load().assign(responded=lambda d: d["snum"] % 3 > 0)
    step = sk.NonresponseAdjuster("responded", classes="stype", statistic="total")
    step.fit(data, "api00", population_size=len(data))
    rate = data.groupby("stype")["responded"].transform("mean")
    y = data["api00"].where(data["responded"])
    residuals = y - y.groupby(data["stype"]).transform("mean")
    assert_allclose(step.standard_error_**2, ((1 - rate) * (residuals / rate) ** 2).sum())


def test_rounded_errors_just_past_their_bound_are_perfectly_correlated():
    errors = np.array([0.1, 0.2, 0.3001])
    signed = np.array([0.1, 0.2, -0.3])
    assert_allclose(_with_fixed_sum(errors**2, "region"), np.outer(signed, signed), rtol=1e-3)


def test_means_within_too_many_groups_are_refused(monkeypatch):
    step = sk.LinearCalibrator({"api99": 630}, target_scale="mean", within="stype")
    monkeypatch.setattr(within, "MAX_HELD", 3 * 200)
    step.fit(load(), **STRATIFIED)
    monkeypatch.setattr(within, "MAX_HELD", 3 * 200 - 1)
    with pytest.raises(ValueError, match="each of 3 groups"):
        step.fit(load(), **STRATIFIED)


def test_shares_within_groups_may_come_as_a_table():
    shares = pd.DataFrame({"No": [0.1, 0.5, 0.3], "Yes": [0.9, 0.5, 0.7]}, index=list("EHM"))
    step = sk.RakingCalibrator({("stype", "sch.wide"): shares}, target_scale="mean", within="stype")
    data = load()
    weights = step.fit(data, **STRATIFIED).weights_
    found = pd.crosstab(data["stype"], data["sch.wide"], weights, aggfunc="sum", normalize="index")
    assert_allclose(found, shares)


def test_a_response_models_default_penalty_counts_as_any_other_does():
    data = load()[::4].assign(responded=lambda d: d["snum"] % 3 > 0, x=lambda d: d["api99"] / 500)
    errors = [
        sk.NonresponseAdjuster("responded", covariates=["x"], estimator=LogisticRegression(C=C))
        .fit(data, "api00")
        .standard_error_
        for C in (1, 1 + 1e-6)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)
