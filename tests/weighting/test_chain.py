"""Linearised variances of chains of steps, against numerical derivatives.

A row's score is the change in the estimate when the row is counted slightly more often,
which supplied replicates measure with no use of the linearisation.
"""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import skcalib as sk
from skcalib._variance.linearised.scores import Scores
from tests.checks import assert_allclose
from tests.schools import DESIGNS, MARGINS, MIXED, STRATIFIED, STYPE, chain, load

DATA = load()[:60].assign(
    responded=lambda d: d["snum"] % 4 > 0, pw=lambda d: d["pw"] * (2 + d["meals"] / 50)
)
LINEAR, SHARES = sk.LinearCalibrator(MIXED), {"sch.wide": {"No": 0.2, "Yes": 0.8}, "meals": 48}
CHAINS = {
    "two calibrations": [sk.PostStratifier({"sch.wide": MARGINS["sch.wide"]}), LINEAR],
    "shares": [sk.LinearCalibrator(SHARES, target_scale="mean")],
    "ratio": [sk.PostStratifier(STYPE), sk.RatioCalibrator({"api99": 3914069})],
    "classes": [sk.NonresponseAdjuster("responded", classes="awards"), LINEAR],
    "propensities": [sk.NonresponseAdjuster("responded", covariates=["meals", "awards"]), LINEAR],
    "trimming": [LINEAR, sk.WeightTrimmer(upper=150, lower=40)],
    "equal trimming": [LINEAR, sk.WeightTrimmer(upper=150, redistribute="equal")],
    "plain trimming": [LINEAR, sk.WeightTrimmer(upper=150, redistribute="none")],
    "trimming first": [sk.WeightTrimmer(upper=130), LINEAR],
}


def numerical_error(steps, **keywords):
    n, step = len(DATA), 1e-5
    weights = DATA["pw"].to_numpy()[:, None] * (1 + step * np.eye(n))
    supplied = sk.SuppliedReplicates("other", scales=n / (n - 1) / step**2, center="mean")
    model = chain(*steps, sk.WaldInterval(statistic="total", variance=supplied, df=1))
    return model.fit(
        DATA, "enroll", sample_weight="pw", replicate_weights=weights, **keywords
    ).standard_error_


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("by", [None, "awards"])
def test_every_step_is_credited(name, by):
    model = chain(*CHAINS[name], sk.WaldInterval(statistic="total"))
    model.fit(DATA, "enroll", sample_weight="pw", by=by)
    assert_allclose(model.standard_error_, numerical_error(CHAINS[name], by=by), rtol=1e-4)


def test_a_penalised_logistic_regression_is_credited():
    model = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    model.set_params(**({"alpha": 1000} if hasattr(model, "alpha") else {"C": 0.001}))
    steps = [sk.NonresponseAdjuster("responded", covariates=["meals", "ell"], estimator=model)]
    linearised = chain(*steps, sk.WaldInterval(statistic="total")).fit(
        DATA, "enroll", sample_weight="pw"
    )
    assert linearised.standard_error_ == pytest.approx(numerical_error(steps), rel=0.01)


@pytest.mark.filterwarnings("ignore::skcalib.UndefinedResultWarning")
@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("design", ["stratified", "stratified_clusters", "phases"])
def test_many_domains_at_once_equal_each_alone(name, design, monkeypatch):
    data = load().assign(responded=lambda d: d["snum"] % 4 > 0)
    keywords = DESIGNS.get(design) or {
        "clusters": "cnum",
        "sample_weight": "pw",
        "phase2": data["snum"] % 7 > 0,
    }

    steps = [
        sk.WeightTrimmer(45, redistribute=step.redistribute) if hasattr(step, "upper") else step
        for step in CHAINS[name]
    ]

    def fit():
        model = chain(*steps, sk.AutoInterval(statistic="total"))
        model.fit(data, ["enroll", "api00"], **keywords, by="band", domain=data["ell"] > 2)
        return model.summary(), model.covariance()

    monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_DOMAINS", 100)
    alone = fit()
    monkeypatch.setattr("skcalib._variance.linearised.scores._FEW_DOMAINS", 1)
    monkeypatch.setattr("skcalib._variance.linearised.scores.BLOCK", 1)
    monkeypatch.setattr("skcalib._variance.linearised.sparse_scores.BLOCK", 20)
    for ours, expected in zip(fit(), alone, strict=True):
        assert_allclose(ours, expected, rtol=1e-7)


def test_counts_of_many_calibrated_levels_have_no_variance():
    counts = load("population")["band"].clip(upper=9).value_counts()
    data = load().assign(one=1, band=lambda d: d["band"].clip(upper=9))
    model = sk.PostStratifier({"band": counts}, statistic="total")
    model.fit(data, "one", **DESIGNS["stratified"], by="band")
    assert_allclose(model.estimate_, counts.sort_index())
    assert not model.standard_error_.any()


def test_satterthwaites_df_share_the_variances_products(monkeypatch):
    made, make = [], Scores._sparse
    monkeypatch.setattr(Scores, "_sparse", lambda *given: made.append(1) or make(*given))
    model = chain(sk.RakingCalibrator(MARGINS), sk.WaldInterval(df="satterthwaite"))
    model.fit(load(), "api00", by=np.arange(200) % 10, **STRATIFIED)
    assert len(made) == 1
